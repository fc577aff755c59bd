"""A policy gradient written by hand, on the native vector env."""

import gymnasium as gym
import torch
from torch import nn

import flexgym

TASK = "flexgym/DeadlineSupply-v0"
updates = 3000
torch.manual_seed(0)
torch.set_num_threads(1)

# With "SameStep", no call is spent on a reset, so every row is a real transition.
envs = gym.make_vec(TASK, num_envs=512, reward="regret", autoreset_mode="SameStep")
[inputs], [outputs] = envs.single_observation_space.shape, envs.single_action_space.shape
network = nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs))
nn.init.zeros_(network[-1].weight)
nn.init.zeros_(network[-1].bias)
optimiser = torch.optim.Adam(network.parameters(), lr=1e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, updates)

observations, _ = envs.reset(seed=0)
for update in range(updates):
    choice = torch.distributions.Normal(network(torch.from_numpy(observations)), 0.3 * 0.2 ** (update / updates))
    actions = choice.sample()
    observations, rewards, *_ = envs.step(actions.numpy())
    # The regret reward already holds what an action costs later, so no critic is needed.
    advantages = torch.from_numpy(rewards - rewards.mean())
    optimiser.zero_grad()
    (-choice.log_prob(actions).sum(dim=1) * advantages).mean().backward()
    optimiser.step()
    schedule.step()

result = flexgym.evaluate(lambda seen: network(torch.from_numpy(seen)).detach().numpy(), TASK)
print(f"score {result.score:.3f}")
