"""A study scores everything at each value, refuses what it cannot do before it trains, and resumes."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import flexgym

MINE = {"market": "deadline", "demand": [2, 3, 4], "supply": [[4, 0, 1], [5, 3, 3]], "firm_price": 0.2}
PRICES = {"problem.firm_price": [0.1, 0.3]}
LEARNER = """
import numpy as np
def learn(trial):
    with open("trained", "a") as log:
        log.write("x")
    trial.make().reset()
    if trial.seed == 2:
        raise ValueError("no luck")
    return lambda seen: np.full((len(seen), *trial.action_space.shape), 0.1 * trial.seed)
"""


def idle(seen):
    return np.zeros((len(seen), 4))


def test_its_figures_are_those_of_evaluate_and_its_files_keep_text_as_text(tmp_path):
    found = flexgym.study("DeadlineSupply", PRICES, tmp_path, policies={"=<b>_1": idle}, episodes=50, problem=MINE)
    rows = found.to_frame().set_index(["problem.firm_price", "policy"])
    result = flexgym.evaluate(idle, "DeadlineSupply", 50, problem=MINE | {"firm_price": 0.3})
    own = rows.loc[0.3, "=<b>_1"]
    assert (own.score, own.regret, own.mean_return) == (result.score, result.regret, result.mean_return)
    assert (own.regret_low, own.regret_high) == result.regret_interval
    assert set(rows.loc[0.1].index) == {"=<b>_1", "edf", "due_now", "no_purchase", "rule", "random"}
    assert "=&lt;b&gt;_1" in (tmp_path / "report.html").read_text()
    assert "'=<b>_1" in (tmp_path / "table.csv").read_text()
    assert r"=\textless{}b\textgreater{}\_1" in (tmp_path / "table.tex").read_text()
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("vary", "options", "cause"),
    [
        ({"renewable_share": [0.5, 1]}, {"supply": 0}, "renewable_share has no effect here"),
        ({"horizon": [6, 0]}, {}, "horizon"),
        ({"horizon": [6, 6]}, {}, "a value twice"),
        ({"horizon": [6], "premium": [2]}, {}, "one option"),
        ({"horizon": [6, 8]}, {"horizon": 4}, "both varied and set"),
        ({"reward": ["plain", "regret"]}, {}, "no effect on the task"),
        (PRICES, {}, "give problem as well"),
        ({"problem.price": [1, 2]}, {"problem": MINE}, "unknown name 'price'"),
        ({"firm_price": [1, 2]}, {"problem": MINE}, "cannot be given beside problem"),
    ],
)
def test_a_study_that_cannot_work_is_refused_before_anything_is_written(vary, options, cause, tmp_path):
    with pytest.raises(flexgym.InputError, match=cause):
        flexgym.study("DeadlineSupply", vary, tmp_path / "out", learners="ppo", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_trains_afresh_resumes_and_hides_no_failure(cli, monkeypatch):
    Path("guess.py").write_text(LEARNER)
    Path("mine.json").write_text(json.dumps(MINE))
    monkeypatch.delitem(sys.modules, "guess", raising=False)
    command = ["study", "DeadlineSupply", "--set", "problem=mine.json", "--learner", "guess:learn", "--out", "out"]
    command += ["--vary", "problem.firm_price=0.1,0.3", "--episodes", 40]
    rows = cli.json(*command, "--seeds", 2)["rows"]
    assert rows[0]["regret"] == pytest.approx(flexgym.evaluate(idle, "DeadlineSupply", 40, problem=MINE).regret / 2)
    assert cli.json(*command, "--seeds", 2)["rows"] == rows
    assert Path("trained").read_text() == "xxxx"
    assert "differs in its budget of steps" in cli.refused(*command, "--steps", 5)
    status, printed, _ = cli(*command, "--seeds", 3)
    assert (status, Path("trained").read_text()) == (1, "x" * 6)
    assert "1 of 3 failed" in printed


WRAPPED = """
import gymnasium as gym, numpy as np, flexgym

class Fee(gym.RewardWrapper):
    def reward(self, reward):
        return reward - 100

def learn(trial):
    env = trial.make()
    env.reset()
    assert env.step(env.action_space.sample())[1] <= -100
    return lambda seen: np.zeros((len(seen), *trial.action_space.shape))

spec = gym.spec("flexgym/RateSupply-v0")
gym.register("mine/Fee-v0", spec.entry_point, kwargs=spec.kwargs, additional_wrappers=(Fee.wrapper_spec(),))
found = flexgym.study("mine/Fee-v0", {"horizon": [2, 3]}, "out", learners=[learn], seeds=1, steps=10, episodes=4)
assert not found.failed, found.failed
assert (found.to_frame()["mean_return"] <= -200).all()
"""


@pytest.mark.slow
def test_a_worker_gets_the_wrappers_that_a_script_registered(tmp_path):
    (tmp_path / "script.py").write_text(WRAPPED)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_whole_problems_are_numbered_in_the_table(tmp_path):
    found = flexgym.study("DeadlineSupply", {"problem": [MINE, MINE | {"firm_price": 1}]}, tmp_path, episodes=4)
    assert "| value 2 | edf |" in repr(found)


@pytest.mark.slow
def test_a_study_trains_on_a_ray_cluster(tmp_path):
    pytest.importorskip("ray")
    (tmp_path / "guess.py").write_text(LEARNER)
    command = [
        sys.executable,
        "-m",
        "flexgym",
        "study",
        "DeadlineSupply",
        "--vary",
        "horizon=3",
        "--learner",
        "guess:learn",
    ]
    command += ["--seeds", "1", "--episodes", "8", "--ray", "local", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["rows"][0]["regret"] == flexgym.evaluate(idle, "DeadlineSupply", 8, horizon=3).regret
