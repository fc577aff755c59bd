"""Numerical search for the best point of a box, where the payoff may have kinks, steps and several peaks."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from flexgym.support.arrays import Matrix, Vector

ROUNDS = 30
TRIES = 32
STEP = 1e-4
POLISH = 60  # gradients
BRIEF_ROUNDS = 2
BRIEF_POLISH = 6


def climb(
    payoffs: Callable[[Matrix], Vector], starts: Matrix, generator: np.random.Generator, brief: bool = False
) -> Vector:
    """From the best start, try random moves of all sizes within [-1, 1], and end with a gradient method."""
    size = starts.shape[1]
    tried = np.vstack([starts, generator.uniform(-1, 1, (0 if brief else TRIES, size))])
    for _ in range(BRIEF_ROUNDS if brief else ROUNDS):
        best = tried[payoffs(tried).argmax()]
        moves = generator.normal(size=(TRIES, size)) * 10 ** generator.uniform(-2.5, 0, (TRIES, 1))
        moves[::2] *= generator.random(moves[::2].shape) < 2 / size  # half of them in a few entries alone
        tried = np.vstack([best, (best + moves).clip(-1, 1)])
    best = tried[payoffs(tried).argmax()]

    def loss(point: Vector) -> tuple[float, Vector]:
        steps = np.where(point + STEP <= 1, STEP, -STEP)
        values = payoffs(np.vstack([point, point + np.diag(steps)]))
        return -values[0], (values[0] - values[1:]) / steps

    options = {"maxfun": BRIEF_POLISH, "maxls": 4, "ftol": 1e-9} if brief else {"maxfun": POLISH, "ftol": 1e-12}
    polished = minimize(loss, best, jac=True, bounds=[(-1, 1)] * size, options=options).x
    return polished if np.diff(payoffs(np.array([best, polished])))[0] > 0 else best
