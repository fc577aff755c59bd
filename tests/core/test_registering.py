"""Users' own ids and own tasks."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import flexgym
from flexgym import InputError
from flexgym.envs import Task, entry

BASE = "flexgym/RateSupply-v0"
ENV = "flexgym.core.single:FlexEnv"


def test_a_variant_under_the_users_own_id_works_everywhere(cli):
    options = {"horizon": 6, "supply": "wind"}
    gym.register("lab/Windy-v0", ENV, kwargs={"task": BASE, "reward": "regret", "split": "train", **options})
    expected = flexgym.evaluate("even", BASE, 8, **options)
    assert flexgym.evaluate("even", "lab/Windy-v0", 8) == expected != flexgym.evaluate("even", BASE, 8)
    assert cli.json("evaluate", "lab/Windy", "--policy", "even", "--episodes", 8)["score"] == expected.score
    assert len(flexgym.rollout("even", "lab/Windy-v0", horizon=4)) == 4

    envs = flexgym.make_sb3_vec("lab/Windy-v0", seed=3)
    np.testing.assert_equal(envs.reset()[0], gym.make("lab/Windy-v0").reset(seed=3)[0])
    assert envs.task.options.reward == "regret"

    run = flexgym.train("lab/Windy-v0", "run", 100)
    assert (run.recipe.task, run.recipe.options["supply"]) == (BASE, "wind")  # so it opens without the id
    assert flexgym.evaluate(run, "lab/Windy-v0", 8) == flexgym.evaluate(run, BASE, 8)


def test_a_variant_from_an_envs_own_spec():
    gym.registry["Short-v1"] = replace(gym.make(BASE, horizon=6).spec, id="Short-v1")
    assert flexgym.evaluate("even", "Short-v1", 4) == flexgym.evaluate("even", BASE, 4, horizon=6)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"entry_point": lambda: gym.make(BASE)}, "Register a variant as"),
        ({"additional_wrappers": (gym.wrappers.ClipAction.wrapper_spec(),)}, "wrapper ClipAction"),
        ({"max_episode_steps": 3}, "an episode takes 24 steps"),
    ],
)
def test_an_id_that_is_more_than_options_is_refused(settings, cause):
    gym.register("Odd-v0", **{"entry_point": ENV, "kwargs": {"task": BASE}} | settings)
    with pytest.raises(InputError, match=cause):
        flexgym.evaluate("even", "Odd-v0", 2)


class Seen(NamedTuple):
    clock: int = entry("The steps gone.")


class Action(NamedTuple):
    effort: int = entry("Is paid.", "workers")


class Paid(Task):
    steps, reference, naive, wage = 2, "all", "none", 1.0

    def __init__(self, options):
        super().__init__(options)
        self.declare(Seen, Action, workers=2)

    def allocate(self, size):
        return None

    def start(self, state, rows, day, key):
        pass

    def advance(self, state, rows, clock, actions, rewards, flows):
        rewards[rows] = self.wage * actions[rows].sum(axis=1)

    def observe(self, state, clock, out):
        out[:, 0] = clock


def register(**changes):
    rules = {
        "all": lambda task, seen: np.ones((len(seen), 2)),
        "none": lambda task, seen: np.zeros((len(seen), 2)),
    }
    flexgym.register("Paid", type("Paid", (Paid,), changes), rules)


def test_an_own_task_declares_its_entries_and_can_be_registered_again():
    for wage in (1.0, 3.0):
        register(wage=wage)
        assert flexgym.evaluate("all", "Paid", 2).mean_return == 4 * wage
    assert gym.make("flexgym/Paid-v0").unwrapped.action_names == ["effort[0]", "effort[1]"]
    with pytest.raises(InputError, match="already registered"):
        flexgym.register("RateSupply", Paid, {})


def test_an_own_task_without_outlook_trains_on_the_plain_reward(cli):
    register()
    assert "--reward plain" in cli.refused("train", "Paid", "--steps", 100, "--out", "run")
    assert not Path("run").exists()
    assert cli.json("train", "Paid", "--steps", 100, "--reward", "plain")["steps"] >= 100


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"wage": np.nan}, r"advance\(\) gave a reward that is NaN"),
        ({"observe": lambda self, state, clock, out: out.fill(np.inf)}, r"observe\(\) gave an observation"),
        ({"reference": "bound"}, r"no method value_to_go\(\)"),
        (
            {"reference": "bound", "value_to_go": lambda self, *given: given[-1].fill(np.nan)},
            r"value_to_go\(\) gave a value",
        ),
        ({"advance": Task.advance}, r"no method advance\(\)"),
        ({"__init__": Task.__init__}, "must set the attribute observation_size"),
    ],
)
def test_a_fault_of_an_own_task_is_named(changes, cause):
    register(**changes)
    with pytest.raises(InputError, match=cause):
        flexgym.evaluate("all", "Paid", 2)


def test_a_run_changes_no_option_of_a_variant(tmp_path):
    run = flexgym.train("RateSupply", tmp_path / "run", steps=10, horizon=6, supply="wind")
    flexgym.register_variant("mine/Short-v0", "RateSupply", horizon=6)
    result = flexgym.evaluate(run, "mine/Short-v0", 20)
    assert result.reference_return == flexgym.evaluate("even", "mine/Short-v0", 20).reference_return
    assert result.reference_return != flexgym.evaluate(run, "RateSupply", 20).reference_return
    assert any('supply "wind", here' in note for note in result.notes)


def test_a_newcomers_mistakes_with_a_variant_are_told_their_remedy():
    with pytest.raises(InputError, match="register_variant again"):
        flexgym.evaluate("even", "mine/Short-v0")
    flexgym.register_variant("mine/Short-v0", "RateSupply", horizon=6)
    model = PPO("MlpPolicy", flexgym.make_sb3_vec("mine/Short-v0"))
    with pytest.raises(InputError, match=r"other options \(horizon 6, here 24"):
        flexgym.evaluate(model, "RateSupply", 2)

    worst = flexgym.diagnose(model, "mine/Short-v0", 5).steps.nlargest(1, "regret").iloc[0]
    replayed = flexgym.rollout(model, "mine/Short-v0", seed=worst.episode)
    assert replayed["purchase"][int(worst.step)] == pytest.approx(worst.purchase)
    with pytest.raises(InputError, match="whole number"):
        flexgym.rollout(model, "mine/Short-v0", seed=0.5)
