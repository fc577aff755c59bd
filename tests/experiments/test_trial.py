"""A trial's envs count their steps and keep to training days, and a run's faults are named."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, make
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import flexgym
from flexgym.experiments.benchmark.protocol import PROTOCOL
from flexgym.experiments.trials import jobs
from flexgym.experiments.trials.learners import SHIPPED
from flexgym.experiments.trials.trial import BenchmarkTrial


def trial_of(task="RateSupply", seed=0, steps=10_000):
    return BenchmarkTrial(replace(PROTOCOL, steps=steps), task, seed, lambda: None)


def run(learner, task="RateSupply", seed=0, steps=2400, split="test"):
    """In this process, as a worker would."""
    at_hand = SimpleNamespace(open=lambda: learner, modules={})
    return jobs.work(jobs.Job("run", replace(PROTOCOL, steps=steps), task, seed, split, at_hand), Path())


def idle(env, steps):
    for _ in range(steps):
        env.step(np.zeros(env.action_space.shape, np.float32))


def test_the_protocol_of_version_0_stands():
    assert (PROTOCOL.version, PROTOCOL.seeds, PROTOCOL.steps, PROTOCOL.grace) == (0, 6, 1_000_000, 0.05)
    assert (len(PROTOCOL.cases), PROTOCOL.episodes) == (11, 1000)
    assert {name: case.options for name, case in PROTOCOL.cases.items() if case.options} == {
        "FleetSmall": {"n_chargers": 10, "site_limit": "none"}
    }


def test_all_envs_count_together_and_resets_do_not():
    trial = trial_of()
    single = trial.make()
    vector = trial.make_vec(3)
    batch = trial.make_sb3_vec(5)
    for env in (single, vector, batch):
        env.reset()
    idle(single, 24)
    idle(vector, 26)  # one call only resets
    batch.step(np.zeros((5, 25)))
    assert trial.used == 24 + 3 * 25 + 5
    assert trial._budget.replayed() == 0
    assert (trial.episode_steps, trial.observation_space) == (24, single.observation_space)


def test_replays_are_found_by_seeds_and_by_copies():
    trial = trial_of()
    envs = trial.make_vec(4)
    envs.reset(seed=[1, 1, 1, 2])
    idle(envs, 10)
    assert trial._budget.replayed() == 0.5

    trial = trial_of()
    env = trial.make()
    env.reset()
    idle(copy.deepcopy(env), 5)
    idle(env, 15)
    assert (trial.used, trial._budget.replayed()) == (20, 0.25)


@pytest.mark.parametrize("seed", [0, 3])
def test_envs_give_the_training_days_of_the_seeds_fold_and_refuse_all_else(seed):
    trial = trial_of(seed=seed)
    days = make("RateSupply", fold=seed).unwrapped.task.days
    dates = {split: days.dates[mask].astype(str).tolist() for split, mask in days.splits.items()}
    assert set(trial.make_vec(2000).reset()[1]["day"]) <= set(dates["train"])
    assert trial.make().reset(options={"day": dates["train"][0]})[1]["day"] == dates["train"][0]
    batch = trial.make_sb3_vec(2)
    for day in (dates["test"][0], dates["validation"][0]):
        batch.set_options({"day": day})
        for env, given in ((trial.make(), {"day": day}), (trial.make_vec(2), {"day": day}), (batch, None)):
            with pytest.raises(flexgym.InputError, match=f"refuses the day {day}, which is held out"):
                env.reset(options=given) if given else env.reset()

    for maker in (trial.make, lambda **own: trial.make_vec(2, **own), trial.make_sb3_vec):
        maker(split="train", reward="plain")
        for name, value in {"split": "test", "reward": "regret", "fold": 1, "allocation": "fixed"}.items():
            with pytest.raises(flexgym.InputError, match=f"plain reward alone, so it refuses {name}="):
                maker(**{name: value})
    env = trial.make()
    env.reset()
    with pytest.raises(flexgym.InputError, match="hidden future"):
        env.unwrapped.problem()
    with pytest.raises(flexgym.InputError, match="refuses the baseline optimal"):
        flexgym.baseline("optimal", env)


def test_envs_cannot_step_where_they_would_not_be_counted():
    trial = trial_of()
    assert trial.make().spec is None
    with pytest.raises(flexgym.InputError, match="own process"):
        pickle.dumps(trial.make())
    with pytest.raises(flexgym.InputError, match="own process"):
        SubprocVecEnv([trial.make], "spawn")
    env = trial.make()
    env.reset()
    trial._budget._process += 1  # as after a fork
    with pytest.raises(flexgym.InputError, match="own process"):
        idle(env, 1)


def test_unseeded_envs_repeat_with_the_trial_and_differ_from_each_other():
    def firsts():
        trial = trial_of()
        return [
            trial.make().reset()[0],
            trial.make().reset()[0],
            trial.make_vec(1).reset()[0][0],
            trial.make_sb3_vec().reset()[0],
        ]

    np.testing.assert_equal(firsts(), firsts())
    assert len(np.unique(firsts(), axis=0)) == 4


def test_a_run_scores_the_returned_policy_as_evaluate_does_on_its_fold():
    def constant(observations):
        return np.full((len(observations), 25), -0.8)

    for split in ("test", "validation"):
        expected = flexgym.evaluate(constant, "RateSupply", seed=2, fold=2, split=split).score
        assert run(lambda trial: constant, seed=2, split=split)["score"] == pytest.approx(expected, abs=1e-12)
    best = run(lambda trial: "optimal")
    assert (best["score"], best["cautions"]) == (1, ["The policy is one of flexgym's baselines, and was not learnt."])


def test_watching_gives_a_curve_and_changes_no_result():
    def learn(trial, watched):
        envs = VecNormalize(trial.make_sb3_vec(10))
        model = PPO("MlpPolicy", envs, n_steps=24, batch_size=240, n_epochs=1, seed=trial.seed)
        if watched:
            trial.watch(model)
        return model.learn(trial.steps)

    watched = run(lambda trial: learn(trial, True))
    unwatched = run(lambda trial: learn(trial, False))
    assert (watched["score"], watched["cautions"], unwatched["curve"]) == (unwatched["score"], [], [])
    assert [point["steps"] for point in watched["curve"]] == list(range(240, 2401, 240))
    assert np.diff([point["seconds"] for point in watched["curve"]]).min() > 0


def test_a_policy_is_played_through_the_trials_wrap(monkeypatch):
    def learn(trial):
        trial.wrap = lambda env: gym.wrappers.DiscretizeAction(env, 5)
        return DQN("MlpPolicy", DummyVecEnv([lambda: trial.wrap(trial.make())]), seed=0).learn(trial.steps)

    monkeypatch.setitem(globals(), "PROTOCOL", replace(PROTOCOL, episodes=8))
    assert run(learn, "AncillaryPricing", steps=120)["steps"] == 120


def overspends_in_secret(trial):
    envs = trial.make_vec(100)
    envs.reset()
    try:
        idle(envs, 1000)
    except flexgym.InputError:
        return "naive"


def raises(trial):
    return {}["rate"]


@pytest.mark.parametrize(
    ("learner", "cause"),
    [
        (overspends_in_secret, "overspent: it took over 2,520 steps, on a budget of 2,400"),
        (raises, r"KeyError: 'rate' \(test_trial.py, line \d+\)"),
        (lambda trial: lambda seen: np.full((len(seen), 25), np.nan), "is NaN"),
        (lambda trial: None, "returned None"),
        (lambda trial: exit(0), "SystemExit"),
    ],
)
def test_a_faulty_learner_fails_with_the_cause(learner, cause):
    with pytest.raises(flexgym.InputError, match=cause):
        run(learner)


def test_a_policy_from_outside_the_trial_is_flagged():
    def learn(trial):
        envs = flexgym.make_sb3_vec("RateSupply", 2, split="test", reward="regret")
        return PPO("MlpPolicy", envs, n_steps=8, batch_size=16, n_epochs=1).learn(16)

    told = " ".join(run(learn)["cautions"])
    assert all(words in told for words in ("trained on the test days", "took no step", "regret reward"))


@pytest.mark.parametrize("name", ["ppo", "sac", "paired", "structured"])
def test_the_shipped_learners_keep_to_the_budget(name):
    outcome = run(SHIPPED[name].learn, "DeadlineReport", steps=24_400)
    assert outcome["steps"] == pytest.approx(24_400, rel=0.05)
    assert (outcome["replayed"] > 0.01) == (name in ("paired", "structured"))
    assert outcome["curve"][-1]["score"] > outcome["curve"][0]["score"] - 0.1
    assert outcome["cautions"] == []


@pytest.mark.slow
@pytest.mark.parametrize("example", ["tqc", "torch", "torchrl"])
def test_an_example_learns_at_a_small_size(example, tmp_path):
    command = [sys.executable, "-m", "flexgym", "benchmark", f"benchmark_{example}:learn", "--task", "DeadlineReport"]
    command += ["--seeds", "1", "--steps", "40960", "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT / "examples", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    [outcome] = flexgym.benchmark(tmp_path)._own.outcomes
    assert (outcome.steps, outcome.cautions) == (pytest.approx(40_960, rel=0.05), [])
    assert outcome.curve[-1].score > outcome.curve[0].score
