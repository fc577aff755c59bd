"""Train one agent to deviate while the others keep to their profile."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from flexgym.core.batch import Batch
from flexgym.core.game import Markets
from flexgym.core.sb3 import FlexVecEnv
from flexgym.learners import models
from flexgym.scoring.adapters import Actor, adapt
from flexgym.scoring.games.responses import SEARCH_SEED, Profile
from flexgym.stored.recipes import Config, resolve
from flexgym.support.arrays import Singles

STEPS = 300_000


class DeviatorEnv(FlexVecEnv):
    """One agent of each market learns, and the kinds take turns at that. Her reward is what she gains by it."""

    def __init__(self, profile: Profile, n_envs: int, seed: int) -> None:
        self.profile = profile
        self.task = profile.game
        self.render_mode = None
        self.markets = Markets(Batch(profile.game, n_envs))
        self.usual = Markets(Batch(profile.game, n_envs))
        self._boundary = self.markets
        self.own = np.arange(n_envs) * self.task.agents + np.resize(profile.distinct, n_envs)
        for markets in (self.markets, self.usual):
            markets.seed(2 * SEARCH_SEED + seed)
        VecEnv.__init__(self, n_envs, *self.task.spaces())

    def reset(self) -> Singles:
        self.markets.reset()
        self.usual.reset()
        return self.markets.observe()[self.own]

    def step_wait(self) -> VecEnvStepReturn:
        actions = self.profile(self.markets.observe())
        actions[self.own] = self._actions
        gains = self.markets.play(actions)[1] - self.usual.play(self.profile(self.usual.observe()))[1]
        ended = bool(self.markets.clock[0] == self.task.steps)
        observations = self.reset() if ended else self.markets.observe()[self.own]
        return (
            observations,
            gains.ravel()[self.own].astype(np.float32),
            np.full(self.num_envs, ended),
            [{}] * self.num_envs,
        )


def train_deviator(profile: Profile, seed: int) -> Actor:
    recipe = resolve(type(profile.game).__name__, Config(seed=seed % 2**32, steps=STEPS))
    model = models.build(recipe, DeviatorEnv(profile, recipe.n_envs, seed), profile.game.items)
    return adapt(model.learn(recipe.steps)).actor(profile.game.steps)
