"""RLlib's PPO on the native vector env. Needs `pip install "ray[rllib]"`. Usage: python rllib_ppo.py [ITERATIONS]"""

import sys

import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig

import flexgym

TASK = "flexgym:flexgym/DeadlineSupply-v0"  # the prefix makes each of Ray's workers import flexgym
ray.init("local", include_dashboard=False)
algorithm = (
    PPOConfig()
    .environment(TASK, env_config={"reward": "regret", "allocation": "fixed"}, normalize_actions=False)
    .env_runners(num_env_runners=0, num_envs_per_env_runner=64, gym_env_vectorize_mode="vector_entry_point")
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64], fcnet_activation="relu"))
    .training(gamma=0.0, lr=2e-3, train_batch_size_per_learner=64 * 24, minibatch_size=512, num_epochs=4)
    .debugging(seed=0)
    .build_algo()
)
for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100):
    algorithm.train()
module = algorithm.get_module()


def policy(observations):
    means_and_spreads = module.forward_inference({"obs": torch.from_numpy(observations)})["action_dist_inputs"]
    return means_and_spreads.chunk(2, dim=1)[0].detach().numpy()


print(f"score {flexgym.evaluate(policy, TASK, allocation='fixed').score:.3f}")
algorithm.stop()
