"""The shipped learners. Each has one setting for all tasks."""

import tomllib
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any, NamedTuple

from flexgym.core.forms import Form
from flexgym.errors import InputError
from flexgym.experiments.trials.trial import BenchmarkTrial

SAMPLE_ENVS = 32  # so many episodes of random actions give the scale of rewards
CONFIGS = files("flexgym.configs")
SETTINGS: dict[str, Any] = tomllib.loads((CONFIGS / "benchmark" / "learners.toml").read_text())
SETTINGS["structured"] = tomllib.loads((CONFIGS / "recipes" / "structured.toml").read_text())["ppo"]


def stock(
    trial: BenchmarkTrial, algorithm: str, n_envs: int, hidden: list[int], activation: str, **arguments: Any
) -> object:
    """Stable-Baselines3's own PPO or SAC, on normalised observations and rewards, with a falling learning rate."""
    import stable_baselines3
    import torch
    from stable_baselines3.common.utils import LinearSchedule
    from stable_baselines3.common.vec_env import VecNormalize

    torch.distributions.Distribution.set_default_validate_args(False)  # the env checks the actions
    policy = {"net_arch": hidden, "optimizer_kwargs": {"eps": 1e-5, "fused": True}, **arguments.pop("policy", {})}
    policy["activation_fn"] = getattr(torch.nn, activation)
    rate = LinearSchedule(arguments.pop("learning_rate"), 0.0, 1.0)
    envs = VecNormalize(trial.make_sb3_vec(n_envs), gamma=arguments["gamma"])
    kind = getattr(stable_baselines3, algorithm)
    model = kind("MlpPolicy", envs, rate, policy_kwargs=policy, seed=trial.seed, device="cpu", **arguments)
    return trial.watch(model).learn(_steps_left(trial, n_envs * arguments.get("n_steps", 1)))


def paired(trial: BenchmarkTrial, **settings: Any) -> object:
    """Paired PPO with SOAP. It replays each episode in several envs, with opposite noise. Settings are a recipe's."""
    return _learn_by_recipe(trial, {}, settings | {"network": "mlp"})


def structured(trial: BenchmarkTrial, **settings: Any) -> object:
    """Structured PPO with SOAP. Like items share a network, and learn from their own rewards."""
    from flexgym.learners.structured import network_for

    return _learn_by_recipe(trial, {"item_rewards": True}, settings | {"network": network_for(trial._task.items)})


def _learn_by_recipe(trial: BenchmarkTrial, form: dict[str, Any], settings: dict[str, Any]) -> object:
    from flexgym.learners.models import build
    from flexgym.learners.scaled import ScaledEnv, reward_size
    from flexgym.learners.settings import NoiseSchedule
    from flexgym.stored.recipes import Recipe

    if Form.of(trial._options).discrete:
        raise InputError("paired PPO and structured PPO take continuous actions, and not discrete actions")
    fields = {name: settings.pop(name) for name in Recipe.model_fields if name in settings}
    fields |= {"algorithm": "ppo", "paired": True, "optimiser": "soap", "validation_episodes": 1, "steps": trial.steps}
    recipe = Recipe(task="", options=form, seed=trial.seed, arguments=settings, **fields)
    env = ScaledEnv(recipe, envs=trial.make_sb3_vec(recipe.n_envs, **form))
    env.reward_scale = reward_size(trial.make_sb3_vec(SAMPLE_ENVS), 1)
    model = trial.watch(build(recipe, env, env.task.items))
    rollout = min(settings["n_steps"], trial.episode_steps)
    staggering = trial.episode_steps - 1  # the first rollout spreads the episodes over their steps
    experiment = trial.episode_steps * recipe.structured  # the episode that tells whether items interact
    return model.learn(_steps_left(trial, recipe.n_envs * (rollout + staggering + experiment)), NoiseSchedule(recipe))


def paired_ppo(trial: BenchmarkTrial, **settings: Any) -> object:
    """Train paired PPO with SOAP on a trial of the benchmark or of a study.

    It plays each episode in several envs with opposite noise, and learns from the differences between those copies. So
    it needs a simulator, but no model of the task. It takes continuous actions.

    Args:
        trial: The `BenchmarkTrial` that the benchmark or the study passes to your learner.
        **settings: Changes to the settings that this learner has in the benchmark, such as `learning_rate`, `noise`,
            `copies` or `hidden`.

    Returns:
        The trained model, which is a subclass of Stable-Baselines3's `PPO`.
    """
    return paired(trial, **SETTINGS["paired"] | settings)


def _steps_left(trial: BenchmarkTrial, overshoot: int) -> int:
    """On a small budget, the last rollout would pass the grace."""
    return min(trial.steps, trial._budget.most - overshoot) - trial.used


def baseline(trial: BenchmarkTrial, name: str) -> str:
    return name


class Shipped(NamedTuple):
    """A learner that can be asked for by name."""

    name: str  # in tables
    learn: Callable[[BenchmarkTrial], object]


def with_settings(learner: str, settings: dict[str, Any]) -> Callable[[BenchmarkTrial], object]:
    if learner == "paired":
        return partial(paired, **settings)
    if learner == "structured":
        return partial(structured, **settings)
    return partial(stock, algorithm=learner.upper(), **settings)


SHIPPED = {
    "ppo": Shipped("Stock PPO", with_settings("ppo", SETTINGS["ppo"])),
    "sac": Shipped("Stock SAC", with_settings("sac", SETTINGS["sac"])),
    "paired": Shipped("Paired PPO with SOAP", with_settings("paired", SETTINGS["paired"])),
    "structured": Shipped("Structured PPO with SOAP", with_settings("structured", SETTINGS["structured"])),
    "rule": Shipped("rule", partial(baseline, name="rule")),
    "random": Shipped("random", partial(baseline, name="random")),
}
