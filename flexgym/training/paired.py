"""PPO for envs that play each episode several times over. It uses the plain reward alone, and no model of the task.

The copies of an episode share their luck, so what sets one apart from the rest is its own actions. Rewards and values
are both taken as leads over the copies' mean. The critic then has to learn only what actions change, and not the far
larger part of a value that the day decides.
"""

from typing import Any

import torch
from stable_baselines3 import PPO
from torch import Tensor

EDGE = 0.05  # the cost of a mean action past the action space, where no reward would draw it back


class PairedPPO(PPO):
    """A rollout is one whole episode of every env. The env is a `ScaledEnv`, whose batch is stepped directly."""

    env: Any

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        callback.on_rollout_start()
        batch, recipe, steps = env.venv._batch, env.recipe, env.task.steps
        seen = torch.empty(steps, batch.size, env.task.observation_size)
        noise, rewards = torch.randn(steps, batch.size, env.task.action_size), torch.empty(steps, batch.size)
        actions, values = torch.empty_like(noise), torch.zeros(steps + 1, batch.size)
        with torch.no_grad():
            spread = self.policy.log_std.exp()
            for step in range(steps):
                env.task.observe(batch.state, batch.clock, seen[step].numpy())
                torch.addcmul(self._mean(seen[step]), noise[step], spread, out=actions[step])
                rewards[step] = torch.from_numpy(
                    batch.advance(batch.check(actions[step].clamp(-1, 1).numpy()), batch.rows)[0]
                )
                if self._has_critic:
                    values[step] = self._value(seen[step])
        self.logger.record("rollout/ep_rew_mean", batch.returns.mean())
        batch.start(batch.rows)
        rewards, values = (_lead(one.view(len(one), -1, recipe.copies)) for one in (rewards / env.reward_scale, values))
        leads = rewards + self.gamma * values[1:] - values[:-1]
        for step in range(steps - 2, -1, -1):
            leads[step] += self.gamma * self.gae_lambda * leads[step + 1]
        # Episodes in which much is at stake, as on a day of price spikes, would drown all others.
        stake = leads.square().mean(dim=(0, 2), keepdim=True).sqrt()
        weights = (stake / stake.median().clamp(min=1e-12)).clamp(min=1) ** -recipe.balance
        parts = (
            seen,
            actions,
            noise.square().sum(dim=2),
            leads / (leads * weights).std().clamp(min=1e-12),
            leads + values[:-1],
        )
        self._played = [one.reshape(steps * len(stake[0]), recipe.copies, -1) for one in parts]
        self._played.append(weights.expand(steps, -1, 1).reshape(-1, 1))
        self.num_timesteps += steps * batch.size
        return True

    def train(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        groups, copies = self._played[0].shape[:2]
        spread, clip = self.policy.log_std.detach().exp(), self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        for _ in range(self.n_epochs):
            for rows in torch.randperm(groups).chunk(max(groups * copies // self.batch_size, 1)):
                seen, actions, before, leads, returns = (
                    one.index_select(0, rows).flatten(0, 1) for one in self._played[:-1]
                )
                mean, weights = self._mean(seen), self._played[-1][rows]
                ratio = (
                    ((before - ((actions - mean) / spread).square().sum(dim=1, keepdim=True)) / 2).clamp(max=5).exp()
                )
                gains = torch.min(leads * ratio, leads * ratio.clamp(1 - clip, 1 + clip)).view(-1, copies)
                loss = EDGE * (mean.abs() - 1.1).relu().square().sum(dim=1).mean() - (weights * gains).mean()
                if self._has_critic:
                    errors = weights * (_lead(self._value(seen).view(-1, copies)) - returns.view(-1, copies))
                    loss = loss + errors.square().mean() / errors.detach().square().mean().clamp(min=1e-24)
                self.policy.optimizer.zero_grad()
                loss.backward()
                self.policy.optimizer.step()
        self._n_updates += self.n_epochs

    @property
    def _has_critic(self) -> bool:
        return self.gae_lambda < 1 and self.gamma > 0 and self.env.task.steps > 1

    def _mean(self, seen: Tensor) -> Tensor:
        return self.policy.action_net(self.policy.mlp_extractor.forward_actor(seen))

    def _value(self, seen: Tensor) -> Tensor:
        return self.policy.value_net(self.policy.mlp_extractor.forward_critic(seen))[:, 0]

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_played"]


def _lead(values: Tensor) -> Tensor:
    return values - values.mean(dim=-1, keepdim=True)
