"""Battery's least cost to come with perfect foresight, which gives its bound and its regret reward."""

import numpy as np

from flexgym.envs.site.home import Rules, inputs_from
from flexgym.markets.numerics.recursion import Curves, append, curve_at, decide, no_curves, recurse
from flexgym.markets.site import battery
from flexgym.markets.site.battery import BUY, SELL
from flexgym.markets.site.battery_plan import Peaks, best_schedule
from flexgym.support.arrays import Array, Integers, Vector

SEARCH_SECONDS = 10.0


class Hindsight:
    """The least cost to come for each first day, worked out when it is first needed.

    From the start that is exact. Later on it keeps to the start's best peak, and prices any import beyond that.
    """

    def __init__(self, rules: Rules, initial: float, inputs: Array, steps: int) -> None:
        self.rules = rules
        self.initial = initial
        self.inputs = inputs
        self.steps = steps
        self.from_start = np.full(len(inputs), np.nan)
        self.best_peak = np.full(len(inputs), np.nan)
        self.moves = _Shelf(steps, len(inputs))  # each step's cost, by the change in the level
        self.later = _Shelf(steps, len(inputs))  # the cost after each step, by the level

    def costs(self, day: Integers, now: Integers, level: Vector, peak: Vector) -> Vector:
        if not len(day):
            return np.zeros(0)
        unsolved = day[np.isnan(self.from_start[day])]
        for one in np.unique(unsolved).tolist():
            self._solve(one)
        energy_cost = decide(self.moves.curves, self.later.curves, now, day, level)[1]
        peak_cost = self.rules.peak_charge * (self.best_peak[day] - peak).clip(min=0)
        return np.where(now > 0, energy_cost + peak_cost, self.from_start[day])

    def _solve(self, day: int) -> None:
        inputs = inputs_from(self.inputs, day, self.steps)
        store = battery.usable(self.rules.store, inputs, self.steps, self.initial)
        charge = self.rules.peak_charge
        one_period = Peaks(np.zeros(self.steps, np.int64), charge)
        best = best_schedule(store, inputs, self.initial, 0.0, one_period, SEARCH_SECONDS)
        self.from_start[day] = best.bound
        self.best_peak[day] = max(best.grid.max(), 0.0)
        if charge > 0 and self.best_peak[day] < store.import_limit:
            dearest = np.abs(inputs[:, BUY : SELL + 1]).max()
            store = store._replace(import_limit=self.best_peak[day], penalty=charge + dearest)
        problem = battery.known(store, inputs, np.full(self.steps, np.inf), 0.0)
        self.moves.put(day, problem.moves)
        self.later.put(day, recurse(problem, battery.rounding(store, inputs))[0])


class _Shelf:
    """A piecewise linear curve for each step and first day. It takes no room until one is put in."""

    curves: Curves

    def __init__(self, steps: int, days: int) -> None:
        self.steps = steps
        self.days = days
        self.used = 0

    def put(self, day: int, found: Curves) -> None:
        if not self.used:
            self.curves = no_curves(self.steps, self.days)
        for step in range(self.steps):
            self.curves, self.used = append(self.curves, self.used, step, day, curve_at(found, step, 0))
