"""With NUMBA_DISABLE_JIT=1, kernels are plain Python that a debugger can step through, and give the same numbers."""

import os
import pickle
import subprocess
import sys

import numpy as np

from flexgym.core.batch import Batch
from flexgym.core.boundary import Boundary
from flexgym.core.game import Markets
from flexgym.core.making import make_task
from flexgym.core.spaces import UnitBox
from flexgym.registry import GAMES, TASKS

# Small enough to solve in plain Python. The kernels are those of the defaults.
SMALL = {
    "AncillaryConsumer": {"horizon": 4},
    "AncillaryPricing": {"horizon": 4},
    "NonPreemptive": {"horizon": 8, "n_types": 3},
    "DeadlineArrivals": {"horizon": 6, "offers": 1},
    "DeadlineSupplyMarkov": {"horizon": 3, "supply": 1.0},
    "BatteryMarkov": {"days": 1, "prices": 0.1},
    "Fleet": {"n_chargers": 4, "prices": 0.1},
}


def numbers(name, reward):
    """The actions, observations and rewards of one episode."""
    task = make_task(name, SMALL.get(name, {}) | {"reward": reward})
    boundary = (Markets if name in GAMES else Boundary)(Batch(task, 1))
    space = UnitBox((task.agents, task.action_size))
    space.seed(0)
    boundary.seed(0)
    boundary.reset()
    found = [boundary.observe()]
    for _ in range(task.steps):
        actions = space.sample()
        found += [actions, boundary.step(actions)[0], boundary.observe()]
    return np.concatenate([one.ravel() for one in found])


def all_numbers():
    return {(name, reward): numbers(name, reward) for name in (*TASKS, *GAMES) for reward in ("plain", "regret")}


def test_every_task_and_game_gives_the_same_numbers_without_a_warning(tmp_path):
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "FLEXGYM_CACHE": str(tmp_path)}
    done = subprocess.run([sys.executable, "-W", "error", __file__], env=settings, stdout=subprocess.PIPE, check=True)
    interpreted = pickle.loads(done.stdout)
    for case, compiled in all_numbers().items():
        np.testing.assert_allclose(interpreted[case], compiled, rtol=1e-6, atol=1e-6, err_msg=str(case))


if __name__ == "__main__":
    sys.stdout.buffer.write(pickle.dumps(all_numbers()))
