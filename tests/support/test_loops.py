"""The plain loops against the numpy functions that they stand for."""

import numpy as np
import pytest

from flexgym.support.compiled import loops


@pytest.mark.parametrize("size", [0, 1, 2, 7, 64, 301])
def test_they_equal_numpy_even_with_ties(size):
    values = np.random.default_rng(size).integers(-5, 6, size).astype(float)
    assert loops.argsort(values).tolist() == np.argsort(values, kind="stable").tolist()
    assert loops.total(values) == values.sum()
    if size:
        assert loops.argmax(values) == values.argmax()
