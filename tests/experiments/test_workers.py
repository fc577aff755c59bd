"""A learner runs in a worker as it would when called directly, and a worker that dies is noticed."""

import json
import os
import subprocess
import sys
import textwrap
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT

import flexgym
from flexgym.experiments import runner
from flexgym.experiments.benchmark.protocol import PROTOCOL
from flexgym.experiments.trials import jobs
from flexgym.experiments.trials.trial import BenchmarkTrial

SETTINGS = """
import numpy as np
LEVEL = -1.0
def constant(trial):
    return lambda seen: np.full((len(seen), *trial.action_space.shape), LEVEL, np.float32)
"""
SCRIPT = """
import io, json, sys
import torch
import flexgym
sys.path.insert(0, sys.argv[1])
import settings

class Net(torch.nn.Linear):
    pass

def learn(trial):
    assert torch.backends.cudnn.benchmark
    torch.backends.cudnn.deterministic = True
    torch.save(Net(1, 1), io.BytesIO())
    return settings.constant(trial)

def benchmark():
    return flexgym.benchmark(learn, "out", tasks=["RateSupply"], seeds=1, steps=100, workers=1)

torch.backends.cudnn.benchmark = True
settings.LEVEL = 0.5
table = benchmark()
settings.LEVEL = 0.6
try:
    benchmark()
except flexgym.InputError as error:
    print(json.dumps([table.failed, table.scores.item(), str(error)]))
"""


@pytest.mark.slow
def test_a_worker_has_the_scripts_present_settings_and_imports_nothing_from_the_working_folder(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/settings.py").write_text(SETTINGS)
    (tmp_path / "code/script.py").write_text(SCRIPT)
    for name in ("yaml", "pydantic", "tqdm"):
        (tmp_path / f"{name}.py").write_text("open('imported', 'w')")
    command = [sys.executable, tmp_path / "code/script.py", tmp_path / "code"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    failed, score, refusal = json.loads(done.stdout)
    expected = flexgym.evaluate(lambda seen: np.full((len(seen), 25), 0.5), "RateSupply").score
    assert (failed, score) == ({}, pytest.approx(expected))
    assert "has scores of other code" in refusal
    assert not (tmp_path / "imported").exists()


@pytest.mark.slow
def test_a_single_file_ppo_scores_the_same_in_the_benchmark_as_when_it_is_called(tmp_path):
    top = "import torch\ntorch.manual_seed(1)\ntorch.backends.cudnn.deterministic = True\ntorch.set_num_threads(1)\n"
    (tmp_path / "single.py").write_text(top + (ROOT / "examples/benchmark_torch.py").read_text())
    program = """
        from dataclasses import replace
        import flexgym, single
        from flexgym.experiments.benchmark.protocol import PROTOCOL
        from flexgym.experiments.trials.trial import BenchmarkTrial

        trial = BenchmarkTrial(replace(PROTOCOL, steps=40_000), "RateSupply", 0, lambda: None)
        print(flexgym.evaluate(single.learn(trial), "RateSupply").score)
        print(flexgym.benchmark(single.learn, "out", tasks=["RateSupply"], seeds=1, steps=40_000).scores.item())
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(program)], cwd=tmp_path, capture_output=True, text=True
    )
    direct, in_a_worker = map(float, done.stdout.split())
    assert in_a_worker == pytest.approx(direct, abs=1e-9)


def score(learner):
    at_hand = SimpleNamespace(open=lambda: learner, modules={})
    protocol = replace(PROTOCOL, steps=2048, episodes=16)
    return jobs.work(jobs.Job("run", protocol, "DeadlineSupply", 0, "test", at_hand), Path())["score"]


@pytest.mark.parametrize("own_generator", [False, True])
def test_watching_a_policy_that_draws_random_numbers_changes_no_score(own_generator):
    def learner(watch):
        def learn(trial):
            generator = np.random.default_rng(0) if own_generator else np.random
            envs = trial.make_vec(32, autoreset_mode="SameStep")
            envs.reset()
            mean = np.zeros(trial.action_space.shape)

            def sample(observations):
                return mean + 0.3 * generator.standard_normal((len(observations), len(mean)))

            if watch:
                trial.watch(sample)
            while trial.used + 32 <= trial.steps:
                actions = sample(range(32))
                rewards = envs.step(actions)[1]
                mean += 0.01 * (rewards - rewards.mean()) @ (actions - mean)
            return lambda observations: np.tile(mean, (len(observations), 1))

        return learn

    assert score(learner(True)) == score(learner(False))


def test_overspending_says_where_the_steps_went_and_how_to_stop():
    trial = BenchmarkTrial(replace(PROTOCOL, steps=100), "RateSupply", 0, lambda: None)
    training, testing = trial.make_vec(40), trial.make_vec(20)
    for envs in (training, testing):
        envs.reset()
    for envs in (training, training, testing):
        envs.step(envs.action_space.sample())
    with pytest.raises(
        flexgym.InputError, match=r"80 to make_vec\(40\) of test_workers.py.*20 to make_vec\(20\)"
    ) as error:
        testing.step(testing.action_space.sample())
    assert "stop when trial.used reaches trial.steps" in str(error.value)


DYING = """
import os, time
def work(job, folder):
    if os.fork() == 0:  # a child that keeps the worker's pipe open, as a data loader's would
        time.sleep(600)
    os._exit(3)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the worker's child is forked")
def test_a_dead_worker_is_noticed_while_its_child_lives(tmp_path, monkeypatch):
    (tmp_path / "dying.py").write_text(DYING)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(runner, "RETRIES", 0)
    monkeypatch.setattr(runner, "LINGER_SECONDS", 0.2)
    import dying

    began = time.monotonic()
    [(_, cause)] = runner.locally([SimpleNamespace(name="job")], tmp_path, 1, dying.work)
    assert "died" in cause
    assert time.monotonic() - began < 590  # that is, before the child has ended by itself
