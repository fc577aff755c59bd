"""The market for non-preemptive loads as a game, whichever its loads are."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from flexgym.core.chart import Chart
from flexgym.core.game import Accounts, ReportGame, by_agent, repeated, types_of_one, with_reports
from flexgym.core.layout import entry
from flexgym.core.rules import own_rule
from flexgym.core.task import TaskOptions
from flexgym.envs.common import inputs
from flexgym.envs.common import options as common
from flexgym.markets.nonpreemptive.relaxed import Loads, disutility, relax_from, running
from flexgym.markets.numerics.interior import AIM
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import kernel
from flexgym.support.compiled.loops import assign, assign_rows
from flexgym.support.schema import Amount

RULES = ("theorem",)


class MechanismOptions(TaskOptions):
    horizon: int = common.horizon(8, most=48)
    price_takers: bool = Field(
        False,
        description="Whether each agent is one of a large truthful crowd, so that her report does not move the prices.",
    )
    flexibility: Literal["metered", "claimed"] = Field(
        "metered",
        description="With `metered`, an agent is paid for the disutility of the hours in which she runs (eqs. 25 "
        "and 26). With `claimed`, she is paid for all the flexibility that she claims (eqs. 1 and 2).",
    )
    payment: Any = Field(
        "theorem",
        description="The payment rule: `theorem` for the prices of Theorem 1, or [your own "
        "function](audits.md#your-own-rule).",
    )
    supply: Any = common.supply("mixed")
    renewable_share: float = common.renewable_share(0.5)
    cost_linear: Amount = Field(
        0.1, description="The coefficient b in the cost a q² + b q of a step's thermal energy q."
    )


Opts = TypeVar("Opts", bound=MechanismOptions)


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("0 before the decision, and 1 once the episode has ended.")
    duration: int = entry("Her duration, as a share of the day.")
    power: int = entry("Her power, divided by the highest that any agent can have.")
    true_utility: int = entry("Her true utility, on the scale of the action's entry `utility`.")
    true_early: int = entry(
        "Her true disutilities of running early, on the scale of the action's entries `early`.", "horizon"
    )
    true_late: int = entry(
        "Her true disutilities of running late, on the scale of the action's entries `late`.", "horizon"
    )


class Action(NamedTuple):
    """The entries of an action."""

    utility: int = entry("Her declared utility of being served.")
    early: int = entry(
        "Entry t is her declared rate of disutility on the share of her work that is done by step t.", "horizon"
    )
    late: int = entry(
        "Entry t is her declared rate of disutility on the share of her work that is done in step t or later.",
        "horizon",
    )


class Types(NamedTuple):
    """What each agent knows of herself, as arrays that begin with (episodes, agents)."""

    duration: Integers
    power: Matrix
    true: Array  # her utility and disutilities, in money and in the order of an action


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    accounts: Accounts
    types: Types
    day: Integers  # hidden
    load: Matrix
    prices: Matrix


class Outcome(NamedTuple):
    """What the mechanism decides from the reports."""

    schedules: Array  # (episodes, agents, starts)
    prices: Matrix
    utility: Matrix
    payments: Matrix


class LoadMechanism(ReportGame[Opts, State]):
    """A subclass seats its agents, and then calls `open_market`."""

    reference = "truthful"
    naive = "indifferent"
    observation_bound = 1

    def open_market(self, crowd: Types, top_power: float, cost_quadratic: float) -> None:
        """`crowd` is one market of loads with the usual demand. It sets the prices that price takers meet."""
        options = self.options
        steps = options.horizon
        self.declare(Seen, Action, horizon=steps)
        self.crowd = crowd
        self.top_power = top_power
        self.cost_quadratic = cost_quadratic
        self.rule = own_rule("payment", options.payment, RULES)
        self.proven = options.price_takers and options.flexibility == "metered" and self.rule is None
        self.supply = inputs.supply_table(self, steps, crowd.duration[0] @ crowd.power[0] / steps)
        duration, start, step = np.indices((steps + 1, steps, steps))
        self.fits = (start + duration <= steps)[..., 0]  # by duration and start
        runs = (start <= step) & (step < start + duration)
        self.work = runs * (self.fits[..., None] / duration.clip(min=1))  # the share that is done in each step

    def first_types(self, size: int) -> Types:
        raise NotImplementedError

    def declared(self, types: Types, actions: Array) -> Array:
        """The money that actions stand for."""
        raise NotImplementedError

    def true_actions(self, types: Types) -> Array:
        raise NotImplementedError

    def show(self, types: Types) -> Array:
        shown = np.zeros((*types.power.shape, self.observation_size))
        seen = self.observation_layout.split(shown)
        seen.duration[:] = types.duration / self.options.horizon
        seen.power[:] = types.power / self.top_power
        shown[..., self.observation_layout.at.true_utility :] = self.true_actions(types)
        return shown

    def worth(self, types: Types, declared: Array) -> Array:
        """Utility less disutility, for each agent and start."""
        own = self.action_layout.split(declared.reshape(-1, self.action_size))
        costs = disutility(types.duration.ravel(), own.early.copy(), own.late.copy())
        return (own.utility[:, None] - costs).reshape(*declared.shape[:-1], -1)

    def clear(self, types: Types, worth: Array, renewable: Matrix) -> tuple[Array, Matrix]:
        return _clear(types.duration, types.power, worth, renewable, self.cost_quadratic, self.options.cost_linear)

    @cached_property
    def crowd_prices(self) -> Matrix:
        """On each day."""
        crowd = repeated(self.crowd, len(self.supply))
        return self.clear(crowd, self.worth(crowd, crowd.true), self.supply)[1]

    def allocate(self, size: int) -> State:
        days = np.zeros(size, np.int64)
        return State(self.make_accounts(size), self.first_types(size), days, *np.zeros((2, size, self.options.horizon)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        state.day[:] = day
        state.load[:] = 0
        state.prices[:] = np.nan

    def situation(self, state: State, row: int) -> Vector:
        return self.supply[state.day[row]] / self.top_power

    def strategy(self, observations: Matrix) -> Matrix:
        return observations[:, self.observation_layout.at.true_utility :]

    def settle(self, types: Types, day: Integers, actions: Array) -> Outcome:
        declared = self.declared(types, actions)
        worth = self.worth(types, declared)
        fits = self.fits[types.duration]
        if self.options.price_takers:
            prices = self.crowd_prices[day]
        else:
            schedules, prices = self.clear(types, worth, self.supply[day])
        mean_prices = np.einsum("dst,et->eds", self.work, prices)[np.arange(len(day))[:, None], types.duration]
        bills = (types.power * types.duration)[..., None] * mean_prices
        if self.options.price_takers:
            gains = np.where(fits, worth - bills, -np.inf)
            schedules = (np.arange(self.options.horizon) == gains.argmax(axis=2)[..., None]) * (gains > 0).astype(float)
        payments = (bills * schedules).sum(axis=2)  # p_con, less what p_S and p_E pay back for the same start
        if self.rule is not None:
            outcomes = zip(schedules, worth * fits, prices, strict=True)
            payments = np.array([self.rule((self.agents,), *outcome) for outcome in outcomes], float)
        if self.options.flexibility == "claimed":
            done = _running(types, schedules) / types.duration[..., None]
            extra = self.action_layout.split((declared - types.true).clip(min=0))
            not_begun = 1 - done.cumsum(axis=2)  # the paper's y
            finished = 1 - done[..., ::-1].cumsum(axis=2)[..., ::-1]  # and its z
            payments -= (extra.early * not_begun + extra.late * finished).sum(axis=2)
        return Outcome(schedules, prices, (self.worth(types, types.true) * schedules).sum(axis=2), payments)

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        found = self.settle(state.types, state.day, by_agent(self, actions))
        state.load[:] = (state.types.power[..., None] * _running(state.types, found.schedules)).sum(axis=1)
        state.prices[:] = found.prices
        thermal = (state.load - self.supply[state.day]).clip(min=0)
        cost = thermal * (self.cost_quadratic * thermal + self.options.cost_linear)
        cost = (found.prices * state.load if self.options.price_takers else cost).sum(axis=1)
        self.book(state.accounts, found.utility, found.payments, found.payments.sum(axis=1), cost, rewards, flows)

    def payoffs(self, state: State, actions: Array, agent: int, reports: Array) -> Matrix:
        count = reports.shape[1]
        types = state.types
        if self.options.price_takers and self.rule is None:  # the others are nothing to her
            types = types_of_one(types, agent)
            actions = actions[:, [agent]]
            agent = 0
        found = self.settle(repeated(types, count), state.day.repeat(count), with_reports(actions, agent, reports))
        return (found.utility - found.payments)[:, agent].reshape(-1, count)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        lines = {"renewable available": self.supply[state.day[row]]}
        prices = {"price": state.prices[row].copy()}
        return Chart("step", "kWh", {"load": state.load[row].copy()}, lines, prices)


def _running(types: Types, schedules: Array) -> Array:
    return running(types.duration.ravel(), schedules.reshape(-1, schedules.shape[-1])).reshape(schedules.shape)


@kernel
def _clear(
    duration: Integers, power: Matrix, worth: Array, renewable: Matrix, cost_quadratic: float, cost_linear: float
) -> tuple[Array, Matrix]:
    schedules = np.empty(worth.shape)
    prices = np.empty(renewable.shape)
    waiting = np.ones(power.shape[1])
    for row in range(len(worth)):
        own = Loads(duration[row], power[row], worth[row], renewable[row], cost_quadratic, cost_linear)
        own_schedule, own_prices, _ = relax_from(own, waiting, AIM, np.zeros((0, 0)), np.zeros(0))
        assign_rows(schedules[row], own_schedule)
        assign(prices[row], own_prices)
    return schedules, prices
