"""Stable-Baselines3's own PPO, A2C, SAC and TD3, with their own rollouts and updates."""

import math

import numpy as np
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from flexgym.core.task import Items
from flexgym.learners.settings import Settings
from flexgym.stored.recipes import Recipe

ALGORITHMS: dict[str, type[BaseAlgorithm]] = {"ppo": PPO, "a2c": A2C, "sac": SAC, "td3": TD3}


def build(recipe: Recipe, env: VecEnv, items: Items | None) -> BaseAlgorithm:
    kind = ALGORITHMS[recipe.algorithm]
    settings = Settings.of(recipe, kind, env)
    if recipe.network == "shared":
        settings.share_among(items, critic=[recipe.hidden[0]] * 2)
    if kind in (PPO, A2C):
        _set_on_policy(settings)
    else:
        _set_off_policy(settings)
    return settings.make(kind)


def _set_on_policy(settings: Settings) -> None:
    recipe = settings.recipe
    settings.network["log_std_init"] = math.log(recipe.noise)
    if recipe.copies > 1 and settings.arguments.get("gamma") == 0:
        # The other copies of an episode are the baseline already, so a deep critic would only cost time.
        settings.network["net_arch"] = {"pi": recipe.hidden if recipe.network == "mlp" else [], "vf": []}


def _set_off_policy(settings: Settings) -> None:
    arguments = settings.arguments
    if arguments.get("optimize_memory_usage"):  # no episode is ever cut short, and the saving needs that said
        given = arguments.get("replay_buffer_kwargs", {})
        arguments["replay_buffer_kwargs"] = {"handle_timeout_termination": False, **given}
    if settings.recipe.algorithm == "td3":
        zeros = np.zeros(settings.env.action_space.shape or ())
        arguments["action_noise"] = NormalActionNoise(zeros, zeros + settings.recipe.noise)
