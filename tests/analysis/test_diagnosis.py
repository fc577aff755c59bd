"""A diagnosis finds a flaw where it was planted, adds up to the regret, and reads a critic in money."""

import html
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

import flexgym
from flexgym.envs.deadline.supply import DeadlineSupply
from flexgym.registry import TASKS

UNLIMITED = {"n_chargers": 10, "site_limit": "none"}
SMALL = {
    "Fleet": {"n_chargers": 6},
    "Battery": {"days": 1},
    "BatteryMarkov": {"days": 1},
    "ChargingLot": {"n_chargers": 4, "step_minutes": 60},
    "AncillaryConsumer": {"horizon": 6},
    "DeadlineArrivals": {"horizon": 6},
}
HINDSIGHT = {"DeadlineSupply", "RateSupply", "DeadlineSupplySpot", "RateSupplySpot", "Battery", "ChargingLot"}
BOUND = {"Fleet", "DeadlineSupplyMarkov"}


@pytest.mark.parametrize("task", TASKS)
def test_the_steps_of_any_task_add_up_to_its_regret(task, tmp_path):
    options = SMALL.get(task, {})
    found = flexgym.diagnose("random", task, 60, **options)
    assert found.kind == ("hindsight" if task in HINDSIGHT else "bound" if task in BOUND else "exact")
    scored = flexgym.evaluate("random", task, 60, **options)
    noise = 4 * scored.regrets.std() / np.sqrt(60) * (found.kind != "hindsight")
    assert found.regret == pytest.approx(scored.regret, rel=1e-4, abs=noise)
    assert found.steps["regret"].min() >= -1e-3 * found.regret
    assert found.steps.columns.is_unique
    assert html.escape(found.meaning, quote=False)[:40] in found.report(tmp_path / "page.html").read_text()
    if found.kind == "exact":
        assert abs(flexgym.diagnose("optimal", task, 20, **options).regret) <= 1e-3 * found.regret


def test_a_planted_flaw_is_found_at_its_step_alone(tmp_path):
    edf = flexgym.baseline("edf", gym.make("flexgym/DeadlineSupply-v0"))

    def flawed(seen):
        actions = edf.predict(seen)[0]
        actions[np.rint(seen[:, 0] * 24) == 17, 0] = 0
        return actions

    found = flexgym.diagnose(flawed, "DeadlineSupply", 200)
    by_step = found.steps.groupby("step")["regret"].mean()
    assert by_step[by_step.abs() > 1e-4].index.tolist() == [17]
    each = found.steps.groupby("episode")["regret"].sum().to_numpy()
    assert each == pytest.approx(flexgym.evaluate(flawed, "DeadlineSupply", 200).regrets, abs=1e-4)
    assert (
        "The costliest step is step 17," in found.report(tmp_path / "page.html").read_text().partition("<section>")[0]
    )
    row = found.steps.loc[found.steps["regret"].idxmax()]
    assert row["purchase"] == 0 < row["reference.purchase"]


def test_the_consumers_first_value_is_what_her_best_response_earns():
    found = flexgym.diagnose("optimal", "AncillaryConsumer", 300, horizon=5, weather_states=1)
    earned = flexgym.evaluate("optimal", "AncillaryConsumer", 300, horizon=5, weather_states=1).mean_return
    assert found.steps.query("step == 0")["value"].mean() == pytest.approx(earned, rel=1e-3)


def test_exact_advantages_give_a_much_narrower_interval():
    exact, paired = (
        np.ptp(measure("rule", "Fleet", **UNLIMITED).regret_interval)
        for measure in (flexgym.diagnose, flexgym.evaluate)
    )
    assert paired > 3 * exact


@pytest.mark.slow
def test_the_interval_covers_the_true_regret_as_often_as_it_claims():
    truth = flexgym.diagnose("rule", "Fleet", 60_000, seed=500, **UNLIMITED).regret
    assert flexgym.evaluate("rule", "Fleet", 4000, **UNLIMITED).regret == pytest.approx(truth, abs=0.006)
    intervals = np.array(
        [flexgym.diagnose("rule", "Fleet", 500, seed, **UNLIMITED).regret_interval for seed in range(100)]
    )
    assert ((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])).sum() >= 89  # 95% gives fewer once in 200


def test_a_critic_that_is_too_high_by_a_half_has_that_error():
    oracle = flexgym.oracle("BatteryMarkov", days=1)
    found = flexgym.diagnose("rule", "BatteryMarkov", 40, critic=lambda seen: oracle.value(seen) + 0.5, days=1)
    assert found.critic_error == pytest.approx(0.5)
    assert flexgym.diagnose("rule", "BatteryMarkov", 4, days=1).critic_error is None
    with pytest.raises(flexgym.InputError, match="one finite number"):
        flexgym.diagnose("rule", "BatteryMarkov", 4, critic=lambda seen: seen, days=1)


def test_a_models_critic_is_taken_unasked_and_its_scaling_undone():
    envs = VecNormalize(flexgym.make_sb3_vec("RateSupply", 4, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=24, batch_size=48, gamma=0.9, seed=0).learn(96)
    found = flexgym.diagnose(model, "RateSupply", 3)
    seen = gym.make("flexgym/RateSupply-v0", split="test").reset(seed=0)[0]
    value = model.policy.predict_values(torch.as_tensor(envs.normalize_obs(seen))[None]).item()
    assert found.steps["critic"][0] == pytest.approx(envs.unnormalize_reward(value), rel=1e-4)
    assert any("discounts by 0.9" in note for note in found.notes)
    shaped = SAC("MlpPolicy", flexgym.make_sb3_vec("RateSupply", reward="regret"), buffer_size=10)
    assert any("regret reward" in note for note in flexgym.diagnose(shaped, "RateSupply", 3).notes)


def test_a_runs_report_links_its_diagnosis_which_has_the_runs_critic(cli):
    cli.json("run", "RateSupply", "--algo", "a2c", "--reward", "plain", "--steps", 100, "--episodes", 8, "--out", "run")
    assert 'href="diagnosis.html"' in Path("run/report.html").read_text()
    assert "The critic" in Path("run/diagnosis.html").read_text()
    run = flexgym.load("run")
    model = flexgym.load("run/best.zip")
    seen = gym.make("flexgym/RateSupply-v0", split="test").reset(seed=0)[0]
    value = model.policy.predict_values(torch.as_tensor(seen)[None]).item() * run.record.reward_scale
    for policy in (run, model):
        assert flexgym.diagnose(policy, "RateSupply", 2).steps["critic"][0] == pytest.approx(value, rel=1e-4)
    found = cli.json("diagnose", "RateSupply", "--policy", "run", "--episodes", 8, "--table", "--out", "out")
    assert len(Path("out/steps.csv").read_text().splitlines()) == 1 + 8 * len(found["regret_by_step"])


def test_a_policy_is_graded_on_the_tasks_own_actions_beneath_its_wrappers():
    def wrap(env):
        return gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))

    wrapped = flexgym.diagnose(lambda seen: np.full((len(seen), 25), 0.75), "RateSupply", 5, wrap=wrap)
    assert wrapped.steps.equals(flexgym.diagnose(lambda seen: np.full((len(seen), 25), 0.5), "RateSupply", 5).steps)


def test_a_game_and_a_users_own_reward_are_refused():
    class Taxed(DeadlineSupply):
        reference = "edf"

        def advance(self, state, rows, clock, actions, rewards, flows):
            super().advance(state, rows, clock, actions, rewards, flows)
            rewards *= 2

    flexgym.register("Taxed", Taxed, TASKS["DeadlineSupply"].baselines)
    with pytest.raises(flexgym.InputError, match="changed its reward"):
        flexgym.diagnose("edf", "Taxed", 2)
    with pytest.raises(flexgym.InputError, match="one agent"):
        flexgym.diagnose("truthful", "DeadlineMarket", 2)
