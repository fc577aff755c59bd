"""Counter-based random numbers (SplitMix64), so that an episode depends on its key and on nothing else."""

import numpy as np

from flexgym.support.arrays import Keys, Matrix
from flexgym.support.compiled.jit import inlined, kernel, wrapping


@wrapping
def derive(key: np.uint64, counter: int) -> np.uint64:
    """The key's `counter`-th child, itself usable as a key."""
    z = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(key: np.uint64, counter: int, low: float, high: float) -> float:
    return low + (high - low) * (float(np.int64(derive(key, counter) >> np.uint64(11))) * 2.0**-53)


@inlined
def integer(key: np.uint64, counter: int, low: int, high: int) -> int:
    """Both ends are included."""
    return low + int(uniform(key, counter, 0.0, high - low + 1.0))


@kernel
def uniforms(keys: Keys, count: int) -> Matrix:
    """A row of numbers from 0 to 1 for each key, apart from those that `uniform` gives for small counters."""
    values = np.empty((len(keys), count))
    for row in range(len(keys)):
        for column in range(count):
            values[row, column] = uniform(keys[row], 2**32 + column, 0.0, 1.0)
    return values
