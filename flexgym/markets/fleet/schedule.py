"""The cheapest schedule when all cars and prices are known: for hindsight, and for model-predictive control.

Cars that leave early are a fluid here: after each step, a share `early` of every visit is gone. A unit that is planned
for a later step is then delivered only to the share that is left, which scales that step's price and its limit.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from flexgym.errors import SolverError
from flexgym.markets.fleet.model import Terms
from flexgym.markets.numerics.flow import Jobs, cheapest
from flexgym.markets.numerics.scale import ordinary
from flexgym.support.arrays import Integers, Matrix, Vector

FEWEST_LEFT = 1e-6  # keeps the scaled limits finite
ROUNDING = 1e-9  # a smaller share of the need counts as delivered


class Visits(NamedTuple):
    """Groups of like cars."""

    first: Integers
    stop: Integers  # one past the last step
    need: Vector  # of one car
    cars: Vector  # how many there are

    @classmethod
    def of(cls, first: Integers, stop: Integers, need: Vector) -> tuple["Visits", Integers]:
        """Group single cars, the least laxity first. Also returns the group of each."""
        order = np.lexsort((first, stop, stop - need))
        keys = np.stack([first[order], stop[order], need[order]])
        new = np.r_[True, np.diff(keys, axis=1).any(axis=0)][: len(order)]
        group = np.empty(len(order), np.int64)
        group[order] = new.cumsum() - 1
        leaders = order[new]
        return cls(first[leaders], stop[leaders], need[leaders], np.bincount(group).astype(float)), group


class Schedule(NamedTuple):
    """The charging of cars whose future is known."""

    amounts: Matrix  # (visits, steps): what one car takes if it is still there, or below 0 gives back
    cost: float


def best_schedule(terms: Terms, limit: float, prices: Vector, visits: Visits) -> Schedule:
    """By a flow without discharge, and else by a linear program."""
    left = np.maximum((1 - terms.early) ** np.arange(len(prices)), FEWEST_LEFT)
    cars = visits.cars / left[visits.first]  # so many at step 0 would be the visit's cars when it begins
    penalty = terms.penalty
    if terms.early == 0:  # no rearrangement that delivers one more unit costs this much, so the plan stays the same
        penalty = min(penalty, 10 * len(prices) * (np.abs(prices).max() + terms.wear) or penalty)
    gains = left * (penalty - prices)  # of a unit that is planned for each step
    if terms.max_need and len(cars):
        money = ordinary(prices) or penalty or 1.0
        planned = _with_discharge(terms, visits._replace(cars=cars), gains, left * terms.wear, limit / left, money)
    else:
        jobs = Jobs(visits.first, visits.stop, visits.need * cars, cars)
        planned = cheapest(jobs, -gains[:, None], (limit / left)[:, None], 0.0).given
    wear = terms.wear * left @ np.maximum(-planned, 0).sum(axis=0)
    delivered = left * planned.sum(axis=0)
    needed = visits.need @ visits.cars
    unmet = needed - delivered.sum()
    cost = prices @ delivered + wear + (terms.penalty * unmet if unmet > ROUNDING * needed else 0.0)
    return Schedule(planned / cars[:, None], float(cost))


def _with_discharge(terms: Terms, visits: Visits, gains: Vector, wear: Vector, limits: Vector, money: float) -> Matrix:
    """For each step of each visit, the variables are what it takes, what it gives, and its need afterwards."""
    steps = np.arange(len(gains))
    visit, step = np.nonzero((visits.first[:, None] <= steps) & (steps < visits.stop[:, None]))
    cars = visits.cars[visit]
    size = len(cars)
    begins = step == visits.first[visit]
    cells = np.arange(size)
    later = cells[~begins]
    rows = np.r_[cells, cells, cells, later, size + step, size + step]
    columns = np.r_[cells, size + cells, 2 * size + cells, 2 * size + later - 1, cells, size + cells]
    signs = np.repeat([1.0, -1.0, 1.0, -1.0, 1.0, -1.0], [size, size, size, len(later), size, size])
    needs = np.where(begins, visits.need[visit] * cars, 0.0)
    found = milp(
        np.r_[-gains[step], gains[step] + wear[step], np.zeros(size)] / money,
        constraints=LinearConstraint(
            sparse.csc_array((signs, (rows, columns)), shape=(size + len(steps), 3 * size)),
            np.r_[needs, -limits],
            np.r_[needs, limits],
        ),
        bounds=Bounds(0, np.r_[cars, cars, terms.max_need * cars]),
    )
    if not found.success:
        raise SolverError(f"the car park's schedule could not be solved: {found.message}")
    planned = np.zeros((len(visits.cars), len(steps)))
    planned[visit, step] = found.x[:size] - found.x[size : 2 * size]
    return planned
