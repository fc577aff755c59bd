"""Dynamic programming on a Markov chain, for one level: a battery's state of charge, or the energy delivered so far.

The costs-to-go are carried as piecewise-linear curves, so there is no grid. Averaging over the chain multiplies their
corners, and those that matter less than a tolerance are dropped. The sum of those changes bounds the error.
"""

from typing import NamedTuple

import numpy as np

from flexgym.markets.numerics.piecewise import (
    X,
    Y,
    best_move,
    convex_runs,
    cut,
    least_sum,
    nearness,
    simplified,
    value_at,
)
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import kernel, subroutine
from flexgym.support.compiled.loops import argsort, assign_rows

ROUNDING = 1e-13  # of a cost
# With perfect foresight, these limit all the curves of one recursion, so that it takes seconds at any size.
MOST_CORNERS = 20_000_000
MOST_WORK = 1_000_000_000  # corners times convex runs
FEW_CORNERS = 100  # a curve may always have so many


class Curves(NamedTuple):
    """A curve for each step and state."""

    corners: Matrix
    spans: Integers  # (steps, states, 2): the rows of `corners`


class Storage(NamedTuple):
    """A problem. Step t takes row t of `moves` and `transition`, round and round if they are shorter."""

    moves: Curves  # the cost of each change in the level
    transition: Array  # (steps, states, states)
    least: Vector  # for each step: the level after it
    most: float
    shortfall: Matrix  # (steps, states): the price of ending a step below the least level; inf if that is forbidden


@kernel
def curve_at(curves: Curves, step: int, state: int) -> Matrix:
    span = curves.spans[step % len(curves.spans), state]
    return curves.corners[span[0] : span[1]]


@kernel
def append(curves: Curves, used: int, step: int, state: int, curve: Matrix) -> tuple[Curves, int]:
    """Store a curve after the `used` rows of corners. Returns the curves, which may have grown, and the rows used."""
    if used + len(curve) > len(curves.corners):
        larger = np.empty((2 * (used + len(curve)), 2))
        assign_rows(larger, curves.corners[:used])
        curves = Curves(larger, curves.spans)
    assign_rows(curves.corners[used:], curve)
    curves.spans[step, state, 0] = used
    curves.spans[step, state, 1] = used + len(curve)
    return curves, used + len(curve)


@kernel
def no_curves(steps: int, states: int) -> Curves:
    return Curves(np.empty((4 * steps * states, 2)), np.zeros((steps, states, 2), np.int64))


@kernel
def recurse(problem: Storage, tolerance: float) -> tuple[Curves, float]:
    """The least expected cost after each step, by the level after it, and a bound on the error of any of those."""
    steps = len(problem.least)
    states = problem.moves.spans.shape[1]
    later = no_curves(steps, states)
    used = 0
    error = 0.0
    nothing = np.empty((2, 2))  # what follows the last step costs nothing
    nothing[0, X] = nothing[0, Y] = nothing[1, Y] = 0.0
    nothing[1, X] = problem.most
    means = [cut(nothing, problem.least[-1], problem.most) for _ in range(states)]
    for step in range(steps - 1, -1, -1):
        values = []
        worst = 0.0
        floor = problem.least[step - 1] if step else 0.0
        for state in range(states):
            curve, change = _within_means(means[state], tolerance, steps if states == 1 else 0)
            worst = max(worst, change)
            price = problem.shortfall[step % len(problem.shortfall), state]
            if price < np.inf and curve[0, X] > floor + nearness(curve):  # a lower level is allowed, at that price
                longer = np.empty((len(curve) + 1, 2))
                longer[0, X] = floor
                longer[0, Y] = curve[0, Y] + price * (curve[0, X] - floor)
                assign_rows(longer[1:], curve)
                curve = longer
            later, used = append(later, used, step, state, curve)
            values.append(least_sum(curve_at(problem.moves, step, state), curve, floor, problem.most))
        error += worst
        means = values
        if step and states > 1:
            means = mean_curves(values, problem.transition[(step - 1) % len(problem.transition)])
    corners = np.empty((used, 2))
    assign_rows(corners, later.corners[:used])
    return Curves(corners, later.spans), error


@kernel
def _within_means(curve: Matrix, tolerance: float, steps: int) -> tuple[Matrix, float]:
    """As `simplified`, but it also drops the corners that are only rounding, however large the costs have grown.

    With a number of `steps`, it drops more until that many such curves fit the limits on memory and on work.
    """
    size = 0.0
    for corner in range(len(curve)):
        size = max(size, abs(curve[corner, Y]))
    tolerance = max(tolerance, ROUNDING * size)
    while True:
        simpler, change = simplified(curve, tolerance)
        corners = len(simpler)
        if corners <= FEW_CORNERS or steps == 0:
            return simpler, change
        runs = len(convex_runs(simpler)[0]) - 1
        if corners * steps <= MOST_CORNERS and corners * runs * steps <= MOST_WORK:
            return simpler, change
        tolerance *= 4


@kernel
def mean_curves(curves: list[Matrix], transition: Matrix) -> list[Matrix]:
    """For each row of chances, the mean of the curves. All their bends are sorted once, and then added up in turn."""
    count = 0
    for owner in range(len(curves)):
        count += max(len(curves[owner]) - 1, 0)
    places = np.empty(count)
    bends = np.empty(count)  # the change of slope at each place
    owners = np.empty(count, np.int64)
    index = 0
    for owner in range(len(curves)):
        curve = curves[owner]
        slope = 0.0
        for corner in range(len(curve) - 1):
            after = (curve[corner + 1, Y] - curve[corner, Y]) / (curve[corner + 1, X] - curve[corner, X])
            places[index] = curve[corner, X]
            bends[index] = after - slope
            owners[index] = owner
            slope = after
            index += 1
    order = argsort(places)
    sorted_places = np.empty(count)
    sorted_bends = np.empty(count)
    sorted_owners = np.empty(count, np.int64)
    for rank in range(count):
        sorted_places[rank] = places[order[rank]]
        sorted_bends[rank] = bends[order[rank]]
        sorted_owners[rank] = owners[order[rank]]

    means = []
    for row in range(len(transition)):
        chances = transition[row]
        low = -np.inf  # the levels at which all the curves that can follow are finite
        high = np.inf
        near = 0.0
        for owner in range(len(curves)):
            curve = curves[owner]
            if chances[owner] > 0 and len(curve) == 0:
                low = np.inf
                high = -np.inf
            elif chances[owner] > 0:
                low = max(low, curve[0, X])
                high = min(high, curve[-1, X])
                near = max(near, nearness(curve))
        mean = np.empty((count + 2, 2))
        size = 0
        if low <= high + near:
            mean[0, X] = min(low, high)
            mean[0, Y] = 0.0
            for owner in range(len(curves)):
                if chances[owner] > 0:
                    mean[0, Y] += chances[owner] * value_at(curves[owner], low)
            size = _add_bends(sorted_places, sorted_bends, sorted_owners, chances, high, near, mean)
        means.append(mean[:size])
    return means


@subroutine
def _add_bends(
    places: Vector, bends: Vector, owners: Integers, chances: Vector, high: float, near: float, mean: Matrix
) -> int:
    """Carry the mean from its first corner up to `high`, and return the number of its corners."""
    last_x = mean[0, X]
    last_y = mean[0, Y]
    size = 1
    slope = 0.0
    for index in range(len(places) + 1):
        is_end = index == len(places)
        x = high if is_end else min(places[index], high)
        chance = 1.0 if is_end else chances[owners[index]]
        if x > last_x + near and chance > 0:
            last_y += slope * (x - last_x)
            last_x = x
            mean[size, X] = last_x
            mean[size, Y] = last_y
            size += 1
        if not is_end:
            slope += chance * bends[index]
    return size


@kernel
def decide(moves: Curves, later: Curves, step: Integers, state: Integers, level: Vector) -> Matrix:
    """Two rows, over the cases: the best change in the level, and the cost-to-go, which is inf if none is allowed."""
    found = np.empty((2, len(level)))
    for case in range(len(level)):
        move = curve_at(moves, step[case], state[case])
        rest = curve_at(later, step[case], state[case])
        change = 0.0
        cost = np.inf
        if len(move) and len(rest):
            change, cost = best_move(move, rest, level[case])
            slack = 1e3 * nearness(rest)
            if not rest[0, X] - slack <= level[case] + change <= rest[-1, X] + slack:
                cost = np.inf
        found[0, case] = change
        found[1, case] = cost
    return found


@kernel
def follow(moves: Curves, later: Curves, level: float) -> Vector:
    """The best levels, the first included, where there is one state."""
    levels = np.empty(len(later.spans) + 1)
    levels[0] = level
    for step in range(len(later.spans)):
        change, _ = best_move(curve_at(moves, step, 0), curve_at(later, step, 0), levels[step])
        levels[step + 1] = levels[step] + change
    return levels


def first_cost(problem: Storage, later: Curves, state: int, level: float) -> float:
    _, costs = decide(problem.moves, later, np.zeros(1, np.int64), np.array([state]), np.array([level]))
    return float(costs[0])


class Stakes(NamedTuple):
    """The sums of money that a recursion's tolerance may be a share of."""

    most: float  # a price or a limit that never binds may have inflated this one
    least: float


class Solved(NamedTuple):
    """The result of a recursion."""

    later: Curves  # the least expected cost after each step
    error: float  # a bound on the error of any of those costs
    stake: float  # the sum of money that the tolerance was a share of


def solve(problem: Storage, level: float, precision: float, stakes: Stakes) -> Solved:
    """Recurse with a tolerance of `precision` times the money at stake, from that first level.

    The larger stake is tried first. Where the costs that come out are far smaller, they take its place.
    """
    stake = stakes.most
    while True:
        later, error = recurse(problem, precision * stake + 1e-300)
        costs = np.abs([first_cost(problem, later, state, level) for state in range(later.spans.shape[1])])
        found = max(costs[np.isfinite(costs)].min(initial=stake), stakes.least)
        if stake <= 10 * found or found == 0:
            return Solved(later, error, stake)
        stake = found


def decision_table(problem: Storage, later: Curves, levels: Matrix) -> Array:
    """(2, steps, states, levels): `decide` everywhere. `levels` has a row for each step."""
    shape = (*later.spans.shape[:2], levels.shape[1])
    step, state, point = np.indices(shape).reshape(3, -1)
    return decide(problem.moves, later, step, state, levels[step, point]).reshape(2, *shape)


@kernel
def costs_after(later: Curves, step: Integers, state: Integers, level: Vector) -> Vector:
    """For each case: the least expected cost after that step, from the level that the step has left."""
    costs = np.empty(len(level))
    for case in range(len(level)):
        costs[case] = value_at(curve_at(later, step[case], state[case]), level[case])
    return costs
