"""Envs that a release pickled in the middle of their work go on as they would have."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

# For each kind of env: its pickle, and the sum of the rewards that it then gave for actions of 0.2.
STORED = pickle.loads(lzma.decompress((Path(__file__).parent / "pickles" / "f53ef98-envs.pkl.xz").read_bytes()))


@pytest.mark.parametrize("name", STORED)
def test_a_pickled_env_gives_the_rewards_that_it_did(name):
    content, earned = STORED[name]
    env = pickle.loads(content)
    if name == "parallel":
        rewards = list(env.step({agent: np.full(1, 0.2) for agent in env.agents})[1].values())
    else:
        rows = [env.num_envs] if name.startswith("sb3") else []
        rewards = env.step(np.full((*rows, *env.action_space.shape), 0.2))[1]
    assert np.sum(rewards) == pytest.approx(earned, abs=1e-4)
