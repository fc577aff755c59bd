"""Run the code blocks of a page of the docs, and the example scripts. Training is cut short."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from functools import partialmethod
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import EXPORTS, ROOT
from stable_baselines3 import DQN, PPO

import flexgym

BLOCK = re.compile(r"^```(python|sh|toml|csv)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SHORT = {"run": "--steps 100 --episodes 8", "train": "--steps 100", "evaluate": "--episodes 8", "audit": "--episodes 8"}
SHORT["diagnose"] = "--episodes 8"
BRIEF_STUDY = {"seeds": 1, "steps": 7000, "episodes": 8}
# The arguments of each, and the least score.
EXAMPLES = {
    "own_loop.py": ([], 0.5),
    "own_task.py": ([], -5),
    "rllib_ppo.py": (["2"], -50),
    "torchrl_game.py": (["100000"], 0.7),  # untrained, it scores about 0
}
REAL = {
    "prices.csv": "smard_prices_2024.csv",
    "generation.csv": "smard_generation_2024.csv",
    "sessions.csv": "norway_sessions.csv",
}
SLOW = (
    "benchmark",
    "study",
    "sweep",
    "tune",
    "reproduce",
    "--resume",
    "--train",
)  # their own tests run these; here the flags alone are checked


def downloads(real):
    """Small files in the layouts that docs/own-data.md describes, or where there are such, `real` ones."""
    hours = pd.date_range("2024-01-01", periods=24 * 21, freq="h")
    wave = np.sin(np.arange(len(hours)) * np.pi / 12)
    stamps = hours.strftime("%d.%m.%Y %H:%M")
    arrivals = pd.date_range("2019-01-01 17:00", periods=21, freq="D")
    tables = {
        "prices.csv": {"Datum von": stamps, "Deutschland/Luxemburg [€/MWh]": 80 + 90 * wave, "Belgien [€/MWh]": 70},
        "generation.csv": {"Datum von": stamps, "Photovoltaik [MWh]": 4e4 * (-wave).clip(0), "Biomasse [MWh]": 1},
        "meter.csv": {"Datum von": stamps, "Verbrauch [kWh]": 0.5 + 0.25 * wave},
        "net.csv": {"Datum von": stamps, "Saldo [kWh]": 0.3 + 0.9 * wave},
        "sessions.csv": {
            "Start_plugin": arrivals.strftime("%d.%m.%Y %H:%M"),
            "End_plugout": (arrivals + pd.Timedelta(hours=13)).strftime("%d.%m.%Y %H:%M"),
            "El_kWh": 12.5,
        },
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(name, sep=";", decimal=",", index=False)
    for name, file in REAL.items() if real else ():
        shutil.copyfile(EXPORTS / "full_year" / file, name)


def has_blocks_of(page, other):
    """Whether `page` has all the code blocks of `other`, in their order."""
    remaining = iter(BLOCK.findall(page.read_text()))
    return all(block in remaining for block in BLOCK.findall(other.read_text()))


def _briefly(model, learn, steps, *more, **named):
    return learn(model, min(steps, 100), *more, **named)


def run_page(page, cli, monkeypatch, real=False):
    names = {"__name__": "page"}
    for kind in (PPO, DQN):
        monkeypatch.setattr(kind, "learn", partialmethod(_briefly, kind.learn))
    study = flexgym.study
    monkeypatch.setattr(flexgym, "study", lambda *given, **named: study(*given, **named | BRIEF_STUDY), raising=False)
    monkeypatch.syspath_prepend(Path.cwd())
    downloads(real)
    for language, code in BLOCK.findall(page.read_text()):
        if file := re.match(r"# (\w+\.(?:py|toml|csv))\n", code):
            Path(file[1]).write_text(code)
        elif language == "python":
            exec(code, names)
        else:
            assert language == "sh", "a TOML block begins with its file's name, and a command uses it"
            for line in code.replace("\\\n", " ").splitlines():
                _command(cli, shlex.split(line, comments=True))


def _command(cli, words):
    if words[0] not in ("flexgym", "scripts/flexgym"):
        scripts = [word for word in words if word.startswith(("scripts/", ".ci/"))]
        assert all((ROOT / script).exists() for script in scripts) or not (ROOT / "scripts").exists()
        return
    extra = ["--help"] if set(SLOW) & set(words) else SHORT.get(words[1], "").split()
    status, _, error = cli(*words[1:], *extra)
    assert status == 0, error


def run_example(folder, name, tmp_path):
    if "rllib" in name:
        pytest.importorskip("tree")
    arguments, least = EXAMPLES[name]
    quiet = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "HOME": str(tmp_path)}
    command = [sys.executable, folder / name, *arguments]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | quiet, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert least < float(re.search(r"^score (\S+)", done.stdout, re.MULTILINE)[1]) < 1
