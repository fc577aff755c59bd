"""Cholesky's method for the small systems of prices that kernels solve."""

import numpy as np

from flexgym.support.arrays import Matrix, Vector
from flexgym.support.compiled.jit import subroutine


@subroutine
def factorise(matrix: Matrix) -> None:
    """Factor the upper triangle in place. The diagonal is left inverted, and a lost pivot freezes its price."""
    size = len(matrix)
    for row in range(size):
        inverse = 1 / np.sqrt(matrix[row, row]) if matrix[row, row] > 0 else 0.0
        matrix[row, row] = inverse
        for column in range(row + 1, size):
            matrix[row, column] *= inverse
        for below in range(row + 1, size):
            for column in range(below, size):
                matrix[below, column] -= matrix[row, below] * matrix[row, column]


@subroutine
def substitute(factor: Matrix, values: Vector) -> None:
    """Solve with a Cholesky factor, in place: forward, then back."""
    for row in range(len(values)):
        values[row] *= factor[row, row]
        for column in range(row + 1, len(values)):
            values[column] -= factor[row, column] * values[row]
    for row in range(len(values) - 1, -1, -1):
        for column in range(row + 1, len(values)):
            values[row] -= factor[row, column] * values[column]
        values[row] *= factor[row, row]
