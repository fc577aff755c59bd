"""A job on a cluster may be stopped, requeued or run twice at once, and its disk may be full. No work is lost."""

import errno
import json
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import flexgym
from flexgym.baselines.agent import Agent
from flexgym.learners import trainer
from flexgym.stored.recipes import Request
from flexgym.stored.runs import Run
from flexgym.support import storage
from flexgym.support.interrupts import Terminated

STEPS = 60_000


def begun():
    return trainer.begin(Request("RateSupply", steps=STEPS, out=Path("run")))


def test_sigterm_saves_a_checkpoint_from_which_the_run_resumes(cli):
    stopped_at = []

    def preempt(steps, point):
        if steps > STEPS / 3:
            stopped_at.append(steps)
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Terminated):
        trainer.finish(begun(), preempt)
    resumed_at = []
    trainer.finish(Run.open(Path("run")), lambda steps, point: resumed_at.append(steps))
    assert resumed_at[0] == stopped_at[0]
    assert Run.open(Path("run")).progress().finished


def test_a_kill_between_the_checkpoint_and_the_agent_leaves_a_true_account(cli, monkeypatch):
    save = Agent.save

    def killed(agent, path):
        if agent.facts["steps"] > 0:
            raise MemoryError
        save(agent, path)

    with monkeypatch.context() as patch:
        patch.setattr(Agent, "save", killed)
        with pytest.raises(MemoryError):
            trainer.finish(begun())
    run = Run.open(Path("run"))
    assert run.kept().steps == run.agent().facts["steps"] == 0
    run = flexgym.train(resume="run")
    assert run.kept().mean_return == max(point.mean_return for point in run.progress().curve)
    assert run.agent().facts["validation_return"] == run.kept().mean_return


def test_a_requeued_run_keeps_its_scores_unless_it_is_told_not_to(cli):
    cli.json("run", "RateSupply", "--steps", 100, "--episodes", 40, "--shift", "winter", "--out", "run")
    scores = Path("run/scores.json").read_bytes()
    cli.json("run", "--resume", "run")
    assert "--overwrite" in cli("run", "--resume", "run", "--episodes", 8)[2]
    assert Path("run/scores.json").read_bytes() == scores
    cli.json("run", "--resume", "run", "--episodes", 8, "--overwrite")
    assert json.loads(Path("run/scores.json").read_text())["episodes"] == 8


def test_a_second_command_cannot_take_the_folder_of_one_that_is_still_working(cli):
    with storage.claimed(Path("out")):
        assert "out" in cli.refused("evaluate", "RateSupply", "--policy", "even", "--episodes", 4, "--out", "out")
    cli.json("evaluate", "RateSupply", "--policy", "even", "--episodes", 4, "--out", "out")


def test_a_full_disk_is_named_and_the_folder_can_be_used_again(cli, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        with pytest.raises(OSError, match=r"No space left.*run\.json"):
            begun()
    assert begun().folder == Path("run")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")
def test_a_forked_worker_can_use_highs_after_its_parent_has():
    program = """
        import multiprocessing, warnings
        from scipy.optimize import milp
        import flexgym

        def solve():
            milp([-1, -1], integrality=[1, 1], bounds=(0, 5), constraints=([[2, 3]], 0, 7.5))

        with warnings.catch_warnings(action="ignore"):
            milp([1], integrality=[1], options={"threads": 4})  # as on a machine with eight cores
            worker = multiprocessing.get_context("fork").Process(target=solve, daemon=True)
            worker.start()
        worker.join(120)
        worker.kill()
        assert worker.exitcode == 0
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(program)], check=True)
