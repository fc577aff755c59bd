"""A deadline market that clears as consumers arrive (Bitar and Xu's second open problem), by dynamic programming.

The state is the backlog: how many units are due within 0, 1, ... steps. A unit that joins a class lowers the best
value to come by some D, which is eq. 14 made dynamic. The best price is D for welfare, and halfway from D to the
highest value for profit. D falls with the deadline, so each consumer's true deadline is her best choice.
"""

import math
from typing import NamedTuple

import numpy as np

from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel
from flexgym.support.compiled.loops import argsort, total


class ArrivalMarket(NamedTuple):
    """A supplier who posts prices while consumers arrive."""

    offers: int
    arrival: Matrix  # (steps, states): the chance of a consumer at each offer
    shares: Vector  # of the deadlines
    low: float
    high: float
    supply: Integers  # (steps, states)
    transition: Array
    firm_price: float
    profit: bool


class Backlogs(NamedTuple):
    """Every backlog that can arise. The first is the empty one."""

    units: Integers  # (backlogs, deadlines)
    weights: Integers  # `units @ weights` rises with the row
    joined: Integers  # (backlogs, deadlines): the row with one more unit
    served: Integers  # (supplies, backlogs): the row at the next step's start

    def row_of(self, units: Integers) -> Integers:
        return np.searchsorted(self.units @ self.weights, units @ self.weights).clip(max=len(self.units) - 1)


def count_backlogs(offers: int, deadlines: int) -> int:
    """A Fuss-Catalan number: the last k classes hold at most k steps' offers."""
    return math.comb((offers + 1) * (deadlines + 1), deadlines + 1) // (offers * (deadlines + 1) + 1)


def list_backlogs(offers: int, deadlines: int, most_supply: int) -> Backlogs:
    units = np.zeros((1, 0), np.int64)
    for known in range(1, deadlines + 1):  # from the last class to the first
        row, amount = np.nonzero(units.sum(axis=1)[:, None] + np.arange(known * offers + 1) <= known * offers)
        units = np.column_stack([amount, units[row]])
    weights = np.cumprod([1, *(offers * np.arange(deadlines, 1, -1) + 2)])
    backlogs = Backlogs(units, weights, units, units)
    served = []
    for supply in range(min(most_supply, offers * deadlines) + 1):
        left = np.diff((units.cumsum(axis=1) - supply).clip(min=0), axis=1)
        served.append(backlogs.row_of(np.pad(left, ((0, 0), (0, 1)))))
    joined = np.column_stack([backlogs.row_of(units + one) for one in np.eye(deadlines, dtype=np.int64)])
    return Backlogs(units, weights, joined, np.array(served))


@inlined
def best_price(market: ArrivalMarket, cost: float) -> float:
    return min(max((market.high + cost) / 2 if market.profit else cost, market.low), market.high)


@kernel
def recurse(market: ArrivalMarket, backlogs: Backlogs, flat_price: float) -> Array:
    """(steps, offers + 1, states, backlogs): the value to come before each offer, and after the last.

    That is under the best prices if `flat_price` is NaN, and else under that one price.
    """
    steps, states = market.supply.shape
    count = len(backlogs.units)
    values = np.empty((steps, market.offers + 1, states, count))
    ahead = np.zeros((states, count))
    for step in range(steps - 1, -1, -1):
        if step < steps - 1:
            ahead = market.transition[step % len(market.transition)] @ values[step + 1, 0]
        shares = market.shares[: steps - step].copy()
        shares[-1] += total(market.shares[steps - step :])  # deadlines past the end count as the last
        for state in range(states):
            supply = min(market.supply[step, state], len(backlogs.served) - 1)
            own = values[step, :, state]
            for row in range(count):
                short = max(backlogs.units[row, 0] - supply, 0)
                own[-1, row] = ahead[state, backlogs.served[supply, row]] - market.firm_price * short
            rate = market.arrival[step, state] / (market.high - market.low)
            for offer in range(market.offers - 1, -1, -1):
                after = own[offer + 1]
                for row in range(count):
                    gain = 0.0
                    for deadline in range(len(shares)):
                        cost = after[row] - after[backlogs.joined[row, deadline]]
                        price = best_price(market, cost) if np.isnan(flat_price) else flat_price
                        earned = price if market.profit else (price + market.high) / 2
                        gain += shares[deadline] * (market.high - price) * (earned - cost)
                    own[offer, row] = after[row] + rate * gain
    return values


def marginal_costs(values: Array, backlogs: Backlogs, step: Array, offer: Array, state: Array, row: Array) -> Matrix:
    """D for each deadline. One past the last step repeats the last."""
    deadline = np.minimum(np.arange(backlogs.units.shape[1]), len(values) - 1 - step[:, None])
    at = (step[:, None], offer[:, None] + 1, state[:, None])
    costs = values[*at, row[:, None]] - values[*at, backlogs.joined[row[:, None], deadline]]
    return np.minimum.accumulate(costs, axis=1)  # so that rounding never makes a later deadline dearer


def best_prices(market: ArrivalMarket, costs: Matrix) -> Matrix:
    return ((market.high + costs) / 2 if market.profit else costs).clip(market.low, market.high)


@kernel
def hindsight(supply: Integers, arrival: Integers, deadline: Integers, value: Vector, firm_price: float) -> float:
    """The best that a supplier with perfect foresight of consumers, values and supply makes, for either objective.

    A free unit is worth min(value, firm price) to her. The sets that free units can serve form a matroid, so it is
    best to take the consumers by falling value, and to serve each who fits.
    """
    earned = 0.0
    for consumer in range(len(value)):
        earned += max(value[consumer] - firm_price, 0.0)
    steps = len(supply)
    room = np.zeros((steps, steps), np.int64)  # the free units from one step to another, less those taken within them
    for first in range(steps):
        free = 0
        for last in range(first, steps):
            free += supply[last]
            room[first, last] = free
    order = argsort(value)
    for rank in range(len(order) - 1, -1, -1):
        consumer = order[rank]
        spans = room[: arrival[consumer] + 1, deadline[consumer] :]  # those that hold her whole stay
        if _all_positive(spans):
            for first in range(spans.shape[0]):
                for last in range(spans.shape[1]):
                    spans[first, last] -= 1
            earned += min(value[consumer], firm_price)
    return earned


@inlined
def _all_positive(counts: Integers) -> bool:
    for row in range(counts.shape[0]):
        for column in range(counts.shape[1]):
            if counts[row, column] <= 0:
                return False
    return True
