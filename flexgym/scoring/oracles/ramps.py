"""The oracles of AncillaryPricing. The state is the step, the weather and the last net demand."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flexgym.envs.ancillary import own_pricing
from flexgym.envs.ancillary.own_pricing import OwnAncillaryPricing
from flexgym.envs.ancillary.pricing import AncillaryPricing
from flexgym.envs.ancillary.ramps import Day, rows_by_day
from flexgym.markets.ancillary.model import Costs
from flexgym.markets.ancillary.recursion import DEMAND, Tables, demand_curve, outcomes, recurse
from flexgym.scoring.oracles.base import SINGLE, Oracle, Situation
from flexgym.support.arrays import Array, Integers, Matrix, Singles, Vector

POINTS = 257  # of the grid along the demand curve. The baseline's is coarser, which suffices for its actions


class Recursion(NamedTuple):
    """The tables of one day or one problem."""

    costs: Costs
    curves: Array
    tables: Tables
    residual: Matrix
    transition: Matrix

    def value(self, step: Integers, weather: Integers, last_net: Vector) -> Vector:
        return outcomes(self.costs, self.curves, self.tables, self.residual, step, weather, last_net)[1]

    def expected_next(self, step: Integers, weather: Integers, net: Vector) -> Vector:
        """The mean over the next weather of the value after a step that has left that net demand."""
        chances = self.transition[weather] * (step < len(self.residual) - 1)[:, None]
        case, following = np.nonzero(chances)
        values = self.value(step[case] + 1, np.ascontiguousarray(following), net[case])
        return np.bincount(case, chances[case, following] * values, len(step)).astype(float)


def grid_error(costs: Costs, curves: Array, largest_net: float) -> float:
    """The value bends by at most twice the dearer ramp cost, which bounds each step's error of interpolation."""
    ramp = max(costs.ramp_up, costs.ramp_down)
    widths = np.diff(curves[:, :, DEMAND]).max(axis=(1, 2))
    return float(ramp * np.square(widths).sum() + SINGLE * 8 * sum(costs) * largest_net**2)


class PricingOracle(Oracle[AncillaryPricing]):
    """An observation holds its whole day's fixed load, and each day gets tables of its own."""

    def __init__(self, task: AncillaryPricing) -> None:
        super().__init__(task)
        self._curves = np.array([[demand_curve(task.consumers, 0, POINTS)]] * task.steps)
        self.error = grid_error(task.costs, self._curves, task.reach)

    def _restore(self, observations: Matrix, clock: Integers) -> Day:
        _, weather, last_net, loads = self.task.read_days(observations)
        day = self.task.allocate(len(clock))
        day.load[:] = loads.clip(min=0)
        day.weather[:] = weather[:, None]
        day.last_net[:] = last_net
        return day

    def _days(self, day: Day) -> Iterator[tuple[Integers, Recursion]]:
        """The rows of each distinct day, with its tables."""
        for rows in rows_by_day(day.load):
            yield rows, _recursion_of(self, day.load[rows[0]].tobytes())

    def _value(self, situation: Situation) -> Vector:
        day, clock = situation
        values = np.zeros(len(clock))
        for rows, recursion in self._days(day):
            values[rows] = recursion.value(clock[rows], day.weather[rows, 0], day.last_net[rows])
        return values

    def _q(self, situation: Situation, actions: Singles, value: Vector) -> Vector:
        day, clock = situation
        q = self._step(situation, actions)
        for rows, recursion in self._days(day):
            q[rows] += recursion.expected_next(clock[rows], day.weather[rows, 0], day.last_net[rows])
        return q


@lru_cache(maxsize=512)
def _recursion_of(oracle: PricingOracle, load: bytes) -> Recursion:
    task = oracle.task
    residual = np.frombuffer(load)[:, None] - task.levels
    tables = recurse(task.costs, oracle._curves, task.transition, residual, True)
    return Recursion(task.costs, oracle._curves, tables, residual, task.transition)


class OwnPricingOracle(Oracle[OwnAncillaryPricing]):
    """On a user's problem, the tables are those by which the optimal policy acts."""

    def __init__(self, task: OwnAncillaryPricing) -> None:
        super().__init__(task)
        market = task.market
        grid = task.optimum
        self._recursion = Recursion(market.costs, grid.curves, grid.tables, market.residual_load, market.transition)
        self.error = (
            grid_error(market.costs, grid.curves, task.world.unit) + SINGLE * market.top_value * task.world.unit
        )

    def _restore(self, observations: Matrix, clock: Integers) -> own_pricing.State:
        _, weather, last_net = self.task.read(observations)
        state = self.task.allocate(len(clock))
        state.weather[:] = weather[:, None]
        state.last_net[:] = last_net
        return state

    def _q(self, situation: Situation, actions: Singles, value: Vector) -> Vector:
        state, clock = situation
        rewards = self._step(situation, actions)
        return rewards + self._recursion.expected_next(clock, state.weather[:, 0].astype(np.int64), state.last_net)
