"""The HouseholdMarket game."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.core.chart import Chart
from flexgym.core.draws import uniforms
from flexgym.core.game import Accounts, Curve, ReportGame, by_agent
from flexgym.core.layout import entry
from flexgym.core.rules import own_rule
from flexgym.data.appliances import CURVATURE
from flexgym.envs.common import options as common
from flexgym.envs.household.neighbourhood import MEAN_LOAD, Neighbourhood, NeighbourhoodOptions
from flexgym.envs.household.report import MAX_POWER, VALUES, Action, as_action, declaration, draw_households
from flexgym.markets.household.declarations import Declarations
from flexgym.markets.household.problem import Appliance

RULES, USUAL_COUNT = ("vcg", "marginal"), 4


class Household(Appliance):
    min_power: float = Field(0.0, ge=0, le=0)
    max_power: float = Field(MAX_POWER, ge=MAX_POWER, le=MAX_POWER)


class HouseholdMarketOptions(NeighbourhoodOptions):
    horizon: int = common.horizon(12, most=48)
    households: list[Household] | None = Field(
        None,
        min_length=1,
        max_length=100,
        description=(
            "Kinds: `energy`, `start`, `end`, and a `value` from 2 to 10 for each slot between. Default: drawn."
        ),
    )
    n_agents: int | None = Field(None, ge=1, le=100, description="Up to 100. Default: one of each kind, or 4 drawn.")
    population_seed: int = Field(0, ge=0, lt=2**32, description="Chooses the drawn households.")
    payment: Any = Field("vcg", description="`vcg` (eq. 18), `marginal` cost on what she uses, or a function.")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for index, one in enumerate(self.households or ()):
            if one.end >= self.horizon:
                raise ValueError(f"households[{index}].end is {one.end}, past the last slot {self.horizon - 1}")
            if one.value.min() < VALUES[0] or one.value.max() > VALUES[1]:
                raise ValueError(f"households[{index}].value must lie from {VALUES[0]:g} to {VALUES[1]:g}")
        return self


class Slot(NamedTuple):
    inside: int = entry("1 if the slot is in her window.")
    value: int = entry("Her true value there, on the scale of the actions.")


class Seen(NamedTuple):
    clock: int = entry("0, and 1 once the episode has ended.")
    need: int = entry("Her energy, as a share of the most that her window allows.")
    slot: int = entry(Slot, "horizon")


class State(NamedTuple):
    accounts: Accounts
    background: Matrix  # hidden
    load: Matrix


class HouseholdMarket(ReportGame[HouseholdMarketOptions, State], Neighbourhood[HouseholdMarketOptions, State]):
    """## Description

    Households declare what their appliances are worth in each slot. The provider schedules them for the greatest
    declared welfare, and charges them by the payment rule. `equilibrium` is the truth, which gives the greatest
    welfare, and is dominant under VCG (Proposition 1).

    ## Actions

    Entry t is the declared value for slot t: 2 at -1, and 10 at 1.

    ## Observations

    Her own appliance alone. `state()` adds the background load.

    ## Reward

    Her true utility less her payment.

    ## Episode

    One step, on a real day's background load. Each household has one appliance of top power 4, as in HouseholdReport.
    """

    Options = HouseholdMarketOptions
    reference, naive = "equilibrium", "average"

    def __init__(self, options: HouseholdMarketOptions) -> None:
        super().__init__(options, options.horizon)
        slots = options.horizon
        self.declare(Seen, Action, horizon=slots)
        if options.households:
            energy, start, end = (
                np.array([getattr(one, name) for one in options.households]) for name in ("energy", "start", "end")
            )
            values = np.array(
                [np.pad(one.value, (one.start, slots - 1 - one.end), "edge") for one in options.households]
            )
        else:
            keys = 1000 * options.population_seed + np.arange(options.n_agents or USUAL_COUNT, dtype=np.uint64)
            energy, start, end, values = draw_households(uniforms(keys, slots + 3))
        self.seat(energy, options.n_agents)
        self.energy, self.first, self.last, self.values = (part[self.kinds] for part in (energy, start, end, values))
        self.rule, self.items = own_rule("payment", options.payment, RULES), self.like_items(may_idle=True)
        self.inside = self.markets(self.background[:1]).windows()[0]
        self.seen, self.observation_bound = np.zeros((self.agents, self.observation_size)), 1
        seen = self.observation_layout.split(self.seen)
        seen.need[:] = self.energy / (MAX_POWER * self.inside.sum(axis=1))
        seen.slot.inside[:], seen.slot.value[:] = self.inside, as_action(self.values) * self.inside

    def markets(self, background: Matrix) -> Declarations:
        own = (np.tile(part, (len(background), 1)) for part in (self.energy, self.first, self.last))
        return Declarations(
            next(own), next(own), next(own), background, MAX_POWER, CURVATURE, self.cost_quadratic, self.cost_linear
        )

    def allocate(self, size: int) -> State:
        return State(self.make_accounts(size), *np.zeros((2, size, self.action_size)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        state.background[:], state.load[:] = self.background[day], 0

    def situation(self, state: State, row: int) -> Vector:
        return state.background[row] / MEAN_LOAD

    def equilibrium(self, observations: Matrix) -> Matrix:
        return self.observation_layout.split(observations).slot.value

    def settle(self, background: Matrix, declared: Array, agents: Integers) -> tuple[Array, Matrix]:
        """The schedules, and the payments of some of the agents."""
        markets = self.markets(background)
        schedules, welfare = markets.clear(declared)
        prices = markets.prices(schedules)
        if self.rule is not None:
            outcomes = zip(schedules, declared * self.inside, prices, strict=True)
            return schedules, np.array([self.rule((self.agents,), *outcome) for outcome in outcomes], float)[:, agents]
        if self.options.payment == "marginal":
            return schedules, (schedules[:, agents] * prices[:, None]).sum(axis=2)
        without = np.column_stack([markets.clear(declared, agent)[1] for agent in agents.tolist()])
        return schedules, without - welfare[:, None] + markets.utility(schedules[:, agents], declared[:, agents])

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        schedules, payments = self.settle(
            state.background, declaration(by_agent(self, actions)), np.arange(self.agents)
        )
        load = state.load[:] = schedules.sum(axis=1)
        cost = (load * (self.cost_quadratic * (load + 2 * state.background) + self.cost_linear)).sum(axis=1)
        utility = self.markets(state.background).utility(schedules, self.values)
        self.book(state.accounts, utility, payments, payments.sum(axis=1), cost, rewards, flows)

    def payoffs_of(self, state: State, actions: Array, agent: int, reports: Matrix) -> Vector:
        declared = np.tile(declaration(actions), (len(reports), 1, 1))
        background = np.tile(state.background, (len(reports), 1))
        declared[:, agent] = declaration(reports).repeat(len(actions), axis=0)
        schedules, payments = self.settle(background, declared, np.array([agent]))
        utility = self.markets(background).utility(schedules[:, agent], self.values[agent])
        return (utility - payments[:, 0]).reshape(len(reports), -1).mean(axis=1)

    def curve(self, agent: int) -> Curve:
        truth, stretch = as_action(self.values[agent]), np.linspace(0.5, 1.5, 21)
        mean = truth[self.inside[agent]].mean()
        reports = (mean + stretch[:, None] * (truth - mean)).clip(-1, 1)
        return Curve("declared spread of her values, over the true one", stretch, reports)

    def describe(self, agent: int, action: Vector) -> dict[str, Any]:
        inside = self.inside[agent]
        unit = f"value in slots {self.first[agent]} to {self.last[agent]}"
        return {"unit": unit, "report": declaration(action)[inside], "truth": self.values[agent, inside]}

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        return Chart("slot", "kWh", {"background": state.background[row].copy(), "households": state.load[row].copy()})
