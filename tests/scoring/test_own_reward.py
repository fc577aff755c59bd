"""A task that a user's wrappers or subclass have changed is scored on her reward, and nothing is called optimal."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO

import flexgym
from flexgym.envs.deadline.supply import DeadlineSupply
from flexgym.registry import BUILT_IN, ENV, TASKS

ID = "mine/Convex-v0"
OPTIONS = {"allocation": "fixed", "step_info": True}


class ConvexCost(gym.Wrapper):
    def step(self, action):
        seen, reward, ended, cut, info = self.env.step(action)
        return seen, reward - 0.05 * (info["firm_energy"] + info["emergency_energy"]) ** 2, ended, cut, info


class ConvexTask(DeadlineSupply):
    def advance(self, state, rows, clock, actions, rewards, flows):
        super().advance(state, rows, clock, actions, rewards, flows)
        bought = flows[rows, self.flows.index("firm_energy")] + flows[rows, self.flows.index("emergency_energy")]
        rewards[rows] -= 0.05 * bought**2


def smooth(seen):
    return np.clip(np.maximum(seen[:, 2], seen[:, 2:5].mean(axis=1)) - seen[:, 1], 0, 4)[:, None] / 4


@pytest.fixture(autouse=True)
def registered():
    gym.register(
        ID, ENV, kwargs={"task": "DeadlineSupply", **OPTIONS}, additional_wrappers=(ConvexCost.wrapper_spec(),)
    )
    flexgym.register("ConvexTask", ConvexTask, TASKS["DeadlineSupply"].baselines)


def test_the_wrapper_and_the_subclass_give_the_same_scores_as_the_env_itself():
    wrapped = flexgym.evaluate(smooth, ID, 60)
    subclassed = flexgym.evaluate(smooth, "ConvexTask", 60, allocation="fixed")
    assert (wrapped.reference, subclassed.reference, wrapped.task) == ("baseline", "baseline", ID)
    assert wrapped.regrets == pytest.approx(subclassed.regrets)
    assert wrapped.score_interval[0] > 1
    assert not any("is not optimal here" in note or "no effect" in note for note in wrapped.notes)

    env = gym.make(ID, split="test")
    seen, earned = env.reset(seed=0)[0], 0
    for _ in range(24):
        seen, reward, *_ = env.step(smooth(seen[None])[0])
        earned += reward
    assert flexgym.evaluate(smooth, ID, 1).mean_return == pytest.approx(earned)


def test_no_report_calls_the_papers_policy_optimal(tmp_path):
    page = flexgym.compare({"smooth": smooth}, ID, 30).report(tmp_path / "report.html").read_text()
    assert "(optimal)" not in page
    assert "the optimal policy" not in page
    assert flexgym.evaluate("optimal", ID, 2).policy == "edf"


def test_a_subclass_that_names_its_reference_keeps_it_and_may_take_a_problem(monkeypatch):
    problem = {"market": "deadline", "demand": [2.0], "supply": [[0.0]], "firm_price": 1.0}
    assert flexgym.evaluate("edf", "ConvexTask", 2, problem=problem).mean_return == pytest.approx(-2.2)
    monkeypatch.setattr(ConvexTask, "reference", "edf")
    assert flexgym.evaluate("edf", "ConvexTask", 2).reference == "optimal"


def test_wrap_counts_the_tasks_reward_and_says_so():
    result = flexgym.evaluate(smooth, "DeadlineSupply", 4, wrap=ConvexCost, **OPTIONS)
    assert result.mean_return == flexgym.evaluate(smooth, "DeadlineSupply", 4, **OPTIONS).mean_return
    assert any("gave another reward" in note for note in result.notes)


def test_a_model_that_learnt_from_a_wrappers_reward_is_not_labelled_plain(tmp_path):
    bare = gym.make("flexgym/DeadlineSupply-v0", **OPTIONS)
    envs = {
        "plain": bare,
        "custom by hand": ConvexCost(bare),
        "custom by a RewardWrapper": gym.wrappers.TransformReward(bare, np.tanh),
        "custom by its id": gym.make(ID),
        "custom in a batch": flexgym.make_sb3_vec(ID, 2),
    }
    for name, env in envs.items():
        model = PPO("MlpPolicy", env, n_steps=8, batch_size=8).learn(8)
        assert flexgym.evaluate(model, "DeadlineSupply", 2, **OPTIONS).training_reward == name.split()[0], name
    PPO("MlpPolicy", gym.make(ID)).save(tmp_path / "model.zip")
    assert flexgym.evaluate(tmp_path / "model.zip", ID, 2).training_reward == "custom"
    run = flexgym.train(ID, tmp_path / "run", 100)
    assert flexgym.evaluate(run, ID, 2).training_reward == "custom"


class Unchanged(gym.Wrapper):
    pass


@pytest.mark.parametrize("name", [name for name in TASKS if name in BUILT_IN])
def test_a_wrapper_that_changes_nothing_gives_the_tasks_own_returns(name, monkeypatch):
    options = {"Fleet": {"n_chargers": 4}, "Battery": {"days": 1}, "BatteryMarkov": {"days": 1}}.get(name, {})
    spec = EnvSpec(
        "mine/Same-v0", ENV, kwargs={"task": name, **options}, additional_wrappers=(Unchanged.wrapper_spec(),)
    )
    monkeypatch.setitem(gym.registry, spec.id, spec)
    wrapped, bare = flexgym.evaluate("random", spec.id, 3), flexgym.evaluate("random", name, 3, **options)
    assert (wrapped.mean_return, wrapped.naive_return) == pytest.approx((bare.mean_return, bare.naive_return))
    assert (wrapped.reference, wrapped.bound, wrapped.hindsight_return) == ("baseline", None, None)
