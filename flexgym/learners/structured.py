"""Structured PPO: paired PPO with one network for all like items, which learns from each item's own reward.

The critic gives a value for each item, and each item's action has a probability ratio of its own. Where items do not
affect each other, an action is credited with its own item's advantage, so the noise of the other items never reaches
it. Where they do, as under a site limit, that would teach each item to be selfish, so an action is credited with the
sum of all items' advantages. A short experiment before training tells the two cases apart.

The learner uses the task's layout and the items' plain rewards. It consults no baseline, oracle or model. Where a task
does not split its reward, this is paired PPO.
"""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from flexgym.core.boundary import Boundary
from flexgym.core.task import Items
from flexgym.learners import paired
from flexgym.learners.fused import ByAutograd
from flexgym.learners.networks import SummedCritic
from flexgym.stored.recipes import Recipe
from flexgym.support.arrays import Array, Vector

ROUNDING = 1e-9  # rewards that differ by no more than this share of the largest count as equal


def build(recipe: Recipe, env: VecEnv, items: Items | None) -> "StructuredPPO":
    return paired.settings_of(recipe, env, items).make(StructuredPPO)


def network_for(items: Items | None) -> str:
    """A task without like items has nothing to share a network among."""
    return "shared" if items else "mlp"


class StructuredPPO(paired.PairedPPO):
    """The env is a `ScaledEnv` with `item_rewards=True`."""

    splits: bool | None = None  # whether it learns from a reward for each item. None until training begins
    coupled = True  # whether one item's action can change another's reward

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        if self.splits is None:
            critic: Any = self.policy.value_net
            self.splits = isinstance(critic, SummedCritic) and env.boundary.splits_reward
            if self.splits:
                self._critic = ByAutograd(critic.of_items)
                self.coupled = items_interact(env.boundary, np.random.default_rng(self.seed))
                self.num_timesteps += env.task.steps * env.num_envs
        return super().collect_rollouts(env, callback, rollout_buffer, n_rollout_steps)

    def _rewards(self, earned: Vector) -> Array:
        if not self.splits:
            return earned
        parts = self.env.boundary.item_rewards
        return parts * math.sqrt(parts.shape[1])  # so that each has about the size of the whole reward

    def _credit(self, leads: Tensor) -> Tensor:
        if self.splits and self.coupled:
            return leads.sum(dim=-1, keepdim=True).expand_as(leads)
        return leads

    def _squared_size(self, actions: Tensor) -> Tensor:
        return actions * actions if self.splits else super()._squared_size(actions)


def items_interact(boundary: Boundary, generator: np.random.Generator) -> bool:
    """Whether changing some items' actions changed the reward of another item, in one episode of every env.

    The episodes must have just begun, and rows 2i and 2i + 1 must be copies. Both play the same random actions, except
    that the second draws anew for a random half of the items. Pairs play at levels from the lowest action to the
    highest, so that a limit which binds only when all items ask for much is met too. New episodes begin afterwards.
    """
    shape = (len(boundary.rows) // 2, boundary.task.action_size)
    changed = generator.random(shape) < 0.5
    levels = np.linspace(-1, 1, shape[0])[:, None]
    interact = False
    for _ in range(boundary.task.steps):
        first, other = (levels + generator.uniform(-1, 1, (2, *shape))).clip(-1, 1)
        boundary.step(np.stack([first, np.where(changed, other, first)], axis=1).reshape(-1, shape[1]))
        rewards = boundary.item_rewards
        differences = np.abs(rewards[0::2] - rewards[1::2])[~changed]
        interact |= bool((differences > ROUNDING * np.abs(rewards).max()).any())
    boundary.reset()
    return interact
