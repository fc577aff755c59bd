"""The policies, wrappers and habits of other libraries work, or are refused with the line that adapts them."""

import random
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

import flexgym
from flexgym.core.vector import FlexVectorEnv

TASK = "flexgym/DeadlineSupply-v0"
INPUTS, OUTPUTS = 26, 25


def network():
    torch.manual_seed(0)
    return torch.nn.Linear(INPUTS, OUTPUTS)


def earned(policy, **keywords):
    return flexgym.evaluate(policy, TASK, 8, **keywords).mean_return


def test_predict_may_return_the_actions_alone():
    class Offline:  # as d3rlpy's learners
        def predict(self, x):
            return network()(torch.as_tensor(x))

    assert earned(Offline()) == earned(network())


def test_the_line_in_a_refusal_plays_the_module():
    class Agent(torch.nn.Module):  # as CleanRL's, which has no forward
        def __init__(self):
            super().__init__()
            self.actor_mean = network()

    with pytest.raises(flexgym.InputError, match="such as lambda") as refusal:
        earned(Agent())
    line = str(refusal.value).partition("such as ")[2]
    assert earned(eval(line, {"agent": Agent(), "torch": torch})) == earned(network())


@pytest.mark.parametrize(
    "forward", [lambda batch: batch.obs, lambda inputs: inputs["states"], lambda seen: {"a": seen}]
)
def test_a_module_that_takes_or_gives_another_structure_is_refused(forward):
    module = type("Foreign", (torch.nn.Module,), {"forward": staticmethod(forward)})()
    with pytest.raises(flexgym.InputError, match=r"the module Foreign .* such as lambda seen"):
        earned(module)


def test_gymnasiums_vector_wrappers_are_played_with_their_statistics_frozen():
    trained = gym.wrappers.vector.NormalizeObservation(gym.make_vec(TASK, 16))
    trained.reset(seed=0)
    for _ in range(20):
        trained.step(np.zeros((16, OUTPUTS)))

    def frozen(envs):
        envs = gym.wrappers.vector.NormalizeObservation(envs)
        envs.obs_rms = trained.obs_rms
        envs.update_running_mean = False
        return envs

    def by_hand(seen):
        normalised = (seen - trained.obs_rms.mean) / np.sqrt(trained.obs_rms.var + trained.epsilon)
        return network()(torch.as_tensor(normalised, dtype=torch.float32))

    assert earned(network(), wrap=frozen) == pytest.approx(earned(by_hand), rel=1e-5)
    assert earned(network(), wrap=frozen) != earned(network())
    with pytest.raises(flexgym.InputError, match="update_running_mean = False"):
        earned(network(), wrap=gym.wrappers.vector.NormalizeObservation)


def test_an_error_of_the_users_own_in_wrap_comes_through():
    with pytest.raises(ZeroDivisionError):
        earned(network(), wrap=lambda env: 1 / 0)


def test_evaluate_policy_reports_the_true_return_under_vecnormalize():
    envs = VecNormalize(flexgym.make_sb3_vec(TASK, 4, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=24, batch_size=48, seed=0).learn(96)
    envs.training = False
    reported = []
    for envs.norm_reward in (True, False):
        envs.seed(1)
        reported.append(evaluate_policy(model, envs, 4)[0])
    assert reported[0] == pytest.approx(reported[1])


def test_scoring_a_zip_leaves_the_callers_generators_alone(tmp_path):
    PPO("MlpPolicy", flexgym.make_sb3_vec(TASK), seed=3).save(tmp_path / "model.zip")

    def draws(between):
        random.seed(1)
        np.random.seed(1)  # noqa: NPY002
        torch.manual_seed(1)
        between()
        return random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002

    assert draws(lambda: earned(tmp_path / "model.zip")) == draws(lambda: None)


def test_an_env_that_is_remade_from_its_spec_plays_its_longer_episode_whole():
    spec = gym.make(TASK).spec
    env = gym.make(replace(spec, kwargs={**spec.kwargs, "horizon": 48}))
    env.reset(seed=0)
    ends = [env.step(env.action_space.sample())[2:4] for _ in range(48)]
    assert ends == [(False, False)] * 47 + [(True, False)]


def test_a_registered_variant_has_the_native_vector_env(monkeypatch):
    monkeypatch.setitem(gym.registry, "mine/Windy-v0", gym.spec(TASK))
    flexgym.register_variant("mine/Windy-v0", "RateSupply", supply="wind")
    envs = gym.make_vec("mine/Windy-v0", 2)
    assert isinstance(envs, FlexVectorEnv)
    np.testing.assert_equal(envs.reset(seed=0)[0][0], gym.make("flexgym/RateSupply-v0", supply="wind").reset(seed=0)[0])
    assert flexgym.evaluate("even", "mine/Windy-v0", 4) == flexgym.evaluate("even", "RateSupply", 4, supply="wind")
    with pytest.raises(flexgym.InputError, match="suply"):
        flexgym.register_variant("mine/Windy-v0", "RateSupply", suply="wind")
