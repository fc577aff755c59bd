"""The outcome of a backtest: what each policy's schedule cost."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from flexgym.backtests.accounts import BEST, Accounts, bill_of
from flexgym.backtests.accounts import Bill as Bill  # pickles name it here
from flexgym.backtests.page import bill_table, page
from flexgym.backtests.periods import Gap
from flexgym.backtests.sites import rebuilt
from flexgym.backtests.timeline import Played, Timeline
from flexgym.support.arrays import Array
from flexgym.support.notes import Note, Severity, for_users
from flexgym.support.storage import atomic, claimed, plain, write_json

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
FORMULA_SIGNS = ("=", "+", "-", "@", "'")  # a spreadsheet would run a name such as "=1+1"


@dataclass(frozen=True, repr=False)
class Backtest(Accounts):
    """The outcome of a backtest, with a bill for each policy.

    A policy's `cost` is its `bill` plus the `penalty` on its `unmet_energy`.

    Attributes:
        task: The task's id.
        start: The first day that was played.
        end: The last day that was played.
        days: The number of days that were played.
        gaps: The stretches of days that are missing from the data, each with the sources that lack those days. Missing
            days are not billed.
        currency: The currency of all amounts of money, or None if the currency is unknown.
        unmet_penalty: The penalty for each kWh that was not served.
        bound: A lower bound on the cost over the period, computed with perfect foresight. No policy's `cost` is lower.
        bound_gap: The amount by which the cost of the best plan that was found exceeds `bound`.
        bound_is_relaxation: Whether the bound ignores the option `min_power`, in which case perhaps no plan can reach
            the bound.
        hindsight: The bill of the best plan that was found with perfect foresight.
        policies: Each policy's bill, by name.
        no_battery: The bill that a home would have had without a battery, or None for a charging site. The
            `battery_saving` in every other bill is measured against this bill.
        notes: Sentences that say what to bear in mind when reading the figures. Warnings come first.
    """

    @classmethod
    def of(
        cls,
        task_id: str,
        timeline: Timeline,
        played: dict[str, Played],
        meanings: dict[str, str],
        no_battery: Played | None,
        best: Played | None,
        bound: float,
        gaps: list[Gap],
        notes: list[Note],
    ) -> Self:
        """Where the search gave no `best` plan, the cheapest policy's stands in."""
        task = timeline.task
        bills = {name: bill_of(timeline, one) for name, one in played.items()}
        if best is None:
            cheapest = played[min(bills, key=lambda name: bills[name].cost)]
            best = cheapest._replace(facts={**cheapest.facts, "trained_on_period": False})
        hindsight = bill_of(timeline, best)
        without = None if no_battery is None else bill_of(timeline, no_battery)
        for bill in (hindsight, *bills.values()):
            bill["saving"] = {part: bills[task.naive][part] - bill[part] for part in ("bill", "penalty")}
            if without is not None:
                bill["battery_saving"] = without.bill - bill.bill
        return cls(
            task=task_id,
            start=str(timeline.dates[0]),
            end=str(timeline.dates[-1]),
            days=len(timeline.dates),
            gaps=gaps,
            currency=task.currency,
            unmet_penalty=task.penalty,
            bound=float(bound),
            bound_gap=max(hindsight.cost - bound, 0.0),
            bound_is_relaxation=timeline.relaxed,
            hindsight=hindsight,
            policies=bills,
            no_battery=without,
            notes=for_users(notes),
            timeline=timeline,
            played={**played, BEST: best},
            meanings=meanings,
            warning_count=sum(note.severity is Severity.WARNING for note in notes),
        )

    def to_dict(self) -> dict[str, Any]:
        """Convert the backtest to a dict that can be written as JSON, as in the file backtest.json.

        Returns:
            A dict with the version of the `format` and every attribute. The schedule is not included.
        """
        stored = {item.name: getattr(self, item.name) for item in fields(self) if item.compare}
        return plain({"format": FORMAT} | stored)

    def to_frame(self) -> "pd.DataFrame":
        """Convert the bills to a table.

        Returns:
            A DataFrame with a row for each policy, and a column for each figure of a bill except `months` and `saving`.
        """
        import pandas as pd

        bills = self.policies.values()
        rows = [{name: one for name, one in bill.items() if name not in ("months", "saving")} for bill in bills]
        return pd.DataFrame(rows, pd.Index(self.policies, name="policy"))

    @property
    def schedule(self) -> "pd.DataFrame":
        """A DataFrame of what each policy did at each step.

        Returns:
            The table has a row for each policy and step, and ends with the rows of the `hindsight` plan. Each time is
            the start of a step in standard time, and energy is in kWh.
        """
        times = self.timeline.times()
        return _stacked({name: {"time": times, **one.steps} for name, one in self.played.items()})

    @property
    def chargers(self) -> "pd.DataFrame | None":
        """A DataFrame of the energy that each car received at a charging site, in kWh.

        Returns:
            The table has a row for each policy, step and car that was charged. For a home, the property is None.
        """
        times = self.timeline.times()
        tables = {name: one.chargers for name, one in self.played.items() if one.chargers}
        timed = {name: {"time": times[one["step"]], **one} for name, one in tables.items()}
        return _stacked(timed).drop(columns="step") if timed else None

    def report(self, path: str | Path) -> Path:
        """Write a report of the backtest as one self-contained HTML page.

        Args:
            path: The path of the HTML file to write. Missing folders are created.

        Returns:
            The path of the file that was written.
        """
        path = Path(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        page(self).write(path)
        return path

    def save(self, folder: str | Path) -> Path:
        """Write backtest.json, schedule.csv and report.html to a folder, and for a charging site also chargers.csv.

        Args:
            folder: The folder to write to, which must be new or empty.

        Returns:
            The path of the folder that was written.
        """
        with claimed(Path(folder)):
            return self._write(Path(folder))

    def _write(self, folder: Path) -> Path:
        """As `save`, into a folder that the caller has claimed."""
        write_json(folder / "backtest.json", self.to_dict())
        _write_csv(self.schedule, folder / "schedule.csv")
        if (chargers := self.chargers) is not None:
            _write_csv(chargers, folder / "chargers.csv")
        self.report(folder / "report.html")
        return folder

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of release 820341b lacks some fields, and holds a timeline of an older kind."""
        if "meanings" not in state:
            state |= {"no_battery": None, "meanings": dict.fromkeys(state["policies"], ""), "warning_count": 0}
            state["timeline"] = rebuilt(state["timeline"])
            state["hindsight"].setdefault("trained_on_period", False)
        vars(self).update(state)

    def _repr_html_(self) -> str:
        return bill_table(self).html()

    def __repr__(self) -> str:
        return bill_table(self).markdown()


def _write_csv(frame: "pd.DataFrame", path: Path) -> None:
    names = frame["policy"].cat.categories
    safe = [f"'{name}" if name.lstrip().startswith(FORMULA_SIGNS) else name for name in names]
    frame["policy"] = frame["policy"].cat.rename_categories(safe)
    with atomic(path) as scratch:
        frame.to_csv(scratch, index=False, float_format="%.10g")


def _stacked(tables: dict[str, dict[str, Array]]) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.concat([pd.DataFrame(one) for one in tables.values()], ignore_index=True)
    codes = np.arange(len(tables)).repeat([len(one["time"]) for one in tables.values()])
    frame.insert(0, "policy", pd.Categorical.from_codes(codes, list(tables)))
    return frame
