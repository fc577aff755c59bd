"""Many small household markets at once, in which households declare their appliances.

No value may be below the curvature times the top power, so that no one reaches the flat part of a utility.
"""

from typing import Literal, NamedTuple

import numpy as np

from flexgym.errors import SolverError
from flexgym.markets.numerics.cholesky import factorise, substitute
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel, subroutine
from flexgym.support.compiled.loops import assign, total

Payment = Literal["vcg", "marginal"]
BALANCED = 1e-11  # a market has cleared once supply misses demand by no more than this share of the energy
NEARLY = 1e-8  # enough for the welfare alone, whose error goes with the square of that
MAX_ROUNDS = 1000
NOBODY = np.zeros(0, np.int64)


class Cleared(NamedTuple):
    """The mechanism's outcome for a batch of markets."""

    schedules: Array  # (markets, appliances, steps)
    welfare: Vector  # by the declared values
    without: Matrix  # (markets, absent households): the others' welfare without each


class Declarations(NamedTuple):
    """A batch of markets, each with one appliance for each household."""

    energy: Matrix  # (markets, appliances)
    start: Integers
    end: Integers
    max_power: Matrix
    background: Matrix  # (markets, steps)
    curvature: float
    cost_quadratic: Vector
    cost_linear: Vector

    def select(self, rows: Array) -> "Declarations":
        by_market = ("energy", "start", "end", "max_power", "background")
        return self._replace(**{name: getattr(self, name)[rows] for name in by_market})

    def windows(self) -> Array:
        steps = np.arange(len(self.cost_linear))
        return (self.start[..., None] <= steps) & (steps <= self.end[..., None])

    def utility(self, powers: Array, values: Array) -> Array:
        """The sum over the steps, which are the last axis."""
        return (powers * (values - self.curvature * powers / 2)).sum(axis=-1)

    def prices(self, schedules: Array) -> Matrix:
        return 2 * self.cost_quadratic * (schedules.sum(axis=1) + self.background) + self.cost_linear

    def clear(self, values: Array, absent: Integers = NOBODY, each: int = 1, alike: int = 1) -> Cleared:
        """The best schedules for the declared values. A household has `each` appliances.

        Each run of `alike` markets differs in one household's declaration alone, and no other is `absent`.
        """
        return Cleared(*_clear(self, values, absent, each, alike, -1, np.zeros_like(self.background)))

    def marginal_bound(self, values: Array, household: int) -> Vector:
        """No declaration earns the household more than this at marginal-cost prices.

        Her bill is her Vickrey-Clarke-Groves payment plus the amount by which the others' loss is convex in her load.
        They can ease it only by moving, each at the price of its curvature, which bounds that convexity from below.
        """
        others = np.delete(self.windows(), household, axis=1).sum(axis=1)
        steep = 2 * self.cost_quadratic
        bend = steep / (1 + steep * others / self.curvature)
        _, welfare, without = _clear(self, values, np.array([household]), 1, 1, household, bend)
        return welfare - without[:, 0]


class Market(NamedTuple):
    """One market, with room for the search for its prices."""

    energy: Vector
    max_power: Vector
    values: Matrix
    eases: Matrix  # how much power a unit of marginal gain brings, and 0 outside the window
    background: Vector
    cost_quadratic: Vector
    cost_linear: Vector
    prices: Vector
    levels: Vector  # each appliance's water level
    gains: Vector
    surplus: Vector  # of supply over demand, which is the dual's gradient
    hessian: Matrix
    move: Vector


@kernel
def _clear(
    markets: Declarations, values: Array, absent: Integers, each: int, alike: int, bent: int, bend: Matrix
) -> tuple[Array, Vector, Matrix]:
    """The `bent` appliance's curvature is raised by `bend`."""
    size, count, steps = values.shape
    schedules = np.zeros(values.shape)
    welfare = np.zeros(size)
    without = np.zeros((size, len(absent)))
    unused = np.zeros((count, steps))
    factor = np.zeros((steps, steps))
    prices = np.zeros(steps)
    levels = np.zeros(count)
    market = Market(
        np.zeros(count),
        np.zeros(count),
        np.zeros((count, steps)),
        np.zeros((count, steps)),
        np.zeros(steps),
        markets.cost_quadratic,
        markets.cost_linear,
        np.zeros(steps),
        np.zeros(count),
        np.zeros(steps),
        np.zeros(steps),
        np.zeros((steps, steps)),
        np.zeros(steps),
    )
    for row in range(size):
        assign(market.energy, markets.energy[row])
        assign(market.max_power, markets.max_power[row])
        assign(market.background, markets.background[row])
        for one in range(count):
            assign(market.values[one], values[row, one])
            for step in range(steps):
                inside = markets.start[row, one] <= step <= markets.end[row, one]
                market.eases[one, step] = inside / (markets.curvature + (bend[row, step] if one == bent else 0.0))
        if row % alike == 0:
            _guess(market)
        welfare[row] = _balance(market, schedules[row], BALANCED)
        assign(prices, market.prices)
        assign(levels, market.levels)
        if len(absent) and row % alike == 0:
            _factorise_hessian(market, schedules[row], factor)
        for place, household in enumerate(absent):
            if row % alike:
                without[row, place] = without[row - 1, place]
                continue
            market.move[:] = 0.0
            for one in range(household * each, (household + 1) * each):
                market.energy[one] = 0.0
                for step in range(steps):
                    market.move[step] += schedules[row, one, step]
            _lower_prices(market, factor)
            without[row, place] = _balance(market, unused, NEARLY)
            assign(market.energy, markets.energy[row])
            assign(market.prices, prices)
            assign(market.levels, levels)
    if np.isnan(total(welfare) + total(without.reshape(-1))):
        raise SolverError("a household market did not clear: its costs are too steep for its curvature")
    return schedules, welfare, without


@subroutine
def _guess(market: Market) -> None:
    """The prices if each appliance spread its energy evenly, and the levels if no power were at a limit."""
    assign(market.prices, market.background)
    for one in range(len(market.energy)):
        share = market.energy[one] / total(market.eases[one])
        for step in range(len(market.prices)):
            market.prices[step] += share * market.eases[one, step]
    for step in range(len(market.prices)):
        market.prices[step] = 2 * market.cost_quadratic[step] * market.prices[step] + market.cost_linear[step]
    for one in range(len(market.energy)):
        wanted = -market.energy[one]
        for step in range(len(market.prices)):
            wanted += (market.values[one, step] - market.prices[step]) * market.eases[one, step]
        market.levels[one] = wanted / total(market.eases[one])


@subroutine
def _balance(market: Market, schedule: Matrix, share: float) -> float:
    """Newton's method on the dual, with a step that is halved while the dual rises. Its least value is the welfare."""
    tolerance = share * (1 + total(market.energy) + total(market.background))
    lowest = np.inf
    for _ in range(MAX_ROUNDS):
        dual = _respond(market, schedule)
        imbalance = 0.0
        for surplus in market.surplus:
            imbalance += abs(surplus)
        if imbalance <= tolerance:
            return dual
        if dual <= lowest + 1e-12 * (1 + abs(lowest)):
            lowest = dual
            _factorise_hessian(market, schedule, market.hessian)
            assign(market.move, market.surplus)
            _lower_prices(market, market.hessian)
        else:
            for step in range(len(market.move)):
                market.move[step] /= 2
                market.prices[step] += market.move[step]
    return np.nan


@subroutine
def _lower_prices(market: Market, factor: Matrix) -> None:
    """Take Newton's step against the surplus that is in `move`, which then holds the step."""
    substitute(factor, market.move)
    for step in range(len(market.move)):
        market.prices[step] -= market.move[step]


@subroutine
def _respond(market: Market, schedule: Matrix) -> float:
    """The provider and each appliance do what is best at the prices. Returns what all of them earn, the dual."""
    steps = len(market.prices)
    earned = 0.0
    for step in range(steps):
        supplied = (market.prices[step] - market.cost_linear[step]) / (2 * market.cost_quadratic[step])
        market.surplus[step] = supplied - market.background[step]
        earned += market.cost_quadratic[step] * supplied**2 - market.prices[step] * market.background[step]
    for one in range(len(market.energy)):
        if market.energy[one] <= 0:
            schedule[one] = 0.0
            continue
        for step in range(steps):
            market.gains[step] = market.values[one, step] - market.prices[step]
        most = market.max_power[one]
        level = _level(market.gains, market.eases[one], most, market.energy[one], market.levels[one])
        market.levels[one] = level
        earned += level * market.energy[one]
        for step in range(steps):
            ease = market.eases[one, step]
            power = min(max((market.gains[step] - level) * ease, 0.0), most)
            schedule[one, step] = power
            market.surplus[step] -= power
            earned += power * (market.gains[step] - level - power / max(2 * ease, 1e-300))
    return earned


@subroutine
def _factorise_hessian(market: Market, schedule: Matrix, hessian: Matrix) -> None:
    """Its Cholesky factor. An appliance moves energy among the steps in which its power is at neither limit."""
    steps = len(market.prices)
    free = market.gains
    hessian[:] = 0.0
    for step in range(steps):
        hessian[step, step] = 1 / (2 * market.cost_quadratic[step])
    for one in range(len(market.energy)):
        for step in range(steps):
            free[step] = market.eases[one, step] * (0 < schedule[one, step] < market.max_power[one])
        ease = total(free)
        for step in range(steps):
            if free[step] > 0:
                hessian[step, step] += free[step]
                share = free[step] / ease
                for later in range(step, steps):
                    hessian[step, later] -= share * free[later]
    factorise(hessian)


@inlined
def _level(gains: Vector, eases: Vector, most: float, energy: float, level: float) -> float:
    """The marginal gain at which the powers add up to the energy, by Newton's method within a bracket."""
    low = -np.inf
    high = np.inf
    stride = 1.0
    for _ in range(200):
        excess = -energy
        slope = 0.0
        for step in range(len(gains)):
            power = (gains[step] - level) * eases[step]
            excess += min(max(power, 0.0), most)
            slope += eases[step] * (0 < power < most)
        if abs(excess) <= 1e-13 * most * len(gains):
            break
        if excess > 0:
            low = level
        else:
            high = level
        stride *= 2
        level += excess / slope if slope > 0 else np.sign(excess) * stride
        level = level if low < level < high else (low + high) / 2
    return level
