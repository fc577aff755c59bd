import json
import signal
import subprocess
import sys
import time
import zipfile
from functools import partial

import numpy as np
import pytest

import flexgym
from flexgym.errors import InputError
from flexgym.learners import models, trainer, zips
from flexgym.registry import TASKS
from flexgym.stored.recipes import ALGORITHMS, Config, resolve
from flexgym.stored.runs import Run

SMALL = {"n_envs": 8, "validation_episodes": 20}


class Stop(Exception):
    pass


@pytest.mark.parametrize(
    ("algorithm", "optimiser"), [*((name, "usual") for name in ALGORITHMS if name != "apg"), ("ppo", "soap")]
)
def test_each_algorithm_resumes_and_exports_what_it_learned(algorithm, optimiser, tmp_path):
    extra = {"ppo": {"batch_size": 64}, "a2c": {}}.get(algorithm, {"learning_starts": 100, "batch_size": 32})
    extra["optimiser"] = optimiser
    config = Config(algorithm=algorithm, steps=960, options={"horizon": 4}, **{algorithm: SMALL | extra})
    run = trainer.prepare(resolve("DeadlineSupply", config), tmp_path / "run")

    def stop(steps, score):
        if steps >= 400:
            raise Stop

    with pytest.raises(Stop):
        trainer.finish(run, stop)
    before, seen = run.progress().curve, []
    trainer.finish(Run.open(run.folder), lambda steps, score: seen.append(steps))
    assert seen[0] == before[-1].steps > 0
    assert run.progress().curve[: len(before)] == before
    assert (run.progress().finished, run.progress().curve[-1].steps) == (True, 960)
    assert run.agent().facts["validation_return"] == max(point.mean_return for point in run.progress().curve)
    observations = flexgym.make_sb3_vec("DeadlineSupply", 16, seed=0, horizon=4).reset()
    expected = flexgym.load(run.folder / "best.zip").predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(run.agent().predict(observations)[0], expected, atol=1e-5)
    assert list((run.folder / "tensorboard").glob("events.*"))


@pytest.mark.parametrize("name", list(TASKS))
def test_each_shipped_recipe_builds(name):
    recipe = resolve(name)
    env = flexgym.make_sb3_vec(name, recipe.n_envs)
    assert models.build(recipe, env, env.task.items).predict(env.reset())[0].shape == (
        recipe.n_envs,
        env.task.action_size,
    )


@pytest.mark.slow
def test_ppo_learns(tmp_path):
    config = Config(steps=150_000, options={"horizon": 6, "allocation": "fixed"}, ppo={"n_envs": 64, "batch_size": 256})
    run = trainer.prepare(resolve("DeadlineSupply", config), tmp_path / "run")
    trainer.finish(run)
    assert flexgym.evaluate(run.agent(), "DeadlineSupply", 300, **config.options).score > 0.8


def test_the_plain_reward_gets_a_long_discount_unless_the_user_sets_one():
    assert resolve("RateSupply").arguments["gamma"] == 0
    assert resolve("RateSupply", Config(options={"reward": "plain"})).arguments["gamma"] == 1
    assert resolve("RateSupply", Config(options={"reward": "plain"}, ppo={"gamma": 0.5})).arguments["gamma"] == 0.5
    own = resolve("RateSupply", Config(options={"reward": "plain"}, ppo={"n_epochs": 2, "plain": {"n_epochs": 3}}))
    assert (own.arguments["gamma"], own.arguments["n_epochs"]) == (1, 3)
    with pytest.raises(InputError, match=r"ppo\.plain must be a table"):
        resolve("RateSupply", Config(ppo={"plain": True}))


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_inside_a_save_leaves_a_run_that_resumes(presses, cli, ctrl_c, monkeypatch, tmp_path):
    write = zipfile._ZipWriteFile.write
    saved = []

    def note(save, model, *arguments):
        saved.append(model.num_timesteps)
        save(model, *arguments)

    def press(file, data):
        nonlocal presses
        while presses and saved[-1] and isinstance(data, memoryview) and len(data) > 1000:  # torch, in mid-record
            presses -= 1
            ctrl_c()
        return write(file, data)

    patient = presses == 1
    for name in ("save_best", "save_checkpoint"):
        monkeypatch.setattr(zips, name, partial(note, getattr(zips, name)))
    monkeypatch.setattr(zipfile._ZipWriteFile, "write", press)
    status, _, errors = cli("train", "RateSupply", "--steps", 18_000, "--set", "horizon=4", "--out", "run")
    assert (status, "--resume run" in errors, presses) == (130, True, 0)
    run, seen = Run.open(tmp_path / "run"), []
    assert not list(run.folder.glob("*partial*"))
    stopped = saved[-1]
    trainer.finish(run, lambda steps, score: seen.append(steps))
    assert (seen[0], run.progress().finished) == (stopped if patient else 0, True)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("how", [pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGKILL])
def test_a_stopped_process_is_resumed_and_scores_the_same_in_another(how, cli, tmp_path):
    folder, command = tmp_path / "run", [sys.executable, "-m", "flexgym"]
    arguments = ["train", "RateSupply", "--steps", "80000", "--set", "horizon=4", "--out", folder]
    with subprocess.Popen([*command, *arguments], stderr=subprocess.PIPE, text=True) as process:
        while not (folder / "progress.json").exists() or len(Run.open(folder).progress().curve) < 3:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(how)
        errors = process.communicate()[1]
    if how == signal.SIGINT:
        assert (process.returncode, "--resume" in errors, "Traceback" in errors) == (130, True, False)
    assert not Run.open(folder).progress().finished
    here = cli.json("run", "--resume", folder, "--episodes", 50)
    arguments = ["evaluate", "RateSupply", "--policy", folder, "--episodes", "50", "--json"]
    there = json.loads(subprocess.run([*command, *arguments], capture_output=True, check=True).stdout)
    assert there == {key: here[key] for key in there}


def test_sac_that_saves_memory_trains_and_restores_its_buffer(tmp_path):
    (tmp_path / "own.toml").write_text("[sac]\noptimize_memory_usage = true\nlearning_starts = 100\n")
    run = flexgym.train("RateSupply", tmp_path / "run", 300, algorithm="sac", config=tmp_path / "own.toml")
    model = models.build(run.recipe, models.ScaledEnv(run.recipe), None)
    zips.restore(model, run.checkpoint)
    buffer = model.replay_buffer
    assert (buffer.pos, buffer.full) == (10, False)
    assert buffer.observations[10, 0, 0] == pytest.approx(10 / 24)
