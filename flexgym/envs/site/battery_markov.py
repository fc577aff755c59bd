"""The BatteryMarkov task."""

from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.core.chart import Chart
from flexgym.core.kernel_task import KernelTask
from flexgym.core.layout import entry, positions
from flexgym.core.task import Portrait
from flexgym.data.chains import Chain, Detail
from flexgym.envs.common import markov
from flexgym.envs.common.own_problem import ProblemOption, problem_option
from flexgym.envs.site import home
from flexgym.envs.site.home import Action, Home, HomeOptions, Present, Rules
from flexgym.errors import InputError
from flexgym.markets.numerics.recursion import Curves, Storage, decide, first_cost, recurse
from flexgym.markets.site import battery
from flexgym.markets.site.battery import BUY, INPUTS, LOAD, SELL, SUPPLY, Store
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, kernel, loop

MAX_STEPS = 336
PRECISION = 1e-5  # each step may err by this share of what a full battery is worth
SERIES = {BUY: Detail(6, 3, half_life=16), SUPPLY: Detail(3, 1), LOAD: Detail(1, 2)}
SOURCES = {BUY: "prices", SUPPLY: "supply", LOAD: "load"}


class BatteryMarkovOptions(HomeOptions):
    days: int = Field(
        7, ge=1, le=14, description=f"The number of days in an episode. An episode may have up to {MAX_STEPS} steps."
    )
    problem: ProblemOption = problem_option("battery")


class Seen(NamedTuple):
    """The entries of an observation."""

    present: int = entry(Present)
    chain: int = entry(
        "The state of the chain, as six classes from 0 to 1: the recent trend and the present rank of "
        "the price, then of the supply, and then of the load.",
        2 * len(SERIES),
    )


SEEN = positions(Seen)


class World(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    rules: Rules
    inputs: Array  # (steps of a day, states, INPUTS)
    shown: Singles
    classes: Matrix  # (states, classes)
    circle: Matrix
    time: Integers  # the step of the day, for each step and for the end


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    path: Array  # (episodes, steps + 1), hidden after the present
    level: Vector
    peak: Vector


def chain_inputs(chain: Chain, days: Array) -> Array:
    """(steps, states, INPUTS), from the days that the chain was fitted to. Exports follow the state of the price."""
    factors = {series: index for index, series in enumerate(SERIES)} | {SELL: 0}
    return np.stack([chain.table(factors[series], days[..., series]) for series in range(INPUTS)], axis=2)


class BatteryMarkov(Home[BatteryMarkovOptions, State], KernelTask[BatteryMarkovOptions, State]):
    """## Description

    The agent runs the battery of a home with solar panels. The battery loses some energy on the way in and on the way
    out, and the home pays more for imported energy than it earns for exported energy. Prices, supply and load follow a
    Markov chain that is fitted to the training days. The best causal policy (`dp`) can therefore be computed, by
    dynamic programming over the state of charge.

    ## Actions

    The action is the power into the battery. A value of -1 discharges at full power, 0 leaves the battery idle, and 1
    charges at full power. The env cuts the power to what the state of charge and the grid connection allow. The grid
    then covers any shortfall and takes any surplus, except that supply is curtailed where doing so saves money.

    ## Observations

    The observation holds the whole state. Energy and prices are shown by their inverse hyperbolic sine (arcsinh), which
    tames spikes and keeps the sign. The typical price is the median absolute import price on the training days.

    ## Reward

    The reward is minus the step's bill, and minus a penalty on any load that the import limit leaves unserved. With
    `reward="regret"`, the reward is [shaped](training.md#the-regret-reward) by the least expected cost of the rest of
    the episode.

    ## Episode

    At the default options, an episode is a week of hourly steps that begins at midnight and is drawn from the chain.
    """

    Options = BatteryMarkovOptions
    reference = "dp"
    value_kind = "optimal"
    dated = False

    def __init__(self, options: BatteryMarkovOptions) -> None:
        super().__init__(options)
        self.steps = options.days * self.meter.steps
        if self.steps > MAX_STEPS:
            raise InputError(f"{self.steps} steps are past the limit of {MAX_STEPS}: lower days, or raise step_minutes")
        shown = self.shown(self.inputs)
        fitted = {SOURCES[series]: (shown[..., series], detail) for series, detail in SERIES.items()}
        self.chain = markov.fit(self, **fitted)
        inputs = chain_inputs(self.chain, self.inputs[markov.fitted_days(self)])
        self.lay_out(inputs, np.arange(self.steps + 1) % self.meter.steps, self.circle())

    def lay_out(self, inputs: Array, time: Integers, circle: Matrix) -> None:
        """`time` has each step's row of the inputs, and of the sine and cosine in `circle`."""
        classes = np.ascontiguousarray(self.chain.classes)
        self.world = World(self.rules, inputs, self.shown(inputs).astype(np.float32), classes, circle, time)
        self.declare(Seen, Action)
        self.observation_bound = max(float(np.abs(self.world.shown).max()), 1)
        self._advance = Bound(_advance, self.world)
        self._observe = Bound(_observe, self.world)

    @cached_property
    def solution(self) -> tuple[Storage, Curves, float]:
        ends = (self.options.initial, 0.0)
        storage = battery.on_chain(self.store, self.world.inputs, self.chain.transition, self.steps, ends)
        stakes = battery.stakes(self.store, self.world.inputs, self.steps, self.typical)
        return storage, *markov.solved(self, storage, self.options.initial, PRECISION, stakes)

    def allocate(self, size: int) -> State:
        return State(markov.make_paths(size, self.steps), np.zeros(size), np.zeros(size))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        markov.draw_paths(self.chain.sampler, state.path, rows, key)
        state.level[rows] = self.options.initial
        state.peak[rows] = 0.0

    def redraw(self, state: State, rows: Integers, clock: Integers, key: Keys) -> None:
        markov.redraw_paths(self.chain.sampler, state.path, rows, clock, key)

    def read(self, observations: Matrix) -> tuple[Integers, Integers, Vector]:
        """Decode observations into the step, the chain's state and the level."""
        seen = self.observation_layout.split(observations)
        now = np.rint(seen.clock * self.steps).astype(np.int64).clip(max=self.steps - 1)
        return now, self.chain.state_of(seen.chain), seen.level * self.store.capacity

    def read_mood(self, seen: SimpleNamespace) -> tuple[Vector, Vector, Vector]:
        """How dear and how bright it has lately been, from about -1 to 1, and the steps left."""
        price_trend = 2 * seen.chain[:, 0] - 1
        supply_trend = 2 * seen.chain[:, 2] - 1
        return price_trend, supply_trend, np.rint((1 - seen.clock) * self.steps)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        storage, later, _ = self.solution
        now = clock[rows]
        out[rows] = -decide(storage.moves, later, now, state.path[rows, now].astype(np.int64), state.level[rows])[1]

    def path_inputs(self, state: State, row: int) -> Matrix:
        return self.world.inputs[self.world.time[:-1], state.path[row, :-1]]

    def hindsight(self, state: State) -> Vector:
        costs = [_least_cost(self.store, self.path_inputs(state, row), level) for row, level in enumerate(state.level)]
        return -np.array(costs)

    def portraits(self, observations: Matrix, actions: Matrix) -> list[Portrait]:
        now, own, level = self.read(observations)
        inputs = self.world.inputs[self.world.time[now], own]
        hour = self.world.time[now] * self.rules.hours
        power = _allowed(self.store, inputs, level, actions[:, 0] * self.rules.reach) / self.rules.hours
        return [
            Portrait("kW into the battery", "import price", hour, inputs[:, BUY], power),
            Portrait("kW into the battery", "level in kWh", hour, level, power),
        ]

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        return self.picture(self.path_inputs(state, row)[:, BUY], trace)

    def problem(self, state: State, row: int) -> dict[str, Any]:
        inputs = self.world.inputs[self.world.time[:-1]]
        return self.as_problem(inputs) | self.chain.unrolled(self.steps, state.path[row, 0])


@loop
def _advance(
    world: World, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    for row in rows:
        inputs = world.inputs[world.time[clock[row]], state.path[row, clock[row]]]
        state.level[row], state.peak[row], rewards[row] = home.step(
            world.rules, inputs, actions[row, 0], state.level[row], state.peak[row], flows[row]
        )


@loop
def _observe(world: World, state: State, clock: Integers, out: Singles) -> None:
    each = 1 / (len(world.time) - 1)
    per_kwh = 1 / (world.rules.store.capacity or 1.0)
    for row in range(len(out)):
        time = world.time[clock[row]]
        own = state.path[row, clock[row]]
        home.show_present(
            world.circle[time], world.shown[time, own], clock[row] * each, state.level[row] * per_kwh, out[row]
        )
        for index in range(world.classes.shape[1]):
            out[row, SEEN.chain + index] = world.classes[own, index]


@kernel
def _allowed(store: Store, inputs: Matrix, level: Vector, flow: Vector) -> Vector:
    return np.array([battery.allowed(store, inputs[case], level[case], flow[case]) for case in range(len(flow))])


def _least_cost(store: Store, inputs: Matrix, level: float) -> float:
    store = battery.usable(store, inputs, len(inputs), level)
    problem = battery.known(store, inputs, np.full(len(inputs), np.inf), 0.0)
    return first_cost(problem, recurse(problem, battery.rounding(store, inputs))[0], 0, level)
