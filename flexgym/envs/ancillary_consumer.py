"""The AncillaryConsumer task."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.envs import options as common
from flexgym.envs.chart import Chart
from flexgym.envs.draws import integer, uniform
from flexgym.envs.ramps import FIRST_LOAD, TOP_PRICE, Day, RampOptions, Ramps, show_day
from flexgym.errors import InputError
from flexgym.jit import loop
from flexgym.markets.ancillary import Costs, Tree, energy_price, ramp_price, tree_size
from flexgym.markets.ancillary_recursion import DEMAND, between, follow, settle

MAX_DRAW, MAX_TREE, CHANGE = 2.0, 20_000, 0.03
NEEDS, VALUES, BENDS = (0.2, 0.7), (0.4, 0.7), (0.0, 0.3)
ROOM, DEADLINE, VALUE, CURVATURE, LAST_DRAW, FEATURES = range(6)  # of the consumer; VALUE is her marginal utility now
NOW, LATE, EXPECTED, NET = range(4)  # of a stage: p + w, q, p + w + E[q], and the net demand


class AncillaryConsumerOptions(RampOptions):
    horizon: int = common.horizon(12, most=96)
    weather_states: int = Field(2, ge=1, le=5, description="Levels of supply. The tree may have up to 20,000 nodes.")


class State(NamedTuple):
    day: Day
    consumer: Matrix
    prices: Array  # (episodes, stages, 4), hidden after the present


class AncillaryConsumer(Ramps):
    """## Description

    One small consumer wants energy by a deadline, in the market of AncillaryPricing at its equilibrium. She pays
    p + w on her draw, and a stage later q, which is often negative. Prices depend on the whole history of the weather.
    Her best response on that tree is `equilibrium`.

    ## Actions

    Her draw: 0 at -1, and 2 at 1. She takes no more than she has room for, and nothing after her deadline.

    ## Observations

    Those of AncillaryPricing. Then her room in pairs of full draws, her stages left in fours, her marginal utility, her
    curvature, her last draw, p + w, q, and p + w + E[q]. Prices are counted in 0.6. Last comes the operator's estimate,
    given the present weather, of how much higher p + w + E[q] will be at each later stage. It is counted in 0.03, is
    cut off at 2 either way, and reads 2 past her deadline.

    ## Reward

    Her gain in utility less her payment (eq. 13). `regret` adds the change in what she would earn from then on, in
    the weather that is to come, by planning on the estimates at each stage. The reference is best in expectation, so
    a policy can beat it on one episode.

    ## Episode

    A day as in AncillaryPricing. Her deadline is in its second half, and she wants 20% to 70% of what she could draw
    by then. Her marginal utility starts at 0.4 to 0.7 and falls by up to 30% as she fills.
    """

    Options = AncillaryConsumerOptions
    flows = ("energy", "payment", "q_payment")
    reference, naive = "equilibrium", "at_once"

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        states = range(len(self.transition))
        if any(tree_size(self.transition, state, self.steps, MAX_TREE) > MAX_TREE for state in states):
            raise InputError(
                f"the weather tree is past the limit of {MAX_TREE:,} nodes: lower horizon or weather_states"
            )
        self.first_own = FIRST_LOAD + self.steps
        self.observation_size = self.first_own + FEATURES + 2 + self.steps
        self.observation_bound = max(
            self.observation_bound, 4 * sum(self.costs) * self.reach / TOP_PRICE + 2, self.steps / 2
        )
        self.scales = np.array([2 * MAX_DRAW, 4, TOP_PRICE, TOP_PRICE / MAX_DRAW, MAX_DRAW])
        self.estimates = np.zeros((len(self.load), *self.levels.shape, self.steps))
        self._trees: dict[tuple[int, int], Tree] = {}

    def tree(self, weather: int, stages: int) -> Tree:
        if (weather, stages) not in self._trees:
            self._trees[weather, stages] = Tree.grow(self.transition, weather, stages)
        return self._trees[weather, stages]

    def solve_day(self, day: int) -> None:
        super().solve_day(day)
        residual, initial = self.load[day, :, None] - self.levels, self.initial_net(self.load[day])
        totals = np.zeros((2, *self.estimates.shape[1:]))
        for weather in range(len(self.transition)):
            tree = self.tree(weather, self.steps)
            _add_estimates(tree, follow(self.costs, self.curves, self.relief[day], residual, tree, initial)[1], totals)
        self.estimates[day] = totals[0] / totals[1].clip(min=1e-300)

    def allocate(self, size: int) -> State:
        return State(self.make_day(size), np.zeros((size, FEATURES)), np.zeros((size, self.steps, 4)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        self.draw_day(state.day, rows, day, key)
        self.solve_days(day[rows])
        arguments: Any = (*self.costs, self.curves[0], self.relief, self.levels, *state.day, *state[1:], rows, key)
        _start(*arguments)

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        _advance(state.day.last_net, state.consumer, state.prices, rows, clock, actions, rewards, flows)

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        _observe(self.levels, self.unit, self.scales, self.estimates, *state.day, *state[1:], clock, out)

    def read(self, observation: Vector) -> Vector:
        """Decode the consumer, with the number of stages that she has left in place of her deadline."""
        return observation[self.first_own : self.first_own + FEATURES] * self.scales

    def outlook(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _outlook(self.estimates, state, rows, clock, out)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        prices = state.prices[row].T + 0 * trace["energy"]
        limit = {"most she can draw": MAX_DRAW * (np.arange(self.steps) <= state.consumer[row, DEADLINE])}
        return Chart(
            "stage",
            "energy",
            {"draw": trace["energy"]},
            limit,
            {"p + w + E[q]": prices[EXPECTED], "p + w": prices[NOW]},
        )


@loop
def _add_estimates(tree: Tree, prices: Vector, totals: Array) -> None:
    for node in range(len(prices)):
        earlier = node
        while earlier >= 0:
            totals[0, tree.stage[earlier], tree.weather[earlier], tree.stage[node]] += tree.chance[node] * prices[node]
            totals[1, tree.stage[earlier], tree.weather[earlier], tree.stage[node]] += tree.chance[node]
            earlier = tree.parent[earlier]


@loop
def _start(
    quadratic: float,
    ramp_up: float,
    ramp_down: float,
    curve: Matrix,
    relief: Array,
    levels: Matrix,
    index: Integers,
    load: Matrix,
    weather: Integers,
    last_net: Vector,
    consumers: Matrix,
    prices: Array,
    rows: Integers,
    key: Keys,
) -> None:
    costs, stages = Costs(quadratic, ramp_up, ramp_down), len(levels)
    for row in rows:
        consumer, before = consumers[row], last_net[row]
        consumer[DEADLINE], consumer[LAST_DRAW] = integer(key[row], 1000, stages // 2, stages - 1), 0.0
        consumer[ROOM] = MAX_DRAW * (consumer[DEADLINE] + 1) * uniform(key[row], 1001, *NEEDS)
        consumer[VALUE] = uniform(key[row], 1002, *VALUES)
        consumer[CURVATURE] = consumer[VALUE] / consumer[ROOM] * uniform(key[row], 1003, *BENDS)
        for stage in range(stages):
            own = relief[index[row], stage, weather[row, stage]]
            residual = load[row, stage] - levels[stage, weather[row, stage]]
            point, part = settle(costs, curve, own, residual, before)
            net = between(curve[DEMAND], point, part) + residual
            w = ramp_price(costs, net - before)
            prices[row, stage, NOW], prices[row, stage, LATE] = energy_price(costs, net) + w, -w if stage else 0.0
            prices[row, stage, EXPECTED] = prices[row, stage, NOW] - between(own, point, part)
            prices[row, stage, NET] = before = net


@loop
def _advance(
    last_net: Vector,
    consumers: Matrix,
    prices: Array,
    rows: Integers,
    clock: Integers,
    actions: Singles,
    rewards: Vector,
    flows: Matrix,
) -> None:
    for row in rows:
        consumer, now = consumers[row], clock[row]
        draw = min((actions[row, 0] + 1.0) * MAX_DRAW / 2, consumer[ROOM]) if now <= consumer[DEADLINE] else 0.0
        late = prices[row, now, LATE] * consumer[LAST_DRAW]
        flows[row, 0], flows[row, 1], flows[row, 2] = draw, prices[row, now, NOW] * draw + late, late
        rewards[row] = draw * (consumer[VALUE] - consumer[CURVATURE] * draw / 2) - flows[row, 1]
        consumer[ROOM], consumer[VALUE] = consumer[ROOM] - draw, consumer[VALUE] - consumer[CURVATURE] * draw
        consumer[LAST_DRAW], last_net[row] = draw, prices[row, now, NET]


@loop
def _observe(
    levels: Matrix,
    unit: float,
    scales: Vector,
    estimates: Array,
    index: Integers,
    load: Matrix,
    weather: Integers,
    last_net: Vector,
    consumers: Matrix,
    prices: Array,
    clock: Integers,
    out: Singles,
) -> None:
    stages = len(levels)
    for row in range(len(out)):
        now, stage, own = clock[row], min(clock[row], stages - 1), out[row, FIRST_LOAD + stages :]
        show_day(levels, unit, load[row], weather[row], last_net[row], now, out[row])
        left = max(int(consumers[row, DEADLINE]) + 1 - now, 0)
        for feature in range(FEATURES):
            own[feature] = (left if feature == DEADLINE else consumers[row, feature]) / scales[feature]
        own[FEATURES], own[FEATURES + 1] = prices[row, stage, NOW] / TOP_PRICE, prices[row, stage, LATE] / TOP_PRICE
        own[FEATURES + 2] = prices[row, stage, EXPECTED] / TOP_PRICE
        for ahead in range(1, stages):
            later = estimates[index[row], stage, weather[row, stage], now + ahead] if ahead < left else np.inf
            own[FEATURES + 2 + ahead] = min(max((later - prices[row, stage, EXPECTED]) * (1 / CHANGE), -2.0), 2.0)


@loop
def _outlook(estimates: Array, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    for row in rows:
        consumer, prices, stop = state.consumer[row], state.prices[row], int(state.consumer[row, DEADLINE]) + 1
        room, value, curvature = consumer[ROOM], consumer[VALUE], consumer[CURVATURE]
        out[row] = -prices[clock[row], LATE] * consumer[LAST_DRAW]
        for stage in range(clock[row], stop):
            price, cheaper = prices[stage, EXPECTED], 0
            for later in range(stage + 1, stop):
                cheaper += estimates[state.day.number[row], stage, state.day.weather[row, stage], later] < price
            draw = min(max(min(room, (value - price) / max(curvature, 1e-300)) - cheaper * MAX_DRAW, 0.0), MAX_DRAW)
            paid = prices[stage, NOW] + (prices[stage + 1, LATE] if stage + 1 < len(prices) else 0.0)
            out[row] += draw * (value - curvature * draw / 2 - paid)
            room, value = room - draw, value - curvature * draw
