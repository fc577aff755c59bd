"""However an agent was trained, `evaluate` equals a loop written by hand on the same episodes, or refuses."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import torch
from gymnasium import wrappers
from helpers import make
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

import flexgym
from flexgym import InputError

TASK, OPTIONS, EPISODES = "RateSupply", {"allocation": "fixed", "horizon": 8}, 6
FLAGS = ("--set", "allocation=fixed", "--set", "horizon=8", "--episodes", EPISODES)


def own(**more):
    return make(TASK, **OPTIONS | more)


def batched(**more):
    return flexgym.make_sb3_vec(TASK, 4, **OPTIONS | more)


def trained(env, kind=PPO, policy="MlpPolicy"):
    """A little training, and then large weights, so that every detail of the input shows in the actions."""
    small = (
        {"learning_starts": 8, "buffer_size": 99}
        if kind in (SAC, DQN)
        else {"n_steps": 20, "batch_size": 20, "n_epochs": 1}
    )
    model = kind(policy, env, seed=0, **small).learn(20)
    for weights in model.policy.parameters():
        weights.data.normal_(0, 1.5 * weights.shape[-1] ** -0.5)
    return model


def by_hand(model, wrap=lambda env: env, vec_wrap=lambda envs: envs, memory=True):
    returns = []
    for seed in range(EPISODES):
        counted = wrappers.RecordEpisodeStatistics(own(split="test"))
        envs = vec_wrap(DummyVecEnv([lambda counted=counted: wrap(counted)]))
        envs.seed(seed)
        seen, state, first = envs.reset(), None, np.ones(1, bool)
        while not counted.return_queue:
            action, state = model.predict(seen, state if memory else None, first, deterministic=True)
            seen, _, first, _ = envs.step(action)
        returns.append(counted.return_queue[0])
    return pytest.approx(np.mean(returns), rel=1e-5)


def scored(policy, **more):
    return flexgym.evaluate(policy, TASK, EPISODES, **OPTIONS | more).mean_return


def frozen(path):
    def wrap(envs):
        envs = VecNormalize.load(path, envs)
        envs.training = False
        return envs

    return wrap


@pytest.mark.parametrize("kind", [PPO, SAC])
def test_a_normaliser_is_honoured_and_frozen_and_a_zip_needs_its_file(kind, cli):
    model = trained(VecNormalize(batched()), kind)
    model.save("model.zip")
    model.get_env().save("statistics.pkl")
    expected, before = by_hand(model, vec_wrap=frozen("statistics.pkl")), model.get_env().obs_rms.mean.copy()
    assert scored(model) == expected != by_hand(model).expected
    assert model.get_env().training
    np.testing.assert_equal(model.get_env().obs_rms.mean, before)

    assert "--vecnormalize FILE" in cli.refused("evaluate", TASK, "--policy", "model.zip", *FLAGS)
    with pytest.raises(InputError, match="pickle"):
        scored(kind.load("model.zip"))
    flags = ("evaluate", TASK, "--policy", "model.zip", "--vecnormalize", "statistics.pkl", *FLAGS)
    assert "is a pickle" in cli(*flags)[2]
    assert cli.json(*flags)["mean_return"] == expected
    assert scored(flexgym.load("model.zip", "statistics.pkl")) == expected
    assert scored(kind.load("model.zip"), wrap=frozen("statistics.pkl")) == expected
    assert scored(model, wrap=frozen("statistics.pkl")) == expected
    with pytest.raises(InputError, match="no statistics"):
        scored(model, wrap=VecNormalize)


@pytest.mark.parametrize("kind", [PPO, SAC])
@pytest.mark.parametrize("task", ["RateSupply", "DeadlinePricing", "HouseholdReport", "ChargingLot"])
def test_a_zip_is_refused_just_when_its_observations_were_normalised(kind, task, tmp_path):
    for name, wrap in {"raw": None, "reward": {"norm_obs": False}, "both": {}}.items():
        envs = flexgym.make_sb3_vec(task, 1)
        trained(envs if wrap is None else VecNormalize(envs, **wrap), kind).save(tmp_path / name)
    for name in ("raw", "reward"):
        assert flexgym.rollout(tmp_path / name, task).notna().all(axis=None)
    with pytest.raises(InputError, match="VecNormalize"):
        flexgym.rollout(tmp_path / "both", task)


@pytest.mark.slow
def test_an_agent_of_the_rl_zoo(cli):
    settings = "{policy: MlpPolicy, normalize: true, n_timesteps: 512, n_steps: 64, learning_rate: lin_0.01}"
    Path("zoo.yml").write_text(f"flexgym/{TASK}-v0: {settings}")
    words = (
        f"--env flexgym/{TASK}-v0 --conf zoo.yml --gym-packages flexgym --eval-freq -1 --seed 0 --env-kwargs horizon:8"
    )
    command = [sys.executable, "-m", "rl_zoo3.train", *words.split(), "allocation:'fixed'"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    [model], [statistics] = Path("logs").rglob("*.zip"), Path("logs").rglob("vecnormalize.pkl")
    assert "--vecnormalize" in cli.refused("evaluate", TASK, "--policy", model, *FLAGS)
    result = cli.json("evaluate", TASK, "--policy", model, "--vecnormalize", statistics, *FLAGS)
    assert result["mean_return"] == by_hand(PPO.load(model), vec_wrap=frozen(statistics))


def discrete(env):
    return wrappers.DiscretizeAction(env, 9)


def stacked(env):
    return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 3, padding_type="zero"))


@pytest.mark.parametrize(
    ("kind", "wrap"),
    [
        (PPO, discrete),
        (DQN, discrete),
        (PPO, lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1))),
        (PPO, lambda env: wrappers.TransformReward(stacked(env), lambda reward: 5 * reward)),
        (PPO, lambda env: wrappers.FrameStackObservation(env, 2)),
        (PPO, lambda env: wrappers.TransformObservation(env, lambda seen: seen - 0.3, env.observation_space)),
    ],
)
def test_wrappers_must_be_named_and_money_is_counted_beneath_them(kind, wrap, tmp_path):
    model = trained(wrap(own()), kind)
    model.save(tmp_path / "model.zip")
    for policy in (model, tmp_path / "model.zip"):
        assert scored(policy, wrap=wrap) == by_hand(model, wrap)
        assert scored(policy, wrap=wrap, batch_size=4) == by_hand(model, wrap)
        with pytest.raises(InputError, match="wrap="):
            scored(policy)


def test_a_frame_stack_of_stable_baselines(tmp_path):
    model = trained(VecFrameStack(batched(), 3))
    expected = by_hand(model, vec_wrap=lambda envs: VecFrameStack(envs, 3))
    model.save(tmp_path / "model.zip")
    assert scored(model) == expected
    for policy in (model, tmp_path / "model.zip"):
        assert scored(policy, wrap=stacked) == scored(policy, wrap=lambda envs: VecFrameStack(envs, 3)) == expected
    both = trained(VecFrameStack(normaliser := VecNormalize(batched()), 3))
    normaliser.save(tmp_path / "statistics")
    assert scored(both) == by_hand(both, vec_wrap=lambda envs: VecFrameStack(frozen(tmp_path / "statistics")(envs), 3))


def test_a_recurrent_policy_keeps_its_memory_within_an_episode(cli):
    model = trained(batched(), sb3_contrib.RecurrentPPO, "MlpLstmPolicy")
    model.save("model.zip")
    assert scored(model) == scored(model, batch_size=4) == by_hand(model) != by_hand(model, memory=False).expected
    assert cli.json("evaluate", TASK, "--policy", "model.zip", *FLAGS)["mean_return"] == by_hand(model)


@pytest.mark.parametrize("name", ["TQC", "TRPO", "ARS", "CrossQ", "QRDQN"])
def test_the_zips_of_sb3_contrib_open(name, tmp_path):
    wrap = discrete if name == "QRDQN" else None
    small = {"buffer_size": 9} if name in ("TQC", "CrossQ", "QRDQN") else {}
    model = getattr(sb3_contrib, name)("MlpPolicy", wrap(own()) if wrap else own(), seed=0, **small)
    model.save(tmp_path / "model.zip")
    assert type(flexgym.load(tmp_path / "model.zip")) is type(model)
    assert scored(tmp_path / "model.zip", wrap=wrap) == by_hand(model, *[wrap] if wrap else [])


def masked(env):
    """Only the three largest purchases are allowed at even steps, and the three smallest at odd ones."""
    return ActionMasker(discrete(env), lambda env: np.arange(9) // 3 == 2 * (1 - env.unwrapped._batch.clock[0] % 2))


def test_a_maskable_model_is_played_with_its_masks(tmp_path):
    model = trained(masked(own()), sb3_contrib.MaskablePPO)
    model.save(tmp_path / "model.zip")
    env, total = masked(own(split="test")), 0
    for seed in range(EPISODES):
        seen, ended = env.reset(seed=seed)[0], False
        while not ended:
            action = model.predict(seen, deterministic=True, action_masks=env.action_masks())[0]
            seen, reward, ended, _, _ = env.step(action)
            total += reward
    for policy in (model, tmp_path / "model.zip"):
        assert scored(policy, wrap=masked) == pytest.approx(total / EPISODES) != by_hand(model, masked).expected
        with pytest.raises(InputError, match="takes action masks"):
            scored(policy, wrap=discrete)


def test_a_torch_module_plays_in_evaluation_mode_and_is_left_as_it_was():
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Dropout(), torch.nn.Linear(10, 1)).double()
    expected = scored(lambda seen: module[1](torch.from_numpy(seen).double()))
    assert scored(module) == expected
    assert module[0].training


class Shaped(gym.Wrapper):
    def step(self, action):
        seen, _, *ends, info = self.env.step(action)
        return seen, -info["emergency_energy"], *ends, info


class Halved(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class Strange(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()


def test_a_wrapper_of_the_users_own_is_tried_before_it_is_trusted():
    model = trained(Shaped(own(step_info=True)))
    assert scored(model, step_info=True) == scored(model) == by_hand(model)
    for env in (Halved(own()), Strange(batched())):
        with pytest.raises(InputError, match=f"trained through {type(env).__name__}"):
            scored(trained(env))


class Reseeding(gym.Wrapper):
    def reset(self, seed=None, options=None):
        return self.env.reset(seed=1234)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (wrappers.NormalizeObservation, "statistics anew"),
        (lambda env: wrappers.TimeLimit(env, 3), "at another step"),
        (lambda env: own(), "the env that it is given"),
        (Reseeding, "other episodes"),
        ("RescaleAction", "must be a function"),
    ],
)
def test_wrappers_that_would_falsify_the_score_are_refused(wrap, cause):
    with pytest.raises(InputError, match=cause):
        scored(lambda seen: seen[:, :1], wrap=wrap)


def test_a_model_whose_workers_are_closed():
    envs = make_vec_env(
        f"flexgym:flexgym/{TASK}-v0",
        1,
        env_kwargs=OPTIONS | {"reward": "regret"},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    model = trained(envs)
    assert scored(model) == by_hand(model)
    envs.close()
    assert scored(model) == by_hand(model)
    assert flexgym.evaluate(model, TASK, 2, **OPTIONS).training_reward == "regret"


def test_another_task_is_refused_and_other_options_and_seen_days_are_noted(tmp_path):
    def notes(policy, **more):
        return " ".join(flexgym.evaluate(policy, TASK, 2, **OPTIONS | more).notes)

    model = trained(own(supply="wind", split="test"))
    model.save(tmp_path / "model.zip")
    for policy in (model, tmp_path / "model.zip"):
        with pytest.raises(InputError, match="trained on flexgym/RateSupply-v0, not on flexgym/DeadlineSupply-v0"):
            flexgym.evaluate(policy, "DeadlineSupply", **OPTIONS)
        assert 'other options: supply "wind", here "solar"' in notes(policy)
        assert "trained on the test days" in notes(policy)
        assert "trained" not in notes(policy, supply="wind", split="validation")
    envs = batched()
    envs.set_options({"day": "2016-06-21"})
    assert "trained on 1 of the 63 test days" in notes(trained(envs))
    trained(own()).save(tmp_path / "fair.zip")
    assert "trained" not in notes(PPO.load(tmp_path / "fair.zip", own(split="test")))


def test_pretrained_takes_an_option_at_its_own_default():
    usual = flexgym.baseline("pretrained", make("ChargingLot"))
    assert flexgym.baseline("pretrained", make("ChargingLot", site_limit=25)).facts == usual.facts
    with pytest.raises(InputError, match=r"site_limit=20.0: it was trained with site_limit=25"):
        flexgym.baseline("pretrained", make("ChargingLot", site_limit=20))


def test_a_model_that_lost_its_statistics_is_refused(tmp_path):
    from sb3_contrib import ARS
    from stable_baselines3 import SAC

    def envs(count=2):
        return flexgym.make_sb3_vec("DeadlineSupply", count, seed=0, horizon=6)

    def score(policy, **more):
        return flexgym.evaluate(policy, "DeadlineSupply", 8, horizon=6, **more).mean_return

    def saved(model):
        model.save(tmp_path / "model.zip")
        return tmp_path / "model.zip"

    ppo = PPO("MlpPolicy", VecNormalize(envs()), n_steps=32, seed=0).learn(64)
    with pytest.raises(flexgym.InputError, match="not the statistics of training"):
        score(PPO.load(saved(ppo), env=VecNormalize(envs())))

    ars = ARS("LinearPolicy", VecNormalize(envs(1), norm_reward=False), seed=0).learn(200)
    with pytest.raises(flexgym.InputError, match="trained under VecNormalize"):
        score(saved(ars))
    ars = ARS("LinearPolicy", VecNormalize(envs(1), norm_obs=False), seed=0).learn(200)
    assert score(saved(ars)) == score(ars)

    sac = SAC("MlpPolicy", VecNormalize(envs()), buffer_size=100, seed=0).learn(40)
    with pytest.raises(flexgym.InputError, match="trained under VecNormalize"):
        score(SAC.load(saved(sac), env=envs()))
    sac = SAC("MlpPolicy", envs(), buffer_size=100, seed=0).learn(40)
    assert score(SAC.load(saved(sac), env=envs())) == score(sac)

    stacked = PPO("MlpPolicy", VecFrameStack(VecNormalize(envs()), 3), n_steps=32, seed=0).learn(64)
    stacked.get_vec_normalize_env().save(tmp_path / "statistics.pkl")
    loaded = flexgym.load(saved(stacked), vecnormalize=tmp_path / "statistics.pkl")
    assert score(loaded, wrap=lambda inner: VecFrameStack(inner, 3)) == score(stacked)
