import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from flexgym.cli import main
from flexgym.experiments.sweeps import store, summary
from flexgym.experiments.sweeps.plans import read_jobs
from flexgym.scoring import aggregates
from flexgym.stored.recipes import EDITIONS
from flexgym.stored.runs import Run

SWEEP = """
tasks = ["DeadlineSupply"]
seeds = [0, 1]
steps = 30_000
episodes = 50
[options]
horizon = 4
supply = "sun.csv"
[ppo]
n_envs = 64
validation_episodes = 20
"""


def scores(folder):
    with (folder / "scores.csv").open() as file:
        return {(row["policy"], row["seed"]): float(row["score"]) for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """A folder with a config, the user's data file, and the finished sweep in out/."""
    folder = tmp_path_factory.mktemp("sweep")
    hours = np.arange("2023-01-01", "2023-03-15", dtype="datetime64[h]")
    sun = np.random.default_rng(0).uniform(0, 5, len(hours))
    (folder / "sun.csv").write_text(
        "time,kW\n" + "".join(f"{h}:00Z,{v:.3f}\n" for h, v in zip(hours, sun, strict=True))
    )
    (folder / "sweep.toml").write_text(SWEEP)
    assert main(["sweep", str(folder / "sweep.toml"), "--out", str(folder / "out")]) == 0
    return folder


def test_a_sweep_scores_baselines_and_seeds(local):
    found = scores(local / "out")
    assert (found["edf", ""], found["due_now", ""]) == (1, 0)
    assert found["ppo", "0"] != found["ppo", "1"]
    assert "Performance profiles" in (local / "out" / "report.html").read_text()


def test_a_restart_skips_finished_runs_and_refuses_other_settings(local, cli):
    again = cli.json("sweep", local / "sweep.toml", "--out", local / "out")
    assert (again["skipped"], again["failed"]) == (3, {})
    (local / "other.toml").write_text(SWEEP.replace("30_000", "40_000"))
    assert "other settings" in cli.refused("sweep", local / "other.toml", "--out", local / "out")
    assert "not by a sweep" in cli.refused("sweep", local / "sweep.toml", "--out", local)


def test_a_sweep_keeps_the_recipes_that_it_began_with(tmp_path):
    (config := tmp_path / "s.toml").write_text("tasks = ['RateSupply']\nrewards = ['plain']")
    new = read_jobs(config)
    old = read_jobs(config, EDITIONS.index("first_recipes"))
    assert store.jobs_in(tmp_path, config) == new != old
    Run.create(tmp_path / "begun" / "runs" / old[1].name, old[1].recipe, 1.0, "")
    (tmp_path / "scored" / "scores").mkdir(parents=True)
    store.keep(tmp_path / "scored", old[1], {"results": []})
    assert store.jobs_in(tmp_path / "begun", config) == store.jobs_in(tmp_path / "scored", config) == old


def test_runs_can_be_left_out(tmp_path):
    (tmp_path / "s.toml").write_text(
        "tasks = ['RateSupply']\nalgorithms = ['ppo', 'sac']\nwithout = ['*-sac-*', '*-2']"
    )
    names = [job.name for job in read_jobs(tmp_path / "s.toml")]
    assert names == ["RateSupply-baselines", "RateSupply-ppo-regret-0", "RateSupply-ppo-regret-1"]


def test_a_failed_run_is_reported_and_stops_no_other(cli):
    Path("s.toml").write_text("tasks = ['RateSupply']\nseeds = [0]\nepisodes = 20\n[ppo]\ngama = 0.5\n")
    status, out, _ = cli("sweep", "s.toml", "--out", "out", "--json")
    assert status == 1
    assert "did you mean 'gamma'" in json.loads(out)["failed"]["RateSupply-ppo-regret-0"]
    assert scores(Path("out"))["majorization", ""] == 1


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("tasks = ['Rate']", (), "unknown task"),
        ("tasks = ['RateSupply']\nalgorithms = ['dqn']", (), "algorithms"),
        ("tasks = ['RateSupply']\nformat = 2", (), "format 2"),
        (f"tasks = ['RateSupply']\nseeds = {list(range(10_001))}", (), "past the limit"),
        ("tasks = ['RateSupply']", ("--only", "Deadline*"), "matches no job"),
    ],
    ids=["task", "algorithm", "format", "size", "only"],
)
def test_a_bad_sweep_is_refused_before_any_work(cli, text, flags, cause):
    Path("s.toml").write_text(text)
    assert cause in cli.refused("sweep", "s.toml", *flags)
    assert not Path("runs").exists()


@pytest.mark.slow
def test_ray_survives_a_killed_worker_and_gives_the_local_scores(local, tmp_path):
    pytest.importorskip("ray")
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    own = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_TMPDIR": "/tmp"}
    command = [sys.executable, "-m", "flexgym", "sweep", local / "sweep.toml", "--ray", "local", "--out", "out"]
    with subprocess.Popen(command, cwd=tmp_path, env={**os.environ, **own, "TMPDIR": str(scratch)}) as sweep:
        worker = None
        while worker is None and sweep.poll() is None:
            time.sleep(0.05)
            if any(scratch.glob("flexgym-*/run/run.json")):
                family = psutil.Process(sweep.pid).children(recursive=True)
                worker = next((one for one in family if _is_working(one)), None)
        listening = {c.laddr.ip for one in family for c in _connections(one) if c.status == "LISTEN"}
        worker.kill()
    assert sweep.returncode == 0
    assert listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert scores(tmp_path / "out") == pytest.approx(scores(local / "out"), abs=1e-9)
    run = Run.open(tmp_path / "out" / "runs" / "DeadlineSupply-ppo-regret-0")
    assert run.recipe.options["supply"] == run.agent().facts["options"]["supply"] == str(local / "sun.csv")


def _is_working(process):
    try:
        return "work_elsewhere" in " ".join(process.cmdline())
    except psutil.Error:
        return False


def _connections(process):
    try:
        return process.net_connections()
    except psutil.Error:
        return []


def test_the_interquartile_mean_ignores_outliers():
    values = np.array([-100, 1, 2, 3, 4, 5, 6, 100.0])
    low, high = aggregates.interval(aggregates.iqm, values[:, None])
    assert low < aggregates.iqm(values[:, None]) == 3.5 < high


def test_tasks_may_have_different_numbers_of_runs():
    table = aggregates.table_of([[0.0, 0.2, 0.4], [1.0]])
    assert aggregates.iqm(table) == pytest.approx(0.3)
    assert aggregates.profile(table, np.array([0.3])) == pytest.approx([(1 / 3 + 1) / 2])
    assert aggregates.interval(aggregates.iqm, table) == pytest.approx((0.0, 0.4))


def test_text_stays_text_in_the_csv():
    row = dict.fromkeys(summary.COLUMNS) | {"policy": "=cmd()", "regret": -1.5}
    [read] = csv.DictReader(summary.as_csv([row]).splitlines())
    assert (read["policy"], read["regret"]) == ("'=cmd()", "-1.5")
