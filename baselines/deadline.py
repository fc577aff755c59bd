"""Policies for the deadline market."""

import numpy as np

from flexgym.arrays import Matrix
from flexgym.envs.dispatch import Dispatch


def edf(task: Dispatch, observations: Matrix) -> Matrix:
    """Serve the earliest deadline first, and buy only what is due now and not covered."""
    _, supply, waiting = task.read(observations)
    return task.action(np.maximum(waiting[:, 0] - supply, 0))


def due_now(task: Dispatch, observations: Matrix) -> Matrix:
    """Serve only what is due now, and let spare supply go."""
    _, supply, waiting = task.read(observations)
    shares = np.zeros_like(waiting)
    shares[:, 0] = 1
    return task.action(np.maximum(waiting[:, 0] - supply, 0), shares)


def no_purchase(task: Dispatch, observations: Matrix) -> Matrix:
    """Allocate well but never buy, so that every shortfall is an emergency."""
    return task.action(np.zeros(len(observations)))
