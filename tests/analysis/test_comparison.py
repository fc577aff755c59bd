"""The whole workflow from Python: train, load, compare and look at an episode."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import make, play

import flexgym


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    threads = torch.get_num_threads()
    run = flexgym.train("RateSupply", out=tmp_path_factory.mktemp("runs") / "a", steps=20_000, horizon=6, supply="wind")
    assert torch.get_num_threads() == threads
    return run


def test_a_run_is_a_policy_that_keeps_its_options(run, tmp_path, cli):
    result = flexgym.evaluate(run, "RateSupply", 20)
    env = make("RateSupply", horizon=6, supply="wind", split="test")
    assert result.mean_return == pytest.approx(
        np.mean([play(env, lambda seen: run.predict(seen)[0], seed)[0] for seed in range(20)])
    )
    assert flexgym.evaluate(flexgym.load(run.folder), "RateSupply", 20) == result
    assert flexgym.train(resume=run.folder).progress() == run.progress()
    for path in (run.folder / "best.zip", shutil.copy(run.folder / "best.zip", tmp_path / "moved.zip")):
        stored = cli.json("evaluate", "RateSupply", "--policy", path, "--episodes", 20)
        assert (stored["mean_return"], stored["notes"]) == (pytest.approx(result.mean_return), result.notes)
    assert "other options: supply" in flexgym.evaluate(run, "RateSupply", 30, supply="solar").notes[0]


def test_a_comparison_is_paired_and_keeps_names_as_text(run, tmp_path):
    table = flexgym.compare({"<b>mine</b>": run, "none": "no_purchase"}, "RateSupply", 60)
    frame, [first, *_] = table.to_frame(), table.differences
    assert list(frame.index[:3]) == ["<b>mine</b>", "none", "majorization"]
    assert frame.loc["<b>mine</b>", "score"] == flexgym.evaluate(run, "RateSupply", 60).score
    assert first.score == pytest.approx(frame["score"].iloc[0] - frame["score"].iloc[1])
    assert (
        first.interval[0] < first.mean == pytest.approx(np.mean(table["none"].regrets - table["<b>mine</b>"].regrets))
    )
    assert flexgym.compare([run, run], "RateSupply", 20).differences[0].interval == (0, 0)
    for html in (
        table._repr_html_(),
        table["<b>mine</b>"]._repr_html_(),
        table.report(tmp_path / "a" / "b.html").read_text(),
    ):
        assert "&lt;b&gt;mine" in html
        assert "<b>mine" not in html
    assert "<table" in run._repr_html_()


def test_the_command_takes_several_policies(run, cli):
    flags = ("evaluate", "RateSupply", "--policy", run.folder, "--policy", "even", "--episodes", 20)
    found = cli.json(*flags, "--out", "out", "--shift", "winter")
    assert list(found["policies"]) == [str(run.folder), "even"]
    assert found["policies"]["even"]["shifts"]["winter"]["score"] == 0
    assert found["differences"] == json.loads(Path("out/scores.json").read_text())["differences"]
    assert "Lead in score" in cli(*flags)[1]
    other = flexgym.train("RateSupply", steps=1, horizon=6)
    assert "different values of supply" in cli.refused(*flags, "--policy", other.folder)


def test_a_rollout_is_the_envs_own_episode():
    frame, env = flexgym.rollout("edf", "DeadlineSupply", seed=3), make("DeadlineSupply", split="test")
    earned, totals, seen = play(env, "edf", 3)
    np.testing.assert_equal(frame[env.unwrapped.observation_names].to_numpy(), seen[:-1])
    assert frame[[*totals, "reward"]].sum().to_dict() == pytest.approx({**totals, "reward": earned})
    np.testing.assert_allclose(frame["purchase"] * 40, frame["firm_energy"], atol=1e-5)
    assert frame.attrs["day"] == env.reset(seed=3)[1]["day"]
    assert flexgym.rollout("edf", "DeadlineSupply", day="2016-06-21").attrs["day"] == "2016-06-21"
