"""Analytic policy gradients: the slope of an episode's plain reward, taken through a torch copy of the dynamics."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from flexgym.core.batch import Batch
from flexgym.core.boundary import Boundary
from flexgym.core.forms import PLAIN
from flexgym.core.task import Items
from flexgym.data.days import Days
from flexgym.data.sources import PRICES
from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.errors import InputError
from flexgym.learners.replica import Replica
from flexgym.learners.settings import Settings
from flexgym.learners.variety import Variety
from flexgym.stored.recipes import Recipe
from flexgym.support.arrays import Array

OUTLIER = 2.0  # a gradient is cut to this many times the length of recent ones
MADE_UP = 0.25  # the weight of a varied day. Its penalties are large, and at full weight would drown the real days


def build(recipe: Recipe, env: VecEnv, items: Items | None) -> "Apg":
    settings = Settings.of(recipe, Apg, env)
    settings.network["span"] = Replica(env.get_attr("task", 0)[0]).span
    if recipe.network != "shared":
        raise InputError("apg needs network 'shared'")
    settings.share_among(items, critic=[])
    settings.arguments = {"n_steps": 2, "batch_size": 2}  # SB3's buffer is unused
    return settings.make(Apg)


def play(boundary: Boundary, replica: Replica, act: Callable[[Tensor], Tensor]) -> Tensor:
    """The returns of episodes that have just begun, with their slopes. Values are the kernel's throughout."""
    state = boundary.state
    stocks = torch.zeros(replica.stocks(state).shape)
    returns = torch.zeros(len(boundary.rows))
    for now in range(boundary.task.steps):
        stocks = _anchored(stocks, replica.stocks(state))
        seen = torch.from_numpy(boundary.observe())
        shown = replica.observe(state, now, stocks)
        actions = act(seen.index_add(1, replica.columns, shown - shown.detach()))
        stocks, rewards = replica.advance(state, now, stocks, actions)
        boundary.step(actions.detach().numpy())
        returns = returns + rewards
    return _anchored(returns, boundary.returns)


def _anchored(value: Tensor, true: Array) -> Tensor:
    return value - value.detach() + torch.from_numpy(true.astype(np.float32))


class Apg(PPO):
    """One update for each episode of every env. Of PPO it keeps the policy and the zip, which `PPO.load` opens."""

    env: Any
    _usual_length = np.inf

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        callback.on_rollout_start()
        recipe = env.recipe
        generator = np.random.default_rng([env.recipe.seed, self.num_timesteps])
        varied = generator.random() < recipe.vary
        task = self._task(generator, varied)
        variety = Variety(task.action_size, task.steps, generator)
        if varied:
            task.alter_cars = variety
        boundary = Boundary(Batch.begun(task, int(generator.integers(2**62)), env.num_envs), PLAIN)
        level = np.abs(task.spot.table[boundary.state.day]).mean(axis=1) / task.spot.typical
        weights = level.clip(min=0.5) ** -recipe.balance / env.reward_scale
        if varied:
            weights *= MADE_UP / variety.heavier
        replica = Replica(task)
        returns = play(boundary, replica, partial(self.policy.action_net, span=replica.span))
        self._loss = -(torch.from_numpy(weights) * returns).mean()
        self.logger.record("rollout/ep_rew_mean", boundary.returns.mean())
        self.num_timesteps += task.steps * env.num_envs
        return True

    def _task(self, generator: np.random.Generator, varied: bool) -> ChargingLot:
        recipe = self.env.recipe
        task = self.env.task
        remix = generator.random() < recipe.remix
        # Published prices take an entry a step, so that observations at another step would not fit.
        hourly = self.num_timesteps < recipe.hourly * recipe.steps and not task.spot.ahead

        def alter(days: Days) -> Days:
            days = days.remixed(generator, PRICES) if remix else days
            return days.turned(int(generator.integers(24)), [*PRICES, "supply"]) if varied else days

        options = task.options.model_copy(update={"step_minutes": 60} if hourly else {})
        return type(task)(options, alter=alter) if remix or hourly or varied else task

    def train(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        self.policy.optimizer.zero_grad()
        self._loss.backward()
        most = OUTLIER * self._usual_length
        length = min(float(torch.nn.utils.clip_grad_norm_(self.policy.parameters(), min(most, 1e30))), most)
        self._usual_length = (length if most == np.inf else 0.9 * self._usual_length + 0.1 * length) or np.inf
        self.policy.optimizer.step()
        self._n_updates += 1

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_loss"]
