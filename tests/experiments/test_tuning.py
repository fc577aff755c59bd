import json
from pathlib import Path

import pytest

from flexgym.experiments import runner
from flexgym.experiments.sweeps import jobs, tuning


@pytest.fixture
def in_process(monkeypatch):
    def locally(chosen, runs, workers, work):
        return ((job, work(job, runs / job.name)) for job in chosen)

    monkeypatch.setattr(runner, "locally", locally)
    monkeypatch.setattr(jobs, "make_trial", None)  # which would play the test days
    monkeypatch.setattr(tuning, "FIRST_TRIALS", 1)


def test_a_search_prunes_resumes_and_writes_its_best_recipe(cli, in_process, monkeypatch):
    command = ["tune", "RateSupply", "--set", "horizon=2", "--reward", "plain", "--steps", 12_000, "--out", "out"]
    first = cli.json(*command, "--trials", 2, "--workers", 2)
    monkeypatch.setattr(tuning, "_bar", lambda done: (9.0,) * 7)
    later = cli.json(*command, "--trials", 3)
    assert later["trials"][:2] == first["trials"]
    assert [one["state"] for one in later["trials"]] == ["finished", "finished", "pruned"]
    assert later["best"]["score"] == max(one["score"] for one in first["trials"])
    assert cli.json("train", "--config", later["recipe"], "--out", "run")["best"]["score"] == later["best"]["score"]
    assert json.loads(Path("run/run.json").read_text())["recipe"]["options"]["reward"] == "plain"
    assert "other settings" in cli.refused(*command, "--seed", 1)


def test_the_bar_is_the_median_of_what_finished_trials_had_reached(monkeypatch):
    curves = [[0, 0.4, 0.2], [0, 0.6, 0.9], [0, 0.1, 0.5], [0, 0.5, 0.7]]
    done = {number: {"state": "finished", "score": max(curve), "curve": curve} for number, curve in enumerate(curves)}
    assert tuning._bar(done | {9: {"state": "pruned", "score": -5, "curve": [-5]}})[-1] == pytest.approx(0.6)
    assert tuning._bar({0: done[0]}) == ()
