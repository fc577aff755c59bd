"""The DeadlineSupplyMarkov task."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.core.chart import Chart
from flexgym.core.layout import entry, positions
from flexgym.core.task import Portrait
from flexgym.data.chains import Chain, Detail
from flexgym.envs.common import dispatch, history, markov
from flexgym.envs.common import options as common
from flexgym.envs.common.dispatch import Dispatch, State
from flexgym.envs.common.own_problem import ProblemOption, problem_option
from flexgym.envs.common.spot import hindsight_values
from flexgym.envs.deadline.demand import LARGEST_CLASS, DeadlineDemand, DeadlineOptions
from flexgym.errors import InputError
from flexgym.markets.deadline.spot import SpotMarket
from flexgym.markets.numerics.recursion import Curves, Stakes, Storage, decide
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, loop
from flexgym.support.notes import Note, Topic, warning

PRECISION = 1e-6  # of the cost of the bundle at the typical price, over the whole recursion


class DeadlineSupplyMarkovOptions(DeadlineOptions):
    horizon: int = common.horizon(24, most=96)
    prices: Any = history.prices_option()
    premium: float = Field(
        2.0,
        gt=1,
        le=100,
        description="Emergency energy has a surcharge of `premium - 1` times the typical price. The task raises "
        "the surcharge if it is so low that emergency energy could save money.",
    )
    problem: ProblemOption = problem_option("deadline_spot")


class World(NamedTuple):
    """The entries of an observation that tell of prices and of the chain's state."""

    price_now: int = entry("This step's price, as arcsinh(price / typical price).")
    price_trend: int = entry("The chain's class for how high prices have lately been, from 0 to 1.")
    price_rank: int = entry("The class of the present price among the prices with that trend, from 0 to 1.")
    supply_trend: int = entry("The chain's class for how plentiful the supply has lately been, from 0 to 1.")
    supply_rank: int = entry("The class of the present supply among the supplies with that trend, from 0 to 1.")


class Seen(NamedTuple):
    """The entries of an observation."""

    demand: int = entry(dispatch.Seen)
    world: int = entry(World)


WORLD = positions(World)
FEATURES = len(World._fields)


class Tables(NamedTuple):
    """The bundle, and what each state of the chain brings at each step."""

    demand: Vector
    supply: Matrix  # (steps, states)
    prices: Matrix
    shown: Singles  # (steps + 1, states, FEATURES)
    first: int  # where those stand in the observation


class DeadlineSupplyMarkov(Dispatch[DeadlineSupplyMarkovOptions]):
    """## Description

    This task is DeadlineSupplySpot in a world whose law is known: prices and supply follow a Markov chain that is
    fitted to the training days. The deadline paper leaves the case of varying prices open. In a chain, the best causal
    policy (`dp`) can be computed by dynamic programming over the energy delivered so far.

    ## Actions

    The action is a purchase and a priority for each deadline class, as in DeadlineSupplySpot.

    ## Observations

    The observation holds the whole state. The two trends and the two ranks together identify the state of the chain.
    Amounts of energy are divided by the mean demand of a step, and the typical price is the median absolute price on
    the training days.

    ## Reward

    The reward is minus the cost of the step's energy, as in DeadlineSupplySpot. The surcharge on emergency energy is at
    least as large as any expected rise in the price. Emergency energy therefore never saves money, and serving the
    earliest deadline first is the best allocation.

    With `reward="regret"`, the reward is [shaped](training.md#the-regret-reward) by the least expected cost of the rest
    of the day. That cost is computed as if all the energy delivered so far had gone to the earliest deadlines.

    ## Episode

    An episode is one day of prices and supply, drawn from the chain. The demand is the same in every episode: 240 kWh,
    spread over the deadlines in the shape of the mean training day's load.
    """

    Options = DeadlineSupplyMarkovOptions
    demand_type = DeadlineDemand
    reference = "dp"
    naive = naive_if_fixed = "edf"
    dated = False

    def __init__(self, options: DeadlineSupplyMarkovOptions) -> None:
        super().__init__(options)
        # The recursion serves the earliest deadline first, so it overrates a state that an agent has allocated badly.
        self.value_kind = "optimal" if options.allocation == "fixed" else "relaxation"
        self.chain, self.market = self.make_market()
        bundle, supply, prices = self.market.demand, self.market.supply, self.market.prices
        if options.allocation == "fixed" and prices.min() < 0:
            raise InputError(
                "the chain has negative prices, for which the optimum keeps demand waiting: allocation must be 'agent'"
            )
        self.rules = self.rules._replace(max_purchase=self.market.max_purchase, markup=self.market.markup)
        self.observation_bound = max(self.observation_bound, bundle.max() / self.rules.unit)
        self.lay_out(Seen)
        shown = np.zeros((self.steps + 1, self.chain.states, FEATURES), np.float32)
        shown[:-1, :, WORLD.price_now] = np.arcsinh(prices / self.usual_price())
        shown[..., WORLD.price_trend :] = self.chain.classes
        self.observation_bound = max(self.observation_bound, float(np.abs(shown).max()))
        self.tables = Tables(bundle, supply, prices, shown, self.observation_layout.at.world)
        self._show_world = Bound(_show_world, self.tables)
        self.bind()

    def make_market(self) -> tuple[Chain, SpotMarket]:
        """Fit the chain to the training days."""
        options = self.options
        rows = markov.fitted_days(self)
        assert isinstance(self.demand, DeadlineDemand)
        classes = self.demand.classes
        bundle = classes.shape[rows].mean(axis=0).clip(max=classes.largest)
        max_purchase = max(LARGEST_CLASS * self.rules.unit, float(bundle.max()))
        chain = markov.fit(
            self, prices=(self.spot.shown, Detail(6, 4, half_life=16)), supply=(self.supply, Detail(2, 3))
        )
        supply = chain.table(1, self.supply[rows])
        prices = chain.table(0, self.spot.table[rows])
        market = SpotMarket(bundle, supply, prices, chain.transition, max_purchase, self.rules.markup)
        markup = max(market.markup, market.safe_markup())
        self.notes.append(Note(Topic.MODEL, f"Emergency energy costs {markup:.3g} more than the price."))
        if markup > market.markup and "premium" in options.model_fields_set:
            played = 1 + markup / self.spot.typical
            text = f"premium is raised from {options.premium:g} to {played:.3g}, so that emergency energy never pays."
            self.unused.add("premium")
            self.notes.append(warning(Topic.INPUT, text))
        return chain, market._replace(markup=markup)

    @cached_property
    def spot(self) -> history.Prices:
        return history.Prices.of(self, self.options.horizon)

    def usual_price(self) -> float:
        return self.spot.typical

    @cached_property
    def storage(self) -> Storage:
        return self.market.storage()

    @cached_property
    def solution(self) -> tuple[Curves, float]:
        stake = self.market.demand.sum() * self.usual_price()
        return markov.solved(self, self.storage, 0.0, PRECISION / self.steps, Stakes(stake, stake))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        markov.draw_paths(self.chain.sampler, state.path, rows, key)
        _start(self.tables, state, rows)

    def redraw(self, state: State, rows: Integers, clock: Integers, key: Keys) -> None:
        markov.redraw_paths(self.chain.sampler, state.path, rows, clock, key)
        steps = np.arange(self.steps)
        paths = state.path[rows, :-1]
        state.supply[rows, : self.steps] = self.tables.supply[steps, paths]
        state.price[rows, : self.steps] = self.tables.prices[steps, paths]

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        self._observe(state, clock, out)
        self._show_world(state.path, clock, out)

    def read_world(self, observations: Matrix) -> tuple[Integers, Integers, Vector]:
        """Decode observations into the step, the chain's state and the energy delivered."""
        now, _, waiting = self.read(observations)
        now = now.clip(max=self.steps - 1)
        world = observations[:, self.tables.first :]
        return now, self.chain.state_of(world[:, WORLD.price_trend :]), self._delivered(now, waiting)

    def _delivered(self, now: Integers, waiting: Matrix) -> Vector:
        return (self.storage.most - waiting.sum(axis=1)).clip(np.r_[0, self.storage.least][now], self.storage.most)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        now = clock[rows]
        own = state.path[rows, now].astype(np.int64)
        delivered = self._delivered(now, state.waiting[rows])
        out[rows] = -decide(self.storage.moves, self.solution[0], now, own, delivered)[1]

    def hindsight(self, state: State) -> Vector:
        return hindsight_values(self.rules, state)

    def portraits(self, observations: Matrix, actions: Matrix) -> list[Portrait]:
        now, own, delivered = self.read_world(observations)
        hour = now * 24 / self.steps
        bought = actions[:, dispatch.ACTION.purchase].clip(min=0) * self.rules.max_purchase
        ahead = delivered - np.r_[0, self.storage.least][now]
        return [
            Portrait("kWh bought", "price", hour, self.market.prices[now, own], bought),
            Portrait("kWh bought", "kWh delivered early", hour, ahead, bought),
        ]

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        chart = super().chart(state, row, trace)
        chart.prices["price"] = state.price[row] + 0 * trace["firm_energy"]
        return chart

    def problem(self, state: State, row: int) -> dict[str, Any]:
        tables = {name: getattr(self.market, name).tolist() for name in ("demand", "supply", "prices")}
        rules = {"max_purchase": self.rules.max_purchase, "markup": self.rules.markup}
        return {"market": "deadline_spot", **tables, **rules, **self.chain.unrolled(self.steps, state.path[row, 0])}


@loop
def _start(tables: Tables, state: State, rows: Integers) -> None:
    for row in rows:
        for step in range(len(tables.demand)):
            own = np.uint64(state.path[row, step])
            state.waiting[row, step] = tables.demand[step]
            state.supply[row, step] = tables.supply[step, own]
            state.price[row, step] = tables.prices[step, own]


@loop
def _show_world(tables: Tables, paths: Array, clock: Integers, out: Singles) -> None:
    for row in range(len(out)):
        shown = tables.shown[clock[row], paths[row, clock[row]]]
        seen = out[row, tables.first :]
        for feature in range(FEATURES):
            seen[feature] = shown[feature]
