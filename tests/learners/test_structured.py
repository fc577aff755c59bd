"""The structured learner, and training in the other forms of a task."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import flexgym
from flexgym.learners import models, trainer, zips
from flexgym.learners.structured import items_interact
from flexgym.stored.recipes import Config, resolve

SMALL_FLEET = {"n_chargers": 4, "site_limit": "none"}
QUICK = {"n_envs": 8, "validation_episodes": 8}


def trained(folder, task, options, steps, algorithm="ppo", **settings):
    config = Config(steps=steps, algorithm=algorithm, options=options, **{algorithm: settings})
    trainer.finish(run := trainer.prepare(resolve(task, config), folder / "run"))
    return flexgym.load(run.folder)


@pytest.mark.parametrize(
    ("task", "options", "expected"),
    [
        ("Fleet", SMALL_FLEET, False),
        ("Fleet", SMALL_FLEET | {"discharge": True}, False),
        ("Fleet", {"n_chargers": 4, "site_limit": 6.0}, True),  # it binds only if two chargers ask for much
        ("Fleet", {}, True),
        ("HouseholdSchedule", {}, False),
        ("NonPreemptive", {}, True),
        ("NonPreemptive", {"cost_quadratic": 0.0, "cost_linear": 0.0}, False),
    ],
)
def test_the_experiment_finds_whether_items_affect_each_other(task, options, expected):
    env = models.ScaledEnv(resolve(task, Config(options=options | {"item_rewards": True})))
    env.seed(0)
    env.reset()
    assert items_interact(env.boundary, np.random.default_rng(0)) is expected
    assert not env.boundary.clock.any()


def test_it_learns_from_item_rewards_and_plays_any_number_of_chargers(tmp_path):
    options = SMALL_FLEET | {"item_rewards": True}
    run = trained(tmp_path, "Fleet", options, 300_000, hidden=[32, 32], validation_episodes=100)
    assert (run.recipe.learner, run.training_reward) == ("structured ppo with soap", "plain")
    own = flexgym.evaluate(run, "Fleet", 300, **SMALL_FLEET)
    assert own.score > 0.4
    assert flexgym.diagnose(run, "Fleet", 8).critic_error is None
    assert flexgym.evaluate(run.folder / "best.zip", "Fleet", 300, **SMALL_FLEET).score == pytest.approx(
        own.score, 1e-3
    )
    assert flexgym.evaluate(run, "Fleet", 100, n_chargers=30, site_limit="none").score > 0.3


@pytest.mark.parametrize(("task", "network"), [("RateSupply", "mlp"), ("HouseholdReport", "shared")])
def test_it_trains_on_a_task_that_does_not_split_its_reward(tmp_path, task, network):
    run = trained(tmp_path, task, {"item_rewards": True}, 400, **QUICK)
    assert (run.recipe.network, run.progress().finished) == (network, True)


@pytest.mark.parametrize(
    ("task", "algorithm", "options"),
    [
        ("HouseholdSchedule", "ppo", {"observations": "dict"}),
        ("RateSupply", "sac", {"observations": "dict"}),
        ("ChargingLot", "apg", {"observations": "dict", "n_chargers": 3, "step_minutes": 60}),
        ("DeadlineReport", "ppo", {"actions": "discrete"}),
        ("RateSupply", "a2c", {"actions": "discrete", "observations": "dict"}),
    ],
)
def test_a_run_and_its_zip_play_alike_in_the_form_of_their_training(tmp_path, task, algorithm, options):
    batches = {"batch_size": 96} if algorithm == "ppo" else {}
    run = trained(tmp_path, task, options, 400, algorithm, **QUICK, **batches)
    env = gym.make(f"flexgym/{task}-v0", **options)
    seen = env.reset(seed=0)[0]
    action = run.predict(seen)[0]
    assert action in env.action_space
    assert action == pytest.approx(flexgym.load(run.folder / "best.zip").predict(seen, deterministic=True)[0], abs=1e-5)
    sizes = {name: value for name, value in options.items() if name not in ("observations", "actions")}
    assert (flexgym.diagnose(run, task, 8).critic_error is None) == (algorithm == "apg" or run.recipe.paired)
    by_zip = flexgym.evaluate(run.folder / "best.zip", task, 8, **sizes)
    assert flexgym.evaluate(run, task, 8, **sizes).mean_return == pytest.approx(by_zip.mean_return, rel=1e-4)


def test_names_change_nothing_that_a_recipe_learns(tmp_path):
    runs = [
        trained(tmp_path / form, "RateSupply", {"observations": form, "reward": "plain"}, 2000, **QUICK)
        for form in ("flat", "dict")
    ]
    np.testing.assert_equal(runs[0].agent().weights, runs[1].agent().weights)


def test_training_on_discrete_actions_learns_the_true_deadline(tmp_path):
    run = trained(tmp_path, "DeadlineReport", {"actions": "discrete"}, 100_000, validation_episodes=100)
    assert run.recipe.learner == "ppo"
    assert isinstance(flexgym.load(run.folder / "best.zip"), PPO)
    assert flexgym.evaluate(run, "DeadlineReport", 200).score > 0.7  # random choices score under -1


def test_a_checkpoint_keeps_a_replay_buffer_of_named_observations(tmp_path):
    def model():
        config = Config(algorithm="sac", options={"observations": "dict"}, sac={"n_envs": 2, "buffer_size": 100})
        recipe = resolve("RateSupply", config)
        return models.build(recipe, models.ScaledEnv(recipe), None)

    saved, restored = model().learn(20), model()
    zips.save_checkpoint(saved, tmp_path / "checkpoint.zip")
    zips.restore(restored, tmp_path / "checkpoint.zip")
    assert saved.replay_buffer.observations["clock"].any()
    np.testing.assert_equal(restored.replay_buffer.observations, saved.replay_buffer.observations)
