"""A task as a Stable-Baselines3 VecEnv."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from flexgym.arrays import Array, Singles
from flexgym.core.batch import Batch, check_render_mode
from flexgym.core.single import METADATA
from flexgym.core.task import Named, make_task
from flexgym.errors import InputError
from flexgym.registry import GAMES, find, load


class FlexVecEnv(Named, VecEnv):
    """Many episodes in one kernel call. It returns what `DummyVecEnv` would."""

    def __init__(self, task: str, n_envs: int, render_mode: str | None = None, **options: Any) -> None:
        self.render_mode = check_render_mode(render_mode)
        self.task_id = find(task).id
        self.task = make_task(task, options)
        self._batch = self._make_batch(n_envs, record=render_mode is not None)
        plain = Box(-1, 1, (self.task.action_size,), np.float32)  # so that a saved model loads without flexgym
        super().__init__(self._batch.size * self.task.agents, self.task.spaces()[0], plain)
        self.metadata = dict(METADATA)

    def _make_batch(self, n_envs: int, record: bool) -> Batch:
        return Batch(self.task, n_envs, record)

    def reset(self) -> Singles:
        if any(self._options):
            raise InputError("reset() takes no options: pass them to make_sb3_vec()")
        self._batch.seed(self._seeds, self._batch.rows)
        self._reset_seeds()
        self._batch.start(self._batch.rows)
        return self._batch.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        batch = self._batch
        rewards, ended = batch.advance(batch.check(self._actions), batch.rows)
        observations = batch.observe()
        if batch.finished:  # all rows end together, since they can only be reset together
            infos = [{"TimeLimit.truncated": False, "terminal_observation": last} for last in observations]
            for name, totals in zip(self.task.flows, batch.totals.T.tolist(), strict=True):
                for info, total in zip(infos, totals, strict=True):
                    info[name] = total
            batch.start(batch.rows)
            observations = batch.observe()
        else:
            infos = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        return observations, rewards.astype(np.float32), ended, infos

    def get_images(self) -> list[Array | None]:
        return [self._batch.frame(row) if self.render_mode else None for row in range(self.num_envs)]

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"cannot set {attr_name!r}: the envs share one task, whose options are fixed when it is made")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "render":
            return [self._batch.frame(row) if self.render_mode else None for row in self._get_indices(indices)]
        if method_name == "problem":
            return [self.task.problem(self._batch.state, row) for row in self._get_indices(indices)]
        raise InputError(f"the envs of a batch offer the methods 'render' and 'problem', not {method_name!r}")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def make_sb3_vec(task: str, n_envs: int = 1, seed: int | None = None, **options: Any) -> VecEnv:
    """Make `n_envs` episodes of a task for Stable-Baselines3. Other keywords are the task's options.

    For a game, every agent of every market is one env, so that the model learns one policy that all share.
    """
    kind = load("flexgym.core.shared:SharedVecEnv") if find(task).name in GAMES else FlexVecEnv
    env = kind(task, n_envs, **options)
    if seed is not None:
        env.seed(seed)
    return env
