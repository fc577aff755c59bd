"""The supplier's real-time problem at prices that vary, which both papers leave open."""

from typing import Any, NamedTuple

import numpy as np

from flexgym.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.envs.chart import Chart
from flexgym.envs.dispatch import FIRST_CLASS, Dispatch, Rules, State
from flexgym.envs.history import RECENT, Prices, recent
from flexgym.envs.task import Task
from flexgym.jit import kernel, loop
from flexgym.markets.flow import Jobs, Plan, cheapest

FREE, BOUGHT, EMERGENCY = range(3)  # the sources of a slot


class SpotState(NamedTuple):
    dispatch: State
    day: Integers


class Spot(Dispatch):
    """Comes before DeadlineSupply or RateSupply among a task's bases, and changes only prices and what is seen."""

    reference, rival = "bound", "mpc"

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self.prices = self.spot.table
        self.known = np.concatenate([recent(self.supply / self.rules.unit), recent(self.spot.shown)], axis=2)
        self.first_known = FIRST_CLASS + self.steps
        self.observation_size = self.first_known + 2 * RECENT + self.spot.ahead
        self.observation_bound = max(self.observation_bound, np.abs(self.spot.shown).max())

    def usual_price(self) -> float:
        self.spot = Prices(self, self.options.horizon)
        return self.spot.typical

    def allocate(self, size: int) -> Any:
        return SpotState(super().allocate(size), np.zeros(size, np.int64))

    def start(self, state: Any, rows: Integers, day: Integers, key: Keys) -> None:
        super().start(state.dispatch, rows, day, key)
        state.day[rows] = day[rows]

    def advance(
        self, state: Any, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        super().advance(state.dispatch, rows, clock, actions, rewards, flows)

    def observe(self, state: Any, clock: Integers, out: Singles) -> None:
        super().observe(state.dispatch, clock, out)
        _observe(self.known, self.spot.shown, self.first_known, state.day, clock, out)

    def outlook(self, state: Any, rows: Integers, clock: Integers, out: Vector) -> None:
        _outlook(self.rules, state.dispatch, rows, clock, out)

    def chart(self, state: Any, row: int, trace: Any) -> Chart:
        chart = super().chart(state.dispatch, row, trace)
        chart.prices["price"] = state.dispatch.price[row] + 0 * trace["firm_energy"]
        return chart

    problem = Task.problem


@kernel
def best_plan(rules: Rules, waiting: Vector, supply: Vector, prices: Vector) -> Plan:
    """The cheapest way to serve the waiting classes, were the rest of the day known."""
    slots = len(supply)
    jobs = Jobs(np.zeros(slots, np.int64), np.full(slots, slots), np.zeros(slots), waiting[:slots].copy())
    costs, amounts = np.zeros((slots, 3)), np.zeros((slots, 3))
    for slot in range(slots):  # and the class with that much slack
        jobs.energy[slot] = waiting[slot] * (slots - slot if rules.rate_limited else 1)
        jobs.stop[slot] = slots if rules.rate_limited else slot + 1
        costs[slot, BOUGHT], costs[slot, EMERGENCY] = prices[slot], max(prices[slot], 0.0) + rules.markup
        amounts[slot, FREE], amounts[slot, BOUGHT] = supply[slot], rules.max_purchase
        # Every rate-limited service can be on within the largest purchase, so those never need an emergency.
        amounts[slot, EMERGENCY] = 0.0 if rules.rate_limited else waiting[slot]
    return cheapest(jobs, costs, amounts, np.inf)


@kernel
def _outlook(rules: Rules, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    for row in rows:
        out[row] = -best_plan(
            rules, state.waiting[row], state.supply[row, clock[row] :], state.price[row, clock[row] :]
        ).cost


@loop
def _observe(known: Array, shown: Matrix, first: int, day: Integers, clock: Integers, out: Singles) -> None:
    for row in range(len(out)):
        own, seen = known[day[row], clock[row]], out[row, first:]
        for feature in range(2 * RECENT):
            seen[feature] = own[feature]
        for ahead in range(out.shape[1] - first - 2 * RECENT):
            slot = clock[row] + ahead
            out[row, first + 2 * RECENT + ahead] = shown[day[row], slot] if slot < shown.shape[1] else 0.0
