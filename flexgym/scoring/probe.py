"""A few episodes of arbitrary actions, which show how much money a task has at stake and which options matter."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flexgym.core.batch import Batch
from flexgym.core.boundary import Boundary
from flexgym.core.forms import PLAIN
from flexgym.core.making import make_task
from flexgym.core.task import FOR_TRAINING, FORMS, Task
from flexgym.errors import InputError
from flexgym.registry import find
from flexgym.support.arrays import Array, Vector
from flexgym.support.notes import Note, Topic, warning

EPISODES = 32
AGENTS = 512  # a large game gets fewer episodes, with about so many agents in all
SEED = 2**42  # apart from the seeds of any measurement


class Probe(NamedTuple):
    """All that an agent met in those episodes."""

    checksums: list[int]  # of each step's observations, rewards and flows
    returns: Vector
    penalties: Vector  # the part of each episode's cost that is the task's own penalty

    @classmethod
    def of(cls, task: Task) -> "Probe":
        size = int(np.clip(AGENTS // task.agents, 3, EPISODES))
        batch = Batch.begun(task, SEED, size)
        boundary = Boundary(batch, PLAIN)
        generator = np.random.default_rng(SEED)
        checksums = [_checksum(batch.eligible)]
        for _ in range(task.steps):
            actions = generator.uniform(-1, 1, (size, task.agents * task.action_size)).astype(np.float32)
            actions[0] = 1.0  # limits and penalties bind soonest at the extremes
            actions[1] = -1.0
            observations = boundary.observe()
            rewards, _ = boundary.step(actions.reshape(-1, task.action_size))
            checksums += [_checksum(observations), _checksum(rewards), _checksum(batch.flows)]
        penalised = batch.totals[:, task.flows.index(task.penalised)] if task.penalised else np.zeros(size)
        return cls(checksums, batch.returns, task.penalty * penalised)

    @property
    def stake(self) -> float:
        """The size of an episode's return. A penalty may be of any size, so it counts only where all else is free."""
        of_penalties = float(self.penalties.mean())
        of_bills = float(np.abs(self.returns + self.penalties).mean())
        return of_bills if of_bills > 1e-12 * of_penalties else of_penalties


def _checksum(values: Array) -> int:
    return hash(values.tobytes())


def notes_on_unused_options(name: str, options: Mapping[str, object], task: Task, probe: Probe) -> list[Note]:
    """Make the task without each of the given options in turn, and name those whose absence changes nothing."""
    notes = []
    for option in options:
        if option in (*FOR_TRAINING, *FORMS) or option in task.unused or _is_usual(task, option):
            continue
        if option in find(name).options:  # an id with wrappers cannot be made without its own options
            continue
        others = {key: value for key, value in options.items() if key != option}
        if _plays_alike(name, others, task, probe):
            text = f"{option} seems to have no effect: {len(probe.returns)} trial episodes go the same way without it."
            notes.append(warning(Topic.INPUT, text))
    return notes


def _is_usual(task: Task, option: str) -> bool:
    value = getattr(task.options, option)
    usual = type(task.options).model_fields[option].get_default(call_default_factory=True)
    if not isinstance(value, str | int | float | None):
        return False
    return any(isinstance(one, str | int | float | None) and one == value for one in (usual, task.implied.get(option)))


def _plays_alike(name: str, options: Mapping[str, object], task: Task, probe: Probe) -> bool:
    try:
        other = make_task(name, options)
        if _outline(other) != _outline(task):
            return False
        return Probe.of(other).checksums == probe.checksums
    except InputError:  # the other options need this one
        return False


def _outline(task: Task) -> tuple[object, ...]:
    return task.steps, task.agents, task.observation_size, task.action_size, task.currency, task.reference, task.naive
