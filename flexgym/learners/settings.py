"""Turn a recipe into the arguments that every model of Stable-Baselines3 takes."""

import inspect
import math
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from gymnasium.spaces import Dict
from pydantic import ConfigDict, TypeAdapter, ValidationError
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from flexgym.core.task import Items
from flexgym.errors import InputError, unknown
from flexgym.learners.networks import SharedPolicy
from flexgym.learners.soap import Soap
from flexgym.stored.recipes import Recipe

Model = TypeVar("Model", bound=BaseAlgorithm)
SET_BY_RECIPE = {
    "self",
    "policy",
    "env",
    "policy_kwargs",
    "seed",
    "device",
    "action_noise",
    "tensorboard_log",
    "use_sde",
}


@dataclass
class Settings:
    """The arguments of a model. Each learner adds its own to those that all recipes set, and then makes the model."""

    recipe: Recipe
    env: VecEnv
    arguments: dict[str, Any]  # of the algorithm
    network: dict[str, Any]  # Stable-Baselines3's `policy_kwargs`
    policy: str | type[BasePolicy] = "MlpPolicy"

    @classmethod
    def of(cls, recipe: Recipe, kind: type[BaseAlgorithm], env: VecEnv) -> "Settings":
        _check_arguments(recipe, kind)
        arguments = dict(recipe.arguments)
        if "batch_size" in arguments and env.num_envs != recipe.n_envs:  # a game rounds up to whole markets
            arguments["batch_size"] = arguments["batch_size"] * env.num_envs // recipe.n_envs
        network: dict[str, Any] = {"net_arch": recipe.hidden, "activation_fn": torch.nn.ReLU}
        if recipe.optimiser == "soap":
            network |= {"optimizer_class": Soap, "optimizer_kwargs": {}}
        elif recipe.algorithm != "a2c":
            network["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
        if isinstance(env.observation_space, Dict):  # the extractor joins the entries into the flat observation
            network["features_extractor_class"] = CombinedExtractor
            return cls(recipe, env, arguments, network, "MultiInputPolicy")
        return cls(recipe, env, arguments, network)

    def share_among(self, items: Items | None, critic: list[int]) -> None:
        """Use one network for all like items. `critic` has the widths of the critic's layers."""
        recipe = self.recipe
        if items is None or len(recipe.hidden) != 2 or recipe.algorithm in ("sac", "td3"):
            raise InputError("network 'shared' needs two hidden widths and a task with like items, and not sac or td3")
        self.policy = SharedPolicy
        self.network |= {"items": items, "widths": recipe.hidden, "net_arch": {"pi": [], "vf": critic}}

    def make(self, kind: type[Model]) -> Model:
        recipe = self.recipe
        rate = LinearSchedule(recipe.learning_rate, 0.0, 1.0)
        fixed: dict[str, Any] = {"policy_kwargs": self.network, "seed": recipe.seed, "device": "cpu"}
        try:
            return kind(self.policy, self.env, rate, **(self.arguments | fixed))
        except (AssertionError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{recipe.algorithm} refuses the recipe's settings {recipe.arguments}: {error}") from None


def set_noise(model: Any, recipe: Recipe) -> None:
    """Follow the recipe's schedule, if it has one."""
    if recipe.final_noise and hasattr(model.policy, "log_std"):
        noise = recipe.noise * (recipe.final_noise / recipe.noise) ** (model.num_timesteps / recipe.steps)
        model.policy.log_std.requires_grad_(False).fill_(math.log(noise))


class NoiseSchedule(BaseCallback):
    """Lowers the noise of the actions before each rollout."""

    model: Any

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe = recipe

    def _on_rollout_start(self) -> None:
        set_noise(self.model, self.recipe)

    def _on_step(self) -> bool:
        return True


def _check_arguments(recipe: Recipe, kind: type[BaseAlgorithm]) -> None:
    """Stable-Baselines3 takes a value of any type, and fails only when it comes to use it."""
    parameters = inspect.signature(kind.__init__).parameters
    allowed = parameters.keys() - SET_BY_RECIPE
    config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
    for name, value in recipe.arguments.items():
        if name not in allowed:
            raise unknown(f"setting of {recipe.algorithm}", name, sorted(allowed | Recipe.model_fields.keys()))
        try:
            TypeAdapter(parameters[name].annotation, config=config).validate_python(value, strict=True)
        except ValidationError as error:
            raise InputError(f"{recipe.algorithm}.{name}: {error.errors()[0]['msg'].lower()}, got {value!r}") from None
