"""A site over a whole period: how each day opens, what a policy did, and the best plan with perfect foresight."""

from typing import Any, Generic, NamedTuple

import numpy as np

from flexgym.backtests.periods import DAY
from flexgym.backtests.rolling import Closing, Opening, RollingTask, Stock
from flexgym.core.chart import Chart
from flexgym.data.tariffs import summer_shift
from flexgym.markets.site.battery_plan import Peaks
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.notes import Note


class Readings(NamedTuple):
    """The entries of a task's readings that were not 0."""

    step: Integers  # from the start of the period
    place: Integers  # in the reading
    value: Vector


class Played(NamedTuple):
    """What one policy did."""

    steps: dict[str, Vector]  # the schedule's columns; energy is in kWh a step
    facts: dict[str, Any]
    chargers: dict[str, Array] | None = None  # columns again, with a row for each car and step in which it charged


def price_range(prices: Vector) -> str:
    if np.ptp(prices) == 0:
        return f"{prices[0]:.3g} for a kWh"
    return f"{prices.mean():.3g} for a kWh on average, from {prices.min():.3g} to {prices.max():.3g}"


class Timeline(Generic[Stock]):
    """Days and steps are counted from the period's start, over those that are played. A gap counts for nothing."""

    relaxed = False  # no policy may be able to reach the bound

    def __init__(self, task: RollingTask[Stock], rows: Integers) -> None:
        """`task` is made on the period's days, and on a few before them. `rows` are the period's."""
        self.task = task
        self.rows = rows
        self.dates = task.days.dates[rows]
        self.steps = task.meter.steps  # of a day
        self.hours = 24 / self.steps
        self.notes: list[Note] = []

        # Days are cut in standard time, and billing months on the site's clock.
        self.starts = (self.dates[:, None] + np.arange(self.steps) * self._step).ravel()
        billed_in = self._months_at(self.starts)
        self.months, self.days_in_month = np.unique(self.dates.astype("datetime64[M]"), return_counts=True)
        self.in_played_month = np.isin(billed_in, self.months)  # not so for a last hour that begins the next
        self.month = np.searchsorted(self.months, billed_in, "right") - 1  # for each step: its row of the bills
        periods, self._period = np.unique(billed_in, return_inverse=True)

        self.peaks: dict[str, Peaks] = {}  # the demand charges, by their option
        if charge := getattr(task.options, "monthly_peak_charge", 0):
            free = np.where(np.isin(periods, self.months), 0.0, np.inf)
            self.peaks["monthly_peak_charge"] = Peaks(self._period, charge / self.hours, free)
        if charge := getattr(task.options, "peak_charge", 0):
            self.peaks["peak_charge"] = Peaks(np.arange(len(rows)).repeat(self.steps), charge / self.hours)

    @property
    def _step(self) -> np.timedelta64:
        return np.timedelta64(self.task.options.step_minutes, "m")

    def _months_at(self, times: Array) -> Array:
        return (times + summer_shift(times, self.task.meter.zone)).astype("datetime64[M]")

    def days_left(self, step: int) -> float:
        """From the start of that step to the end of its billing month."""
        following = (self._months_at(self.starts[step : step + 1]) + 1).astype("datetime64[m]")
        end = following - summer_shift(following, self.task.meter.zone)
        return float((end[0] - self.starts[step]) / DAY)

    def begins_month(self, step: int) -> bool:
        return step > 0 and self._period[step] != self._period[step - 1]

    def opening(self, day: int, before: Closing[Stock] | None) -> Opening[Stock]:
        """`before` is what the last day that was played left, and None on the first."""
        midnight = day * self.steps
        peak = 0.0 if before is None or self.begins_month(midnight) else before.peak
        stock = self.stock(day, None if before is None else before.stock)
        return Opening(self.dates[day], self.days_left(midnight), peak, stock)

    def stock(self, day: int, left: Stock | None) -> Stock:
        """What the day opens with, given what the last one left."""
        raise NotImplementedError

    def played(self, flows: Matrix, readings: Readings) -> Played:
        """`flows` has a row for each step."""
        raise NotImplementedError

    def hindsight(self, seconds: float) -> tuple[Played | None, float]:
        """The best plan that was found in that time, if any, and a cost that no plan can beat."""
        raise NotImplementedError

    def inputs_shown(self) -> dict[str, str]:
        """What the report says of the site, beside its options."""
        raise NotImplementedError

    def chart(self, steps: dict[str, Vector]) -> Chart:
        """Picture a part of a schedule."""
        raise NotImplementedError

    def times(self) -> Array:
        """The start of each step in standard time, as ISO 8601 text."""
        return (self.starts.astype(str) + self.task.meter.offset()).astype(object)
