"""Named observations, discrete actions and item rewards change no dynamics, in any adapter."""

import copy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

import flexgym
from flexgym.core.forms import Form, Translator
from flexgym.experiments.benchmark.protocol import PROTOCOL
from flexgym.experiments.trials import jobs
from flexgym.experiments.trials.learners import SHIPPED
from flexgym.registry import TASKS

ALL = {"observations": "dict", "actions": "discrete", "item_rewards": True}
SMALL = {
    "Fleet": {"n_chargers": 6, "discharge": True, "early": 0.1},
    "Battery": {"days": 1},
    "BatteryMarkov": {"days": 1},
    "ChargingLot": {"n_chargers": 4, "step_minutes": 60, "peak_charge": 0.1},
}


@pytest.mark.parametrize("name", TASKS)
def test_every_form_plays_the_same_episode_in_every_adapter(name):
    options = SMALL.get(name, {})
    plain = gym.make(TASKS[name].id, **options)
    env = gym.make(TASKS[name].id, **options, **ALL)
    vector = gym.make_vec(TASKS[name].id, 2, **options, **ALL, autoreset_mode="SameStep")
    sb3 = flexgym.make_sb3_vec(name, 2, seed=4, **options, **ALL)
    translator = Translator(plain.unwrapped.task, Form(True, True))
    flat, seen = plain.reset(seed=5)[0], env.reset(seed=5)[0]
    batches = [vector.reset(seed=4)[0], sb3.reset()]
    vector.action_space.seed(0)
    for _ in range(plain.unwrapped.task.steps):
        assert seen in env.observation_space
        np.testing.assert_equal(np.concatenate([values.ravel() for values in seen.values()]), flat)
        for batch in batches:
            np.testing.assert_equal({key: values[1] for key, values in batch.items()}, seen)
        actions = vector.action_space.sample()
        flat, expected, *_ = plain.step(translator.decode(actions[1], ()))
        seen, reward, _, _, info = env.step(actions[1])
        assert reward == expected == pytest.approx(info["item_rewards"].sum(), abs=1e-9)
        by_vector, by_sb3 = vector.step(actions), sb3.step(actions)
        np.testing.assert_equal(by_vector[4]["item_rewards"][1], info["item_rewards"])
        np.testing.assert_equal(by_sb3[3][1]["item_rewards"], info["item_rewards"])
        batches = [by_vector[0], by_sb3[0]]
    np.testing.assert_equal(by_vector[4]["final_obs"][1], seen)
    np.testing.assert_equal(by_sb3[3][1]["terminal_observation"], seen)


@pytest.mark.parametrize(
    ("name", "items", "options"),
    [("Fleet", "charger", SMALL["Fleet"] | {"site_limit": "none"}), ("HouseholdSchedule", "appliance", {})],
)
def test_an_items_part_is_what_its_own_action_changes(name, items, options):
    env = gym.make(TASKS[name].id, **options, observations="dict", item_rewards=True)
    seen = env.reset(seed=1)[0]
    env.action_space.seed(0)
    moved = 0
    for _ in range(24):
        actions = env.action_space.sample()
        item = seen[items][:, 0].argmax()
        _, other_reward, _, _, other = copy.deepcopy(env).step(np.where(np.arange(len(actions)) == item, 1, actions))
        idle = seen[items][:, 0] == 0
        seen, reward, _, _, info = env.step(actions)
        change = other["item_rewards"] - info["item_rewards"]
        assert change == pytest.approx(np.eye(len(actions))[item] * (other_reward - reward), abs=1e-9)
        assert not info["item_rewards"][idle].any()
        moved += other_reward != reward
    assert moved


def test_a_type_of_load_gets_its_own_utility_and_bears_the_thermal_cost_by_its_running_power():
    env = gym.make("flexgym/NonPreemptive-v0", item_rewards=True, n_types=3, renewable_share=0.1)
    env.reset(seed=3)
    problem = env.unwrapped.problem()
    starts = np.array([8, 8, 9])
    parts = [env.step((starts == step).astype(np.float32))[4]["item_rewards"] for step in range(24)]

    running = np.zeros((24, 3))
    utility = np.zeros((24, 3))
    for index, (load, start) in enumerate(zip(problem["loads"], starts, strict=True)):
        span = slice(start, start + load["duration"])
        running[span, index] = load["power"]
        disutility = np.add(load["early_disutility"], load["late_disutility"])[span].sum()
        utility[start, index] = load["utility"] - disutility
    total = running.sum(axis=1)
    thermal = (total - problem["renewable"]).clip(min=0)
    cost = problem["cost_quadratic"] * thermal**2 + problem["cost_linear"] * thermal
    assert cost[9] > 0
    assert parts == pytest.approx(utility - (cost / total.clip(min=1e-9))[:, None] * running)


@pytest.mark.parametrize(
    ("name", "policy", "options"),
    [
        ("Fleet", "dp", {"n_chargers": 10, "site_limit": "none"}),
        ("Fleet", "dp", {"n_chargers": 10, "site_limit": "none", "discharge": True}),
        ("RateSupply", "majorization", {"allocation": "fixed"}),
        ("DeadlineReport", "truthful", {}),
    ],
)
def test_natural_choices_cost_the_optimal_policy_nothing(name, policy, options):
    def earned(seed, **form):
        env = gym.make(TASKS[name].id, **options, **form)
        baseline = flexgym.baseline(policy, env)
        seen, total, ended = env.reset(seed=seed)[0], 0, False
        while not ended:
            action = baseline.predict(seen)[0]
            assert action in env.action_space
            seen, reward, ended, _, _ = env.step(action)
            total += reward
        return total

    assert [earned(seed, **ALL) for seed in range(5)] == pytest.approx([earned(seed) for seed in range(5)], abs=1e-5)


def test_scoring_keeps_its_ends_and_says_what_rounding_costs():
    options = {"days": 1, "actions": "discrete", "observations": "dict"}
    env = gym.make("flexgym/BatteryMarkov-v0", **options)
    rounded = flexgym.evaluate(flexgym.baseline("dp", env), "BatteryMarkov", 50, **options)
    usual = flexgym.evaluate("idle", "BatteryMarkov", 50, days=1)
    assert (rounded.reference_return, rounded.naive_return) == (usual.reference_return, usual.naive_return)
    assert rounded.score < 1
    assert any(f"dp scores {rounded.score:.3f}" in note for note in rounded.notes)
    idle = flexgym.diagnose(lambda seen: np.full(len(seen["level"]), 10), "BatteryMarkov", 50, **options)
    assert idle.regret == pytest.approx(flexgym.diagnose("idle", "BatteryMarkov", 50, days=1).regret)
    seen = env.reset(seed=0)[0]
    flat = gym.make("flexgym/BatteryMarkov-v0", days=1).reset(seed=0)[0]
    assert flexgym.oracle(env).q(seen, 20) == flexgym.oracle("BatteryMarkov", days=1).q(flat, [1.0])


def test_a_model_and_its_zip_are_played_in_the_form_of_their_training(tmp_path):
    discrete = DQN("MlpPolicy", flexgym.make_sb3_vec("DeadlineReport", actions="discrete"), buffer_size=9).learn(8)
    envs = flexgym.make_sb3_vec("HouseholdSchedule", observations="dict")
    named = PPO("MultiInputPolicy", envs, n_steps=8, batch_size=8).learn(8)
    for task, model in {"DeadlineReport": discrete, "HouseholdSchedule": named}.items():
        model.save(tmp_path / "model.zip")
        result = flexgym.evaluate(model, task, 8)
        assert flexgym.evaluate(tmp_path / "model.zip", task, 8).mean_return == pytest.approx(result.mean_return)
        assert not any("other options" in note for note in result.notes)
        assert flexgym.diagnose(model, task, 8).critic_error > 0


def outcome_of(learner, task="DeadlineReport", steps=12_000):
    at_hand = SimpleNamespace(open=lambda: learner, modules={})
    protocol = replace(PROTOCOL, steps=steps, episodes=50)
    return jobs.work(jobs.Job("run", protocol, task, 0, "test", at_hand), Path())


def test_the_benchmark_scores_a_learner_in_the_form_that_it_asked_for():
    def truthful(trial):
        trial.make_vec(2, actions="discrete", observations="dict").reset()
        return lambda seen: seen["is_deadline"].argmax(axis=1)

    outcome = outcome_of(truthful)
    assert (outcome["score"], outcome["form"]) == (pytest.approx(1), "named observations, discrete actions")


def test_paired_ppo_can_be_called_on_a_trial():
    assert outcome_of(lambda trial: flexgym.paired_ppo(trial, noise=0.3))["replayed"] > 0.7


def test_the_structured_learner_keeps_to_the_budget_and_its_row_says_what_it_used():
    outcome = outcome_of(SHIPPED["structured"].learn, "FleetSmall", steps=30_000)
    assert outcome["form"] == "item rewards"
    assert 0 < outcome["steps"] <= 31_500


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gym.make("flexgym/RateSupply-v0", item_rewards=True, reward="regret"), "belongs to no item"),
        (lambda: flexgym.make_parallel("DeadlineMarket", actions="discrete"), "a game takes"),
        (lambda: flexgym.train("RateSupply", algorithm="sac", actions="discrete"), "need stock ppo or a2c"),
        (lambda: flexgym.train("Fleet", algorithm="td3", item_rewards=True), "would ignore them"),
        (lambda: flexgym.train("Fleet", actions="discrete", item_rewards=True), "needs continuous actions"),
        (lambda: flexgym.train("Fleet", reward="regret", item_rewards=True), "belongs to no item"),
        (lambda: flexgym.train("Fleet", algorithm="structured"), "chosen by the option item_rewards"),
        (lambda: flexgym.backtest("rule", "Battery", actions="discrete"), "a backtest takes"),
        (lambda: flexgym.evaluate(lambda seen: seen[:, 0], "DeadlineReport", 2, actions="discrete"), "whole numbers"),
        (lambda: flexgym.evaluate(lambda seen: [0, 6], "DeadlineReport", 2, actions="discrete"), "from 0 to 5, got 6"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(make, cause, cli):
    with pytest.raises(flexgym.InputError, match=cause):
        make()
