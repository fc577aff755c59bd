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

    price: int = entry("What consumers pay in this step.")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    elastic_energy: int = entry("What the consumers draw.")
    net_energy: int = entry("The net demand.")
    ramp_cost: int = entry("The cost of its change.")
    mean_price: int = entry("The price divided by the number of steps, so that the total is the mean.")


ACTION = positions(Action)
FLOW = positions(Flow)


class AncillaryPricing(Ramps[RampOptions, Day], KernelTask[RampOptions, Day]):
    """## Description

    An operator posts a price at each step, and elastic consumers draw until their marginal utility meets it. Net
    demand has a cost, and so has its change from the step before. Posting p + w + E[q] (`ramp_pricing`) gives the
    greatest expected welfare (Theorem 2). Here p is the marginal cost of energy, w that of this step's ramp, and q
    minus that of the next step's ramp. `marginal_cost` posts p + w, and so ignores the ramp to come.

    ## Actions

    The price: 0 at -1, and at 1 the highest value of any consumer, 0.6.

    ## Observations

    Energy is for each consumer, and the mean fixed load is 1. With a `demand_scale` above 1, it is divided by that.

    ## Reward

    Welfare for each consumer: utility less the costs of energy and of the ramp. `regret` is potential-based
    shaping: it adds the change in what the reference would earn from then on, in the weather that is to come. The
    reference is best in expectation, so a policy can beat it on one episode.

    ## Episode

    One real day of fixed load. Supply follows a Markov chain fitted to the training days, from a uniform first state.
    Three equal groups of consumers have values of 0.3, 0.45 and 0.6, a curvature of 0.15, and draw up to 2.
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
