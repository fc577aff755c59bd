"""What every oracle has in common: the checks of its input, and the interface that users see."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from flexgym.core.batch import clipped
from flexgym.core.forms import Form, Translator
from flexgym.core.task import Task, entry_names
from flexgym.errors import InputError
from flexgym.scoring.adapters import as_array
from flexgym.support.arrays import Array, Integers, Mask, Matrix, Singles, Vector

CHUNK_ENTRIES = 2**20  # observations are valued so many numbers at a time, which bounds the memory
TOLERANCE = 1e-4  # by which an entry may miss that of a true state. Rounding to float32 leaves far less
SINGLE = 2.0**-22  # a few times the precision of the float32 in which states and actions arrive

T = TypeVar("T", bound=Task)


class Situation(NamedTuple):
    """Observations as the task's own state. Whatever the future holds is left blank."""

    state: Any
    clock: Integers


class Oracle(Generic[T]):
    """The optimal values of a task, as functions of observations.

    Each method takes one observation or a batch of observations. The observation that ends an episode has a value of 0.
    Give observations and actions in the forms that the task's options `observations` and `actions` select. Even if the
    actions are discrete, V* is the value of the best policy with continuous actions.

    Attributes:
        error: A bound on the numerical error of a value or an advantage, in money.
    """

    error: float

    def __init__(self, task: T) -> None:
        self.task = task
        self._translator = Translator(task, Form.of(vars(task.options)))

    def value(self, observations: ArrayLike) -> Vector:
        """Compute V*, the expected return that is still to come under the optimal policy.

        Args:
            observations: One observation, or a batch with a row for each observation.

        Returns:
            The value V* of each observation.
        """
        return self._in_form(observations, None)[0]

    def q(self, observations: ArrayLike, actions: ArrayLike) -> Vector:
        """Compute Q*, the expected reward of an action plus the expected V* of the next state.

        Args:
            observations: One observation, or a batch with a row for each observation.
            actions: One action for each observation. Continuous actions are clipped to [-1, 1], as they are in the env.

        Returns:
            The value Q* of each pair of an observation and an action.
        """
        return self._in_form(observations, actions)[1]

    def advantage(self, observations: ArrayLike, actions: ArrayLike) -> Vector:
        """Compute the advantage Q* - V*, which is 0 for an optimal action and negative for any other action.

        Args:
            observations: One observation, or a batch with a row for each observation.
            actions: One action for each observation. Continuous actions are clipped to [-1, 1], as they are in the env.

        Returns:
            The advantage of each pair of an observation and an action.
        """
        value, q = self._in_form(observations, actions)
        return q - value

    # Each task's oracle writes the next three.

    def _restore(self, observations: Matrix, clock: Integers) -> Any:
        """The nearest true state. It is shown again, and must then give the same observations."""
        raise NotImplementedError

    def _value(self, situation: Situation) -> Vector:
        values = np.zeros(len(situation.clock))
        self.task.value_to_go(situation.state, np.arange(len(values)), situation.clock, values)
        return values

    def _q(self, situation: Situation, actions: Singles, value: Vector) -> Vector:
        """It may change the state."""
        raise NotImplementedError

    def _step(self, situation: Situation, actions: Singles) -> Vector:
        """Take the step in the task's own kernel, and return the rewards."""
        size = len(actions)
        rewards = np.zeros(size)
        flows = np.zeros((size, len(self.task.flows)))
        self.task.advance(situation.state, np.arange(size), situation.clock, actions, rewards, flows)
        return rewards

    def _in_form(self, observations: Any, actions: Any) -> Array:
        seen = self._checked(self._translator.flatten(as_array(observations)))
        if actions is not None:
            actions = self._translator.decode(as_array(actions), seen.shape[:-1])
        return self._evaluate(seen, actions)

    def _evaluate(self, observations: ArrayLike, actions: ArrayLike | None) -> Array:
        """Two rows: V*, and Q* if there are actions."""
        seen = self._checked(observations)
        shape = seen.shape[:-1]
        seen = seen.reshape(-1, self.task.observation_size)
        if actions is not None:
            chosen = clipped(actions, (*shape, self.task.action_size)).reshape(len(seen), self.task.action_size)
        found = np.zeros((2, len(seen)))
        size = max(CHUNK_ENTRIES // max(seen.shape[1], self.task.steps), 1)
        for start in range(0, len(seen), size):
            rows = np.arange(start, min(start + size, len(seen)))
            rows = rows[self._running(seen[rows], rows)]
            if not len(rows):
                continue
            situation = self._situation(seen[rows].astype(np.float64), rows)
            found[0, rows] = self._value(situation)
            if actions is not None:
                found[1, rows] = self._q(situation, chosen[rows], found[0, rows])
        return found.reshape(2, *shape)

    def _checked(self, observations: ArrayLike) -> Array:
        size = self.task.observation_size
        try:
            seen = np.asarray(observations)
        except ValueError:
            raise InputError(f"observations must be rows of {size} numbers, got rows of unequal length") from None
        if seen.dtype.kind not in "iuf" or seen.ndim == 0 or seen.shape[-1] != size:
            raise InputError(f"observations must be rows of {size} numbers, got {seen.dtype} of shape {seen.shape}")
        if not np.isfinite(seen).all():
            *row, entry = np.argwhere(~np.isfinite(seen))[0].tolist()
            raise InputError(f"observation {row or [0]} has NaN or infinity in {self._name(entry)}")
        return seen

    def _running(self, seen: Array, rows: Integers) -> Mask:
        """Which episodes have not ended. The clock is every task's first entry."""
        steps = self.task.steps
        clock = np.rint(seen[:, 0] * steps).clip(0, steps)
        self._compare(seen[:, :1], clock[:, None] / steps, rows)
        space = self.task.spaces()[0]
        assert isinstance(space, Box)
        self._compare(seen, seen.clip(space.low, space.high), rows)
        return clock < steps

    def _situation(self, seen: Matrix, rows: Integers) -> Situation:
        clock = np.rint(seen[:, 0] * self.task.steps).astype(np.int64)
        state = self._restore(seen, clock)
        shown = np.empty(seen.shape, np.float32)
        self.task.observe(state, clock, shown)
        self._compare(seen, shown, rows)
        return Situation(state, clock)

    def _compare(self, seen: Array, shown: Array, rows: Integers) -> None:
        wrong = np.abs(seen - shown) > TOLERANCE * np.maximum(np.abs(shown), 1)
        if wrong.any():
            row, entry = np.argwhere(wrong)[0]
            raise InputError(
                f"observation {rows[row]} is no state of this task: its {self._name(entry)} is {seen[row, entry]:.6g}, "
                f"where the nearest state has {shown[row, entry]:.6g}. Give observations as the env does, with the "
                "same options and without normalising them"
            )

    def _name(self, entry: int) -> str:
        return entry_names(self.task, "observation")[entry]
