"""What an agent sees of a series whose future is hidden, and of prices that may be published ahead."""

from typing import Any

import numpy as np
from pydantic import Field

from flexgym.arrays import Array, Matrix
from flexgym.envs.task import Task

RECENT = 3  # the present value, the value an hour before, and the mean so far


def prices_option() -> Any:
    return Field("ercot", description="Prices for a kWh: `ercot`, one number, or [your own](own-data.md).")


def published_option() -> Any:
    return Field(False, description="The day's prices are known from its start, as day-ahead prices are.")


def recent(table: Matrix) -> Array:
    """(days, steps + 1, RECENT): what is known of each day at each step. The last row is for the day's end."""
    steps = np.arange(table.shape[1])
    earlier = table[:, (steps - max(len(steps) // 24, 1)).clip(min=0)]
    known = np.stack([table, earlier, table.cumsum(axis=1) / (steps + 1)], axis=2)
    return np.pad(known, ((0, 0), (0, 1), (0, 0)))


class Prices:
    """A task's prices. Observations hold their inverse hyperbolic sine, which tames spikes and keeps the sign."""

    def __init__(self, task: Task, steps: int) -> None:
        self.table = task.days.table("prices", steps)
        training = np.abs(self.table[task.days.splits["train"]])
        self.typical = float(np.median(training) or training.mean() or 1.0)
        self.shown = np.arcsinh(self.table / self.typical)
        self.ahead = steps if task.options.prices_published else 0

    def money(self, shown: Array) -> Array:
        return np.sinh(shown) * self.typical
