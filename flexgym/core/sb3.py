"""A task or a game as a Stable-Baselines3 VecEnv."""

import math
import time
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from flexgym.core.adapter import Adapter
from flexgym.core.batch import Batch, check_render_mode, reset_options
from flexgym.core.boundary import Boundary
from flexgym.core.forms import PLAIN, Form, each_of
from flexgym.core.game import Markets
from flexgym.core.making import make_task
from flexgym.core.single import METADATA
from flexgym.core.task import Task
from flexgym.errors import InputError
from flexgym.registry import GAMES, find
from flexgym.support.arrays import Array, Singles


class FlexVecEnv(Adapter, VecEnv):
    """Many episodes in one kernel call. It returns what a `DummyVecEnv` of `Monitor`s would."""

    def __init__(self, task: str, n_envs: int, render_mode: str | None = None, **options: Any) -> None:
        self.task = make_task(task, find(task).options | options)
        self._attach(task, self._make_boundary(n_envs, check_render_mode(render_mode) is not None), render_mode)

    @classmethod
    def around(cls, task_id: str, task: Task, n_envs: int, form: Form = PLAIN) -> Self:
        """The envs of a task that is made already."""
        envs = cls.__new__(cls)
        envs._attach(task_id, Boundary(Batch(task, n_envs), form), None)
        return envs

    def _attach(self, task: str, boundary: Boundary, render_mode: str | None) -> None:
        batch = boundary.batch
        self.task_id = find(task).id
        self.task = batch.task
        self._boundary = boundary
        self.render_mode = render_mode
        seen, done = self._spaces(batch.chosen)
        if not boundary.form.discrete:
            done = Box(-1, 1, (self.task.action_size,), np.float32)  # so that a saved model loads without flexgym
            self.origin.mark(done, batch.chosen, self.task.wrappers)
        super().__init__(batch.size * self.task.agents, seen, done)
        self.metadata = dict(METADATA)
        self._made = time.time()

    def _make_boundary(self, n_envs: int, record: bool) -> Boundary:
        return Boundary(Batch(self.task, n_envs, record))

    @property
    def boundary(self) -> Boundary:
        """For flexgym's own learners, which have no use for infos and fill arrays of their own."""
        return self._boundary

    def reset(self) -> Singles:
        days = [reset_options(options, "day").get("day") for options in self._options]
        self._boundary.seed(self._seeds)
        for day in dict.fromkeys(days):
            self._boundary.reset(np.flatnonzero([one == day for one in days]), day)
        self._reset_seeds()
        self._reset_options()
        return self._boundary.observe()

    @property
    def reset_infos(self) -> list[dict[str, Any]]:
        """Made on demand, since most learners never look."""
        task = self.task
        dates = self._batch.info_dates().repeat(self.task.agents)
        flows = dict.fromkeys(task.flows, 0.0) if task.options.step_info else {}
        return [{**flows, "day": date} if task.dated else {**flows} for date in dates]

    @reset_infos.setter
    def reset_infos(self, infos: object) -> None:
        """VecEnv begins by setting empty ones."""

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        boundary = self._boundary
        batch = boundary.batch
        rewards, ended = boundary.step(self._actions)
        observations = boundary.observe()
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        if self.task.options.step_info:
            for row, info in enumerate(infos):
                info |= batch.info(row)
        elif batch.finished:
            for name, totals in zip(self.task.flows, batch.totals.T.tolist(), strict=True):
                for info, total in zip(infos, totals, strict=True):
                    info[name] = total
        if boundary.form.item_rewards:
            for info, parts in zip(infos, boundary.item_rewards, strict=True):
                info["item_rewards"] = parts
        if batch.finished:  # all rows end together, since they can only be reset together
            self._close_episodes(infos, observations, boundary.returns)
            observations = self._restart()
        return observations, rewards.astype(np.float32), ended, infos

    def _close_episodes(self, infos: list[dict[str, Any]], observations: Singles, returns: Array) -> None:
        steps = self.task.steps
        seconds = round(time.time() - self._made, 6)
        for info, last, earned in zip(infos, each_of(observations), returns.tolist(), strict=True):
            info["terminal_observation"] = last
            info["episode"] = {"r": earned, "l": steps, "t": seconds}

    def _restart(self) -> Singles:
        self._boundary.reset()
        return self._boundary.observe()

    def get_images(self) -> list[Array | None]:
        return self.env_method("render")

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise InputError(f"cannot set {attr_name!r}: the envs share one task, whose options are fixed when it is made")

    def env_method(self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object) -> list[Any]:
        rows = [index // self.task.agents for index in self._get_indices(indices)]
        if method_name == "render":
            frames = {row: self._batch.frame(row) if self.render_mode else None for row in set(rows)}
            return [frames[row] for row in rows]
        if method_name == "problem":
            return [self._batch.problem(row) for row in rows]
        raise InputError(f"the envs of a batch offer the methods 'render' and 'problem', not {method_name!r}")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Episodes end with a Monitor's statistics, which `evaluate_policy` reads only where it finds a Monitor."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


class SharedVecEnv(FlexVecEnv):
    """A game, in which every agent of every market is one env of a shared policy."""

    def _make_boundary(self, n_envs: int, record: bool) -> Markets:
        return Markets(Batch(self.task, math.ceil(n_envs / self.task.agents), record))

    def reset(self) -> Singles:
        days = {reset_options(options, "day").get("day") for options in self._options}
        if len(days) > 1:
            raise InputError("the markets of a game begin together, so they take one day for all")
        self._boundary.seed(self._seeds[: self._batch.size])
        self._reset_seeds()
        self._reset_options()
        return self._restart(*days)

    def _restart(self, day: object = None) -> Singles:
        self._boundary.reset(day=day)
        self._earned = np.zeros(self.num_envs)
        return self._boundary.observe()

    def step_wait(self) -> VecEnvStepReturn:
        markets = self._batch
        step_info = self.task.options.step_info
        rewards, _ = self._boundary.step(self._actions)
        observations = self._boundary.observe()
        ended = markets.finished > 0
        self._earned = self._earned + rewards
        infos = [markets.info(index // self.task.agents) if step_info else {} for index in range(self.num_envs)]
        if ended:
            self._close_episodes(infos, observations, self._earned)
            observations = self._restart()
        return observations, rewards.astype(np.float32), np.full(self.num_envs, ended), infos


def make_sb3_vec(task: str, n_envs: int = 1, seed: int | None = None, **options: Any) -> VecEnv:
    """Make a vector env for Stable-Baselines3, which plays a batch of episodes.

    For a game, each agent of each market appears as one env, so that the model learns one policy that all agents share.

    Args:
        task: The name or id of a task or a game, or your own Gymnasium id for a variant of a task.
        n_envs: The number of envs. In a game, this number is rounded up to a multiple of the number of agents.
        seed: The seed of the first reset, at which env i is seeded with `seed + i`.
        **options: The task's options, and `render_mode`.

    Returns:
        A `VecEnv` that behaves like a `DummyVecEnv` whose envs are each wrapped in a `Monitor`.
    """
    kind = SharedVecEnv if find(task).name in GAMES else FlexVecEnv
    env = kind(task, n_envs, **options)
    if seed is not None:
        env.seed(seed)
    return env
