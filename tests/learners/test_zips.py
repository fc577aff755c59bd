"""A run's best.zip is an ordinary model, and `flexgym.load` leaves a user's zip as it was."""

import subprocess
import sys
import zipfile

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import flexgym

TASK = "RateSupply"
WITHOUT_FLEXGYM = """
import sys, warnings
sys.modules["flexgym"] = None
import stable_baselines3
warnings.simplefilter("error")  # a part that cannot be unpickled gives only a warning
for kind, path in zip(sys.argv[1::2], sys.argv[2::2]):
    model = getattr(stable_baselines3, kind).load(path)
    model.predict(model.observation_space.sample())
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return flexgym.train(TASK, tmp_path_factory.mktemp("zips") / "run", 200_000, reward="plain")


def test_best_zip_loads_without_flexgym(run, tmp_path):
    assert run.recipe.learner == "paired ppo with soap"
    (tmp_path / "sac.toml").write_text('[sac]\noptimiser = "soap"\nlearning_starts = 64\nvalidation_episodes = 4')
    sac = flexgym.train(TASK, tmp_path / "sac", 128, algorithm="sac", config=tmp_path / "sac.toml")
    zips = ["PPO", run.folder / "best.zip", "SAC", sac.folder / "best.zip"]
    done = subprocess.run([sys.executable, "-c", WITHOUT_FLEXGYM, *zips], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_best_zip_learns_further_and_stays_good(run):
    before = flexgym.evaluate(run, TASK, 200).score
    model = PPO.load(run.folder / "best.zip", flexgym.make_sb3_vec(TASK, 4), seed=0)
    first = model.policy.action_net.weight.detach().clone()
    assert flexgym.evaluate(model, TASK, 200).score == pytest.approx(before, abs=1e-4)
    assert flexgym.evaluate(model.learn(6000), TASK, 200).score > before - 0.02
    assert not torch.equal(first, model.policy.action_net.weight)


def test_a_schedule_is_kept_or_else_its_loss_stops_learning(tmp_path):
    envs = flexgym.make_sb3_vec(TASK)
    model = PPO("MlpPolicy", envs, lambda left: 1e-3 * left, 8, 8, clip_range=lambda left: 0.3 * left)
    model.save(tmp_path / "own.zip")
    loaded = flexgym.load(tmp_path / "own.zip")
    assert (loaded.lr_schedule(0.5), loaded.clip_range(1)) == (5e-4, 0.3)

    with zipfile.ZipFile(tmp_path / "own.zip") as own, zipfile.ZipFile(tmp_path / "foreign.zip", "w") as foreign:
        for name in own.namelist():
            foreign.writestr(name, b"- Python: 3.8.10" if name == "system_info.txt" else own.read(name))
    loaded = flexgym.load(tmp_path / "foreign.zip")
    seen = envs.reset()
    np.testing.assert_equal(loaded.predict(seen, deterministic=True), model.predict(seen, deterministic=True))
    loaded.set_env(envs)
    with pytest.raises(flexgym.InputError, match="can play but not learn"):
        loaded.learn(8)
