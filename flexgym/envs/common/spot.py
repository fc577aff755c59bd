"""The supplier's real-time problem at prices that vary, which both papers leave open."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexgym.core.chart import Chart
from flexgym.core.layout import entry
from flexgym.envs.common import dispatch
from flexgym.envs.common.dispatch import Dispatch, Opts, Rules, State
from flexgym.envs.common.history import History, Prices, recent, show_history
from flexgym.envs.common.traces import so_far
from flexgym.markets.numerics.flow import Jobs, Plan, cheapest_within, no_circuits
from flexgym.support.arrays import Array, Integers, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, kernel, loop

FREE, BOUGHT, EMERGENCY = range(3)  # the sources of a step


class Seen(NamedTuple):
    """The entries of an observation."""

    demand: int = entry(dispatch.Seen)
    history: int = entry(History)


class Shown(NamedTuple):
    """The tables and scales from which observations are made."""

    known: Array  # (days, steps + 1, features)
    prices: Matrix
    first: int
    ahead: int


class Spot(Dispatch[Opts]):
    """Dispatch at real prices, of which the agent sees the past."""

    reference = "bound"
    value_kind = "hindsight"
    rival = "mpc"

    def __init__(self, options: Opts) -> None:
        super().__init__(options)
        self.prices = self.spot.table
        self.known = np.concatenate([recent(self.supply / self.rules.unit), recent(self.spot.shown)], axis=2)
        self.lay_out(Seen, ahead=self.spot.ahead)
        self.observation_bound = max(self.observation_bound, np.abs(self.spot.shown).max())
        shown = Shown(self.known, self.spot.shown, self.observation_layout.at.history, self.spot.ahead)
        self._show_history = Bound(_show_history, shown)

    @cached_property
    def spot(self) -> Prices:
        return Prices.of(self, self.options.horizon)

    def usual_price(self) -> float:
        return self.spot.typical

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        self._observe(state, clock, out)
        self._show_history(state.day, clock, out)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _value_to_go(self.rules, state, rows, clock, out)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        chart = super().chart(state, row, trace)
        chart.prices["price"] = so_far(state.price[row], trace["firm_energy"])
        return chart


@kernel
def best_plan(rules: Rules, waiting: Vector, supply: Vector, prices: Vector) -> Plan:
    """The cheapest way to serve the waiting classes, with perfect foresight of the rest of the day."""
    steps = len(supply)
    jobs = Jobs(np.zeros(steps, np.int64), np.zeros(steps, np.int64), np.zeros(steps), np.zeros(steps))
    for slack in range(steps):
        jobs.rate[slack] = waiting[slack]
        jobs.energy[slack] = waiting[slack] * (steps - slack if rules.rate_limited else 1)
        jobs.stop[slack] = steps if rules.rate_limited else slack + 1
    costs = np.zeros((steps, 3))
    amounts = np.zeros((steps, 3))
    for step in range(steps):
        costs[step, BOUGHT] = prices[step]
        costs[step, EMERGENCY] = max(prices[step], 0.0) + rules.markup
        amounts[step, FREE] = supply[step]
        amounts[step, BOUGHT] = rules.max_purchase
        # Every rate-limited service can be on within the largest purchase, so those never need an emergency.
        amounts[step, EMERGENCY] = 0.0 if rules.rate_limited else waiting[step]
    return cheapest_within(jobs, np.zeros(steps, np.int64), no_circuits(), costs, amounts, np.inf)


def hindsight_values(rules: Rules, state: State) -> Vector:
    """What episodes that have just begun could earn with perfect foresight."""
    rows = np.arange(len(state.day))
    values = np.zeros(len(state.day))
    _value_to_go(rules, state, rows, np.zeros_like(rows), values)
    return values


@kernel
def _value_to_go(rules: Rules, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    for row in rows:
        now = clock[row]
        out[row] = -best_plan(rules, state.waiting[row], state.supply[row, now:], state.price[row, now:]).cost


@loop
def _show_history(shown: Shown, day: Integers, clock: Integers, out: Singles) -> None:
    for row in range(len(out)):
        show_history(shown.known[day[row]], shown.prices[day[row]], clock[row], shown.ahead, out[row, shown.first :])
