"""Plain loops for kernels to use in place of numpy's functions, which numba takes up to seconds each to compile."""

import numpy as np

from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel


@inlined
def total(values: Vector) -> float:
    """For `values.sum()`."""
    result = 0.0
    for index in range(len(values)):
        result += values[index]
    return result


@inlined
def argmax(values: Vector) -> int:
    """For `values.argmax()`, where no value is NaN."""
    best = 0
    for index in range(1, len(values)):
        if values[index] > values[best]:
            best = index
    return best


@inlined
def assign(target: Vector, values: Vector) -> None:
    """For `target[: len(values)] = values`."""
    for index in range(len(values)):
        target[index] = values[index]


@inlined
def assign_rows(target: Matrix, values: Matrix) -> None:
    """The same for matrices."""
    for row in range(len(values)):
        for column in range(values.shape[1]):
            target[row, column] = values[row, column]


@kernel
def argsort(values: Vector) -> Integers:
    """For `np.argsort(values, kind="stable")`."""
    order = np.empty(len(values), np.int64)
    for index in range(len(values)):
        order[index] = index
    return sort_indices(order, values)


@kernel
def sort_indices(order: Integers, values: Vector) -> Integers:
    """The indices by rising value, and equals in their given order, by a merge sort. `order` is overwritten."""
    count = len(order)
    merged = np.empty(count, np.int64)
    width = 1
    while width < count:
        for first in range(0, count, 2 * width):
            _merge(order, values, first, min(first + width, count), min(first + 2 * width, count), merged)
        order, merged = merged, order
        width *= 2
    return order


@inlined
def _merge(order: Integers, values: Vector, first: int, middle: int, stop: int, merged: Integers) -> None:
    """Merge two sorted runs. It has no branches, which would be guessed wrong half the time."""
    left = first
    right = middle
    for place in range(first, stop):
        one = order[np.uint64(min(left, middle - 1))]  # an unsigned index is not checked for being negative
        other = order[np.uint64(min(right, stop - 1))]
        from_right = (left == middle) | ((right < stop) & (values[np.uint64(other)] < values[np.uint64(one)]))
        merged[np.uint64(place)] = other if from_right else one
        left += 1 - from_right
        right += from_right
