"""Consumers in the deadline market: their utilities, and what a report earns them (eq. 6)."""

from typing import Literal, get_args

import numpy as np

from flexgym.markets.deadline.supplier import fill_early_shares
from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel, subroutine
from flexgym.support.compiled.loops import argmax, argsort, total

Utility = Literal["linear", "all_or_nothing", "convex", "concave", "staircase"]
UTILITIES = get_args(Utility)
LINEAR, ALL_OR_NOTHING, CONVEX, CONCAVE, STAIRCASE = range(5)
STAIRS = 4
TANGENTS = 17
ROUNDING = 1e-6  # a share this near to a stair has reached it, since actions are float32


@inlined
def satisfaction(utility: int, share: float) -> float:
    """Utility over R x q, given the share of q that came in time. All but `concave` meet Assumption 1."""
    share = min(share, 1.0)
    if utility == LINEAR:
        return share
    if utility == CONVEX:
        return share * share
    if utility == CONCAVE:
        return share * (2 - share)
    stairs = STAIRS if utility == STAIRCASE else 1
    return np.floor((share + ROUNDING) * stairs) / stairs


def truthful_is_dominant(utility: Utility, value: float, firm_price: float) -> bool:
    """The conditions of Theorem 3."""
    return value >= firm_price and utility != "concave"


@kernel
def early_shares(demand: Vector, supply: Matrix, deadline: int) -> Matrix:
    """For each path, the share of each class that has arrived by the end of step `deadline`."""
    shares = np.empty(supply.shape)
    for path in range(len(supply)):
        fill_early_shares(demand, supply[path], deadline, shares[path])
    return shares


@kernel
def satisfactions(utility: int, shares: Matrix, bundle: Vector) -> Vector:
    """On each path, for a bundle that is given in shares of q."""
    result = np.empty(len(shares))
    for path in range(len(shares)):
        received = 0.0
        for step in range(len(bundle)):
            received += shares[path, step] * bundle[step]
        result[path] = satisfaction(utility, received)
    return result


@kernel
def best_bundle(utility: int, value: float, shares: Matrix, menu: Vector, deadline: int) -> Vector:
    """A price taker's best bundle of at most q, in shares of q. It is exact for every utility but `staircase`.

    A convex payoff peaks at a corner. The concave one is a quadratic, and is climbed from the best corner. Not ordering
    counts as one more deadline.
    """
    steps = len(menu)
    paths = len(shares)
    payoffs = np.zeros(steps + 1)
    for step in range(steps):
        gained = 0.0
        for path in range(paths):
            gained += satisfaction(utility, shares[path, step])
        payoffs[step] = value * (gained / paths) - menu[step]
    payoffs[deadline] += 1e-12 * value  # a tie goes to the truth
    corner = argmax(payoffs)
    bundle = np.zeros(steps + 1)
    bundle[corner] = 1.0
    if utility == CONCAVE:
        gradient = np.zeros(steps + 1)
        curvature = np.zeros((steps + 1, steps + 1))  # minus the Hessian
        for row in range(steps):
            for column in range(steps):
                products = 0.0
                for path in range(paths):
                    products += shares[path, row] * shares[path, column]
                curvature[row, column] = 2 * value * (products / paths)
            gradient[row] = 2 * value * (total(shares[:, row]) / paths) - menu[row] - curvature[row, corner]
        _climb(gradient, curvature, 1e-12 * value, bundle)
    return bundle[:steps]


@subroutine
def _climb(gradient: Vector, curvature: Matrix, tolerance: float, bundle: Vector) -> None:
    """Maximise a concave quadratic over the simplex, by moving energy between two deadlines at a time."""
    for _ in range(100_000):
        up = argmax(gradient)
        down = -1
        for step in range(len(bundle)):
            if bundle[step] > 0 and (down < 0 or gradient[step] < gradient[down]):
                down = step
        if gradient[up] - gradient[down] <= tolerance:
            break
        bend = curvature[up, up] + curvature[down, down] - 2 * curvature[up, down]
        moved = min((gradient[up] - gradient[down]) / max(bend, 1e-300), bundle[down])
        bundle[up] += moved
        bundle[down] -= moved
        for step in range(len(bundle)):
            gradient[step] -= moved * (curvature[up, step] - curvature[down, step])


def envelope(utility: Integers, value: Vector, quantity: Vector) -> tuple[Matrix, Matrix]:
    """For each consumer, the slopes and widths of a concave curve that is nowhere below her utility."""
    touches = np.linspace(0, 1, TANGENTS)
    widths = np.diff(np.r_[0, (touches[1:] + touches[:-1]) / 2, 1])
    return value[:, None] * np.where(utility[:, None] == CONCAVE, 2 - 2 * touches, 1), quantity[:, None] * widths


@kernel
def hindsight_welfare(deadlines: Integers, values: Vector, amounts: Vector, supply: Matrix, firm_price: float) -> float:
    """The best welfare, as a mean over paths: free energy goes to the keenest, and firm to all who would pay."""
    paths, steps = supply.shape
    welfare = 0.0
    order = argsort(values)
    spare = np.empty(steps)  # the free energy up to each step that is not yet given
    for path in range(paths):
        for step in range(steps):
            spare[step] = supply[path, step] + (spare[step - 1] if step else 0.0)
        for rank in range(len(order) - 1, -1, -1):
            block = order[rank]
            free = amounts[block]
            for step in range(deadlines[block], steps):
                free = min(free, spare[step])
            for step in range(deadlines[block], steps):
                spare[step] -= free
            welfare += free * values[block] + (amounts[block] - free) * max(values[block] - firm_price, 0.0)
    return welfare / paths
