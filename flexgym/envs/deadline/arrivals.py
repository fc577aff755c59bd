"""The DeadlineArrivals task."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import minimize_scalar

from flexgym.core.chart import Chart, Clock
from flexgym.core.draws import uniform
from flexgym.core.kernel_task import KernelTask
from flexgym.core.layout import entry, positions
from flexgym.core.task import Portrait, TaskOptions
from flexgym.data.chains import Chain, Detail
from flexgym.envs.common import inputs, markov
from flexgym.envs.common import options as common
from flexgym.envs.common.own_problem import ProblemOption, problem_option
from flexgym.errors import InputError
from flexgym.markets.deadline import arrivals
from flexgym.markets.deadline.arrivals import ArrivalMarket, Backlogs
from flexgym.markets.deadline.arrivals_problem import check_consumers, check_size
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, inlined, kernel, loop
from flexgym.support.schema import Amount, Positive

MEAN_ARRIVAL = 0.7  # the chance of a consumer at an offer, over the day


class DeadlineArrivalsOptions(TaskOptions):
    horizon: int = common.horizon(24, most=96)
    offers: int = Field(
        4, ge=1, le=100, description="The number of offers in each period. At most one consumer arrives at each offer."
    )
    deadline_shares: list[Amount] = Field(
        [0.25] * 4, description="Entry k is the share of consumers who can wait for k periods."
    )
    values: list[Amount] = Field(
        [0.0, 0.4], description="The two ends of the range from which a consumer's value is drawn uniformly."
    )
    firm_price: Positive = Field(0.4, description="The price of a unit of firm energy, which the paper calls c0.")
    objective: Literal["welfare", "profit"] = Field(
        "welfare",
        description="`welfare` is the buyers' values minus the cost of firm energy, and `profit` is their "
        "payments minus that cost.",
    )
    supply: Any = common.supply("mixed")
    load: Any = common.load("The shape of arrivals over the day")
    renewable_share: float = Field(
        0.6, ge=0, le=100, description="The mean supply on training days, divided by the mean number of arrivals."
    )
    demand_scale: float = common.demand_scale()
    problem: ProblemOption = problem_option("deadline_arrivals")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        check_consumers(self.deadline_shares, self.values)
        if len(self.deadline_shares) > self.horizon:
            raise ValueError(f"deadline_shares has more deadlines than the horizon of {self.horizon} has periods")
        check_size(self.horizon, self.offers, 1, len(self.deadline_shares))
        return self


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The share of the day's offers that have been made.")
    offers_left: int = entry("The share of this period's offers that are to come, this one included.")
    arrival: int = entry("The probability that a consumer arrives at an offer of this period.")
    supply: int = entry("The free units of this period.")
    supply_trend: int = entry("The chain's class for how plentiful the supply has lately been, from 0 to 1.")
    supply_rank: int = entry(
        "The class of the present supply among the supplies with that trend, from 0 to 1. The trend "
        "and the rank together identify the state of the chain."
    )
    backlog: int = entry(
        "Entry k is the number of units that are sold, not yet delivered, and due in k periods.", "deadlines"
    )


class Action(NamedTuple):
    """The entries of an action."""

    price: int = entry("Entry k is the price for delivery within k periods.", "deadlines")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    arrivals: int = entry("The number of consumers who arrive.")
    units_sold: int = entry("The number of consumers who buy.")
    utility: int = entry("The buyer's value of her unit.")
    revenue: int = entry("The price that the buyer pays.")
    renewable_available: int = entry("The period's free units. They are recorded at the last offer of the period.")
    renewable_energy: int = entry("The free units that are delivered.")
    firm_energy: int = entry("The units that are bought because they are due and the free supply falls short.")


SEEN = positions(Seen)
FLOW = positions(Flow)


class World(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    market: ArrivalMarket
    reached: Vector  # the running total of the deadlines' shares
    classes: Matrix  # (states, 2)
    period: Integers  # of each step, and of the end
    offer: Integers


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    path: Array  # (episodes, periods + 1), hidden after the present
    key: Keys  # hidden: it draws the consumers
    backlog: Integers  # (episodes, deadlines)


class DeadlineArrivals(KernelTask[DeadlineArrivalsOptions, State]):
    """## Description

    The agent is a supplier in the deadline market, who sells to consumers one at a time as they arrive. The day is
    divided into `horizon` periods, and each period has `offers` steps. In each step the supplier posts a price for each
    deadline, and then one consumer may arrive.

    A consumer wants one unit by her own deadline. Among the deadlines that are no later than hers, she picks the
    cheapest, and a tie goes to the latest. She buys if her value of the unit is at least that price. At the end of each
    period, the free supply is delivered to the earliest deadlines first, and any unit that is still due is bought at
    the firm price. The optimal policy (`dp`) comes from exact dynamic programming over the backlog of units sold.

    ## Actions

    Entry k is the price for delivery within k periods, where 0 means the present period. At -1 the price is the lowest
    value that a consumer can have, so everyone buys. At 1 it is the highest value, so nobody buys.

    ## Observations

    The observation holds the whole state. Numbers of units are divided by `offers`.

    ## Reward

    The reward is the buyer's value minus the cost of any firm energy. With `objective='profit'`, her payment takes the
    place of her value. With `reward="regret"`, the reward is [shaped](training.md#the-regret-reward) by the optimal
    expected return of the rest of the day.

    ## Episode

    An episode is one day of supply in whole units, drawn from a Markov chain. The probability of an arrival follows the
    shape of the mean training day's load, and averages 0.7 over the offers of a day. A deadline that would fall after
    the end of the day is moved to the last period.
    """

    Options = DeadlineArrivalsOptions
    Flows = Flow
    ratios: ClassVar = {"renewable_share_used": ("renewable_energy", "renewable_available")}
    reference = "dp"
    value_kind = "optimal"
    naive = "best_flat"
    dated = False

    def __init__(self, options: DeadlineArrivalsOptions) -> None:
        super().__init__(options)
        self.chain, self.market = self.make_market()
        offers, shares, supply = self.market.offers, self.market.shares, self.market.supply
        periods = len(supply)
        self.steps = periods * offers
        self.observation_bound = max(supply.max() / offers, len(shares))
        self.declare(Seen, Action, deadlines=len(shares))
        period, offer = np.divmod(np.arange(self.steps + 1), offers)
        self.world = World(self.market, shares.cumsum(), np.ascontiguousarray(self.chain.classes), period, offer)
        self._advance = Bound(_advance, self.world)
        self._observe = Bound(_observe, self.world)

    def make_market(self) -> tuple[Chain, ArrivalMarket]:
        """Fit the chain to the training days."""
        options = self.options
        periods = options.horizon
        offers = options.offers
        shares = np.array(options.deadline_shares)
        days = inputs.supply_table(self, periods, MEAN_ARRIVAL * offers)
        rows = markov.fitted_days(self)
        chain = markov.fit(self, supply=(days, Detail(4, 3)))
        try:
            check_size(periods, offers, chain.states, len(shares))
        except ValueError as error:
            raise InputError(f"DeadlineArrivals: {error}") from None
        supply = inputs.whole_units(self, chain.table(0, days[rows])).astype(np.int64)
        wanted = inputs.load_shape(self, periods, MEAN_ARRIVAL * options.demand_scale)[rows].mean(axis=0)
        chances = wanted.clip(max=1)
        text = "An offer brings one consumer at most, which cuts {} of the arrivals. A lower demand_scale avoids that."
        inputs.note_change(self, "load", (wanted - chances).sum() / (wanted.sum() or 1), text)
        low, high = options.values
        arrival = chances[:, None].repeat(chain.states, axis=1)
        return chain, ArrivalMarket(
            offers,
            arrival,
            shares,
            low,
            high,
            supply,
            chain.transition,
            options.firm_price,
            options.objective == "profit",
        )

    @cached_property
    def backlogs(self) -> Backlogs:
        return arrivals.list_backlogs(self.market.offers, self.action_size, int(self.market.supply.max()))

    @cached_property
    def values(self) -> Array:
        return arrivals.recurse(self.market, self.backlogs, np.nan)

    @cached_property
    def flat_price(self) -> float:
        """The best of all single prices for the whole day."""

        def loss(price: float) -> float:
            return -float(arrivals.recurse(self.market, self.backlogs, price)[0, 0, :, 0] @ self.chain.first)

        low = self.market.low
        high = self.market.high
        return minimize_scalar(loss, bounds=(low, high), options={"xatol": 1e-3 * (high - low)}).x

    def allocate(self, size: int) -> State:
        backlog = np.zeros((size, self.action_size), np.int64)
        return State(markov.make_paths(size, self.options.horizon), np.zeros(size, np.uint64), backlog)

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        markov.draw_paths(self.chain.sampler, state.path, rows, key)
        state.key[rows] = key[rows]
        state.backlog[rows] = 0

    def redraw(self, state: State, rows: Integers, clock: Integers, key: Keys) -> None:
        markov.redraw_paths(self.chain.sampler, state.path, rows, self.world.period[clock], key)
        state.key[rows] = key[rows]

    def read(self, observations: Matrix) -> tuple[Integers, Integers, Integers, Integers]:
        """Decode observations into the period, the offer, the chain's state and the backlog."""
        seen = self.observation_layout.split(observations)
        offers = self.market.offers
        period, offer = np.divmod(np.rint(seen.clock * self.steps).astype(np.int64).clip(max=self.steps - 1), offers)
        own = self.chain.state_of(np.column_stack([seen.supply_trend, seen.supply_rank]))
        return period, offer, own, np.rint(seen.backlog * offers).astype(np.int64)

    def action(self, prices: Matrix) -> Matrix:
        return 2 * (prices - self.market.low) / (self.market.high - self.market.low) - 1

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        period, offer = np.divmod(clock[rows], self.market.offers)
        out[rows] = self.values[period, offer, state.path[rows, period], self.backlogs.row_of(state.backlog[rows])]

    def hindsight(self, state: State) -> Vector:
        return _hindsight(self.world, state)

    def portraits(self, observations: Matrix, actions: Matrix) -> list[Portrait]:
        period, _, own, backlog = self.read(observations)
        hour = period * 24 / self.options.horizon
        prices = common.spread((self.market.low, self.market.high), (actions + 1) / 2)
        return [
            Portrait("price for delivery now", "free units", hour, self.market.supply[period, own], prices[:, 0]),
            Portrait("price for the latest deadline", "backlog", hour, backlog.sum(axis=1), prices.min(axis=1)),
        ]

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        sums = {name: values.reshape(self.options.horizon, -1).sum(axis=1) for name, values in trace.items()}
        paid = sums["revenue"] / np.where(sums["units_sold"] > 0, sums["units_sold"], np.nan)
        bars = {name: sums[f"{name}_energy"] for name in ("renewable", "firm")}
        lines = {"renewable available": sums["renewable_available"], "units sold": sums["units_sold"]}
        return Chart("period", "units", bars, lines, {"mean price paid": paid}, Clock(0, 1440 / self.options.horizon))

    def problem(self, state: State, row: int) -> dict[str, Any]:
        own = self.options.model_dump(include={"offers", "deadline_shares", "values", "firm_price", "objective"})
        tables = {"arrival": self.market.arrival[:, 0].tolist(), "supply": self.market.supply.tolist()}
        return {
            "market": "deadline_arrivals",
            **own,
            **tables,
            **self.chain.unrolled(self.options.horizon, state.path[row, 0]),
        }


@inlined
def _consumer(world: World, key: np.uint64, step: int, own: int) -> tuple[bool, int, float]:
    """In that state of the chain: whether she comes, the periods that she can wait, and her value."""
    market = world.market
    period = world.period[step]
    chance = uniform(key, 3 * step + 1, 0.0, 1.0)
    wait = 0
    for deadline in range(len(world.reached) - 1):
        wait += chance >= world.reached[deadline]
    comes = uniform(key, 3 * step, 0.0, 1.0) < market.arrival[period, own]
    return comes, min(wait, len(market.supply) - 1 - period), uniform(key, 3 * step + 2, market.low, market.high)


@loop
def _advance(
    world: World, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    market = world.market
    for row in rows:
        now = clock[row]
        backlog = state.backlog[row]
        choice = 0
        best = actions[row, 0]
        comes, wait, value = _consumer(world, state.key[row], now, state.path[row, world.period[now]])
        for deadline in range(1, len(backlog)):
            better = (deadline <= wait) & (actions[row, deadline] <= best)
            choice = deadline if better else choice
            best = actions[row, deadline] if better else best
        price = market.low + (market.high - market.low) * (np.float64(best) + 1.0) / 2
        buys = comes & (price <= value)
        backlog[choice] += buys
        supply = left = firm = 0
        if world.offer[now] == market.offers - 1:
            supply = market.supply[world.period[now], state.path[row, world.period[now]]]
            firm = max(backlog[0] - supply, 0)
            left = max(supply - backlog[0], 0)
            for deadline in range(1, len(backlog)):
                backlog[deadline - 1] = max(backlog[deadline] - left, 0)
                left = max(left - backlog[deadline], 0)
            backlog[-1] = 0
        flows[row, FLOW.arrivals] = comes
        flows[row, FLOW.units_sold] = buys
        flows[row, FLOW.utility] = buys * value
        flows[row, FLOW.revenue] = buys * price
        flows[row, FLOW.renewable_available] = supply
        flows[row, FLOW.renewable_energy] = supply - left
        flows[row, FLOW.firm_energy] = firm
        rewards[row] = buys * (price if market.profit else value) - market.firm_price * firm


@loop
def _observe(world: World, state: State, clock: Integers, out: Singles) -> None:
    market = world.market
    each = 1 / world.market.offers
    for row in range(len(out)):
        now = clock[row]
        period = min(world.period[clock[row]], len(market.supply) - 1)
        own = state.path[row, period]
        seen = out[row]
        seen[SEEN.clock] = now / (len(world.period) - 1)
        seen[SEEN.offers_left] = 1 - world.offer[now] * each
        seen[SEEN.arrival] = market.arrival[period, own]
        seen[SEEN.supply] = market.supply[period, own] * each
        seen[SEEN.supply_trend] = world.classes[own, 0]
        seen[SEEN.supply_rank] = world.classes[own, 1]
        for deadline in range(state.backlog.shape[1]):
            seen[SEEN.backlog + deadline] = state.backlog[row, deadline] * each


@kernel
def _hindsight(world: World, state: State) -> Vector:
    market = world.market
    period = world.period[:-1]
    best = np.empty(len(state.key))
    comes = np.empty(len(period), np.bool_)
    last = period.copy()
    values = np.empty(len(period))
    for row in range(len(best)):
        for step in range(len(period)):
            comes[step], wait, values[step] = _consumer(world, state.key[row], step, state.path[row, period[step]])
            last[step] = period[step] + wait
        supply = np.array([market.supply[one, state.path[row, one]] for one in range(len(market.supply))])
        best[row] = arrivals.hindsight(supply, period[comes], last[comes], values[comes], market.firm_price)
    return best
