"""The deadline market as a game, whoever its consumers are."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from flexgym.core.chart import Chart
from flexgym.core.draws import uniforms
from flexgym.core.game import Accounts, ReportGame, by_agent, types_of_one
from flexgym.core.layout import entry
from flexgym.core.rules import own_rule
from flexgym.core.task import TaskOptions
from flexgym.envs.common import inputs
from flexgym.envs.common import options as common
from flexgym.markets.deadline import consumers
from flexgym.markets.deadline.consumers import UTILITIES, satisfaction
from flexgym.markets.deadline.supplier import fill_early_shares, fill_menu, firm_energy, last_shortfall
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import kernel
from flexgym.support.schema import Positive

RULES = ("marginal", "steep")


class MechanismOptions(TaskOptions):
    horizon: int = common.horizon(6, most=48)
    price_takers: bool = Field(
        False,
        description="Whether each agent is one of a large truthful crowd, so that her order changes neither the "
        "prices nor the deliveries to others.",
    )
    pricing: Any = Field(
        "marginal",
        description="The rule that sets the menu: `marginal` (eq. 14), `steep` (a straight line from the firm "
        "price at the first deadline to 0 at the last), or [your own "
        "function](audits.md#your-own-rule).",
    )
    firm_price: Positive = Field(0.2, description="The price of a kWh of firm energy, which the paper calls c0.")
    supply: Any = common.supply("mixed")
    renewable_share: float = common.renewable_share(1.5)
    n_paths: int = Field(
        32, ge=1, le=1000, description="The number of equally likely supply paths in an episode, up to 1,000."
    )
    forecast_error: float = Field(
        0.2, ge=0, le=2, description="The standard deviation of the logarithm of the factor that scales each path."
    )


Opts = TypeVar("Opts", bound=MechanismOptions)


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("0 before the decision, and 1 once the episode has ended.")
    value: int = entry("Her value of a kWh, divided by the firm price.")
    quantity: int = entry("The energy that she wants, divided by the mean quantity of all agents.")
    has_utility: int = entry(
        f"A one-hot code of her utility function, in the order {', '.join(UTILITIES)}.", len(UTILITIES)
    )
    is_deadline: int = entry("Entry k is 1 if step k is her true deadline, and otherwise 0.", "horizon")


class Action(NamedTuple):
    """The entries of an action."""

    order: int = entry("Entry k is her order for delivery by step k.", "horizon")


class Types(NamedTuple):
    """What each agent knows of herself, as arrays that begin with (episodes, agents)."""

    deadline: Integers
    value: Matrix
    quantity: Matrix


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    accounts: Accounts
    types: Types
    paths: Array  # (episodes, paths, steps), hidden
    demand: Matrix
    menu: Matrix


class DeadlineMechanism(ReportGame[Opts, State]):
    """A subclass sets these attributes, and then calls `meet_demand`."""

    utility: Integers  # each agent's kind of utility
    reach: Vector  # the most that each may order, as a multiple of her quantity
    mean_quantity: float
    naive = "earliest"
    dated = False

    def meet_demand(self, needs: Array, dominant: bool) -> None:
        """`needs` is the true demand by deadline, on average. `dominant` says that Theorem 3's conditions hold."""
        options = self.options
        self.declare(Seen, Action, horizon=options.horizon)
        self.needs = needs
        self.reference = "truthful" if dominant else "bound"
        self.rule = own_rule("pricing", options.pricing, RULES)
        self.clears_quickly = self.rule is None
        self.proven = dominant and options.price_takers and options.pricing == "marginal"
        days = self.days.select(options.split, options.season)
        self.supply = inputs.supply_table(self, options.horizon, needs.mean())[days]

    def first_types(self, size: int) -> Types:
        raise NotImplementedError

    def show(self, types: Types) -> Array:
        shown = np.zeros((*types.value.shape, self.observation_size))
        seen = self.observation_layout.split(shown)
        seen.value[:] = types.value / self.options.firm_price
        seen.quantity[:] = types.quantity / self.mean_quantity
        seen.has_utility[:] = np.eye(len(UTILITIES))[self.utility]
        seen.is_deadline[:] = np.eye(self.action_size)[types.deadline]
        return shown

    def allocate(self, size: int) -> State:
        paths = np.zeros((size, self.options.n_paths, self.action_size))
        return State(self.make_accounts(size), self.first_types(size), paths, *np.zeros((2, size, self.action_size)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        days, scales = np.hsplit(uniforms(key, 2 * self.options.n_paths), 2)
        error = self.options.forecast_error
        factors = np.exp(error * ndtri(scales) - error**2 / 2)  # lognormal, with a mean of 1
        state.paths[:] = self.supply[(days * len(self.supply)).astype(int)] * factors[..., None]
        state.demand[:] = 0
        state.menu[:] = np.nan

    def situation(self, state: State, row: int) -> Vector:
        return state.paths[row].mean(axis=0) / self.needs.mean()

    def read_reach(self, observations: Matrix) -> Matrix:
        """A column: the most that each may order, as a multiple of her quantity."""
        return np.full((len(observations), 1), self.reach[0])

    def strategy(self, observations: Matrix) -> Matrix:
        return self.observation_layout.split(observations).is_deadline / self.read_reach(observations)

    def bundles(self, actions: Array, agent: int | None = None) -> Array:
        """In shares of her quantity. Without an agent, the last axis but one is all the agents."""
        wanted = actions.clip(0, 1)
        reach = self.reach[:, None] if agent is None else self.reach[agent]
        return reach * wanted / wanted.sum(axis=-1, keepdims=True).clip(min=1)

    def menus(self, demand: Matrix, paths: Array) -> Matrix:
        price = self.options.firm_price
        if self.rule is not None:
            return np.array(
                [self.rule((self.action_size,), *market, price) for market in zip(demand, paths, strict=True)], float
            )
        if self.options.pricing == "steep":
            return np.tile(np.linspace(price, 0, self.action_size), (len(demand), 1))
        return _marginal(demand, paths, price)[0]

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        deadline, value, quantity = state.types
        bundles = self.bundles(by_agent(self, actions))
        takers = self.options.price_takers
        orders = (quantity[..., None] * bundles).sum(axis=1)
        demand = np.tile(self.needs, (len(rows), 1)) if takers else orders
        menu = self.menus(demand, state.paths)
        state.demand[:] = orders
        state.menu[:] = menu
        gains = _satisfactions(demand, state.paths, deadline, self.utility, bundles)
        marginal, cost = _marginal(demand, state.paths, self.options.firm_price)
        payments = quantity * (bundles * menu[:, None]).sum(axis=2)
        if takers:
            cost = (marginal * orders).sum(axis=1)
        revenue = (menu * orders).sum(axis=1)
        self.book(state.accounts, value * quantity * gains, payments, revenue, cost, rewards, flows)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        """No allocation does better, even with perfect foresight and with each utility raised to a concave one."""
        price = self.options.firm_price
        for row, (deadline, value, quantity) in enumerate(zip(*state.types, strict=True)):
            values, amounts = (part.ravel() for part in consumers.envelope(self.utility, value, quantity))
            deadlines = deadline.repeat(consumers.TANGENTS)
            if self.options.price_takers:  # the crowd stands still, so each buys at best at the marginal cost of a path
                free = (_last_shortfalls(self.needs, state.paths[row])[:, None] < deadlines).mean(axis=0)
                out[row] = (free * values + (1 - free) * (values - price).clip(min=0)) @ amounts
            else:
                out[row] = consumers.hindsight_welfare(deadlines, values, amounts, state.paths[row], price)

    def payoffs(self, state: State, actions: Array, agent: int, reports: Array) -> Matrix:
        others = np.delete(state.types.quantity[..., None] * self.bundles(actions), agent, axis=1).sum(axis=1)
        deadline, value, quantity = types_of_one(state.types, agent)
        if self.options.price_takers:
            demand = np.tile(self.needs, (len(others), 1))
            menu = self.menus(demand, state.paths)
        payoffs = []
        for bundle in np.ascontiguousarray(self.bundles(reports, agent).swapaxes(0, 1)):
            if not self.options.price_takers:
                demand = others + quantity * bundle
                menu = self.menus(demand, state.paths)
            gain = _satisfactions(demand, state.paths, deadline, self.utility[[agent]], bundle[:, None])
            payoffs.append(quantity * (value * gain - (menu * bundle).sum(axis=1, keepdims=True)))
        return np.hstack(payoffs)

    def exact_report(self, state: State, actions: Array, agent: int) -> Vector | None:
        if not self.options.price_takers or self.reach[agent] > 1 or self.utility[agent] == consumers.STAIRCASE:
            return None
        deadline, value, _ = (part[0, agent] for part in state.types)
        menu = self.menus(np.tile(self.needs, (len(actions), 1)), state.paths).mean(axis=0)
        shares = consumers.early_shares(self.needs, state.paths.reshape(-1, self.action_size), deadline)
        return consumers.best_bundle(self.utility[agent], value, shares, menu, deadline)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        needs = np.bincount(state.types.deadline[row], state.types.quantity[row], self.action_size)
        bars = {"ordered": state.demand[row].copy()}
        return Chart("deadline", "kWh", bars, {"true needs": needs}, {"menu": state.menu[row].copy()})


@kernel
def _marginal(demand: Matrix, paths: Array, firm_price: float) -> tuple[Matrix, Vector]:
    """Each episode's marginal-cost menu and expected cost."""
    menus = np.empty(demand.shape)
    costs = np.zeros(len(demand))
    for row in range(len(demand)):
        fill_menu(demand[row], paths[row], firm_price, menus[row])
        for path in range(paths.shape[1]):
            costs[row] += firm_price * firm_energy(demand[row], paths[row, path]) / paths.shape[1]
    return menus, costs


@kernel
def _last_shortfalls(demand: Vector, paths: Matrix) -> Integers:
    last = np.empty(len(paths), np.int64)
    for path in range(len(paths)):
        last[path] = last_shortfall(demand, paths[path])
    return last


@kernel
def _satisfactions(demand: Matrix, paths: Array, deadline: Integers, utility: Integers, bundles: Array) -> Matrix:
    gains = np.zeros(bundles.shape[:2])
    shares = np.empty(demand.shape[1])
    for row in range(len(demand)):
        for agent in range(len(utility)):
            for path in range(paths.shape[1]):
                fill_early_shares(demand[row], paths[row, path], deadline[row, agent], shares)
                received = 0.0
                for step in range(len(shares)):
                    received += shares[step] * bundles[row, agent, step]
                gains[row, agent] += satisfaction(utility[agent], received) / paths.shape[1]
    return gains
