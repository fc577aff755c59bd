"""The household market as a game, whoever its households are."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from flexgym.core.chart import Chart
from flexgym.core.game import Accounts, ReportGame, by_agent, repeated, with_reports
from flexgym.core.layout import entry
from flexgym.core.rules import own_rule
from flexgym.core.task import Items
from flexgym.data.appliances import CURVATURE
from flexgym.envs.common import options as common
from flexgym.envs.household.neighbourhood import MEAN_LOAD, Neighbourhood, NeighbourhoodOptions
from flexgym.envs.household.report import MAX_POWER, Appliances, as_action, declaration
from flexgym.markets.household.declarations import NOBODY, Declarations
from flexgym.support.arrays import Array, Integers, Keys, Mask, Matrix, Singles, Vector
from flexgym.support.notes import Note, Topic
from flexgym.support.schema import Amount

RULES = ("vcg", "marginal")


class MechanismOptions(NeighbourhoodOptions):
    horizon: int = common.horizon(12, most=48)
    n_appliances: int = Field(1, ge=1, le=10, description="The number of appliances of each drawn household, up to 10.")
    constraints: bool = Field(
        False, description="Whether an agent also declares each appliance's energy, window and top power."
    )
    shortfall_cost: Amount | None = Field(
        None,
        description="The utility that an agent loses for each kWh that she needs and cannot use. The default is "
        "the highest price that can arise.",
    )
    payment: Any = Field(
        "vcg",
        description="The payment rule: `vcg` for Vickrey-Clarke-Groves (eq. 18), `marginal` for the marginal cost "
        "of each kWh that she is scheduled, or [your own function](audits.md#your-own-rule).",
    )


Opts = TypeVar("Opts", bound=MechanismOptions)


class Slot(NamedTuple):
    """The entries of an observation for one step of the day."""

    inside: int = entry("1 if the step is in the appliance's window, and otherwise 0.")
    value: int = entry(
        "Her true value in that step, on the scale of the actions: -1 stands for 2, and 1 for 10. The "
        "entry is 0 outside the window."
    )


class Limits(NamedTuple):
    """The entries of an observation that tell of an appliance's limits."""

    energy: int = entry("The appliance's energy: none at -1, its true energy at 0, and twice its true energy at 1.")
    start: int = entry("The first step of the window: the day's first step at -1, and the day's last step at 1.")
    end: int = entry("The last step of the window, on the same scale. If it lies before `start`, the two are swapped.")
    max_power: int = entry("The top power: 0 at -1, and 4 at 1.")


class Own(NamedTuple):
    """The entries of an observation that tell of the agent herself."""

    need: int = entry("The appliance's energy, as a share of the most that its window allows at a power of 4.")
    slot: int = entry(Slot, "horizon")
    true: int = entry(Limits, "limits")


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("0 before the decision, and 1 once the episode has ended.")
    appliance: int = entry(Own, "appliances")


class Declared(NamedTuple):
    """What the households have declared."""

    declared_value: int = entry("The value that she declares for each step.", "horizon")
    declared: int = entry(Limits, "limits")


class Action(NamedTuple):
    """The entries of an action."""

    appliance: int = entry(Declared, "appliances")


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    accounts: Accounts
    types: Appliances  # (episodes, agents, appliances of each)
    background: Matrix  # hidden
    load: Matrix


class HouseholdMechanism(ReportGame[Opts, State], Neighbourhood[Opts, State]):
    """A subclass seats its agents, and then calls `furnish`."""

    naive = "average"

    def furnish(self, each: int) -> None:
        """Every agent has `each` appliances, of which some may want nothing."""
        options = self.options
        steps = options.horizon
        self.each = each
        self.declare(Seen, Action, horizon=steps, appliances=each, limits=int(options.constraints))
        self.rule = own_rule("payment", options.payment, RULES)
        self.items = Items(steps, len(Slot._fields), True) if self.action_size == steps else None
        most_load = self.background + MAX_POWER * self.agents * each
        highest = (2 * self.cost_quadratic * most_load + self.cost_linear).max()
        self.shortfall_cost = highest if options.shortfall_cost is None else options.shortfall_cost
        self.implied = {**self.implied, "shortfall_cost": highest}
        hard = not options.constraints or self.shortfall_cost >= highest
        self.reference = "truthful" if hard else "bound"
        self.proven = hard and options.payment == "vcg"
        if options.constraints:
            text = f"A kWh that she needs and cannot use costs her {self.shortfall_cost:.3g}."
            self.notes.append(Note(Topic.MODEL, text))
        self.observation_bound = 1

    def first_types(self, size: int) -> Appliances:
        raise NotImplementedError

    def windows(self, types: Appliances) -> Mask:
        steps = np.arange(self.options.horizon)
        return (types.start[..., None] <= steps) & (steps <= types.end[..., None])

    def show(self, types: Appliances) -> Array:
        shown = np.zeros((len(types.energy), self.agents, self.observation_size))
        own = self.observation_layout.split(shown).appliance
        last_step = max(self.options.horizon - 1, 1)
        inside = self.windows(types)
        own.need[:] = types.energy / (MAX_POWER * inside.sum(axis=-1))
        own.slot.inside[:] = inside
        own.slot.value[:] = as_action(types.values) * inside
        own.true.start[:] = 2 * types.start[..., None] / last_step - 1
        own.true.end[:] = 2 * types.end[..., None] / last_step - 1
        own.true.max_power[:] = 2 * types.max_power[..., None] / MAX_POWER - 1
        return shown

    def markets(self, types: Appliances, background: Matrix) -> tuple[Declarations, Array]:
        """The true markets and values, with a row for each appliance."""
        energy, start, end, power = (part.reshape(len(background), -1) for part in types[:-1])
        markets = Declarations(energy, start, end, power, background, CURVATURE, self.cost_quadratic, self.cost_linear)
        return markets, types.values.reshape(*energy.shape, -1)

    def declared(self, markets: Declarations, actions: Array) -> tuple[Declarations, Array]:
        """The markets and the values that the actions of all agents stand for."""
        own = self.action_layout.split(actions).appliance
        steps = self.options.horizon
        values = declaration(own.declared_value).reshape(len(actions), -1, steps)
        if not self.options.constraints:
            return markets, values

        def from_0_to_2(entries: Array) -> Matrix:
            return entries.reshape(len(actions), -1) + 1

        ends = np.sort([from_0_to_2(own.declared.start), from_0_to_2(own.declared.end)], axis=0)
        start, end = np.rint(ends / 2 * (steps - 1)).astype(np.int64)
        power = from_0_to_2(own.declared.max_power) / 2 * MAX_POWER
        energy = np.minimum(from_0_to_2(own.declared.energy) * markets.energy, power * (end - start + 1))
        return markets._replace(energy=energy, start=start, end=end, max_power=power), values

    def allocate(self, size: int) -> State:
        return State(self.make_accounts(size), self.first_types(size), *np.zeros((2, size, self.options.horizon)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        state.background[:] = self.background[day]
        state.load[:] = 0

    def situation(self, state: State, row: int) -> Vector:
        return state.background[row] / MEAN_LOAD

    def strategy(self, observations: Matrix) -> Matrix:
        own = self.observation_layout.split(observations).appliance
        limits = [getattr(own.true, name) for name in Limits._fields]
        return np.concatenate([own.slot.value, *limits], axis=2).reshape(len(observations), -1)

    def by_household(self, values: Array) -> Array:
        return values.reshape(len(values), self.agents, self.each, *values.shape[2:]).sum(axis=2)

    def settle(
        self, types: Appliances, background: Matrix, actions: Array, agents: Integers, alike: int = 1
    ) -> tuple[Array, Matrix, Matrix]:
        """The appliances' schedules, and the true utilities and the payments of some of the agents.

        Each run of `alike` markets differs in the report of one agent, who is then the only one.
        """
        true, values = self.markets(types, background)
        markets, declared = self.declared(true, actions)
        vcg = self.rule is None and self.options.payment == "vcg"
        schedules, welfare, without = markets.clear(declared, agents if vcg else NOBODY, self.each, alike)
        prices = markets.prices(schedules)
        used = schedules
        missing: Matrix | float = 0.0
        if self.options.constraints:
            used = np.minimum(schedules, true.max_power[..., None]) * true.windows()
            missing = (true.energy - used.sum(axis=2)).clip(min=0)
            used *= np.minimum(true.energy / used.sum(axis=2).clip(min=1e-300), 1)[..., None]
        utility = self.by_household(markets.utility(used, values) - self.shortfall_cost * missing)[:, agents]
        if self.rule is not None:
            shape = (len(schedules), self.agents, self.each, -1) if self.each > 1 else schedules.shape
            outcomes = zip(schedules.reshape(shape), (declared * markets.windows()).reshape(shape), prices, strict=True)
            payments = np.array([self.rule((self.agents,), *outcome) for outcome in outcomes], float)[:, agents]
        elif vcg:
            payments = without - welfare[:, None] + self.by_household(markets.utility(schedules, declared))[:, agents]
        else:
            payments = self.by_household((schedules * prices[:, None]).sum(axis=2))[:, agents]
        return schedules, utility, payments

    def cost(self, background: Matrix, load: Matrix) -> Vector:
        return (load * (self.cost_quadratic * (load + 2 * background) + self.cost_linear)).sum(axis=1)

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        everyone = np.arange(self.agents)
        schedules, utility, payments = self.settle(state.types, state.background, by_agent(self, actions), everyone)
        state.load[:] = schedules.sum(axis=1)
        cost = self.cost(state.background, state.load)
        self.book(state.accounts, utility, payments, payments.sum(axis=1), cost, rewards, flows)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        """Welfare is concave in each energy, so going short gains at most what its last kWh loses now."""
        markets, values = self.markets(state.types, state.background)
        schedules = markets.clear(values).schedules
        losses = np.where(schedules > 0, markets.prices(schedules)[:, None] + CURVATURE * schedules - values, 0)
        out[:] = markets.utility(schedules, values).sum(axis=1) - self.cost(state.background, schedules.sum(axis=1))
        out += ((losses.max(axis=2) - self.shortfall_cost).clip(min=0) * markets.energy).sum(axis=1)

    def payoffs(self, state: State, actions: Array, agent: int, reports: Array) -> Matrix:
        count = reports.shape[1]
        types = repeated(state.types, count)
        background = state.background.repeat(count, axis=0)
        tried = with_reports(actions, agent, reports)
        _, utility, payments = self.settle(types, background, tried, np.array([agent]), count)
        return (utility - payments).reshape(-1, count)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        return Chart("step", "kWh", {"background": state.background[row].copy(), "households": state.load[row].copy()})
