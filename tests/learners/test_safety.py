"""A stored run imports nothing unasked, has one writer, and survives damage to what is cached."""

import json
import os
import signal
import subprocess
import sys
import zipfile
from base64 import b64decode
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexgym
from flexgym.core import cache
from flexgym.experiments import runner
from flexgym.learners import trainer
from flexgym.stored.recipes import Request

CANARY = "open('ran', 'w').close()\n\ndef rule(demand, supply, price):\n    return 0 * demand + price\n"
SWEEP = 'tasks = ["DeadlineSupply"]\nseeds = [0]\nsteps = 100\nepisodes = 4\n[options]\nsupply = "sun"\n'
HOLD = """
import pathlib, sys, time
from flexgym.support.storage import locked
with locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    time.sleep(600)
"""


def begun(task):
    return trainer.begin(Request(task, steps=100, out=Path("run")))


@pytest.mark.parametrize("place", ["task", "rule", "bare"])
def test_a_strangers_run_imports_nothing_unless_it_is_allowed(cli, monkeypatch, place, brief_search):
    module, run = f"stranger_{place}", begun("DeadlineMarket")
    Path(f"{module}.py").write_text(CANARY)
    monkeypatch.syspath_prepend(Path.cwd())
    record = json.loads(Path("run/run.json").read_text())
    own = {
        "task": {"task": f"{module}:DeadlineMarket"},
        "rule": {"options": {"pricing": f"{module}:rule"}},
        "bare": {"options": {"pricing": f"{module}:"}},
    }[place]
    trainer.finish(run)
    run.save_progress(run.progress().curve, finished=False)
    replace(run.agent(), facts=run.agent().facts | own).save(run.agent_file)
    Path("run/run.json").write_text(json.dumps(record | {"recipe": record["recipe"] | own}))
    for command in (["train", "--resume", "run"], ["run", "DeadlineMarket", "--resume", "run"]):
        assert f"FLEXGYM_ALLOW={module}" in cli.refused(*command)
    for policy in ("run", "run/agent.npz"):
        cli.refused("evaluate", "DeadlineMarket", "--policy", policy, "--episodes", 2)
    repr(flexgym.load("run")), flexgym.load("run")._repr_html_()
    assert not Path("ran").exists()
    if place == "bare":
        return
    monkeypatch.setenv("FLEXGYM_ALLOW", f"other,{module}")
    cli.json(
        *(
            ["train", "--resume", "run"]
            if place == "task"
            else ["evaluate", "DeadlineMarket", "--policy", "run", "--episodes", 2]
        )
    )
    assert Path("ran").exists()


@pytest.mark.parametrize("start", [["-m", "flexgym"], ["-P", "-c", "from flexgym.cli import main; exit(main())"]])
def test_the_working_folder_is_searched_only_for_what_the_user_names(tmp_path, start):
    (tmp_path / "optional_extra.py").write_text(CANARY)
    (tmp_path / "sibling.py").write_text("def act(seen):\n    return 0 * seen[:, :1]\n")
    (tmp_path / "mine.py").write_text(
        "import library\n\ndef policy(seen):\n    import sibling\n    return sibling.act(seen)\n"
    )
    (tmp_path / "installed").mkdir()
    (tmp_path / "installed/library.py").write_text("try:\n    import optional_extra\nexcept ImportError:\n    pass\n")
    paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(tmp_path / "installed")]))
    words = ["evaluate", "RateSupply", "--policy", "mine:policy", "--episodes", "2", "--set", "allocation=fixed"]
    done = subprocess.run(
        [sys.executable, *start, *words], cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert not (tmp_path / "ran").exists()


def test_a_zip_finds_the_users_own_classes_in_the_working_folder(cli, monkeypatch):
    from stable_baselines3 import PPO

    Path("own_layer.py").write_text("import torch\n\nclass Bent(torch.nn.Tanh):\n    pass\n")
    settings = {"activation_fn": flexgym.registry.load("own_layer:Bent")}
    PPO("MlpPolicy", flexgym.make_sb3_vec("RateSupply"), policy_kwargs=settings).save("own.zip")
    monkeypatch.delitem(sys.modules, "own_layer")
    assert cli.json("evaluate", "RateSupply", "--policy", "own.zip", "--episodes", 2)["episodes"] == 2


def test_a_lock_that_is_a_link_is_refused_and_its_target_kept(cli):
    begun("RateSupply")
    Path("precious").write_text("kept")
    Path("run/.lock").unlink(missing_ok=True)
    Path("run/.lock").symlink_to(Path("precious").resolve())
    assert ".lock is a symbolic link" in cli.refused("train", "--resume", "run")
    assert Path("precious").read_text() == "kept"


def test_a_checkpoint_is_not_unpickled_and_best_zip_holds_no_function(cli):
    class Trap:
        def __reduce__(self):
            return open, ("ran", "w")

    import torch

    run = begun("RateSupply")
    trainer.finish(run)
    with zipfile.ZipFile("run/best.zip") as archive:
        parts = [one[":serialized:"] for one in json.loads(archive.read("data")).values() if ":serialized:" in str(one)]
    assert not any(b"_make_function" in b64decode(part) for part in parts)
    run.save_progress(run.progress().curve, finished=False)
    with zipfile.ZipFile(run.checkpoint, "a") as archive, archive.open("trap.pth", "w") as file:
        torch.save(Trap(), file)
    assert "damaged" in cli.refused("train", "--resume", "run")
    assert not Path("ran").exists()


def sunny(size):
    hours = pd.date_range("2024-01-01", periods=24 * 8, freq="h", tz="UTC")
    Path("sun").mkdir(exist_ok=True)
    for name, part in (("a", hours[:100]), ("b", hours[100:])):
        pd.Series(part.hour**size, part, name="kW").to_csv(f"sun/{name}.csv")
    Path("own.toml").write_text(SWEEP)


@pytest.mark.parametrize(
    "command", [["train", "--resume", "run"], ["sweep", "own.toml", "--out", "run", "--only", "*-baselines"]]
)
def test_a_folder_has_one_writer_and_a_killed_one_leaves_no_lock(cli, command):
    sunny(1)
    begun("RateSupply") if command[0] == "train" else Path("run/scores").mkdir(parents=True)
    with subprocess.Popen([sys.executable, "-c", HOLD, "run"], stdout=subprocess.PIPE) as owner:
        try:
            owner.stdout.readline()
            assert "in use by another process" in cli.refused(*command)
        finally:
            os.kill(owner.pid, signal.SIGKILL)
    assert cli(*command)[0] == 0


def test_a_sweep_refuses_data_that_has_changed(cli):
    command = ["sweep", "own.toml", "--out", "out", "--only", "*-baselines"]
    sunny(1)
    assert [cli.json(*command)["skipped"] for _ in range(2)] == [0, 1]
    sunny(2)
    assert "the data has changed" in cli.refused(*command)


def test_a_run_from_a_worker_appears_whole_or_not_at_all(tmp_path):
    with pytest.raises(TypeError):
        runner._unpack({"run.json": b"{}", "agent.npz": None}, tmp_path / "run")
    assert list(tmp_path.iterdir()) == []


def test_a_flipped_bit_in_a_cache_entry_is_noticed(tmp_path):
    cache.write(path := tmp_path / "entry", values=np.arange(3.0))
    whole = path.read_bytes()
    assert cache.read(path)["values"].tolist() == [0, 1, 2]
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])
        assert cache.read(path) is None


def test_an_early_end_of_file_is_named(cli, monkeypatch):
    Path("ends_early.py").write_text("def policy(seen):\n    raise EOFError('ran out')\n")
    monkeypatch.syspath_prepend(Path.cwd())
    assert "ran out" in cli.refused("evaluate", "RateSupply", "--policy", "ends_early:policy")


def test_names_that_the_console_cannot_show_are_escaped(tmp_path):
    (tmp_path / "own.csv").write_text("czas,Zużycie\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,2\n", encoding="utf-8")
    command = [sys.executable, "-m", "flexgym", "data", "series", tmp_path / "own.csv"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert rb"Zu\u017cycie" in done.stdout, done.stderr
