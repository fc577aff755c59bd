"""The RateForward task."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.chart import Chart
from flexgym.core.draws import uniforms
from flexgym.core.layout import entry, positions
from flexgym.core.pool import PoolValues
from flexgym.core.task import Task
from flexgym.envs.common import inputs
from flexgym.envs.common import options as common
from flexgym.envs.common.forecast import ForecastOptions, error_paths
from flexgym.errors import SolverError
from flexgym.markets.rate.adequacy import demand_duration
from flexgym.markets.rate.forward import ForwardMarket, Planner
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import kernel
from flexgym.support.compiled.loops import total
from flexgym.support.schema import Positive

# Prices are shares of the real-time price.
DAY_AHEAD_PRICE = (0.15, 0.35)
STEP_PRICE = (0.1, 0.4)  # what a service pays for each step that it lasts
USUAL_PRICE = 0.25
MARGIN = 0.1  # observations divide prices by this

CAPS = (2.0, 8.0)  # on the services of each duration
WHOLE_HORIZON = 12
SEARCH_SECONDS = 60.0


class RateForwardOptions(ForecastOptions):
    real_time_price: Positive = Field(0.2, description="The price of a unit bought in real time.")
    whole: bool = Field(
        False,
        description="Whether services, purchases and supply are whole numbers. The horizon is then limited to 12 "
        "steps.",
    )

    @model_validator(mode="after")
    def _small(self) -> Self:
        if self.whole and self.horizon > WHOLE_HORIZON:
            raise ValueError(f"whole: the exact optimum is limited to {WHOLE_HORIZON} steps")
        return self


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("0 before the decision, and 1 once the episode has ended.")
    day_ahead_price: int = entry("The day-ahead price minus its mean, which is a quarter of the real-time price.")
    margin: int = entry(
        "Entry h is what a service of h + 1 steps pays for each of its steps, minus the day-ahead price.", "horizon"
    )
    cap: int = entry("Entry h is the cap on services of h + 1 steps, as cap / mean cap - 1.", "horizon")
    rising_forecast: int = entry("The entries of `forecast`, sorted from the smallest to the largest.", "horizon")
    forecast: int = entry("The mean forecast of each step's supply.", "horizon")


class Action(NamedTuple):
    """The entries of an action."""

    sell: int = entry("Entry h is the number of services to sell that last h + 1 steps.", "horizon")
    buy: int = entry("Entry t is the energy to buy a day ahead for step t.", "horizon")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    energy_sold: int = entry("The total energy of the services that are sold.")
    day_ahead_energy: int = entry("The energy that is bought a day ahead.")
    real_time_energy: int = entry("The energy that is bought in real time, as a mean over the paths.")


FLOW = positions(Flow)


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    day_ahead_price: Vector
    service_prices: Matrix
    caps: Matrix
    forecast: Matrix
    plan: Matrix
    key: Keys


class RateForward(Task[RateForwardOptions, State]):
    """## Description

    The agent is a supplier on the day before delivery. It chooses how many unit-rate services of each duration to sell,
    and how much energy to buy a day ahead for each step. On the day itself, the supplier buys at the higher real-time
    price the least energy with which it can serve all that it sold.

    By default the amounts are continuous, and the convex program of Theorem 4 (`convex_plan`) is optimal. With the
    option `whole`, the amounts are rounded to the nearest whole number, and the reference is `best_plan`, the integer
    optimum of eq. 22.

    ## Actions

    Entry h is the number of services to sell that last h + 1 steps. A value of -1 sells none, and a value of 1 sells
    the cap, which is the most that the market will take. Entry `horizon` + t is the energy to buy a day ahead for step
    t, as a share of the total number of services sold. A value of 0 or less buys nothing.

    ## Observations

    Prices are divided by a tenth of the real-time price, and amounts of energy by the mean demand of a step. The mean
    demand is the demand that results from selling half of every cap.

    ## Reward

    The reward is the supplier's profit: its revenue, minus the cost of day-ahead energy, minus the cost of real-time
    energy averaged over the paths of the forecast. With `reward="regret"`, the optimal profit is subtracted.

    ## Episode

    An episode is one decision for the whole day. Each split has a fixed pool of 20,000 episodes, because the optimum of
    each one needs a solver. The mean forecast is a real day of supply. The day-ahead price is drawn from 0.15 to 0.35
    times the real-time price. For each duration, the price of a service is drawn from 0.1 to 0.4 times the real-time
    price for each step that the service lasts, and the cap is drawn from 2 to 8.
    """

    Options = RateForwardOptions
    Flows = Flow
    value_kind = "optimal"
    naive = "mean_plan"
    steps = 1
    pool = 20_000

    def __init__(self, options: RateForwardOptions) -> None:
        super().__init__(options)
        self.durations = np.arange(1.0, options.horizon + 1)
        base = np.mean(CAPS) / 2 * self.durations.mean()
        self.unit = base * options.demand_scale
        self.mean_cap = np.mean(CAPS) * options.demand_scale
        self.supply = inputs.supply_table(self, options.horizon, base)
        self.errors = error_paths(options)
        self.reference = "best_plan" if options.whole else "convex_plan"
        if options.whole:
            self.supply = inputs.whole_units(self, self.supply)
        self.declare(Seen, Action, horizon=options.horizon)
        self.items = self.like_items(may_idle=False)
        self.observation_bound = self.supply.max() / self.unit + 3

    def allocate(self, size: int) -> State:
        shape = (size, len(self.durations))
        return State(
            day_ahead_price=np.zeros(size),
            service_prices=np.zeros(shape),
            caps=np.zeros(shape),
            forecast=np.zeros(shape),
            plan=np.zeros((size, self.action_size)),
            key=np.zeros(size, np.uint64),
        )

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        steps = len(self.durations)
        price = self.options.real_time_price
        draws = uniforms(key[rows], 1 + 2 * steps)
        state.day_ahead_price[rows] = price * common.spread(DAY_AHEAD_PRICE, draws[:, 0])
        state.service_prices[rows] = price * self.durations * common.spread(STEP_PRICE, draws[:, 1 : 1 + steps])
        state.caps[rows] = self.counted(self.options.demand_scale * common.spread(CAPS, draws[:, 1 + steps :]), least=1)
        state.forecast[rows] = self.supply[day[rows]]
        state.plan[rows] = 0
        state.key[rows] = key[rows]

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        _advance(self.errors, self.options.real_time_price, self.options.whole, state, rows, actions, rewards, flows)

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        price = self.options.real_time_price
        seen = self.observation_layout.split(out)
        seen.clock[:] = clock
        seen.day_ahead_price[:] = (state.day_ahead_price / price - USUAL_PRICE) / MARGIN
        seen.margin[:] = (state.service_prices / self.durations - state.day_ahead_price[:, None]) / (price * MARGIN)
        seen.cap[:] = state.caps / self.mean_cap - 1
        seen.forecast[:] = state.forecast / self.unit
        seen.rising_forecast[:] = np.sort(seen.forecast, axis=1)

    def read(self, observation: Vector, errors: Matrix) -> ForwardMarket:
        price = self.options.real_time_price
        seen = self.observation_layout.split(observation)
        day_ahead = price * (USUAL_PRICE + MARGIN * seen.day_ahead_price)
        prices = self.durations * (day_ahead + price * MARGIN * seen.margin)
        paths = self.counted(self.counted(seen.forecast * self.unit) * errors)
        return ForwardMarket(prices, self.counted((seen.cap + 1) * self.mean_cap), day_ahead, price, paths)

    def counted(self, amounts: Array, least: int = 0) -> Array:
        return np.rint(amounts).clip(min=least) if self.options.whole else amounts

    def best_plan(self, market: ForwardMarket) -> Vector:
        planner = Planner(market)
        if not self.options.whole:
            return planner.relaxed()
        found = planner.integer(planner.relaxed(), SEARCH_SECONDS)
        if not found.optimal:
            raise SolverError(f"an episode's best whole plan was not proven in {SEARCH_SECONDS:g} s: lower horizon")
        return found.plan

    def action(self, market: ForwardMarket, plan: Vector) -> Vector:
        services, day_ahead = plan.reshape(2, -1)
        return np.r_[2 * services / market.max_services - 1, day_ahead / (services.sum() or 1)]

    @cached_property
    def values(self) -> PoolValues:
        return PoolValues(self)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        def solve(row: int) -> float:
            market = ForwardMarket(
                service_prices=state.service_prices[row],
                max_services=state.caps[row],
                day_ahead_price=state.day_ahead_price[row],
                real_time_price=self.options.real_time_price,
                renewable=self.counted(state.forecast[row] * self.errors),
            )
            return market.profit(self.best_plan(market))

        out[rows] = self.values.look_up(state.key, rows, solve)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        services, day_ahead = state.plan[row].reshape(2, -1)
        order = np.argsort(-(state.forecast[row] + day_ahead), kind="stable")
        bars = {"forecast": state.forecast[row, order], "day ahead": day_ahead[order]}
        return Chart("steps, from the best supplied", "energy", bars, {"demand duration": demand_duration(services)})


@kernel
def _advance(
    errors: Matrix,
    price: float,
    whole: bool,
    state: State,
    rows: Integers,
    actions: Singles,
    rewards: Vector,
    flows: Matrix,
) -> None:
    paths, steps = errors.shape
    supply = np.empty((steps, paths))
    gap = np.empty(paths)
    short = np.empty(paths)
    for row in rows:
        plan = state.plan[row]
        most = revenue = sold = bought = pressing = 0.0
        for step in range(steps):
            plan[step] = state.caps[row, step] * (np.float64(actions[row, step]) + 1.0) / 2
            plan[step] = np.rint(plan[step]) if whole else plan[step]
            most += plan[step]  # no step can use more than one unit for each service
        for step in range(steps):
            plan[steps + step] = most * max(np.float64(actions[row, steps + step]), 0.0)
            plan[steps + step] = np.rint(plan[steps + step]) if whole else plan[steps + step]
            revenue += plan[step] * state.service_prices[row, step]
            sold += plan[step] * (step + 1)
            bought += plan[steps + step]
            for path in range(paths):
                free = state.forecast[row, step] * errors[path, step]
                supply[step, path] = (np.rint(free) if whole else free) + plan[steps + step]
        gap[:] = 0.0
        short[:] = 0.0
        for lean in range(steps):  # eq. 10, with a selection sort that has no branches and takes all paths at once
            for other in range(lean + 1, steps):
                for path in range(paths):
                    one = supply[lean, path]
                    two = supply[other, path]
                    supply[lean, path] = min(one, two)
                    supply[other, path] = max(one, two)
            pressing += plan[steps - 1 - lean]
            for path in range(paths):
                gap[path] += pressing - supply[lean, path]
                short[path] = max(short[path], gap[path])
        flows[row, FLOW.energy_sold] = sold
        flows[row, FLOW.day_ahead_energy] = bought
        flows[row, FLOW.real_time_energy] = total(short) / paths
        rewards[row] = revenue - state.day_ahead_price[row] * bought - price * flows[row, FLOW.real_time_energy]
