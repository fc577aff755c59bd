"""AncillaryPricing on a user's own `ancillary` problem."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexgym.core.chart import Chart
from flexgym.core.kernel_task import KernelTask
from flexgym.core.layout import entry, positions
from flexgym.data.chains import GivenChain
from flexgym.envs.ancillary.pricing import FLOW, AncillaryPricingOptions, Flow, pricing_chart
from flexgym.envs.common import markov
from flexgym.envs.common.own_problem import OwnChain
from flexgym.markets.ancillary.model import Costs, ramp_price, step_cost
from flexgym.markets.ancillary.problem import Grid, Problem, curves_of, refined_grid
from flexgym.markets.ancillary.recursion import DEMAND, PRICE, between, curve_utility, outcomes
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, loop


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The share of the steps gone.")
    weather: int = entry("The weather state, from 0, divided by the number of states.")
    last_net: int = entry("The net demand of the step before, divided by the largest that can arise.")
    residual: int = entry("The present residual load, divided by the same.")


class Action(NamedTuple):
    """The entries of an action."""

    price: int = entry("The point on the demand curve. Demand falls in a straight line from its most at -1 to 0 at 1.")


SEEN = positions(Seen)


class World(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    costs: Costs
    residual: Matrix  # (steps, weather states)
    curves: Array  # the demand curves, by their corners alone
    unit: float  # observations count energy in this


class State(NamedTuple):
    """All that changes during an episode."""

    weather: Array  # (episodes, steps + 1), hidden after the present
    last_net: Vector


class OwnAncillaryPricing(OwnChain[AncillaryPricingOptions, State], KernelTask[AncillaryPricingOptions, State]):
    """The consumers, the costs and the weather are the problem's.

    A price alone does not settle what an indifferent consumer draws. So the action picks a point on the demand curve:
    a price, together with a draw that is best at that price.
    """

    market_name = "ancillary"
    Options = AncillaryPricingOptions
    Flows = Flow
    reference = "ramp_pricing"
    value_kind = "optimal"
    naive = "best_flat"

    def __init__(self, options: AncillaryPricingOptions) -> None:
        problem: Problem = self.read_problem(options)
        if problem.deferrable:
            self.refuse("consumers", "include a deferrable one, who answers to later prices too. Use AncillaryMarket")
        if not problem.consumers:
            self.refuse("consumers", "are none, so no decision would matter")
        if problem.weather is not None:
            self.refuse("weather", "picks one path for `solve` to show, but an episode draws its own. Leave it out")
        self.market = market = problem.market()
        self.steps = len(market.residual_load)
        super().__init__(options.model_copy(update={"horizon": self.steps}))
        self.chain = GivenChain(market.transition[None], market.initial_state, classes=1)
        curves = curves_of(market, points=2)
        extremes = np.abs([market.residual_load, market.residual_load + curves[:, :, DEMAND, -1]])
        unit = float(max(extremes.max(), abs(market.initial_net_demand))) or 1.0
        self.world = World(market.costs, market.residual_load, curves, unit)
        self.observation_bound = 1.0
        self.declare(Seen, Action)
        self._advance = Bound(_advance, self.world)
        self._observe = Bound(_observe, self.world)
        self.note_draws(f"a path of your {self.chain.states}-state weather")

    @cached_property
    def optimum(self) -> Grid:
        """The equilibrium under p + w + q, which has the greatest welfare."""
        return refined_grid(self.market, with_q=True)

    def allocate(self, size: int) -> State:
        return State(markov.make_paths(size, self.steps), np.zeros(size))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        markov.draw_paths(self.chain.sampler, state.weather, rows, key)
        state.last_net[rows] = self.market.initial_net_demand

    def redraw(self, state: State, rows: Integers, clock: Integers, key: Keys) -> None:
        markov.redraw_paths(self.chain.sampler, state.weather, rows, clock, key)

    def read(self, observations: Matrix) -> tuple[Integers, Integers, Vector]:
        """Decode observations into the step, the weather and the last net demand."""
        seen = self.observation_layout.split(observations)
        step = np.rint(seen.clock * self.steps).astype(np.int64).clip(0, self.steps - 1)
        weather = np.rint(seen.weather * self.chain.states).astype(np.int64).clip(0, self.chain.states - 1)
        return step, weather, seen.last_net * self.world.unit

    def outcomes(self, grid: Grid, step: Integers, weather: Integers, last_net: Vector) -> Matrix:
        """Two rows, over the states: the demand in the grid's equilibrium, and the welfare to come."""
        return outcomes(self.world.costs, grid.curves, grid.tables, self.world.residual, step, weather, last_net)

    def action(self, step: Integers, weather: Integers, demand: Vector) -> Matrix:
        """The actions that bring about that demand."""
        curves = self.world.curves
        most = curves[step, weather % curves.shape[1], DEMAND, -1]
        return (1 - 2 * demand / np.maximum(most, 1e-300))[:, None]

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        now = clock[rows]
        out[rows] = self.outcomes(self.optimum, now, state.weather[rows, now].astype(np.int64), state.last_net[rows])[1]

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        return pricing_chart(trace, clock=None)


@loop
def _advance(
    world: World, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    costs = world.costs
    by_weather = world.curves.shape[1] > 1
    last = world.curves.shape[3] - 1
    for row in rows:
        now = clock[row]
        weather = state.weather[row, now]
        curve = world.curves[now, weather if by_weather else 0]
        demand = (1.0 - np.float64(actions[row, 0])) / 2 * curve[DEMAND, last]
        point = 0
        for corner in range(1, last):
            point += curve[DEMAND, corner] < demand
        width = curve[DEMAND, point + 1] - curve[DEMAND, point]
        part = (demand - curve[DEMAND, point]) / width if width > 0 else 0.0
        net = demand + world.residual[now, weather]
        rise = net - state.last_net[row]
        rewards[row] = curve_utility(curve, point, part) - step_cost(costs, net, state.last_net[row])
        state.last_net[row] = net
        flows[row, FLOW.elastic_energy] = demand
        flows[row, FLOW.net_energy] = net
        flows[row, FLOW.ramp_cost] = ramp_price(costs, rise) * rise / 2
        flows[row, FLOW.mean_price] = between(curve[PRICE], point, part) / len(world.residual)


@loop
def _observe(world: World, state: State, clock: Integers, out: Singles) -> None:
    steps, states = world.residual.shape
    for row in range(len(out)):
        weather = state.weather[row, clock[row]]
        out[row, SEEN.clock] = clock[row] / steps
        out[row, SEEN.weather] = weather / states
        out[row, SEEN.last_net] = state.last_net[row] / world.unit
        out[row, SEEN.residual] = world.residual[min(clock[row], steps - 1), weather] / world.unit
