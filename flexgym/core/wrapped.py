"""A task inside the Gymnasium wrappers that a user's id is registered with."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.envs.registration import load_env_creator

from flexgym.core.batch import Batch, clipped
from flexgym.core.chart import Chart
from flexgym.core.task import Task, TaskOptions
from flexgym.errors import InputError
from flexgym.registry import GAMES, Entry
from flexgym.support.arrays import Integers, Keys, Matrix, Singles, Vector


class OneEpisode(gymnasium.Env[Singles, Singles]):
    """What the innermost wrapper is given. The wrapped task chooses each episode, and `reset` only shows it."""

    def __init__(self, task: Task, task_id: str) -> None:
        self.task = task
        self.task_id = task_id
        self.batch = Batch(task, 1)
        self.observation_space, self.action_space = task.spaces()

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Singles, dict[str, Any]]:
        super().reset(seed=seed)
        if self.batch.finished or options:
            raise InputError("a registered wrapper restarts an episode or chooses its day, so scores cannot be paired")
        return self.batch.observe()[0], self.batch.info(0)

    def step(self, action: Singles) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        batch = self.batch
        rewards, ended = batch.advance(clipped(action, (self.task.action_size,))[None], batch.rows)
        return batch.observe()[0], rewards.item(), bool(ended[0]), False, batch.info(0)


class State(NamedTuple):
    """An env for each episode, and the last observation that each has given."""

    inner: list[OneEpisode]
    wrapped: list[gymnasium.Env]
    seen: Singles


class WrappedTask(Task[TaskOptions, State]):
    """Its reward and its observations are those that the wrappers give. Episodes step one by one, in Python."""

    def __init__(self, task: Task, entry: Entry) -> None:
        if entry.name in GAMES:
            raise InputError(f"{entry.key} is a game, which Gymnasium's wrappers cannot take")
        if task.options.reward == "regret":
            raise InputError(f"{entry.key} has wrappers, so the regret reward is not known for it. Use reward='plain'")
        declared = {name: getattr(task, name) for name in Task.__annotations__ if hasattr(task, name)}
        vars(self).update(vars(task) | declared)
        self.notes = list(task.notes)
        self.penalised = None  # the wrappers may price it otherwise
        self.entry = entry
        self.wrappers = tuple(spec.name for spec in entry.wrappers)
        self.inner = copy.copy(task)
        step_info = task.options.step_info or entry.options.get("step_info", False)
        self.inner.options = task.options.model_copy(update={"step_info": step_info})
        self._wrap(OneEpisode(self.inner, entry.id))

    @property
    def unwrapped(self) -> Task:
        return self.inner

    def _wrap(self, inner: OneEpisode) -> gymnasium.Env:
        env: gymnasium.Env = inner
        for spec in self.entry.wrappers:
            if spec.kwargs is None:
                raise InputError(f"the wrapper {spec.name} does not record its arguments, so it cannot be made again")
            env = load_env_creator(spec.entry_point)(env=env, **spec.kwargs)  # type: ignore[assignment]
            if (env.observation_space, env.action_space) != (inner.observation_space, inner.action_space):
                raise InputError(
                    f"{self.entry.key} is registered with the wrapper {spec.name}, which changes a space, so the "
                    "baselines cannot play through it. Register the id without it, and give it to evaluate as wrap="
                )
        return env

    def allocate(self, size: int) -> State:
        inner = [OneEpisode(self.inner, self.entry.id) for _ in range(size)]
        return State(inner, list(map(self._wrap, inner)), np.zeros((size, self.observation_size), np.float32))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        for row in rows:
            batch = state.inner[row].batch
            batch.day[0] = day[row]
            batch.key[0] = key[row]
            batch.begin_drawn(batch.rows)
            state.seen[row] = state.wrapped[row].reset(seed=int(key[row]))[0]  # a wrapper's own luck is paired too

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        for row in rows:
            batch = state.inner[row].batch
            state.seen[row], rewards[row], terminated, truncated, _ = state.wrapped[row].step(actions[row].copy())
            if batch.clock[0] != clock[row] + 1 or (terminated or truncated) != bool(batch.finished):
                raise InputError(f"a wrapper of {self.entry.key} ends, skips or repeats a step of the task")
            flows[row] = batch.flows[0]
        if not (np.isfinite(rewards).all() and np.isfinite(state.seen).all()):
            raise InputError(f"a wrapper of {self.entry.key} gave a reward or an observation that is NaN or infinite")

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        out[:] = state.seen

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        return self.inner.chart(state.inner[row].batch.state, 0, trace)
