"""The gradients of paired PPO's two losses at the networks' outputs.

They are written out and compiled, because autograd would take dozens of small steps for them, which together cost a
third as much as the networks' matrix products.
"""

import math

import numpy as np

from flexgym.support.arrays import Singles
from flexgym.support.compiled.jit import kernel

MAX_LOG_RATIO = 5.0  # a decision whose probability has grown by more is left out


@kernel
def actor_gradient(
    mean: Singles, actions: Singles, distances: Singles, advantages: Singles, noise: float, clip: float, pull: float
) -> Singles:
    """The gradient by `mean` of `pull` times its squared size, less PPO's clipped objective, averaged over the rows.

    A row is one decision, whose entries are normal with the standard deviation `noise`. `distances` are the squared
    distances of the actions from the mean that played them, in standard deviations.
    """
    rows, entries = mean.shape
    gradient = np.empty_like(mean)
    for row in range(rows):
        distance = 0.0
        for entry in range(entries):
            distance += (actions[row, entry] - mean[row, entry]) ** 2
        log_ratio = (distances[row] - distance / noise**2) / 2
        ratio = math.exp(min(log_ratio, MAX_LOG_RATIO))
        clipped = ratio > 1 + clip if advantages[row] > 0 else ratio < 1 - clip
        towards_action = 0.0
        if not clipped and log_ratio <= MAX_LOG_RATIO:
            towards_action = advantages[row] * ratio / noise**2 / rows
        towards_zero = 2 * pull / rows
        for entry in range(entries):
            deviation = actions[row, entry] - mean[row, entry]
            gradient[row, entry] = towards_zero * mean[row, entry] - towards_action * deviation
    return gradient


@kernel
def critic_gradient(values: Singles, returns: Singles, weights: Singles) -> Singles:
    """The gradient by `values` of the logarithm of their leads' weighted squared error, which has no unit.

    The axes are the episodes' steps, the copies, and the agents or items. A lead is a value less the copies' mean.
    `returns` are leads already, and the copies of an episode have one weight, so the errors have a mean of 0 too.
    """
    groups, copies, parts = values.shape
    gradient = np.empty_like(values)
    total = 0.0
    for group in range(groups):
        for part in range(parts):
            usual = 0.0
            for copy in range(copies):
                usual += values[group, copy, part] / copies
            for copy in range(copies):
                weight = weights[group, copy, part]
                error = weight * (values[group, copy, part] - usual - returns[group, copy, part])
                total += error * error
                gradient[group, copy, part] = weight * error
    gradient *= np.float32(2 / max(total, 1e-24))
    return gradient
