"""Household scheduling (Samadi, Schober and Wong): the optimum, its payments and the equilibria under prices.

The payments are those of the Vickrey-Clarke-Groves (VCG) mechanism. A schedule has a row for each appliance and a
column for each step.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexgym.markets.numerics.interior import AIM, Program, blank_columns, minimise, set_column
from flexgym.markets.numerics.water import fill_level
from flexgym.support.arrays import Array, Integers, Mask, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel, loop


class Households(NamedTuple):
    """The appliances of all households, and the cost that they share."""

    owner: Integers
    energy: Vector
    start: Integers
    end: Integers  # included
    min_power: Vector
    max_power: Vector
    value: Matrix  # (appliances, steps): omega, read only within the window
    curvature: float  # delta
    cost_quadratic: Vector
    cost_linear: Vector
    background: Vector  # load that no user controls


@inlined
def utility(power: float, value: float, curvature: float) -> float:
    """Eq. 19: quadratic, and flat past its peak."""
    power = power if curvature * power <= value else value / curvature
    return power * (value - curvature * power / 2)


@kernel
def utilities(market: Households, schedule: Matrix) -> Vector:
    result = np.zeros(len(schedule))
    for appliance in range(len(schedule)):
        for step in range(market.start[appliance], market.end[appliance] + 1):
            result[appliance] += utility(schedule[appliance, step], market.value[appliance, step], market.curvature)
    return result


@kernel
def total_load(market: Households, schedule: Matrix) -> Vector:
    load = market.background.copy()
    for appliance in range(len(schedule)):
        for step in range(len(load)):
            load[step] += schedule[appliance, step]
    return load


@kernel
def energy_cost(market: Households, schedule: Matrix) -> float:
    cost = 0.0
    for step, load in enumerate(total_load(market, schedule)):
        cost += load * (market.cost_quadratic[step] * load + market.cost_linear[step])
    return cost


def marginal_prices(market: Households, schedule: Matrix) -> Vector:
    return 2 * market.cost_quadratic * total_load(market, schedule) + market.cost_linear


def welfare(market: Households, schedule: Matrix) -> float:
    return utilities(market, schedule).sum() - energy_cost(market, schedule)


def windows(market: Households) -> Mask:
    steps = np.arange(len(market.background))
    return (market.start[:, None] <= steps) & (steps <= market.end[:, None])


def by_user(market: Households, values: Array, users: int) -> Array:
    totals = np.zeros((users, *values.shape[1:]))
    np.add.at(totals, market.owner, values)
    return totals


@kernel
def program(market: Households, absent: int) -> tuple[Program, Matrix]:
    """Eq. 9 without one user (-1 for none), in the power above standby. Also returns the standby schedule."""
    count, steps = market.value.shape
    in_windows = 0
    for appliance in range(count):
        in_windows += market.end[appliance] - market.start[appliance] + 1
    columns = blank_columns(2 * in_windows, steps)  # for the rising and the flat part of each utility
    edges = np.zeros(count + 1, np.int64)
    totals = np.zeros(count)
    standby = np.zeros((count, steps))
    j = 0
    for appliance in range(count):
        if market.owner[appliance] != absent:
            low = market.min_power[appliance]
            window = range(market.start[appliance], market.end[appliance] + 1)
            totals[appliance] = market.energy[appliance] - low * len(window)
            width = min(market.max_power[appliance] - low, 2 * totals[appliance])
            for step in window:
                standby[appliance, step] = low
                slope = market.value[appliance, step] - market.curvature * low
                rising = 0.0
                if slope > 0:
                    rising = width if slope >= market.curvature * width else slope / market.curvature
                for cost, curvature, upper in ((-slope, market.curvature, rising), (0.0, 0.0, width - rising)):
                    if upper > 1e-12 * width > 0:
                        set_column(columns, j, step, 1, 1.0, cost, curvature, upper)
                        j += 1
        edges[appliance + 1] = j
    base = total_load(market, standby)
    return Program(columns, edges, totals, base, market.cost_quadratic, market.cost_linear), standby


@loop
def add_amounts(stated: Program, amounts: Vector, schedule: Matrix) -> None:
    for appliance in range(len(schedule)):
        for j in range(stated.edges[appliance], stated.edges[appliance + 1]):
            schedule[appliance, stated.columns.first[j]] += amounts[j]


def optimum(market: Households, absent: int = -1) -> Matrix:
    """The schedule of greatest welfare, by option without one user."""
    stated, schedule = program(market, absent)
    add_amounts(stated, minimise(stated, AIM).amounts, schedule)
    return schedule


def vcg_payment(market: Households, schedule: Matrix, user: int) -> float:
    """The welfare that the others lose by the user's presence (eq. 18)."""
    own = utilities(market, schedule)[market.owner == user].sum()
    return welfare(market, optimum(market, user)) - (welfare(market, schedule) - own)


def unscheduled(market: Households) -> Matrix:
    """Every appliance runs flat out from the start of its window."""
    inside = windows(market)
    spare = (market.energy - market.min_power * inside.sum(axis=1))[:, None]
    width = (market.max_power - market.min_power)[:, None]
    return inside * (market.min_power[:, None] + (spare - width * (inside.cumsum(axis=1) - 1)).clip(0, width))


@kernel
def respond(market: Households, prices: Vector, inertia: float, schedule: Matrix) -> None:
    """Replace the schedule with each appliance's best response to the prices, less `inertia` / 2 for a move squared."""
    shifted = np.zeros(len(prices))
    for appliance in range(len(schedule)):
        first = market.start[appliance]
        stop = market.end[appliance] + 1
        for step in range(first, stop):
            shifted[step] = prices[step] - inertia * schedule[appliance, step]
        values = market.value[appliance, first:stop]
        limits = (market.min_power[appliance], market.max_power[appliance])
        powers = schedule[appliance, first:stop]
        fill_level(values, shifted[first:stop], market.curvature, inertia, limits, market.energy[appliance], powers)


class Adjustment(NamedTuple):
    """The course of the decentralised price updates."""

    schedule: Matrix
    prices: Vector
    rounds: int
    converged: bool


def price_taking(market: Households, max_rounds: int) -> Adjustment:
    """Users answer prices, and the provider moves prices toward marginal cost. It sees only the total load.

    A little inertia on each side makes this Chambolle and Pock's method, which converges even where users are
    indifferent between steps.
    """
    crowd = windows(market).sum(axis=0).clip(min=1)
    steepness = float(2 * (market.cost_quadratic * crowd).mean())
    spread = float((market.value.max(initial=0) + market.cost_linear.max()) / (market.energy.max(initial=0) or 1))
    inertia = np.sqrt(steepness * market.curvature) or steepness or spread or 1.0
    weight = (inertia / crowd) / (inertia / crowd + 2 * market.cost_quadratic)
    schedule = unscheduled(market)
    prices = marginal_prices(market, schedule)
    size = market.energy.max(initial=0)
    for done in range(1, max_rounds + 1):
        before = schedule.copy()
        respond(market, prices, inertia, schedule)
        change = weight * (marginal_prices(market, 2 * schedule - before) - prices)
        prices += change
        schedule_is_still = np.abs(schedule - before).max(initial=0) <= 1e-9 * size
        if schedule_is_still and np.abs(change).max() <= 1e-9 * prices.max():
            return Adjustment(schedule, prices, done, True)
    return Adjustment(schedule, prices, max_rounds, False)


def price_anticipating(market: Households) -> Matrix:
    """The Nash equilibrium under marginal-cost prices (eqs. 12 and 13), which maximises the game's potential."""
    import cvxpy as cp

    from flexgym.markets.numerics.solvers import solve_convex

    stated, schedule = program(market, -1)
    count = stated.edges[-1]
    steps = len(market.background)
    if count == 0:
        return schedule
    step = stated.columns.first[:count]
    cost = stated.columns.cost[:count]
    curvature = stated.columns.curvature[:count]
    upper = stated.columns.upper[:count]
    appliance = np.repeat(np.arange(len(schedule)), np.diff(stated.edges))
    users = market.owner.max() + 1

    def summing(rows: Array, size: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(count), (rows, np.arange(count))), (size, count))

    # The solver's tolerances need energies and prices near 1. What standby alone costs is constant, and left out.
    energy = upper.max()
    standby = stated.base[step] + by_user(market, schedule, users)[market.owner[appliance], step]
    cost = cost + market.cost_linear[step] + 2 * market.cost_quadratic[step] * standby
    curvature = curvature * energy
    quadratic = market.cost_quadratic * energy
    price = max(np.abs(cost).max(), curvature.max(), quadratic.max()) or 1.0
    x = cp.Variable(count, nonneg=True)
    load = summing(step, steps) @ x
    own = summing(market.owner[appliance] * steps + step, users * steps) @ x
    loss = cost @ x + curvature @ cp.square(x) / 2
    loss += quadratic @ cp.square(load) + np.tile(quadratic, users) @ cp.square(own)
    totals = stated.totals.clip(0, np.bincount(appliance, upper, len(schedule)))
    rules = [x <= upper / energy, summing(appliance, len(schedule)) @ x == totals / energy]
    solve_convex(cp.Problem(cp.Minimize(loss / price), rules), "the Nash equilibrium")
    add_amounts(stated, x.value * energy, schedule)
    return schedule
