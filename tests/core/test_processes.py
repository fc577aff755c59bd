"""What the package does to, and needs from, the process around it."""

import os
import subprocess
import sys

import pytest

FORKED = """
import gymnasium as gym, numpy as np, torch, flexgym

def returns(envs):
    envs.reset(seed=0)
    actions = np.full(envs.action_space.shape, 0.25, np.float32)
    return sum(envs.step(actions)[1] for _ in range(30))

task = "flexgym/DeadlineSupply-v0"
(torch.ones(256, 256) @ torch.ones(256, 256)).sum()
expected = returns(gym.make_vec(task, 8192))[:2]
forked = gym.make_vec(task, 2, vectorization_mode="async", vector_kwargs={"context": "fork"})
np.testing.assert_allclose(returns(forked), expected, rtol=1e-12)
forked.close()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_workers_forked_after_torch_and_a_large_batch_agree_with_it():
    done = subprocess.run([sys.executable, "-c", FORKED], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
