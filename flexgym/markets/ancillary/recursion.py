"""Equilibria of the ancillary market with elastic consumers alone, by dynamic programming over many steps.

The state is the step, the weather and the last net demand. What demand now does to the future is kept on a grid along
the demand curve. Each step's equilibrium is then found exactly, with that one term interpolated. `curves` has, for
each step, one curve or one for each weather state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexgym.markets.ancillary.model import Costs, Elastic, RampMarket, Tree, energy_price, ramp_price, step_cost
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel, loop

DEMAND, PRICE, UTILITY = range(3)  # the rows of a curve


class Tables(NamedTuple):
    """For each step, weather state and point of the curve."""

    relief: Array  # what a unit more now is expected to save on the next ramp: minus E[q]
    future: Array  # the expected welfare of the later steps


def corners(consumers: Sequence[Elastic], step: int, weather: int = 0) -> tuple[Vector, Matrix]:
    """The falling prices at which demand bends or jumps, and each consumer's draw at them."""
    value = np.array([one.value_in(step, weather) for one in consumers], float)[:, None]
    curvature = np.array([one.curvature for one in consumers], float)[:, None]
    most = np.array([one.max_power for one in consumers], float)[:, None]
    full_from = (value - curvature * most).clip(min=0)  # at this price or less, she draws her most
    falling = np.sort(np.r_[value[:, 0], full_from[:, 0], 0])[::-1]
    # Each price comes twice: with those who are indifferent drawing least, then most. Repeats keep the most.
    prices = np.repeat(falling, 2)
    eager = (np.arange(len(prices)) % 2 == 1) | (prices == np.r_[np.inf, prices[:-1]])
    worthwhile = (prices < value) | (eager & (prices == value))
    full = (eager & (prices == 0)) | ((curvature == 0) & worthwhile)
    sloped = (value - prices) / np.where(curvature > 0, curvature, np.inf)
    return prices, np.where(full, most, sloped.clip(0, most))


def demand_curve(
    consumers: Sequence[Elastic], step: int, points: int, most: float = np.inf, weather: int = 0
) -> Matrix:
    """Mean demand up to `most`, with its price and utility, at every corner and at evenly spaced points."""
    prices, draws = corners(consumers, step, weather)
    demand = np.array([one.share for one in consumers]) @ draws
    index = np.arange(len(prices))
    evenly = np.linspace(0, min(most, demand[-1]), points)
    places = np.sort(np.r_[index, np.interp(evenly, demand, index)])  # in corners, and fractions between them
    demand = np.interp(places, index, demand).clip(max=most)
    prices = np.interp(places, index, prices)
    areas = np.diff(demand) * (prices[1:] + prices[:-1]) / 2
    return np.array([demand, prices, np.r_[0, areas.cumsum()]])


def demand_without_ramps(market: RampMarket) -> float:
    """The consumers' mean draw if ramps were free. Deferrable consumers are taken to draw all that they can use."""
    steps = len(market.residual_load)
    elastic = [one for one in market.consumers if isinstance(one, Elastic)]
    deferred = 0.0
    for one in market.consumers:
        if not isinstance(one, Elastic):
            deferred += one.share * min(one.energy, one.max_power * (one.deadline + 1)) / steps
    draws = []
    for (step, weather), residual in np.ndenumerate(market.residual_load):
        prices, each = corners(elastic, step, weather)
        demand = np.array([one.share for one in elastic]) @ each
        marginal_costs = 2 * market.costs.quadratic * (demand + deferred + residual).clip(min=0)
        draws.append(np.interp(0, marginal_costs - prices, demand))
    return deferred + float(np.mean(draws))


@inlined
def between(values: Vector, point: int, part: float) -> float:
    return values[point] + part * (values[point + 1] - values[point])


@inlined
def curve_utility(curve: Matrix, point: int, part: float) -> float:
    width = part * (curve[DEMAND, point + 1] - curve[DEMAND, point])
    return curve[UTILITY, point] + width * between(curve[PRICE], point, part / 2)


@inlined
def _excess(costs: Costs, gain: float, net: float, before: float) -> float:
    return gain - energy_price(costs, net) - ramp_price(costs, net - before)


@inlined
def settle(costs: Costs, curve: Matrix, relief: Vector, residual: float, before: float) -> tuple[int, float]:
    """Where on the curve marginal utility meets p + w less the relief: a point, and a part of the way to the next."""
    low = 0
    high = curve.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        excess = _excess(costs, curve[PRICE, middle] + relief[middle], curve[DEMAND, middle] + residual, before)
        up = -int(excess > 0)  # a mask, since a branch would be guessed wrong half the time
        low += (middle - low) & up
        high = middle + ((high - middle) & up)
    net = curve[DEMAND, low] + residual
    width = curve[DEMAND, high] - curve[DEMAND, low]
    gain = curve[PRICE, low] + relief[low]
    slope = curve[PRICE, high] + relief[high] - curve[PRICE, low] - relief[low]
    left = 0.0
    right = 1.0
    above = _excess(costs, gain, net, before)
    below = _excess(costs, gain + slope, net + width, before)
    if above <= 0 or below > 0:
        return low, 0.0 if above <= 0 else 1.0
    for kink in (0.0, before):
        if net + left * width < kink < net + right * width:
            part = (kink - net) / width
            excess = _excess(costs, gain + part * slope, kink, before)
            if excess > 0:
                left = part
                above = excess
            else:
                right = part
                below = excess
    return low, left + (right - left) * above / (above - below)


@kernel
def recurse(costs: Costs, curves: Array, transition: Matrix, residual: Matrix, with_q: bool) -> Tables:
    """Work back from the last step. Without q consumers ignore the next ramp, so the relief stays 0."""
    steps, states = residual.shape
    tables = Tables(np.zeros((steps, states, curves.shape[3])), np.zeros((steps, states, curves.shape[3])))
    for step in range(steps - 2, -1, -1):
        _step_back(costs, curves, transition, residual, with_q, step, tables)
    return tables


@loop
def _step_back(
    costs: Costs, curves: Array, transition: Matrix, residual: Matrix, with_q: bool, step: int, tables: Tables
) -> None:
    for weather in range(len(transition)):
        for following in range(len(transition)):
            chance = transition[weather, following]
            if chance <= 0:
                continue
            for point in range(curves.shape[3]):
                before = curves[step, weather % curves.shape[1], DEMAND, point] + residual[step, weather]
                demand, value = outcome(costs, curves, tables, residual, step + 1, following, before)
                tables.future[step, weather, point] += chance * value
                rise = demand + residual[step + 1, following] - before
                if with_q:
                    tables.relief[step, weather, point] += chance * ramp_price(costs, rise)


@inlined
def outcome(
    costs: Costs, curves: Array, tables: Tables, residual: Matrix, step: int, weather: int, before: float
) -> tuple[float, float]:
    """The equilibrium demand in a state, and the expected welfare from there on."""
    curve = curves[step, weather % curves.shape[1]]
    point, part = settle(costs, curve, tables.relief[step, weather], residual[step, weather], before)
    demand = between(curve[DEMAND], point, part)
    now = curve_utility(curve, point, part) - step_cost(costs, demand + residual[step, weather], before)
    return demand, now + between(tables.future[step, weather], point, part)


@kernel
def follow(costs: Costs, curves: Array, relief: Array, residual: Matrix, tree: Tree, initial: float) -> Matrix:
    """At each node of a tree: the equilibrium demand, and the price that it answers, which is p + w + E[q]."""
    result = np.zeros((2, len(tree.parent)))
    net = np.zeros(len(tree.parent))
    for node in range(len(net)):
        step = tree.stage[node]
        weather = tree.weather[node]
        before = net[tree.parent[node]] if tree.parent[node] >= 0 else initial
        curve = curves[step, weather % curves.shape[1]]
        point, part = settle(costs, curve, relief[step, weather], residual[step, weather], before)
        result[0, node] = between(curve[DEMAND], point, part)
        net[node] = result[0, node] + residual[step, weather]
        result[1, node] = -_excess(costs, between(relief[step, weather], point, part), net[node], before)
    return result


@kernel
def outcomes(
    costs: Costs, curves: Array, tables: Tables, residual: Matrix, step: Integers, weather: Integers, before: Vector
) -> Matrix:
    """`outcome` in each of many states, as two rows: the demand, and the expected welfare from there on."""
    found = np.empty((2, len(step)))
    for case in range(len(step)):
        demand, value = outcome(costs, curves, tables, residual, step[case], weather[case], before[case])
        found[0, case] = demand
        found[1, case] = value
    return found


@kernel
def posted_prices(
    costs: Costs, curves: Array, relief: Array, residual: Matrix, step: Integers, weather: Integers, before: Vector
) -> Vector:
    """In each of many states, the equilibrium price: p + w, less the relief."""
    prices = np.empty(len(step))
    for case in range(len(step)):
        curve = curves[step[case], weather[case] % curves.shape[1]]
        own = relief[step[case], weather[case]]
        point, part = settle(costs, curve, own, residual[step[case], weather[case]], before[case])
        net = between(curve[DEMAND], point, part) + residual[step[case], weather[case]]
        prices[case] = -_excess(costs, between(own, point, part), net, before[case])
    return prices
