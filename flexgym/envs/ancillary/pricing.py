"""The AncillaryPricing task."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flexgym.core.chart import Chart, Clock
from flexgym.core.kernel_task import KernelTask
from flexgym.core.layout import entry, positions
from flexgym.envs.ancillary.ramps import (
    CURVATURE,
    MAX_POWER,
    TOP_PRICE,
    VALUES,
    Day,
    RampOptions,
    Ramps,
    SeenDay,
    World,
    show_day,
)
from flexgym.envs.common.own_problem import ProblemOption, problem_option
from flexgym.markets.ancillary.model import ramp_price, step_cost
from flexgym.markets.ancillary.recursion import DEMAND, between, curve_utility, settle
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, loop


class AncillaryPricingOptions(RampOptions):
    problem: ProblemOption = problem_option("ancillary")


class Action(NamedTuple):
    """The entries of an action."""

    price: int = entry("The price that consumers pay in this step.")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    elastic_energy: int = entry("The energy that the consumers draw.")
    net_energy: int = entry("The net demand.")
    ramp_cost: int = entry("The cost of the change in net demand since the previous step.")
    mean_price: int = entry("The price divided by the number of steps, so that the episode's total is the mean price.")


ACTION = positions(Action)
FLOW = positions(Flow)


class AncillaryPricing(Ramps[RampOptions, Day], KernelTask[RampOptions, Day]):
    """## Description

    The agent is a grid operator who posts a price in each step. Elastic consumers respond by drawing energy until their
    marginal utility has fallen to that price. Net demand is their draw plus a fixed load, minus the renewable supply.
    The operator bears one cost for the net demand itself, and another for its ramp, which is its change since the
    previous step.

    The paper's price has three parts. The part p is the marginal cost of energy, w is the marginal cost of this step's
    ramp, and q is minus the marginal cost of the next step's ramp. Posting p + w + E[q] (`ramp_pricing`) gives the
    greatest expected welfare (Theorem 2). The baseline `marginal_cost` posts only p + w, and so ignores that a higher
    demand now makes the next rise smaller.

    ## Actions

    The action is the price. A value of -1 posts a price of 0, and a value of 1 posts 0.6, which is the highest value of
    any consumer.

    ## Observations

    Amounts of energy are per consumer, in a unit in which the mean fixed load is 1. If `demand_scale` is above 1, the
    amounts are divided by `demand_scale`.

    ## Reward

    The reward is the welfare per consumer: utility minus the costs of energy and of the ramp. With `reward="regret"`,
    the reward is [shaped](training.md#the-regret-reward) by what the reference would earn in the rest of the episode,
    under the weather that will really come. The reference is best only in expectation, so a policy can beat it on a
    single episode.

    ## Episode

    An episode is one real day of fixed load. The supply follows a Markov chain of weather states, which is fitted to
    the training days and starts in a uniformly drawn state. The consumers form three equal groups, whose marginal
    utilities start at 0.3, 0.45 and 0.6 and fall by 0.15 for each unit drawn. A consumer draws at most 2 units in a
    step.
    """

    Options = AncillaryPricingOptions
    Flows = Flow
    reference = "ramp_pricing"
    value_kind = "reference"
    naive = "best_flat"

    def __init__(self, options: RampOptions) -> None:
        super().__init__(options)
        self.note_share_of_demand()
        self.declare(SeenDay, Action, horizon=self.steps)
        self._advance = Bound(_advance, self.world)
        self._observe = Bound(_observe, self.world)

    def allocate(self, size: int) -> Day:
        return self.make_day(size)

    def start(self, state: Day, rows: Integers, day: Integers, key: Keys) -> None:
        self.draw_day(state, rows, day, key)

    def value_to_go(self, state: Day, rows: Integers, clock: Integers, out: Vector) -> None:
        self.solve_days(state.number[rows])
        _value_to_go(self.world, self.curves[0, 0], self.relief, state, rows, clock, out)

    def action(self, prices: Vector) -> Matrix:
        return 2 * prices[:, None] / TOP_PRICE - 1

    def chart(self, state: Day, row: int, trace: Mapping[str, Vector]) -> Chart:
        return pricing_chart(trace, Clock(0, 1440 / self.steps))


def pricing_chart(trace: Mapping[str, Vector], clock: Clock | None) -> Chart:
    lines = {
        "net demand": trace["net_energy"],
        "fixed load less supply": trace["net_energy"] - trace["elastic_energy"],
    }
    prices = {"price": trace["mean_price"] * len(trace["mean_price"])}
    bars = {"elastic demand": trace["elastic_energy"]}
    return Chart("step", "energy for each consumer", bars, lines, prices, clock)


@loop
def _advance(
    world: World, state: Day, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    costs = world.costs
    last_net = state.last_net
    for row in rows:
        now = clock[row]
        price = (np.float64(actions[row, ACTION.price]) + 1.0) * TOP_PRICE / 2
        demand = 0.0
        gain = 0.0
        for value in VALUES:
            draw = min(max((value - price) / CURVATURE, 0.0), MAX_POWER)
            demand += draw / len(VALUES)
            gain += draw * (value - CURVATURE * draw / 2) / len(VALUES)
        net = demand + state.load[row, now] - world.levels[now, state.weather[row, now]]
        rise = net - last_net[row]
        rewards[row] = gain - step_cost(costs, net, last_net[row])
        flows[row, FLOW.elastic_energy] = demand
        flows[row, FLOW.net_energy] = net
        last_net[row] = net
        flows[row, FLOW.ramp_cost] = ramp_price(costs, rise) * rise / 2
        flows[row, FLOW.mean_price] = price / len(world.levels)


@loop
def _observe(world: World, state: Day, clock: Integers, out: Singles) -> None:
    for row in range(len(out)):
        show_day(world, state, row, clock[row], out[row])


@loop
def _value_to_go(
    world: World, curve: Matrix, relief: Array, state: Day, rows: Integers, clock: Integers, out: Vector
) -> None:
    costs = world.costs
    levels = world.levels
    for row in rows:
        before = state.last_net[row]
        out[row] = 0.0
        for step in range(clock[row], len(levels)):
            weather = state.weather[row, step]
            residual = state.load[row, step] - levels[step, weather]
            point, part = settle(costs, curve, relief[state.number[row], step, weather], residual, before)
            net = between(curve[DEMAND], point, part) + residual
            out[row] += curve_utility(curve, point, part) - step_cost(costs, net, before)
            before = net
