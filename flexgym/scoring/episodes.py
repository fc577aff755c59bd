"""A policy's episodes: bare, in Gymnasium's wrappers, or in its vector wrappers.

The episodes are always the same batches, and money is counted in those, beneath any wrapper.
"""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import concatenate, create_empty_array, iterate
from gymnasium.wrappers import NormalizeObservation

from flexgym.core.batch import Batch, Seeds
from flexgym.core.boundary import Boundary
from flexgym.core.forms import Form
from flexgym.core.origin import Origin
from flexgym.core.single import FlexEnv
from flexgym.core.vector import FlexVectorEnv
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Singles, Vector

Wrap = Callable[[Any], Any]
Begin = Callable[[int, int], Batch]  # from the first seed and a size to episodes that have just begun
SAME_ENV = "wrap must return the env that it is given, inside your wrappers"
FROZEN_STATISTICS = (
    "NormalizeObservation would learn its statistics anew. In wrap, give it those of training: "
    "env.obs_rms = trained.obs_rms; env.update_running_mean = False"
)


class Episodes:
    """Episodes that have begun, as the policy meets them. Here it has no wrappers."""

    normalises = False  # whether a VecNormalize among the wrappers changes the observations
    given: Vector | None = None  # the sum of the rewards that the wrappers have given, where there are any

    def __init__(self, batch: Batch, form: Form) -> None:
        self.batches = [batch]
        self.boundary = Boundary(batch, form)
        self.seen = self.boundary.observe()
        self.observation_space, self.action_space = self.boundary.translator.spaces()

    @property
    def ended(self) -> bool:
        return all(batch.finished for batch in self.batches)

    @property
    def changed_the_reward(self) -> bool:
        """Whether the wrappers gave other returns than the task did, now that the episodes have ended."""
        own = np.concatenate([batch.returns for batch in self.batches])
        return self.given is not None and not np.allclose(self.given, own, rtol=1e-5, atol=1e-5 * np.abs(own).max())

    def action_masks(self) -> Array | None:
        """For each episode, the actions that its wrappers allow at present, as sb3-contrib asks for them."""
        return None

    def step(self, actions: Array) -> None:
        batch = self.boundary.batch
        try:
            batch.check(self.boundary.translator.decode(actions, (batch.size,)))
        except InputError as error:
            raise InputError(
                f"the policy's actions for {len(batch.rows) * batch.task.agents} observations cannot be used: {error}"
            ) from None
        self.boundary.step(actions)
        self.seen = self.boundary.observe()


class InWrappers(Episodes):
    """An env for each episode, each in wrappers of its own."""

    def __init__(
        self, begin: Begin, seeds: range, origin: Origin, form: Form, wrap: Wrap, options: dict[str, Any] | None
    ) -> None:
        self.batches = [begin(seed, 1) for seed in seeds]
        self.envs = []
        first = []
        for seed, batch in zip(seeds, self.batches, strict=True):
            episode = identity(batch)
            inner = FlexEnv._around(origin.task, batch, origin, form)
            env = wrap(inner)
            if not isinstance(env, gymnasium.Env) or env.unwrapped is not inner:
                raise InputError(SAME_ENV)
            if any(isinstance(one, NormalizeObservation) and one.update_running_mean for one in layers(env)):
                raise InputError(FROZEN_STATISTICS)
            first.append(env.reset(seed=seed, options=options)[0])
            check_same(episode, batch)
            self.envs.append(env)
        self.observation_space = env.observation_space
        self.action_space = env.action_space
        self.batched_actions = gymnasium.vector.utils.batch_space(self.action_space, len(seeds))
        self.last = first
        self.given: Vector = np.zeros(len(seeds))
        self.over = [False] * len(seeds)
        self._stack()

    @property
    def ended(self) -> bool:
        return all(self.over)

    def action_masks(self) -> Array | None:
        if not self.envs[0].has_wrapper_attr("action_masks"):
            return None
        return np.stack([env.get_wrapper_attr("action_masks")() for env in self.envs])

    def step(self, actions: Array) -> None:
        shape = self.batched_actions.shape
        if shape is not None and np.shape(actions) != shape:
            raise InputError(f"the policy's actions must have shape {shape} for your wrappers, got {np.shape(actions)}")
        for row, action in enumerate(iterate(self.batched_actions, actions)):
            if not self.over[row]:
                self.last[row], reward, terminated, truncated, _ = self.envs[row].step(action)
                self.given[row] += float(reward)
                self.over[row] = terminated or truncated
                if self.over[row] != bool(self.batches[row].finished):
                    raise InputError("a wrapper ends or restarts an episode at another step than the task does")
        self._stack()

    def _stack(self) -> None:
        space: Any = self.observation_space
        self.seen = concatenate(space, self.last, create_empty_array(space, len(self.last)))  # type: ignore[arg-type]


class _BegunVectorEnv(FlexVectorEnv):
    """A batch that has begun, for that one episode."""

    def __init__(self, task_id: str, boundary: Boundary) -> None:
        self.autoreset_mode = AutoresetMode.NEXT_STEP
        self._attach(task_id, boundary, None)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Singles, dict[str, Any]]:
        return self._boundary.observe(), self._infos(self._all)


class InVectorWrappers(Episodes):
    """The batch as one vector env, in Gymnasium's vector wrappers."""

    def __init__(self, task_id: str, batch: Batch, form: Form, wrap: Wrap) -> None:
        inner = _BegunVectorEnv(task_id, Boundary(batch, form))
        self.batches = [batch]
        self.env = layer = wrap(inner)
        if not isinstance(self.env, VectorEnv) or self.env.unwrapped is not inner:
            raise InputError(SAME_ENV)
        while isinstance(layer, VectorWrapper):
            if isinstance(layer, gymnasium.wrappers.vector.NormalizeObservation) and layer.update_running_mean:
                raise InputError(FROZEN_STATISTICS)
            layer = layer.env
        self.observation_space = self.env.single_observation_space
        self.action_space = self.env.single_action_space
        self.seen = self.env.reset()[0]
        self.given: Vector = np.zeros(batch.size)

    def step(self, actions: Array) -> None:
        self.seen, rewards, *_ = self.env.step(actions)
        self.given += rewards


def layers(env: gymnasium.Env) -> list[gymnasium.Wrapper]:
    """The wrappers, from the outside in."""
    return [env, *layers(env.env)] if isinstance(env, gymnasium.Wrapper) else []


def identity(batch: Batch) -> bytes:
    return batch.day.tobytes() + batch.key.tobytes()


def check_same(episodes: bytes, batch: Batch) -> None:
    if identity(batch) != episodes:
        raise InputError("a wrapper changes the seed or the day at reset, so the baselines would play other episodes")
