"""The cheapest way to charge electric vehicles with perfect foresight, as a sparse program. Energy is kWh a step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from flexgym.errors import SolverError
from flexgym.markets.numerics.flow import Circuits, Jobs
from flexgym.markets.numerics.scale import ordinary
from flexgym.markets.numerics.solvers import MAX_SECONDS, PROVEN
from flexgym.markets.site.battery_plan import Peaks
from flexgym.support.arrays import Integers, Mask, Vector


class Lot(NamedTuple):
    """A charging site whose future is known."""

    cars: Jobs
    excused: Vector  # for each car: what may be left undelivered at no penalty, since it stays on past the end
    seat: Integers
    circuits: Circuits
    supply: Vector
    prices: Vector
    limit: float
    penalty: float
    peaks: Sequence[Peaks]


class Charging(NamedTuple):
    """A plan for the cars, with its cost and a bound on the least cost."""

    car: Integers  # these three have an entry for each car and step of its stay
    step: Integers
    energy: Vector
    imports: Vector
    unmet: Vector  # for each car
    cost: float
    bound: float


def best_charging(lot: Lot, least: float = 0.0, seconds: float = MAX_SECONDS, early: bool = False) -> Charging:
    """With `least`, a car takes that much in a step or nothing. With `early`, the earliest cheapest plan wins.

    An integer search that is stopped gives its best plan. A linear program that is stopped has none, and raises.
    """
    cars = lot.cars
    steps = len(lot.prices)
    lengths = lot.cars.stop - lot.cars.first
    car = np.arange(len(lengths)).repeat(lengths)  # an entry for each car and step of its stay
    first_entry = lengths.cumsum() - lengths
    step = cars.first[car] + np.arange(len(car)) - first_entry[car]
    rates = np.minimum(cars.rate, cars.energy.max(initial=0.0))  # a rate that no car can use is of no account
    unit = np.median(rates[rates > 0]) if rates.any() else 1.0
    money = ordinary(lot.prices) or lot.penalty or 1.0
    sizes = [len(car), steps, len(lengths), *(peaks.period.max() + 1 for peaks in lot.peaks)]
    given, imports, unmet, *caps = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])  # the variables' columns
    total = sum(sizes)
    every = np.arange(steps)

    def rows(count: int, *terms: tuple[Integers, Integers, float]) -> sparse.csr_array:
        """Each term puts one coefficient at its pairs of a row and a column."""
        row = np.concatenate([own for own, _, _ in terms])
        column = np.concatenate([own for _, own, _ in terms])
        value = np.concatenate([np.full(len(own), coefficient) for own, _, coefficient in terms])
        return sparse.csr_array((value, (row, column)), (count, total))

    constraints = []

    def require(matrix: sparse.csr_array, low: Vector | float, high: Vector | float) -> None:
        if matrix.shape[0]:
            constraints.append(LinearConstraint(matrix, low / unit, high / unit))

    accounted_for = rows(len(lengths), (car, given, 1.0), (np.arange(len(lengths)), unmet, 1.0))
    require(accounted_for, cars.energy - lot.excused, cars.energy)
    supply_used = rows(steps, (step, given, 1.0), (every, imports, -1.0))
    require(supply_used, 0, lot.supply)
    for peaks, cap in zip(lot.peaks, caps, strict=True):
        require(rows(steps, (every, imports, 1.0), (every, cap[peaks.period], -1.0)), -np.inf, peaks.free_by_step())
    for group in range(1, len(lot.circuits.limit)):
        inside = in_circuit(lot.circuits, group)[lot.seat[car]]
        require(rows(steps, (step[inside], given[inside], 1.0)), -np.inf, lot.circuits.limit[group])

    costs = np.zeros(total)
    lower = np.zeros(total)
    upper = np.full(total, np.inf)
    kinds = np.zeros(total)
    costs[imports] = lot.prices
    costs[unmet] = lot.penalty
    upper[given] = rates[car]
    upper[imports] = lot.limit
    for peaks, cap in zip(lot.peaks, caps, strict=True):
        costs[cap] = peaks.charge
    if least > 0:  # HiGHS's semi-continuous variables
        lower[given] = np.minimum(least, np.minimum(rates, cars.energy))[car]
        kinds[given] = 2 * (lower[given] > 0)
    settings = {"bounds": Bounds(lower / unit, upper / unit), "integrality": kinds}
    options = {"mip_rel_gap": PROVEN / 10, "time_limit": max(seconds, 0.01)}
    penalty, highest = _caps_on_costs(lot, least > 0)
    capped = np.minimum(costs, highest) / money
    capped[unmet] = penalty / money
    found = milp(capped, constraints=constraints, options=options, **settings)
    if found.status == 1 and not kinds.any():
        raise SolverError(f"the charging plan was not found within the limit of {seconds:g} s")
    if found.status == 1 and found.x is None:
        raise SolverError("no plan that keeps to min_power was found within time_limit")
    if found.x is None:
        raise SolverError(f"the charging plan could not be solved: {found.message}")
    plan = found.x
    bound = (found.mip_dual_bound if kinds.any() else found.fun) * unit * money
    if early and len(car):
        lateness = np.zeros(total)
        on = plan > 1e-7
        lateness[given] = step / steps
        lateness[unmet] = 2
        bounds = Bounds(lower * on / unit, np.where(on | (kinds == 0), upper, 0) / unit)
        as_cheap = LinearConstraint(capped, ub=found.fun + 1e-10 * abs(found.fun))
        second = milp(
            lateness, constraints=[*constraints, as_cheap], bounds=bounds, options={"time_limit": MAX_SECONDS}
        )
        if second.status == 0 and capped @ second.x.clip(min=0) <= found.fun + PROVEN * max(abs(found.fun), 1):
            plan = second.x
    plan = np.where(plan > 1e-9, plan * unit, 0.0)
    missing = (cars.energy - lot.excused - np.bincount(car, plan[given], len(lengths))).clip(min=0)
    missing[missing <= 1e-8 * unit] = 0.0
    plan[unmet] = missing
    cost = float(costs @ plan)
    if not kinds.any():  # the linear program leaves as little unmet as any plan can
        bound += (lot.penalty - penalty) * missing.sum()
    return Charging(car, step, plan[given], plan[imports], missing, cost, min(bound, cost))


def _caps_on_costs(lot: Lot, whole: bool) -> tuple[float, float]:
    """The highest penalty, and the highest other cost, that the program is given. HiGHS errs if they lie far apart.

    One more kWh never costs more than the dearest price and all the demand charges, so any penalty above that gives
    the same plan. Likewise, a price or a charge that outweighs the penalty in every step is never paid.
    """
    margin = 1e4 if whole else 100  # whole-number choices may trade much energy for little
    dearest = np.abs(lot.prices).max() + sum(peaks.charge for peaks in lot.peaks)
    penalty = min(lot.penalty, margin * dearest or lot.penalty)
    best_gain = penalty - min(lot.prices.min(), 0.0)
    return penalty, 100 * len(lot.prices) * best_gain or np.inf


def cost_of_cars_alone(lot: Lot) -> float:
    """A quick bound: each car takes its cheapest steps with no limit and no demand charge, and any sun is free."""
    prices = np.where(lot.supply > 0, lot.prices.clip(max=0), lot.prices)
    total = 0.0
    for first, stop, energy, rate, excused in zip(*lot.cars, lot.excused, strict=True):
        offers = np.sort(prices[first:stop])
        owed = np.diff(np.minimum(rate * np.arange(len(offers) + 1), energy - excused))
        allowed = np.diff(np.minimum(rate * np.arange(len(offers) + 1), energy))
        total += owed @ offers.clip(max=lot.penalty) + (allowed - owed) @ offers.clip(max=0)
    return total


def in_circuit(circuits: Circuits, group: int) -> Mask:
    """Which circuits are that one, or lie in it."""
    inside = np.arange(len(circuits.limit)) == group
    for other in range(group + 1, len(inside)):
        inside[other] = inside[circuits.parent[other]]
    return inside
