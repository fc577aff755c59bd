"""PPO for envs that play each episode several times over. It needs no model of the task.

The copies of an episode share their luck, so what sets one apart from the rest is its own actions. Rewards and values
are both taken as leads over the copies' mean. The critic then has to learn only what actions change, and not the far
larger part of a value that the day decides. Copies go in twos with opposite noise, so that what any noise costs, as it
does near the optimum, cancels too.

In a game an episode is a whole market, and each agent's lead is over herself in the other copies. Rows run over the
episodes, their copies, and then the agents.
"""

import math
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from flexgym.core.boundary import Boundary
from flexgym.core.game import Markets
from flexgym.core.task import Items
from flexgym.errors import InputError
from flexgym.learners.networks import IndependentPolicy
from flexgym.learners.settings import Settings
from flexgym.stored.recipes import Recipe

CHUNK = 1024  # rows that stay in the processor's cache


def build(recipe: Recipe, env: VecEnv, items: Items | None) -> "PairedPPO":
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
    return settings.make(PairedPPO)


class PairedPPO(PPO):
    """PPO with its own rollout and update. The env is a `ScaledEnv`, and rollouts play through its boundary."""

    env: Any

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        callback.on_rollout_start()
        recipe = env.recipe
        steps = env.task.steps
        if self._has_critic or not self.gamma:  # else only an episode's end tells what an action was worth
            steps = min(steps, recipe.arguments["n_steps"])
        agents = env.task.agents
        noise = torch.randn(steps, env.num_envs // agents // 2, 1, agents, env.task.action_size)
        noise = torch.cat([noise, -noise], dim=2).flatten(1, 3)
        with torch.no_grad():
            seen, actions, rewards, going = self._play(noise)
            values = torch.zeros(steps + 1, env.num_envs)
            if self._has_critic:
                chunks = seen.flatten(0, 1).split(max(CHUNK // agents, 1) * agents)
                values = torch.cat([self._value(part) for part in chunks]).view_as(values)
        rewards, values, going = (one.view(len(one), -1, recipe.copies, agents) for one in (rewards, values, going))
        values = _lead(values)
        going = self.gamma * going
        leads = _lead(rewards / env.reward_scale) + going * values[1:] - values[:-1]
        for step in range(steps - 2, -1, -1):
            leads[step] += going[step] * self.gae_lambda * leads[step + 1]
        # Episodes in which much is at stake, as on a day of price spikes, would drown all others.
        stake = leads.square().mean(dim=(0, 2), keepdim=True).sqrt()
        weights = (stake / stake.median().clamp(min=1e-12)).clamp(min=1) ** -recipe.balance
        apart = (0, 1, 2) if recipe.network == "independent" else None
        parts = (
            seen[:-1],
            actions,
            noise.square().sum(dim=2),
            leads / (leads * weights).std(dim=apart).clamp(min=1e-12),
            leads + values[:-1],
            weights.expand_as(leads),
        )
        self._played = [one.reshape(steps * len(stake[0]), recipe.copies * agents, -1) for one in parts]
        self.num_timesteps += steps * env.num_envs
        return True

    def _play(self, noise: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Observations, with one after the last step, then actions, rewards, and 1 where the episode went on."""
        boundary: Boundary = self.env.boundary
        task = boundary.task
        steps, rows = noise.shape[:2]
        spread = self.policy.log_std.exp()
        moves_together = isinstance(boundary, Markets)
        if steps < task.steps and not boundary.clock.any() and not moves_together:
            self._stagger(boundary)
        seen = torch.empty(steps + 1, rows, task.observation_size)
        actions = torch.empty_like(noise)
        rewards = torch.empty(steps, rows)
        going = torch.ones(steps, rows)
        boundary.observe(seen[0].numpy())
        for step in range(steps):
            torch.addcmul(self._mean(seen[step]), noise[step], spread, out=actions[step])
            rewards.numpy()[step], ended = boundary.step(actions[step].clamp(-1, 1).numpy())
            if ended.any():
                going.numpy()[step] = ~ended.repeat(task.agents)
                self.logger.record_mean("rollout/ep_rew_mean", boundary.returns[ended].mean())
                boundary.reset(boundary.rows[ended])
            boundary.observe(seen[step + 1].numpy())
        return seen, actions, rewards, going

    def _stagger(self, boundary: Boundary) -> None:
        """Spread the episodes over their steps, so that every rollout sees every time of day."""
        rows = boundary.rows
        starts = (rows - rows % self.env.recipe.copies) * boundary.task.steps // len(rows)
        for step in range(starts[-1]):
            actions = self._mean(torch.from_numpy(boundary.observe())).clamp(-1, 1)
            boundary.step(actions.numpy(), rows[starts > step])

    def train(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        groups, together = self._played[0].shape[:2]
        by_copy = (-1, self.env.recipe.copies, self.env.task.agents)
        spread = self.policy.log_std.detach().exp()
        clip = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        for _ in range(self.n_epochs):
            for rows in torch.randperm(groups).chunk(max(groups * together // self.batch_size, 1)):
                seen, actions, before, leads, returns, weights = (
                    one.index_select(0, rows).flatten(0, 1) for one in self._played
                )
                mean = self._mean(seen)
                after = ((actions - mean) / spread).square().sum(dim=1, keepdim=True)
                ratio = ((before - after) / 2).clamp(max=5).exp()
                gains = torch.min(leads * ratio, leads * ratio.clamp(1 - clip, 1 + clip))
                loss = self.env.recipe.pull * mean.square().sum(dim=1).mean() - (weights * gains).mean()
                if self._has_critic:
                    errors = weights.view(by_copy) * (_lead(self._value(seen).view(by_copy)) - returns.view(by_copy))
                    loss = loss + errors.square().mean() / errors.detach().square().mean().clamp(min=1e-24)
                self.policy.optimizer.zero_grad()
                loss.backward()
                self.policy.optimizer.step()
        self._n_updates += self.n_epochs

    @property
    def _has_critic(self) -> bool:
        return self.gae_lambda < 1 and self.gamma > 0 and self.env.task.steps > 1

    def _mean(self, seen: Tensor) -> Tensor:
        if self.env.task.steps > 1:
            return self.policy.action_net(self.policy.mlp_extractor.forward_actor(seen))
        copies = self.env.recipe.copies  # in one step, all of them see the same
        agents = self.env.task.agents
        first = seen.view(-1, copies, agents, seen.shape[1])[:, 0].flatten(0, 1)
        mean = self.policy.action_net(self.policy.mlp_extractor.forward_actor(first))
        return mean.view(-1, 1, agents, mean.shape[1]).expand(-1, copies, -1, -1).flatten(0, 2)

    def _value(self, seen: Tensor) -> Tensor:
        return self.policy.value_net(self.policy.mlp_extractor.forward_critic(seen))[:, 0]

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_played"]


def _lead(values: Tensor) -> Tensor:
    """Over the copies, which are the last axis but one."""
    return values - values.mean(dim=-2, keepdim=True)
