"""What an agent sees of a series whose future is hidden, and of prices that may be published ahead."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.core.layout import entry, positions
from flexgym.core.task import Task
from flexgym.support.arrays import Array, Matrix, Singles, Vector
from flexgym.support.compiled.jit import inlined

RECENT = 3  # the present value, the value an hour before, and the mean so far


class History(NamedTuple):
    """What earlier days tell of the present one."""

    supply_now: int = entry("The free supply of this step.")
    supply_before: int = entry("The free supply one hour ago.")
    supply_mean: int = entry("The mean free supply of the day so far.")
    price_now: int = entry("This step's price, as arcsinh(price / typical price).")
    price_before: int = entry("The value that `price_now` had one hour ago.")
    price_mean: int = entry("The mean of `price_now` over the day so far.")
    price_ahead: int = entry(
        "Entry j is the value that `price_now` will have in j steps, or 0 if that price is not known. "
        "These entries are present only where prices are known in advance, as with "
        "`prices_published`.",
        "ahead",
    )


HISTORY = positions(History)


def prices_option() -> Any:
    return Field(
        "ercot",
        description="The price of a kWh in each step: the bundled `ercot`, one number, or [your own data](files.md).",
    )


def published_option() -> Any:
    return Field(
        False, description="Whether the agent knows all of the day's prices from its start, as with day-ahead prices."
    )


def recent(table: Matrix) -> Array:
    """(days, steps + 1, RECENT): what is known of each day at each step. The last row is for the day's end."""
    steps = np.arange(table.shape[1])
    earlier = table[:, (steps - max(len(steps) // 24, 1)).clip(min=0)]
    known = np.stack([table, earlier, table.cumsum(axis=1) / (steps + 1)], axis=2)
    return np.pad(known, ((0, 0), (0, 1), (0, 0)))


class Prices:
    """A task's prices. Observations hold their inverse hyperbolic sine, which tames spikes and keeps the sign."""

    def __init__(self, task: Task, table: Matrix, published: bool) -> None:
        self.table = table
        training = np.abs(self.table[task.days.splits["train"]])
        self.typical = float(np.median(training) or training.mean() or 1.0)
        self.shown = np.arcsinh(self.table / self.typical)
        self.ahead = table.shape[1] if published else 0

    @classmethod
    def of(cls, task: Task, steps: int) -> "Prices":
        """Those of the option `prices`, which also give the task its currency."""
        task.currency = task.days.profiles["prices"].currency
        return cls(task, task.days.table("prices", steps), getattr(task.options, "prices_published", False))

    def money(self, shown: Array) -> Array:
        return np.sinh(shown) * self.typical


@inlined
def show_history(known: Matrix, shown: Vector, now: int, ahead: int, out: Singles) -> None:
    """`known` is one day of `recent` for the supply and for the prices, side by side."""
    for feature in range(HISTORY.price_ahead):
        out[feature] = known[now, feature]
    for later in range(ahead):
        out[HISTORY.price_ahead + later] = shown[now + later] if now + later < len(shown) else 0.0
