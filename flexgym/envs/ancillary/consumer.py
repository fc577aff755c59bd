"""The AncillaryConsumer task."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.core.chart import Chart, Clock
from flexgym.core.draws import integer, uniform
from flexgym.core.kernel_task import KernelTask
from flexgym.core.layout import entry, positions
from flexgym.envs.ancillary.ramps import TOP_PRICE, Day, RampOptions, Ramps, SeenDay, World, show_day
from flexgym.envs.common import options as common
from flexgym.envs.common.traces import so_far
from flexgym.errors import InputError
from flexgym.markets.ancillary.model import Tree, energy_price, ramp_price, tree_size
from flexgym.markets.ancillary.recursion import DEMAND, between, follow, settle
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, loop

MAX_DRAW = 2.0
MAX_TREE = 20_000
CHANGE = 0.03  # observations divide changes of the price by this
NEEDS = (0.2, 0.7)  # as shares of what she could draw by her deadline
VALUES = (0.4, 0.7)  # her first marginal utility
BENDS = (0.0, 0.3)  # the share of it that is gone once she is full
ROOM, DEADLINE, VALUE, CURVATURE, LAST_DRAW, FEATURES = range(6)  # of the consumer; VALUE is her marginal utility now
SCALES = (2 * MAX_DRAW, 4.0, TOP_PRICE, TOP_PRICE / MAX_DRAW, MAX_DRAW)  # of those, where `Own` begins
NOW, LATE, EXPECTED, NET = range(4)  # of a step: p + w, q, p + w + E[q], and the net demand


class AncillaryConsumerOptions(RampOptions):
    horizon: int = common.horizon(12, most=96)
    weather_states: int = Field(
        2,
        ge=1,
        le=5,
        description="The number of weather states, each a level of supply. The tree of all weather histories may "
        "have up to 20,000 nodes.",
    )
    pricing: Literal["ramp", "marginal"] = Field(
        "ramp",
        description="The pricing rule, whose equilibrium sets the prices. `ramp` charges p + w + q, and "
        "`marginal` charges p + w.",
    )


class Own(NamedTuple):
    """The entries of an observation that tell of the agent herself."""

    room: int = entry("The energy that she still wants, divided by 4, which is two full draws.")
    stages_left: int = entry("The number of steps in which she can still draw, divided by 4.")
    value: int = entry("Her marginal utility, divided by 0.6.")
    curvature: int = entry("How much her marginal utility falls over one full draw, divided by 0.6.")
    last_draw: int = entry("Her draw in the previous step, as a share of a full draw.")
    price: int = entry("The price p + w that she pays on this step's draw, divided by 0.6.")
    late_price: int = entry("The price q that she now pays on the previous step's draw, divided by 0.6.")
    expected_price: int = entry("The whole expected price p + w + E[q] of this step's draw, divided by 0.6.")
    dearer: int = entry(
        "Entry j is the operator's estimate, given the present weather, of how much higher p + w + "
        "E[q] will be j + 1 steps from now. It is divided by 0.03 and clipped to lie from -2 to 2. "
        "Entries past her deadline are 2.",
        "later",
    )


class Seen(NamedTuple):
    """The entries of an observation."""

    day: int = entry(SeenDay)
    own: int = entry(Own)


class Action(NamedTuple):
    """The entries of an action."""

    draw: int = entry("The energy that she draws in this step.")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    energy: int = entry("The energy that she draws.")
    payment: int = entry("Her whole payment in this step.")
    q_payment: int = entry("The part of her payment that is the charge q on the previous step's draw.")


OWN = positions(Own)
ACTION = positions(Action)
FLOW = positions(Flow)


class Shown(NamedTuple):
    """The tables and scales from which observations are made."""

    world: World
    estimates: Array  # (days, steps, weather states, later steps)
    first_own: int


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    day: Day
    consumer: Matrix
    prices: Array  # (episodes, steps, 4), hidden after the present


class AncillaryConsumer(Ramps[AncillaryConsumerOptions, State], KernelTask[AncillaryConsumerOptions, State]):
    """## Description

    The agent is a small consumer who wants energy by a deadline. She buys in the market of AncillaryPricing, which is
    at its equilibrium and which she is too small to move. For each unit that she draws, she pays the price p + w at
    once, and the price q one step later. The price q accounts for the effect of her draw on the next ramp, and is often
    negative.

    Prices depend on the whole history of the weather, so the possible prices form a tree. The reference `equilibrium`
    is her best response on that tree. With `pricing='marginal'`, nobody is charged q. The market is then at the
    equilibrium of that rule, and `equilibrium` is her best response to the prices that result.

    ## Actions

    The action is her draw. A value of -1 draws nothing, and a value of 1 is a full draw of 2 units. She never takes
    more than she still wants, and takes nothing after her deadline.

    ## Observations

    She sees the observation of AncillaryPricing, followed by her own state and her prices. Prices are divided by 0.6 to
    bring them near 1.

    ## Reward

    The reward is her gain in utility minus her payment (eq. 13). With `reward="regret"`, the reward is
    [shaped](training.md#the-regret-reward) by what she would earn in the rest of the episode, under the weather that
    will really come, if she planned each step on the operator's estimates of later prices. The reference is best only
    in expectation, so a policy can beat it on a single episode.

    ## Episode

    An episode is a day of load and weather, as in AncillaryPricing. Her deadline falls in the second half of the day,
    and she wants 20% to 70% of the energy that she could draw by then. Her marginal utility starts between 0.4 and 0.7,
    and has fallen by up to 30% once she has all the energy that she wants.
    """

    Options = AncillaryConsumerOptions
    Flows = Flow
    reference = "equilibrium"
    value_kind = "reference"
    naive = "at_once"

    def __init__(self, options: AncillaryConsumerOptions) -> None:
        super().__init__(options)
        self.charges_q = options.pricing == "ramp"
        states = range(len(self.transition))
        if any(tree_size(self.transition, state, self.steps, MAX_TREE) > MAX_TREE for state in states):
            raise InputError(
                f"the weather tree is past the limit of {MAX_TREE:,} nodes: lower horizon or weather_states"
            )
        self.note_share_of_demand()
        self.declare(Seen, Action, horizon=self.steps, later=self.steps - 1)
        highest_price = 4 * sum(self.costs) * self.reach
        self.observation_bound = max(self.observation_bound, highest_price / TOP_PRICE + 2, self.steps / 2)
        self.estimates = np.zeros((len(self.load), *self.levels.shape, self.steps))
        self._trees: dict[tuple[int, int], Tree] = {}
        self._advance = Bound(_advance, self.world)
        self._observe = Bound(_observe, Shown(self.world, self.estimates, self.observation_layout.at.own))

    def tree(self, weather: int, steps: int) -> Tree:
        if (weather, steps) not in self._trees:
            self._trees[weather, steps] = Tree.grow(self.transition, weather, steps)
        return self._trees[weather, steps]

    def solve_day(self, day: int) -> None:
        super().solve_day(day)
        residual = self.load[day, :, None] - self.levels
        initial = self.initial_net(self.load[day])
        totals = np.zeros(self.estimates.shape[1:])
        chances = np.zeros_like(totals)
        for weather in range(len(self.transition)):
            tree = self.tree(weather, self.steps)
            _, prices = follow(self.costs, self.curves, self.relief[day], residual, tree, initial)
            _add_estimates(tree, prices, totals, chances)
        self.estimates[day] = totals / chances.clip(min=1e-300)

    def allocate(self, size: int) -> State:
        return State(self.make_day(size), np.zeros((size, FEATURES)), np.zeros((size, self.steps, 4)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        self.draw_day(state.day, rows, day, key)
        self.solve_days(day[rows])
        _start(self.world, self.curves[0, 0], self.relief, self.charges_q, state, rows, key)

    def read(self, observation: Vector) -> Vector:
        """Decode the consumer, with the number of steps that she has left in place of her deadline."""
        return observation[self.observation_layout.at.own :][:FEATURES] * SCALES

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _value_to_go(self.estimates, state, rows, clock, out)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        known = so_far(state.prices[row].T, trace["energy"])
        prices = {"p + w + E[q]": known[EXPECTED], "p + w": known[NOW]}
        limit = {"most she can draw": MAX_DRAW * (np.arange(self.steps) <= state.consumer[row, DEADLINE])}
        return Chart("step", "energy", {"draw": trace["energy"]}, limit, prices, Clock(0, 1440 / self.steps))


@loop
def _add_estimates(tree: Tree, prices: Vector, totals: Array, chances: Array) -> None:
    """Count each node's price, by its chance, towards what is expected at every node that leads to it."""
    for node in range(len(prices)):
        earlier = node
        while earlier >= 0:
            place = (tree.stage[earlier], tree.weather[earlier], tree.stage[node])
            totals[place] += tree.chance[node] * prices[node]
            chances[place] += tree.chance[node]
            earlier = tree.parent[earlier]


@loop
def _start(
    world: World, curve: Matrix, relief: Array, charges_q: bool, state: State, rows: Integers, key: Keys
) -> None:
    costs = world.costs
    steps = len(world.levels)
    day = state.day
    prices = state.prices
    for row in rows:
        consumer = state.consumer[row]
        consumer[DEADLINE] = integer(key[row], 1000, steps // 2, steps - 1)
        consumer[LAST_DRAW] = 0.0
        consumer[ROOM] = MAX_DRAW * (consumer[DEADLINE] + 1) * uniform(key[row], 1001, *NEEDS)
        consumer[VALUE] = uniform(key[row], 1002, *VALUES)
        consumer[CURVATURE] = consumer[VALUE] / consumer[ROOM] * uniform(key[row], 1003, *BENDS)
    for step in range(steps):  # rows side by side, so that no search waits for the one before
        for row in rows:
            before = prices[row, step - 1, NET] if step else day.last_net[row]
            own = relief[day.number[row], step, day.weather[row, step]]
            residual = day.load[row, step] - world.levels[step, day.weather[row, step]]
            point, part = settle(costs, curve, own, residual, before)
            net = between(curve[DEMAND], point, part) + residual
            w = ramp_price(costs, net - before)
            prices[row, step, NOW] = energy_price(costs, net) + w
            prices[row, step, LATE] = -w if step and charges_q else 0.0
            prices[row, step, EXPECTED] = prices[row, step, NOW] - between(own, point, part)
            prices[row, step, NET] = net


@loop
def _advance(
    world: World, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    prices = state.prices
    for row in rows:
        consumer = state.consumer[row]
        now = clock[row]
        asked = (np.float64(actions[row, ACTION.draw]) + 1.0) * MAX_DRAW / 2
        draw = min(asked, consumer[ROOM]) if now <= consumer[DEADLINE] else 0.0
        late = prices[row, now, LATE] * consumer[LAST_DRAW]
        paid = prices[row, now, NOW] * draw + late
        flows[row, FLOW.energy] = draw
        flows[row, FLOW.payment] = paid
        flows[row, FLOW.q_payment] = late
        rewards[row] = draw * (consumer[VALUE] - consumer[CURVATURE] * draw / 2) - paid
        consumer[ROOM] -= draw
        consumer[VALUE] -= consumer[CURVATURE] * draw
        consumer[LAST_DRAW] = draw
        state.day.last_net[row] = prices[row, now, NET]


@loop
def _observe(shown: Shown, state: State, clock: Integers, out: Singles) -> None:
    steps = len(shown.world.levels)
    for row in range(len(out)):
        now = clock[row]
        step = min(clock[row], steps - 1)
        own = out[row, shown.first_own :]
        show_day(shown.world, state.day, row, now, out[row])
        consumer = state.consumer[row]
        prices = state.prices[row, step]
        left = max(int(consumer[DEADLINE]) + 1 - now, 0)
        own[OWN.room] = consumer[ROOM] / SCALES[ROOM]
        own[OWN.stages_left] = left / SCALES[DEADLINE]
        own[OWN.value] = consumer[VALUE] / SCALES[VALUE]
        own[OWN.curvature] = consumer[CURVATURE] / SCALES[CURVATURE]
        own[OWN.last_draw] = consumer[LAST_DRAW] / SCALES[LAST_DRAW]
        own[OWN.price] = prices[NOW] / TOP_PRICE
        own[OWN.late_price] = prices[LATE] / TOP_PRICE
        own[OWN.expected_price] = prices[EXPECTED] / TOP_PRICE
        later = shown.estimates[state.day.number[row], step, state.day.weather[row, step], step + 1 :]
        dearer = own[OWN.dearer :]
        present = prices[EXPECTED]
        for ahead in range(steps - 1):
            dearer[ahead] = 2.0
        for ahead in range(left - 1):
            dearer[ahead] = min(max((later[ahead] - present) * (1 / CHANGE), -2.0), 2.0)


@loop
def _value_to_go(estimates: Array, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    for row in rows:
        consumer = state.consumer[row]
        prices = state.prices[row]
        stop = int(state.consumer[row, DEADLINE]) + 1
        room = consumer[ROOM]
        value = consumer[VALUE]
        curvature = consumer[CURVATURE]
        out[row] = -prices[clock[row], LATE] * consumer[LAST_DRAW]
        for step in range(clock[row], stop):
            price = prices[step, EXPECTED]
            cheaper = 0
            for later in range(step + 1, stop):
                cheaper += estimates[state.day.number[row], step, state.day.weather[row, step], later] < price
            wanted = min(room, (value - price) / max(curvature, 1e-300))
            draw = min(max(wanted - cheaper * MAX_DRAW, 0.0), MAX_DRAW)  # each cheaper step takes a full draw
            paid = prices[step, NOW] + (prices[step + 1, LATE] if step + 1 < len(prices) else 0.0)
            out[row] += draw * (value - curvature * draw / 2 - paid)
            room -= draw
            value -= curvature * draw
