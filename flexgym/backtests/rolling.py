"""All that a backtest needs of a task, in order to play one day after another.

    batch = task.begin(opening)
    ...  # step the batch for a day, and take `task.reading(batch.state)` after each step
    closing = task.closing(batch.state)

Only plain values pass from one day to the next. So the next may be played by a task that was fitted to later days, and
an opening may as well come from a meter as from the day before.
"""

from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from flexgym.core.batch import Batch
from flexgym.core.task import Task
from flexgym.data.days import Days
from flexgym.data.profiles import Profile
from flexgym.envs.site.meter import Meter
from flexgym.support.arrays import Singles, Vector

Stock = TypeVar("Stock")  # what a site holds: a battery's stored energy, or a table of cars


class Opening(NamedTuple, Generic[Stock]):
    """How a site stands at the midnight that begins a day."""

    date: np.datetime64
    days_left: float  # in the billing month, from this midnight
    peak: float  # that month's highest import so far, in kWh a step
    stock: Stock


class Closing(NamedTuple, Generic[Stock]):
    """What a day leaves for the next."""

    peak: float
    stock: Stock


class RollingTask(Task[Any, Any], Generic[Stock]):
    """A task whose days follow each other without an end. Its dynamics and its observations are those of the env."""

    rolling: ClassVar[bool] = True
    meter: Meter

    @staticmethod
    def sources(options: Any) -> dict[str, Profile]:
        """The data that the options name, in days from midnight."""
        raise NotImplementedError

    @classmethod
    def on(cls, options: Any, days: Days) -> Self:
        """The task on these days of its sources. It, and its baselines, learn from their training days alone."""
        raise NotImplementedError

    def begin(self, opening: Opening[Stock]) -> Batch:
        """One episode, at the first step of that day."""
        batch = Batch(self, 1)
        batch.start(batch.rows, opening.date)
        batch.state = self.resume(batch.state, opening)
        return batch

    def resume(self, state: Any, opening: Opening[Stock]) -> Any:
        """Put the opening into the state of an episode that has just begun."""
        raise NotImplementedError

    def begin_month(self, state: Any, now: int, days: float) -> None:
        """A billing month of so many days begins at this step. In summer time, that is an hour before a day ends."""
        raise NotImplementedError

    def at(self, opening: Opening[Stock], now: int) -> Batch:
        """As `begin`, for a site that stands so at a later step. Its peak counts whatever the tariff is."""
        batch = self.begin(opening)
        batch.clock[0] = now
        batch.state.peak[0] = opening.peak
        return batch

    def closing(self, state: Any) -> Closing[Stock]:
        """After the day's last step."""
        raise NotImplementedError

    def reading(self, state: Any) -> Vector:
        """What a schedule records of the step just taken, beside the flows."""
        raise NotImplementedError

    def adapt(self, seen: Singles, first_hour: int) -> None:
        """Turn observations into those of an agent whose episodes began at that hour."""
