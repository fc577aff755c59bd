"""A policy that has met the days it is scored on is warned of, whatever the splits are called."""

import numpy as np
import pytest
from helpers import make
from stable_baselines3 import PPO

import flexgym
from flexgym.scoring.evaluation import make_trial
from flexgym.scoring.policies import opened
from flexgym.scoring.trained import adopted_options
from flexgym.support.notes import Severity, Topic

TASK = "RateSupply"


def warnings(policy, task=TASK, **options):
    policy = opened(policy, task)
    notes = make_trial(task, adopted_options([policy], task, options), 1).player(policy).notes
    return " ".join(note for note in notes if (note.topic, note.severity) == (Topic.SEEN_DAYS, Severity.WARNING))


def learned(env):
    return PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1).learn(8)


def dates(split, **options):
    days = make(TASK, **options).unwrapped.task.days
    return days.dates[days.splits[split]]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return flexgym.train(TASK, tmp_path_factory.mktemp("seen") / "run", 100, fold=2)


def test_a_shipped_agent_has_met_the_test_days_of_other_folds():
    assert warnings("pretrained") == warnings("pretrained", supply="wind") == warnings("even", fold=1) == ""
    assert "trained on the test days" in warnings("pretrained", fold=1)
    assert "chosen for its score on the test days" in warnings("pretrained", fold=3)
    late = dates("test", test_from="2016-10-01")
    count = len(np.intersect1d(late, dates("train")))
    assert f"trained on {count} of the {len(late)} test days" in warnings("pretrained", test_from="2016-10-01")
    assert "trained on the test days" in flexgym.evaluate("pretrained", TASK, 2, fold=1).notes[0]


def test_a_run_is_scored_on_its_own_fold(run):
    for policy in (run, run.agent_file, run.folder / "best.zip"):
        assert warnings(policy) == ""
        assert "trained on the test days" in warnings(policy, fold=0)
    assert flexgym.evaluate(run, TASK, 4) == flexgym.evaluate(run, TASK, 4, fold=2)


def test_a_zip_from_before_folds_was_trained_on_fold_0(tmp_path):
    model = learned(make(TASK))
    for space in (model.observation_space, model.action_space):
        space.flexgym["options"].pop("fold", None)
        space.flexgym["options"].pop("test_from", None)
    model.save(tmp_path / "old.zip")
    assert warnings(tmp_path / "old.zip") == ""
    assert "trained on the test days" in warnings(tmp_path / "old.zip", fold=1)


def test_every_training_of_a_zip_counts(run, tmp_path):
    learned(make(TASK, fold=2)).save(tmp_path / "own.zip")
    for path in (run.folder / "best.zip", tmp_path / "own.zip"):
        model = PPO.load(path, make(TASK, fold=2, split="test"), n_steps=8, batch_size=8)
        model.save(tmp_path / "idle.zip")
        assert warnings(model, fold=2) == warnings(tmp_path / "idle.zip", fold=2) == ""
        model.learn(8).save(tmp_path / "further.zip")
        assert "trained on the test days" in warnings(model, fold=2)
        assert "trained on the test days" in warnings(model, fold=0)  # in its first training
        assert "trained further" in warnings(tmp_path / "further.zip", fold=2)


def test_a_zip_records_the_days_that_were_chosen_by_date(tmp_path):
    envs = flexgym.make_sb3_vec(TASK)
    envs.set_options({"day": "2016-06-21"})
    learned(envs).save(tmp_path / "own.zip")
    assert "trained on 1 of the 63 test days" in warnings(tmp_path / "own.zip")


def test_data_that_is_known_by_its_digest_alone():
    supply = np.random.default_rng(0).random((42, 24))
    model = learned(make(TASK, supply=supply))
    assert warnings(model, supply=supply) == ""
    assert "trained on the test days" in warnings(model, supply=supply, fold=1)
    assert "cannot be read" in warnings(model)


def test_episodes_from_a_chain_are_no_days():
    task, small = "DeadlineArrivals", {"horizon": 6, "offers": 1}
    model = learned(make(task, **small))
    assert warnings(model, task, **small) == warnings(model, task, fold=1, **small) == ""
    assert "the same random stream" in warnings(model, task, split="train", **small)
