"""Play through Stable-Baselines3's own VecEnv wrappers."""

from typing import cast

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from flexgym.core.batch import Batch
from flexgym.core.boundary import Boundary
from flexgym.core.forms import Form
from flexgym.core.sb3 import FlexVecEnv
from flexgym.errors import InputError
from flexgym.scoring.episodes import SAME_ENV, Episodes, Wrap, check_same, identity
from flexgym.scoring.trained import vec_layers
from flexgym.support.arrays import Array, Singles, Vector


class _BegunVecEnv(FlexVecEnv):
    """A batch that has begun, for that one episode."""

    def __init__(self, task_id: str, boundary: Boundary) -> None:
        self._attach(task_id, boundary, None)

    def reset(self) -> Singles:
        return self._boundary.observe()

    _restart = reset

    def env_is_wrapped(self, wrapper_class: type, indices: object = None) -> list[bool]:
        """A VecMonitor among the wrappers would warn of a second Monitor."""
        return [False] * self.num_envs


class InSB3Wrappers(Episodes):
    """The batch as one VecEnv, in Stable-Baselines3's wrappers. A VecNormalize among them is frozen."""

    def __init__(self, task_id: str, batch: Batch, form: Form, wrap: Wrap) -> None:
        episodes = identity(batch)
        inner = _BegunVecEnv(task_id, Boundary(batch, form))
        self.batches = [batch]
        self.env = wrap(inner)
        if not isinstance(self.env, VecEnv) or self.env.unwrapped is not inner:
            raise InputError(SAME_ENV)
        self.normalises = False
        for layer in vec_layers(self.env):
            if isinstance(layer, VecNormalize):
                if layer.norm_obs and getattr(layer.obs_rms, "count", 1) < 1:
                    raise InputError("a new VecNormalize has no statistics: in wrap, use VecNormalize.load(file, env)")
                layer.training = False
                layer.norm_reward = False  # a scale for learning, and no reward of the user's
                self.normalises = self.normalises or layer.norm_obs
        self.observation_space = self.env.observation_space
        self.action_space = self.env.action_space
        self.seen = cast(Singles, self.env.reset())
        self.given: Vector = np.zeros(batch.size)
        check_same(episodes, batch)

    def action_masks(self) -> Array | None:
        if not self.env.has_attr("action_masks"):
            return None
        return np.stack(self.env.env_method("action_masks"))

    def step(self, actions: Array) -> None:
        seen, rewards, _, _ = self.env.step(actions)
        self.seen = cast(Singles, seen)
        self.given += rewards
