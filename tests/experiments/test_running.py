"""The benchmark from end to end: workers, resuming, failures, and what counts as a change of code."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexgym
from flexgym.experiments.benchmark.scores import failed_score
from flexgym.experiments.trials.fingerprint import Fingerprint

SCRIPT = """
import sys
import numpy as np
import flexgym

SPREAD = 0.5

def learn(trial):
    envs = trial.make_vec(10)
    envs.reset()
    tried = np.random.normal(-0.5, SPREAD, (10, *trial.action_space.shape))
    best = tried[sum(envs.step(tried)[1] for _ in range(24)).argmax()]
    print("chatter")
    return lambda seen: np.tile(best, (len(seen), 1))

table = flexgym.benchmark(learn, sys.argv[1], tasks=["RateSupply"], seeds=3, steps=480, workers=1)
print(table.scores.tolist())
"""


def finished(folder):
    path = Path(folder, "benchmark.json")
    return [run for run in json.loads(path.read_text())["runs"] if "outcome" in run] if path.exists() else []


@pytest.mark.slow
def test_a_script_that_is_killed_midway_resumes_to_the_same_table_but_not_with_other_code(tmp_path):
    script = tmp_path / "mine.py"
    script.write_text(SCRIPT)

    def again(folder):
        return subprocess.run([sys.executable, script, tmp_path / folder], capture_output=True, text=True)

    whole = again("whole")
    assert whole.returncode == 0, whole.stderr
    with subprocess.Popen([sys.executable, script, tmp_path / "killed"], stderr=subprocess.DEVNULL) as process:
        while len(finished(tmp_path / "killed")) < 1 and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    kept = finished(tmp_path / "killed")
    halfway = flexgym.benchmark(tmp_path / "killed")
    assert list(halfway.failed.values()) == ["it has not finished"] * (3 - len(kept))

    script.write_text(SCRIPT.replace("SPREAD = 0.5", "SPREAD = 0.6"))
    assert "has scores of other code" in again("killed").stderr
    script.write_text(f"# a comment, which moves every line\n{SCRIPT}")
    resumed = again("killed")
    assert f"{len(kept)} of 3 runs are finished already" in resumed.stderr
    assert resumed.stdout == whole.stdout
    assert len(np.unique(json.loads(whole.stdout))) == 3
    assert finished(tmp_path / "killed")[: len(kept)] == kept


def test_a_failed_run_is_named_and_counted_and_tried_again(tmp_path, cli):
    Path("broken").touch()
    Path("flaky.py").write_text(
        "import os, pathlib\n"
        "def learn(trial):\n"
        "    if trial.seed == 1 and pathlib.Path('broken').exists():\n"
        "        raise ValueError('<b>no</b>')\n"
        "    return 'optimal'\n"
    )
    command = ("benchmark", "flaky:learn", "--task", "RateSupply", "--seeds", 2, "--out", "out", "--name", "=my_$way")
    try:
        status, printed, _ = cli(*command)
        assert status == 1
        assert "Failed: RateSupply-1 of =my_$way: ValueError: <b>no</b> (flaky.py, line 4)" in printed
        table = flexgym.benchmark("out")
        assert (table.complete, list(table.failed)) == (False, ["RateSupply-1"])
        assert table.scores.ravel().tolist() == [1, failed_score("RateSupply")]
        assert table.optimality_gap == pytest.approx((1 - failed_score("RateSupply")) / 2)
        assert table.to_frame()["failed"].notna().tolist() == [False, True]

        page = Path("out/report.html").read_text()
        assert all(words in page for words in ("1 of 2 runs failed", "Partial: 1 of 11 tasks", "&lt;b&gt;no"))
        assert pd.read_csv("out/report.csv").loc[0, ["learner", "failed", "partial"]].tolist() == ["'=my_$way", 1, True]
        assert r"=my\_\$way" in Path("out/report.tex").read_text()
        assert "(1 failed)" in Path("out/report.md").read_text()

        Path("broken").unlink()
        assert cli.json(*command)["iqm"] == 1
        assert "has runs of 1,000,000 steps on test days" in cli.refused(*command, "--steps", 5)
    finally:
        sys.modules.pop("flaky", None)


@pytest.mark.slow
def test_a_learner_that_kills_its_process_fails_alone(tmp_path):
    def learn(trial):
        os._exit(3)

    table = flexgym.benchmark(learn, tmp_path, tasks=["RateSupply"], seeds=1)
    assert table.failed == {"RateSupply-0": "its process died 3 times, last with status 3"}


@pytest.mark.slow
def test_ray_gives_the_local_scores_without_the_users_files(tmp_path):
    pytest.importorskip("ray")
    (tmp_path / "helper.py").write_text("def level(trial):\n    return -0.5 - 0.1 * trial.seed\n")
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nfrom helper import level\n"
        "def learn(trial):\n    return lambda seen: np.full((len(seen), 25), level(trial))\n"
    )
    scores = []
    for place in (["--out", "here"], ["--out", "there", "--ray", "local"]):
        command = [sys.executable, "-m", "flexgym", "benchmark", "mine:learn", "--task", "RateSupply", "--seeds", "2"]
        done = subprocess.run([*command, *place, "--json"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        scores.append([run["score"] for run in json.loads(done.stdout)["runs"]])
    assert scores[0] == scores[1]


def test_bad_requests_are_refused_before_any_work(cli, tmp_path):
    (tmp_path / "notes.txt").touch()
    assert "did you mean 'ppo'" in cli.refused("benchmark", "ppos")
    assert "task of the benchmark 'Battery'" in cli.refused("benchmark", "rule", "--task", "Battery")
    assert "not by a benchmark" in cli.refused("benchmark", "rule", "--out", tmp_path)
    assert "no folder of results" in cli.refused("benchmark", "rule", "sac")
    for given, cause in (({"seeds": 7}, "seeds"), ({"split": "train"}, "split"), ({"tasks": []}, "tasks")):
        with pytest.raises(flexgym.InputError, match=cause):
            flexgym.benchmark("rule", **given)
    with pytest.raises(flexgym.InputError, match="a learner is a function"):
        flexgym.benchmark(3)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


CELL = """
import numpy as np

RATES = {"actor": 0.1, "tags": {"a", "b", "c"}}

class Net:
    width = 8

    def size(self):
        return self.width * 2

def helper(x, power=2):
    return x**power if x else helper(1)

def learn(trial):
    return Net().size() + helper(RATES["actor"]) + np.pi
"""


def in_a_notebook(code, cell="<cell 1>"):
    names = {"__name__": "__main__"}
    exec(compile(code, cell, "exec"), names)
    return names["learn"]


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.1", "0.2"), ('"c"', '"d"'), ("= 8", "= 9"), ("* 2", "+ 2"), ("power=2", "power=3"), ("np.pi", "np.e")],
)
def test_all_that_a_notebooks_function_refers_to_is_part_of_its_code(old, new):
    usual = Fingerprint(in_a_notebook(CELL)).digest
    assert Fingerprint(in_a_notebook(f"unused = 1\n\n{CELL}", "<cell 7>")).digest == usual
    assert Fingerprint(in_a_notebook(CELL.replace(old, new))).digest != usual


def test_settings_and_the_users_imported_files_are_part_of_the_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "outer.py").write_text("import inner\n")
    (tmp_path / "inner.py").write_text("RATE = 1\n")
    learn = in_a_notebook("def learn(trial, rate=1):\n    import outer\n")
    before = Fingerprint(learn).digest
    assert len({before, *(Fingerprint(partial(learn, rate=np.full(2, rate))).digest for rate in (1, 2))}) == 3
    (tmp_path / "inner.py").write_text("RATE = 1  # a remark\n")
    assert Fingerprint(learn).digest == before
    (tmp_path / "inner.py").write_text("RATE = 2\n")
    assert Fingerprint(learn).digest != before


def test_a_swap_between_things_that_were_mentioned_before_is_a_change():
    code = "LOW = [-1]\nHIGH = [1]\ndef learn(trial):\n    print(LOW, HIGH)\n    return HIGH[0]\n"
    assert (
        Fingerprint(in_a_notebook(code)).digest != Fingerprint(in_a_notebook(code.replace("HIGH[0]", "LOW[0]"))).digest
    )


SETTER = """
import functools
import numpy as np
import settings_here

@functools.cache
def level():
    return settings_here.LEVEL

def learn(trial):
    return lambda seen: np.full((len(seen), 25), level())
"""


def test_a_setting_that_a_script_changes_in_a_module_reaches_the_worker_and_is_part_of_the_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "settings_here.py").write_text("LEVEL = -1.0\n")
    learn = in_a_notebook(SETTER)
    settings = sys.modules["settings_here"]
    try:
        settings.LEVEL = 0.5
        table = flexgym.benchmark(learn, tmp_path / "out", tasks=["RateSupply"], seeds=1)
        assert table.iqm == pytest.approx(flexgym.evaluate(learn(None), "RateSupply").score)
        settings.LEVEL = 0.25
        with pytest.raises(flexgym.InputError, match="scores of other code"):
            flexgym.benchmark(learn, tmp_path / "out", tasks=["RateSupply"], seeds=1)
    finally:
        del sys.modules["settings_here"]
