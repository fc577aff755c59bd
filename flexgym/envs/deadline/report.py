"""The DeadlineReport task."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.chart import Chart
from flexgym.core.draws import uniforms
from flexgym.core.layout import entry, positions
from flexgym.core.task import Choices
from flexgym.envs.common.forecast import fill_paths
from flexgym.envs.common.options import spread
from flexgym.envs.common.own_problem import ProblemOption, problem_option
from flexgym.envs.deadline.menu import DeadlineMenu, Market, MenuOptions, SeenMarket
from flexgym.markets.deadline.consumers import UTILITIES, best_bundle, early_shares, satisfaction, truthful_is_dominant
from flexgym.markets.deadline.supplier import fill_early_shares
from flexgym.support.arrays import Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import kernel

QUANTITY = (5.0, 15.0)  # kWh


class DeadlineReportOptions(MenuOptions):
    min_value: float = Field(
        1.0,
        ge=0,
        le=100,
        description="The lowest value of a kWh (the paper's R) that a consumer can draw, divided by the firm price.",
    )
    max_value: float = Field(
        2.0, ge=0, le=100, description="The highest value of a kWh that a consumer can draw, divided by the firm price."
    )
    utility: Literal["linear", "all_or_nothing", "convex", "concave"] = Field(
        "linear",
        description="How the consumer's utility grows with the share x of her quantity that arrives in time: `linear` "
        "(x), `all_or_nothing`, `convex` (x²) or `concave` (2x - x²).",
    )
    problem: ProblemOption = problem_option("deadline")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_value > self.max_value:
            raise ValueError(f"min_value {self.min_value:g} is above max_value {self.max_value:g}")
        return self


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The number of steps taken, which is 0 before the decision and 1 once the episode has ended.")
    value: int = entry("The value of a kWh to the consumer, divided by the firm price.")
    quantity: int = entry("The energy that the consumer wants, divided by 10 kWh.")
    is_deadline: int = entry("Entry k is 1 if step k is the consumer's true deadline, and otherwise 0.", "horizon")
    menu: int = entry("The price of a kWh for each deadline, divided by the firm price.", "horizon")
    market: int = entry(SeenMarket)


class Action(NamedTuple):
    """The entries of an action."""

    order: int = entry(
        "Entry k is the share of the consumer's quantity that she orders for delivery by step k.", "horizon"
    )


class Flow(NamedTuple):
    """What each step records beside its reward."""

    ordered_energy: int = entry("The energy that the consumer orders, in kWh, summed over all deadlines.")
    energy_in_time: int = entry(
        "The energy that arrives by the consumer's true deadline, in kWh, averaged over the paths of the "
        "supply forecast."
    )
    payment: int = entry("The amount that the consumer pays for her order.")
    truthful_share: int = entry("The share of the consumer's quantity that she orders at her true deadline.")


FLOW = positions(Flow)


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    market: Market
    menu: Matrix
    deadline: Integers
    value: Vector
    quantity: Vector
    bundle: Matrix  # in shares of the quantity


class DeadlineReport(DeadlineMenu[DeadlineReportOptions, State]):
    """## Description

    The agent is a small consumer who wants a quantity of energy by a deadline. She orders a bundle, which is an amount
    for each deadline, from the supplier's menu of marginal-cost prices. She may be tempted to name a later deadline
    than her true one, because that is cheaper and the supplier often delivers early. The menu is nevertheless incentive
    compatible: her best order is the whole quantity at her true deadline (`truthful`, Theorem 3).

    The theorem does not apply if `min_value` is below 1 or if her utility is `concave`. The reference is then her
    computed `best_response`. Most of its lead over `truthful` may come from simply not buying, so measure the gain from
    a lie against `truthful_or_nothing`.

    ## Actions

    Entry k is the share of her quantity that she orders for delivery by step k. A value of 0 or less orders nothing for
    that step. If the shares add up to more than 1, they are scaled down so that they add up to 1.

    ## Observations

    She sees her own needs, the menu, and the demand and the forecast from which the menu was computed.

    ## Reward

    The reward is her utility, averaged over the paths of the forecast, minus her payment. With `reward="regret"`, the
    reference's reward is subtracted.

    ## Episode

    An episode is one decision for the whole day. The other consumers' demand is drawn as in DeadlineSupply, and the
    mean forecast is a real day of supply. Her deadline, her value of a kWh and her quantity (5 to 15 kWh) are drawn
    uniformly.
    """

    Options = DeadlineReportOptions
    value_kind = "optimal"
    Flows = Flow
    naive = "earliest"

    def __init__(self, options: DeadlineReportOptions) -> None:
        super().__init__(options)
        self.reference = "truthful" if truthful_is_dominant(options.utility, options.min_value, 1) else "best_response"
        self.utility = UTILITIES.index(options.utility)
        self.declare(Seen, Action, horizon=options.horizon)
        self.observation_bound = max(self.observation_bound, options.max_value)

    def allocate(self, size: int) -> State:
        menu, bundle = np.zeros((2, size, self.action_size))
        return State(self.make_market(size), menu, np.zeros(size, np.int64), np.zeros(size), np.zeros(size), bundle)

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        options = self.options
        deadline, value, quantity = uniforms(key[rows], 3).T
        self.draw_market(state.market, rows, day, key)
        state.menu[rows] = self.menus(state.market, rows)
        state.bundle[rows] = 0
        state.deadline[rows] = deadline * options.horizon
        state.value[rows] = options.firm_price * spread((options.min_value, options.max_value), value)
        state.quantity[rows] = spread(QUANTITY, quantity)

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        wanted = np.maximum(actions[rows], 0, dtype=np.float64)
        state.bundle[rows] = wanted / wanted.sum(axis=1, keepdims=True).clip(min=1)
        _settle(self.errors, self.utility, state, state.bundle, rows, rewards, flows)

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        seen = self.observation_layout.split(out)
        price = self.options.firm_price
        seen.clock[:] = clock
        seen.value[:] = state.value / price
        seen.quantity[:] = state.quantity / 10
        seen.is_deadline[:] = state.deadline[:, None] == np.arange(self.action_size)
        seen.menu[:] = state.menu / price
        self.show_market(state.market, seen)

    def read(self, observations: Matrix) -> State:
        seen = self.observation_layout.split(observations)
        price = self.options.firm_price
        market = self.read_market(observations)
        deadline = seen.is_deadline.argmax(axis=1)
        no_bundle = np.zeros_like(seen.menu)
        return State(market, seen.menu * price, deadline, seen.value * price, seen.quantity * 10, no_bundle)

    def best_bundles(self, state: State, rows: Integers) -> Matrix:
        bundles = np.zeros_like(state.menu)
        for row in rows:
            paths = state.market.forecast[row] * self.errors
            shares = early_shares(state.market.demand[row], paths, state.deadline[row])
            bundles[row] = best_bundle(self.utility, state.value[row], shares, state.menu[row], state.deadline[row])
        return bundles

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        if self.reference == "truthful":
            out[rows] = state.quantity[rows] * (state.value[rows] - state.menu[rows, state.deadline[rows]])
        else:
            flows = np.zeros((len(out), len(self.flows)))
            _settle(self.errors, self.utility, state, self.best_bundles(state, rows), rows, out, flows)

    def choices(self) -> Choices:
        """A discrete action chooses the one deadline at which the consumer orders her whole quantity."""
        return Choices([np.eye(self.action_size)])

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        need = state.quantity[row] * (np.arange(self.action_size) == state.deadline[row])
        ordered = {"ordered": state.quantity[row] * state.bundle[row]}
        return Chart("deadline", "kWh", ordered, {"true need": need}, {"menu": state.menu[row].copy()})


@kernel
def _settle(
    errors: Matrix, utility: int, state: State, bundles: Matrix, rows: Integers, rewards: Vector, flows: Matrix
) -> None:
    paths = np.empty(errors.shape)
    shares = np.empty(errors.shape[1])
    for row in rows:
        fill_paths(state.market.forecast[row], errors, paths)
        gain = received = ordered = price = 0.0
        for path in range(len(paths)):
            fill_early_shares(state.market.demand[row], paths[path], state.deadline[row], shares)
            share = 0.0
            for step in range(len(shares)):
                share += shares[step] * bundles[row, step]
            gain += satisfaction(utility, share)
            received += share
        for step in range(len(shares)):
            ordered += bundles[row, step]
            price += bundles[row, step] * state.menu[row, step]
        quantity = state.quantity[row]
        rewards[row] = quantity * (state.value[row] * gain / len(paths) - price)
        flows[row, FLOW.ordered_energy] = quantity * ordered
        flows[row, FLOW.energy_in_time] = quantity * received / len(paths)
        flows[row, FLOW.payment] = quantity * price
        flows[row, FLOW.truthful_share] = bundles[row, state.deadline[row]]
