"""A game as a Stable-Baselines3 VecEnv, in which every agent of every market is one env of a shared policy."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from flexgym.arrays import Singles
from flexgym.core.game import Game, Markets
from flexgym.core.sb3 import FlexVecEnv


class SharedVecEnv(FlexVecEnv):
    """`n_envs` is rounded up to whole markets."""

    _batch: Markets

    def _make_batch(self, n_envs: int, record: bool) -> Markets:
        assert isinstance(self.task, Game)
        return Markets(self.task, math.ceil(n_envs / self.task.agents), record)

    def reset(self) -> Singles:
        self._batch.seed(self._seeds[: self._batch.size], self._batch.rows)
        self._reset_seeds()
        self._batch.begin()
        return self._batch.observe()

    def step_wait(self) -> VecEnvStepReturn:
        markets = self._batch
        rewards, observations = markets.play(self._actions)[1], markets.observe()
        ended = markets.finished > 0
        infos: list[dict[str, Any]] = [{"terminal_observation": last} if ended else {} for last in observations]
        if ended:
            markets.begin()
            observations = markets.observe()
        return observations, rewards.ravel().astype(np.float32), np.full(self.num_envs, ended), infos
