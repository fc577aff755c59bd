"""PPO for envs that play each episode several times over. It needs no model of the task.

The copies of an episode share their luck, so what sets one apart from the rest is its own actions. Rewards and values
are both taken as leads over the copies' mean. The critic then has to learn only what actions change, and not the far
larger part of a value that the day decides. Copies go in twos with opposite noise, so that what any noise costs, as it
does near the optimum, cancels too.

In a game an episode is a whole market, and each agent's lead is over herself in the other copies. Rows run over the
episodes, their copies, and then the agents.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from flexgym.core.boundary import Boundary
from flexgym.core.game import Markets
from flexgym.core.task import Items
from flexgym.errors import InputError
from flexgym.learners import losses
from flexgym.learners.fused import passes_of
from flexgym.learners.networks import IndependentPolicy
from flexgym.learners.settings import Settings
from flexgym.stored.recipes import Recipe
from flexgym.support.arrays import Array, Vector

CHUNK = 1024  # rows that stay in the processor's cache


def build(recipe: Recipe, env: VecEnv, items: Items | None) -> "PairedPPO":
    return settings_of(recipe, env, items).make(PairedPPO)


def settings_of(recipe: Recipe, env: VecEnv, items: Items | None) -> Settings:
    settings = Settings.of(recipe, PPO, env)
    network = settings.network
    network["log_std_init"] = math.log(recipe.noise)
    if recipe.network == "shared":
        settings.share_among(items, critic=[])
        network |= {"summed": True, "net_arch": []}
    elif recipe.network == "independent":
        settings.policy = IndependentPolicy
        network |= {"agents": env.get_attr("task", 0)[0].agents, "hidden": recipe.hidden, "net_arch": []}
        if recipe.optimiser == "soap":
            network["optimizer_kwargs"] = {"stacked": True}
    if settings.arguments["n_steps"] < 1:
        raise InputError(f"ppo.n_steps must be 1 or more, got {settings.arguments['n_steps']}")
    size = settings.arguments.get("batch_size", 64)
    settings.arguments["n_steps"] = size // math.gcd(size, env.num_envs)  # SB3's unused buffer must hold whole batches
    return settings


class Samples(NamedTuple):
    """What a rollout keeps for the update."""

    seen: Tensor
    actions: Tensor
    distances: Tensor  # of the actions from the mean that played them, squared and in standard deviations
    advantages: Tensor  # normalised and weighted
    returns: Tensor  # the critic's targets, which are leads over the copies' mean
    weights: Tensor


class PairedPPO(PPO):
    """PPO with its own rollout and update. The env is a `ScaledEnv`, and rollouts play through its boundary."""

    env: Any

    def _setup_model(self) -> None:
        super()._setup_model()
        extractor = self.policy.mlp_extractor
        self._actor = passes_of(extractor.policy_net, self.policy.action_net)
        self._critic = passes_of(extractor.value_net, self.policy.value_net)

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        callback.on_rollout_start()
        recipe = env.recipe
        steps = env.task.steps
        if self._has_critic or not self.gamma:  # else only an episode's end tells what an action was worth
            steps = min(steps, recipe.arguments["n_steps"])
        agents = env.task.agents
        episodes = env.num_envs // agents // recipe.copies
        noise = torch.randn(steps, env.num_envs // agents // 2, 1, agents, env.task.action_size)
        noise = torch.cat([noise, -noise], dim=2).flatten(1, 3)
        with torch.no_grad():
            seen, actions, rewards, going = self._play(noise)
            values = torch.zeros(steps + 1, *rewards.shape[1:])
            if self._has_critic:
                chunks = seen.flatten(0, 1).split(max(CHUNK // agents, 1) * agents)
                values = torch.cat([self._critic.forward(part) for part in chunks]).view_as(values)

        rewards, values, going = (one.view(len(one), episodes, recipe.copies, -1) for one in (rewards, values, going))
        values = lead(values)
        going = self.gamma * going
        leads = lead(rewards / env.reward_scale) + going * values[1:] - values[:-1]
        for step in range(steps - 2, -1, -1):
            leads[step] += going[step] * self.gae_lambda * leads[step + 1]

        advantages = self._credit(leads)
        # Episodes in which much is at stake, as on a day of price spikes, would drown all others.
        stake = advantages.square().mean(dim=(0, 2), keepdim=True).sqrt()
        weights = (stake / stake.median().clamp(min=1e-12)).clamp(min=1) ** -recipe.balance
        advantages = advantages * weights
        apart = (0, 1, 2) if recipe.network == "independent" else None
        samples = Samples(
            seen=seen[:-1],
            actions=actions,
            distances=self._squared_size(noise),
            advantages=advantages / advantages.std(dim=apart).clamp(min=1e-12),
            returns=leads + values[:-1],
            weights=weights.expand_as(leads),
        )
        self._played = Samples._make(one.reshape(steps * episodes, recipe.copies * agents, -1) for one in samples)
        self.num_timesteps += steps * env.num_envs
        return True

    def _play(self, noise: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Observations, with one after the last step, then actions, rewards, and 1 where the episode went on."""
        boundary: Boundary = self.env.boundary
        task = boundary.task
        steps, rows = noise.shape[:2]
        seen = torch.empty(steps + 1, rows, task.observation_size)
        actions = noise * self.policy.log_std.exp()  # each step adds its mean
        rewards = []
        going = torch.ones(steps, rows)
        moves_together = isinstance(boundary, Markets)
        if steps < task.steps and not boundary.clock.any() and not moves_together:
            self._stagger(boundary, seen[0])
        boundary.observe(seen[0].numpy())
        for step in range(steps):
            earned, ended = boundary.step(actions[step].add_(self._mean(seen[step])).clamp(-1, 1).numpy())
            rewards.append(self._rewards(earned).astype(np.float32))
            if ended.any():
                going.numpy()[step] = ~ended.repeat(task.agents)
                self.logger.record_mean("rollout/ep_rew_mean", boundary.returns[ended].mean())
                boundary.reset(boundary.rows[ended])
            boundary.observe(seen[step + 1].numpy())
        return seen, actions, torch.from_numpy(np.stack(rewards)), going

    def _stagger(self, boundary: Boundary, seen: Tensor) -> None:
        """Spread the episodes over their steps, so that every rollout sees every time of day."""
        rows = boundary.rows
        starts = (rows - rows % self.env.recipe.copies) * boundary.task.steps // len(rows)
        for step in range(starts[-1]):
            boundary.observe(seen.numpy())
            boundary.step(self._mean(seen).clamp(-1, 1).numpy(), rows[starts > step])

    def train(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        groups, together = self._played.seen.shape[:2]
        batches = max(groups * together // self.batch_size, 1)
        rows = math.ceil(groups / batches) * together  # the copies of a step stay in one batch
        for _ in range(self.n_epochs):
            order = torch.randperm(groups)
            shuffled = [one.index_select(0, order).flatten(0, 1).split(rows) for one in self._played]
            for batch in zip(*shuffled, strict=True):
                self.policy.optimizer.zero_grad()
                self._backpropagate(Samples._make(batch))
                self.policy.optimizer.step()
        self._n_updates += self.n_epochs

    def _backpropagate(self, batch: Samples) -> None:
        gradient = self._actor_gradient(self._mean(batch.seen), batch)
        if self.env.task.steps == 1:  # the actor saw one of the copies
            gradient = self._by_copy(gradient).sum(dim=1).flatten(0, 1)
        self._actor.backward(gradient)
        if self._has_critic:
            self._critic.backward(self._critic_gradient(self._critic.forward(batch.seen), batch))

    def _actor_gradient(self, mean: Tensor, batch: Samples) -> Tensor:
        by_decision = (batch.advantages.numel(), -1)
        gradient = losses.actor_gradient(
            mean.contiguous().numpy().reshape(by_decision),
            batch.actions.numpy().reshape(by_decision),
            batch.distances.numpy().ravel(),
            batch.advantages.numpy().ravel(),
            math.exp(self.policy.log_std.detach().numpy()[0]),  # all entries have the same noise
            self.clip_range(self._current_progress_remaining),  # type: ignore[operator]
            self.env.recipe.pull,
        )
        return torch.from_numpy(gradient.reshape(mean.shape))

    def _critic_gradient(self, values: Tensor, batch: Samples) -> Tensor:
        by_copy = (-1, self.env.recipe.copies, self.env.task.agents * batch.returns.shape[1])
        arrays = (one.contiguous().numpy().reshape(by_copy) for one in (values, batch.returns, batch.weights))
        return torch.from_numpy(losses.critic_gradient(*arrays).reshape(values.shape))

    def _rewards(self, earned: Vector) -> Array:
        """The rewards of the step just played, from which this learner learns."""
        return earned

    def _credit(self, leads: Tensor) -> Tensor:
        """The advantages of the actions, given the leads of the rewards that followed them."""
        return leads

    def _squared_size(self, actions: Tensor) -> Tensor:
        """Summed over the entries that make one decision, which here are all."""
        return (actions * actions).sum(dim=-1, keepdim=True)

    @property
    def _has_critic(self) -> bool:
        return self.gae_lambda < 1 and self.gamma > 0 and self.env.task.steps > 1

    def _mean(self, seen: Tensor) -> Tensor:
        if self.env.task.steps > 1:
            return self._actor.forward(seen)
        copies = self._by_copy(seen)  # in one step, all of them see the same
        mean = self._actor.forward(copies[:, 0].flatten(0, 1))
        return mean.view(len(copies), 1, -1).expand(-1, copies.shape[1], -1).reshape(len(seen), -1)

    def _by_copy(self, rows: Tensor) -> Tensor:
        """With the axes episodes, copies, agents and entries."""
        return rows.view(-1, self.env.recipe.copies, self.env.task.agents, rows.shape[1])

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_played", "_actor", "_critic"]


def lead(values: Tensor) -> Tensor:
    """The values less their mean over the copies, which are the last axis but one."""
    return values - values.mean(dim=-2, keepdim=True)
