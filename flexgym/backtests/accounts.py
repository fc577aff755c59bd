"""The figures of a backtest, which its tables and its page show."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexgym.backtests.periods import Gap
from flexgym.backtests.timeline import Played, Timeline
from flexgym.markets.site.battery_plan import Peaks
from flexgym.support.arrays import Array

BEST = "hindsight"  # the name of the best plan with perfect foresight


class Bill(dict[str, Any]):
    """One policy's figures, as keys and as attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"the bill has no {name!r}")
        return self[name]


@dataclass(frozen=True, repr=False)
class Accounts:
    """The fields of a `Backtest`, which describes them."""

    task: str
    start: str
    end: str
    days: int
    gaps: list[Gap]
    currency: str | None
    unmet_penalty: float
    bound: float
    bound_gap: float
    bound_is_relaxation: bool
    hindsight: Bill
    policies: dict[str, Bill]
    no_battery: Bill | None
    notes: list[str]
    # These serve the tables and the page, and are not stored.
    timeline: Timeline = field(compare=False)
    played: dict[str, Played] = field(compare=False)  # with the plan behind `hindsight`
    meanings: dict[str, str] = field(compare=False)  # of the policies' names
    warning_count: int = field(compare=False)  # so many of the notes

    def __getitem__(self, name: str) -> Bill:
        """Look up one policy.

        Args:
            name: The policy's name, as in `policies`, or `"hindsight"`.

        Returns:
            Its figures, as keys and as attributes.
        """
        return self.hindsight if name == BEST else self.policies[name]


def bill_of(timeline: Timeline, played: Played) -> Bill:
    """Add up a schedule, in all and by month."""
    steps = played.steps
    month = timeline.month
    imports = steps["grid_energy"]
    exports = steps.get("export_energy", np.zeros(len(month)))
    demand_charges = np.zeros(len(month))  # each falls on the first step of its billing period
    for peaks in timeline.peaks.values():
        demand_charges[np.unique(peaks.period, return_index=True)[1]] += peaks.charges(imports)
    amounts = {
        "energy_cost": imports * steps["import_price"],
        "peak_cost": demand_charges,
        "export_income": exports * steps.get("export_price", 0),
        "grid_energy": imports,
        "export_energy": exports,
        "unmet_energy": steps["unmet_energy"],
    }
    sums: dict[str, Array] = {name: np.bincount(month, values) for name, values in amounts.items()}
    sums = {"bill": sums["energy_cost"] + sums["peak_cost"] - sums["export_income"], **sums}
    sums["penalty"] = timeline.task.penalty * sums["unmet_energy"]
    sums["cost"] = sums["bill"] + sums["penalty"]
    peak_power = Peaks(month, 0.0).highest(imports * timeline.in_played_month) / timeline.hours

    by_month: dict[str, Array] = {"month": timeline.months.astype(str), "days": timeline.days_in_month}
    by_month |= {**sums, "peak_power": peak_power}
    months = [{name: one[row].item() for name, one in by_month.items()} for row in range(len(timeline.months))]
    totals = {name: float(values.sum()) for name, values in sums.items()}
    return Bill(**totals, peak_power=float(peak_power.max()), **played.facts, months=months)
