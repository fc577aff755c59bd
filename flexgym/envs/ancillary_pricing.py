"""The AncillaryPricing task."""

from collections.abc import Mapping
from typing import Any

from flexgym.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.envs.chart import Chart
from flexgym.envs.ramps import CURVATURE, FIRST_LOAD, MAX_POWER, TOP_PRICE, VALUES, Day, RampOptions, Ramps, show_day
from flexgym.jit import loop
from flexgym.markets.ancillary import Costs, ramp_price, stage_cost
from flexgym.markets.ancillary_recursion import DEMAND, between, curve_utility, settle


class AncillaryPricing(Ramps):
    """## Description

    An operator posts a price at each stage, and elastic consumers draw until their marginal utility meets it. Net
    demand has a cost, and so has its change from the stage before. Posting p + w + E[q] (`ramp_pricing`) gives the
    greatest expected welfare (Theorem 2). `marginal_cost` posts p + w, and so ignores the ramp to come.

    ## Actions

    The price: 0 at -1, and at 1 the highest value of any consumer, 0.6.

    ## Observations

    The share of the day gone, the weather state, the last net demand, the fixed load less the present supply, and the
    fixed load of each stage from now, round to the stage before. Energy is counted in the mean fixed load.

    ## Reward

    Welfare for each consumer: utility less the costs of energy and of the ramp. `regret` adds the change in what the
    reference would earn from then on, in the weather that is to come. The reference is best in expectation, so a
    policy can beat it on one episode.

    ## Episode

    One real day of fixed load. Supply follows a Markov chain fitted to the training days, from a uniform first state.
    Three equal groups of consumers have values of 0.3, 0.45 and 0.6, a curvature of 0.15, and draw up to 2.
    """

    Options = RampOptions
    flows = ("elastic_energy", "net_energy", "ramp_cost", "mean_price")
    reference, naive = "ramp_pricing", "best_flat"

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self.observation_size = FIRST_LOAD + self.steps

    def allocate(self, size: int) -> Day:
        return self.make_day(size)

    def start(self, state: Day, rows: Integers, day: Integers, key: Keys) -> None:
        self.draw_day(state, rows, day, key)

    def advance(
        self, state: Day, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        _advance(*self.costs, self.levels, *state[1:], rows, clock, actions, rewards, flows)

    def observe(self, state: Day, clock: Integers, out: Singles) -> None:
        _observe(self.levels, self.unit, *state[1:], clock, out)

    def outlook(self, state: Day, rows: Integers, clock: Integers, out: Vector) -> None:
        self.solve_days(state.number[rows])
        _outlook(self.costs, self.curves[0], self.relief, self.levels, state, rows, clock, out)

    def action(self, prices: Vector) -> Matrix:
        return 2 * prices[:, None] / TOP_PRICE - 1

    def chart(self, state: Day, row: int, trace: Mapping[str, Vector]) -> Chart:
        lines = {
            "net demand": trace["net_energy"],
            "fixed load less supply": trace["net_energy"] - trace["elastic_energy"],
        }
        prices = {"price": trace["mean_price"] * self.steps}
        return Chart("stage", "energy for each consumer", {"elastic demand": trace["elastic_energy"]}, lines, prices)


@loop
def _advance(
    quadratic: float,
    ramp_up: float,
    ramp_down: float,
    levels: Matrix,
    load: Matrix,
    weather: Integers,
    last_net: Vector,
    rows: Integers,
    clock: Integers,
    actions: Singles,
    rewards: Vector,
    flows: Matrix,
) -> None:
    costs = Costs(quadratic, ramp_up, ramp_down)
    for row in rows:
        now, price, demand, gain = clock[row], (actions[row, 0] + 1.0) * TOP_PRICE / 2, 0.0, 0.0
        for value in VALUES:
            draw = min(max((value - price) / CURVATURE, 0.0), MAX_POWER)
            demand, gain = demand + draw / len(VALUES), gain + draw * (value - CURVATURE * draw / 2) / len(VALUES)
        net = demand + load[row, now] - levels[now, weather[row, now]]
        rise = net - last_net[row]
        rewards[row] = gain - stage_cost(costs, net, last_net[row])
        flows[row, 0], flows[row, 1], last_net[row] = demand, net, net
        flows[row, 2], flows[row, 3] = ramp_price(costs, rise) * rise / 2, price / load.shape[1]


@loop
def _observe(
    levels: Matrix, unit: float, load: Matrix, weather: Integers, last_net: Vector, clock: Integers, out: Singles
) -> None:
    for row in range(len(out)):
        show_day(levels, unit, load[row], weather[row], last_net[row], clock[row], out[row])


@loop
def _outlook(
    costs: Costs, curve: Matrix, relief: Array, levels: Matrix, state: Day, rows: Integers, clock: Integers, out: Vector
) -> None:
    for row in rows:
        before, out[row] = state.last_net[row], 0.0
        for stage in range(clock[row], len(levels)):
            weather = state.weather[row, stage]
            residual = state.load[row, stage] - levels[stage, weather]
            point, part = settle(costs, curve, relief[state.number[row], stage, weather], residual, before)
            net = between(curve[DEMAND], point, part) + residual
            out[row] += curve_utility(curve, point, part) - stage_cost(costs, net, before)
            before = net
