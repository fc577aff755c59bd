"""The Nash equilibrium of households who declare values under marginal-cost payments.

It is not the paper's equilibrium of price anticipators, in which each chooses her schedule. Here the others' schedules
answer hers through their declarations, and one declaration serves for all days.
"""

import numpy as np

from flexgym.markets.household.declarations import Declarations
from flexgym.support.arrays import Array, Matrix

ROUNDS = 60
SERIES = 8
FULL_STEPS = 20  # after these the steps shrink, since an equilibrium may lie on a kink of a payoff


def nash_declarations(markets: Declarations, values: Matrix, limits: tuple[float, float]) -> Matrix:
    """All climb their mean payoffs over the markets at once. Each has one appliance, and a row of true `values`."""
    declared = values.copy()
    for done in range(ROUNDS):
        schedules = markets.clear(np.tile(declared, (len(markets.energy), 1, 1))).schedules
        free = (schedules > 0) & (schedules < markets.max_power[..., None])
        slopes, effects = _slopes(markets, values, schedules, free)
        counts = free.sum(axis=0)
        steps = markets.curvature * slopes.sum(axis=0) / counts.clip(min=1)
        declared += steps / max(1 + (done - FULL_STEPS) / 2, 1)
        # Where her power is always at a limit there is no slope. She declares her value less her effect on her bill.
        shaded = values - effects.mean(axis=0)
        offsets = (counts * (declared - shaded)).sum(axis=1) / counts.sum(axis=1).clip(min=1)
        declared = np.where(counts > 0, declared, shaded + offsets[:, None]).clip(*limits)
    return declared


def _slopes(markets: Declarations, values: Matrix, schedules: Array, free: Array) -> tuple[Array, Array]:
    """By market, household and step: her payoff's slope in her declared value, and her bill's in her power, less the
    price."""
    counts = free.sum(axis=2, keepdims=True).clip(min=1)

    def moves(changes: Array) -> Array:
        """How her schedule answers changes of her values at fixed prices."""
        mean = (free * changes).sum(axis=2, keepdims=True) / counts
        return free * (changes - mean) / markets.curvature

    # How supply less demand answers the prices.
    elasticity = -(free / counts).transpose(0, 2, 1) @ free / markets.curvature
    steps = np.arange(values.shape[1])
    elasticity[:, steps, steps] += free.sum(axis=1) / markets.curvature + 1 / (2 * markets.cost_quadratic)
    margins = values - markets.curvature * schedules - markets.prices(schedules)[:, None]
    inverse = np.linalg.inv(elasticity)
    effects = np.zeros(schedules.shape)
    for _ in range(SERIES):  # the others alone answer her, so her own part is taken out of the elasticity
        effects = (schedules + moves(effects)) @ inverse
    return moves(margins - (moves(margins) + schedules) @ inverse), effects
