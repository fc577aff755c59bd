"""The envs that a recipe trains on."""

import math
from collections.abc import Sequence

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvObs, VecEnvStepReturn, VecEnvWrapper

from flexgym.core.forms import Form, Translator
from flexgym.core.game import Game
from flexgym.core.making import make_task
from flexgym.core.sb3 import make_sb3_vec
from flexgym.core.task import Task
from flexgym.errors import InputError
from flexgym.registry import GAMES, find
from flexgym.stored.recipes import Recipe


class ScaledEnv(VecEnvWrapper):
    """A recipe's envs. Rewards are divided by a fixed scale, so that one recipe suits any currency."""

    def __init__(self, recipe: Recipe, reward_scale: float = 1.0, envs: VecEnv | None = None) -> None:
        super().__init__(envs or make_sb3_vec(recipe.task, _env_count(recipe), **recipe.options))
        self.task: Task = self.venv.get_attr("task", 0)[0]
        self.recipe = recipe
        self.reward_scale = reward_scale
        if conflict := recipe.conflict():
            raise InputError(conflict)
        if not isinstance(self.task, Game):
            if recipe.network == "independent" or recipe.keep == "nash_conv":
                raise InputError(f"independent learners and NashConv are for games, and {recipe.task} has one agent")
        elif recipe.copies > 1 and not recipe.paired:
            raise InputError("in a game, copies need paired")

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        seeds = self.venv.seed(seed)
        self.venv._seeds = [seeds[index // self.recipe.copies] for index in range(self.num_envs)]
        return self.venv._seeds

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        if (copies := self.recipe.copies) > 1:
            rewards = (rewards - rewards.reshape(-1, copies).mean(axis=1).repeat(copies)) * (copies / (copies - 1))
        rewards /= self.reward_scale
        return observations, np.arcsinh(rewards) if self.recipe.compress else rewards, ended, infos

    def measure_scale(self) -> float:
        """The scale at which the rewards of random actions have the size of the recipe's `reward_gain`."""
        return reward_size(self.venv, math.ceil(256 / self.num_envs)) / self.recipe.reward_gain


def _env_count(recipe: Recipe) -> int:
    """A game's markets come in whole sets of copies."""
    if recipe.copies == 1 or find(recipe.task).name not in GAMES:
        return recipe.n_envs
    together = recipe.copies * make_task(recipe.task, recipe.options).agents
    return math.ceil(recipe.n_envs / together) * together


def reward_size(envs: VecEnv, episodes: int) -> float:
    """The root mean square of the rewards of random actions, over so many episodes of each env."""
    generator = np.random.default_rng(0)
    task = envs.get_attr("task", 0)[0]
    translator = Translator(task, Form.of(vars(task.options)))
    rewards = []
    envs.seed(0)
    envs.reset()
    for _ in range(task.steps * episodes):
        actions = generator.uniform(-1, 1, (envs.num_envs, task.action_size))
        rewards.append(envs.step(translator.nearest(actions))[1])
    return float(np.sqrt(np.mean(np.square(rewards, dtype=np.float64)))) or 1.0
