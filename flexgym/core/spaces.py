"""The action space."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from flexgym.core.draws import derive
from flexgym.support.arrays import Array, Singles
from flexgym.support.compiled.jit import loop


class UnitBox(Box):
    """A Box from -1 to 1. Box's general `sample` would take several times as long as the step that it feeds."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(-1, 1, shape, np.float32)

    def sample(self, mask: Any = None, probability: Any = None) -> Array:
        if mask is not None or probability is not None:
            return super().sample(mask, probability)  # which says why not
        values = np.empty(self.shape, np.float32)
        _fill(self.np_random.bit_generator.random_raw() >> 1, values.reshape(-1))
        return values


@loop
def _fill(key: int, values: Singles) -> None:
    half = len(values) // 2
    for index in range(half):
        bits = derive(np.uint64(key), index)
        values[index] = np.float32(np.int32(bits >> np.uint64(32))) * np.float32(2.0**-31)
        values[half + index] = np.float32(np.int32(bits & np.uint64(0xFFFFFFFF))) * np.float32(2.0**-31)
    if len(values) % 2:
        values[-1] = np.float32(np.int32(derive(np.uint64(key), half) >> np.uint64(32))) * np.float32(2.0**-31)
