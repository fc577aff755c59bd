"""Choose the learner that a recipe names. Each learner has a module of its own."""

from typing import Any

from stable_baselines3.common.vec_env import VecEnv

from flexgym.core.task import Items
from flexgym.learners import apg, paired, stock, structured
from flexgym.learners.scaled import ScaledEnv as ScaledEnv
from flexgym.stored.recipes import Recipe


def build(recipe: Recipe, env: VecEnv, items: Items | None) -> Any:
    """Make the untrained model. `items` are the task's like items, for a network that is shared among them."""
    if recipe.algorithm == "apg":
        return apg.build(recipe, env, items)
    if recipe.structured:
        return structured.build(recipe, env, items)
    if recipe.paired:
        return paired.build(recipe, env, items)
    return stock.build(recipe, env, items)
