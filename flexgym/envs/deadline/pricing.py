"""The DeadlinePricing task."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flexgym.core.chart import Chart
from flexgym.core.draws import uniforms
from flexgym.core.layout import entry, positions
from flexgym.envs.common.traces import so_far
from flexgym.envs.deadline.menu import DeadlineMenu, Market, MenuOptions, SeenMarket
from flexgym.markets.deadline.supplier import last_shortfall
from flexgym.support.arrays import Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import kernel


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("0 before the decision, and 1 once the episode has ended.")
    cover: int = entry(
        "For each step: log((mean forecast + spare supply of earlier steps) / demand), clipped to lie from -2 to 2.",
        "horizon",
    )
    market: int = entry(SeenMarket)


class Action(NamedTuple):
    """The entries of an action."""

    price: int = entry("The price of a kWh for delivery by that step.", "horizon")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    revenue: int = entry("The amount that the demand pays at the posted prices.")
    mean_price: int = entry("The mean of the posted prices.")


FLOW = positions(Flow)


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    market: Market
    realised: Matrix  # hidden: what one more kWh by each deadline costs on the path that comes true
    posted: Matrix


class DeadlinePricing(DeadlineMenu[MenuOptions, State]):
    """## Description

    The agent is a supplier that knows its demand and a forecast of its supply, and posts a price for each deadline. The
    forecast is a set of equally likely paths, one of which then comes true. On that path, delivering one more kWh by a
    deadline costs the firm price if the supplier needs firm energy at that deadline or later, and otherwise costs
    nothing. The agent's job is to predict these realised marginal costs.

    The paper's menu (eq. 14, the baseline `marginal_cost`) is the mean of the realised marginal costs over the paths,
    so it has the least expected squared error.

    ## Actions

    Entry k is the price for delivery by step k. A value of -1 posts a price of 0, and a value of 1 posts the firm
    price.

    ## Observations

    The agent sees the demand and the mean forecast. The entry `cover` combines the two, and tells how well each step's
    demand would be covered if the mean forecast came true.

    ## Reward

    The reward is minus the sum of the squared differences between the posted prices and the realised marginal costs.
    With `reward="regret"`, the reference's reward on the same path is subtracted. The reference is best only in
    expectation, so a policy can beat it on a single episode.

    ## Episode

    An episode is one decision for the whole day. The demand is drawn as in DeadlineSupply. The mean forecast is a real
    day of supply, and each path multiplies that day by its own lognormal errors.
    """

    Options = MenuOptions
    Flows = Flow
    reference = "marginal_cost"
    value_kind = "reference"
    naive = "best_flat"

    def __init__(self, options: MenuOptions) -> None:
        super().__init__(options)
        self.declare(Seen, Action, horizon=options.horizon)

    def allocate(self, size: int) -> State:
        return State(self.make_market(size), *np.zeros((2, size, self.action_size)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        self.draw_market(state.market, rows, day, key)
        path = (uniforms(key[rows], 1)[:, 0] * len(self.errors)).astype(np.int64)
        last = _last_shortfalls(state.market.demand[rows], state.market.forecast[rows] * self.errors[path])
        state.realised[rows] = self.options.firm_price * (np.arange(self.action_size) <= last[:, None])
        state.posted[rows] = np.nan

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        posted = (actions[rows].astype(np.float64) + 1) * (self.options.firm_price / 2)
        state.posted[rows] = posted
        rewards[rows] = -np.square(posted - state.realised[rows]).sum(axis=1)
        flows[rows, FLOW.revenue] = (posted * state.market.demand[rows]).sum(axis=1)
        flows[rows, FLOW.mean_price] = posted.mean(axis=1)

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        seen = self.observation_layout.split(out)
        seen.clock[:] = clock
        spare = 0.0
        for step, (demand, supply) in enumerate(zip(state.market.demand.T, state.market.forecast.T, strict=True)):
            seen.cover[:, step] = np.log((spare + supply + 1e-9) / (demand + 1e-9)).clip(-2, 2)
            spare = np.maximum(spare + supply - demand, 0)
        self.show_market(state.market, seen)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        out[rows] = -np.square(self.menus(state.market, rows) - state.realised[rows]).sum(axis=1)

    def action(self, menus: Matrix) -> Matrix:
        return 2 * menus / self.options.firm_price - 1

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        posted = state.posted[row].copy()
        prices = {"posted": posted, "realised marginal cost": so_far(state.realised[row], posted)}
        market = state.market
        return Chart("deadline", "kWh", {"demand": market.demand[row]}, {"forecast": market.forecast[row]}, prices)


@kernel
def _last_shortfalls(demand: Matrix, supply: Matrix) -> Integers:
    last = np.empty(len(demand), np.int64)
    for row in range(len(demand)):
        last[row] = last_shortfall(demand[row], supply[row])
    return last
