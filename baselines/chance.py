"""The random policy."""

import zlib

import numpy as np

from flexgym.core.draws import uniform
from flexgym.core.task import Task
from flexgym.support.arrays import Keys, Matrix
from flexgym.support.compiled.jit import loop


def random(task: Task, observations: Matrix) -> Matrix:
    """Act uniformly at random. The observation is the seed, so that results repeat at any batch size."""
    actions = np.empty((len(observations), task.action_size))
    _fill(np.array([zlib.crc32(row) for row in np.ascontiguousarray(observations)], np.uint64), actions)
    return actions


@loop
def _fill(keys: Keys, actions: Matrix) -> None:
    for row in range(len(keys)):
        for column in range(actions.shape[1]):
            actions[row, column] = uniform(keys[row], column, -1.0, 1.0)
