"""Many small household markets at once, in which each household declares the values of one appliance."""

from typing import Literal, NamedTuple

import numpy as np

from flexgym.arrays import Array, Integers, Matrix, Vector
from flexgym.jit import kernel
from flexgym.markets.household import Households, add_amounts, energy_cost, program, utilities
from flexgym.markets.interior import minimise

Payment = Literal["vcg", "marginal"]


class Markets(NamedTuple):
    energy: Matrix  # (markets, households)
    start: Integers
    end: Integers
    background: Matrix  # (markets, slots)
    max_power: float
    curvature: float
    cost_quadratic: Vector
    cost_linear: Vector

    def select(self, rows: Array) -> "Markets":
        return Markets(self.energy[rows], self.start[rows], self.end[rows], self.background[rows], *self[4:])

    def windows(self) -> Array:
        slots = np.arange(len(self.cost_linear))
        return (self.start[..., None] <= slots) & (slots <= self.end[..., None])

    def utility(self, powers: Array, values: Array) -> Array:
        """The sum over the slots, which are the last axis."""
        powers = np.minimum(powers, values / self.curvature)
        return (powers * (values - self.curvature * powers / 2)).sum(axis=-1)

    def prices(self, schedules: Array) -> Matrix:
        return 2 * self.cost_quadratic * (schedules.sum(axis=1) + self.background) + self.cost_linear

    def clear(self, values: Array, absent: int = -1) -> tuple[Array, Vector]:
        """The best schedules for the declared values, and their declared welfare."""
        return _clear(self, values, absent, 0, np.zeros_like(self.background))

    def marginal_bound(self, values: Array, household: int) -> Vector:
        """No declaration earns the household more than this at marginal-cost prices.

        Her bill is her VCG payment plus the amount by which the others' loss is convex in her load. They can ease it
        only by moving, each at the price of its curvature, which bounds that convexity from below in every slot.
        Valid while no one reaches the flat part of a utility.
        """
        others = np.delete(self.windows(), household, axis=1).sum(axis=1)
        steep = 2 * self.cost_quadratic
        bend = steep / (1 + steep * others / self.curvature)
        schedules, welfare = _clear(self, values, -1, household, bend)
        return welfare - (bend * schedules[:, household] ** 2).sum(axis=1) / 2 - self.clear(values, household)[1]


@kernel
def _clear(markets: Markets, values: Array, absent: int, bent: int, bend: Matrix) -> tuple[Array, Vector]:
    """One household's curvature is raised by `bend` for the choice of the schedule."""
    schedules, welfare, count = np.zeros(values.shape), np.zeros(len(values)), values.shape[1]
    owner, low, high = np.arange(count), np.zeros(count), np.full(count, markets.max_power)
    for row in range(len(values)):
        market = Households(
            owner,
            markets.energy[row],
            markets.start[row],
            markets.end[row],
            low,
            high,
            values[row],
            markets.curvature,
            markets.cost_quadratic,
            markets.cost_linear,
            markets.background[row],
        )
        stated, _ = program(market, absent)
        for j in range(stated.edges[bent], stated.edges[bent + 1]):
            stated.columns.curvature[j] += bend[row, stated.columns.first[j]]
        add_amounts(stated, minimise(stated).amounts, schedules[row])
        welfare[row] = utilities(market, schedules[row]).sum() - energy_cost(market, schedules[row])
    return schedules, welfare
