"""A study's figures, as they are stored, and their summary over seeds."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel

from flexgym.experiments.studies.plan import labels_of
from flexgym.experiments.trials.records import Figures
from flexgym.scoring import aggregates
from flexgym.scoring.intervals import Interval
from flexgym.support.schema import parse
from flexgym.support.storage import check_format, read_document, write_json

FORMAT = 1
FILE = "study.json"
Kind = Literal["learner", "policy", "baseline"]


class Row(BaseModel):
    """One policy at one value. A learner has a row for each seed."""

    value: int  # its place among the values
    policy: str
    kind: Kind
    seed: int | None = None
    figures: Figures | None = None
    failure: str | None = None  # why it has no figures


class Estimate(NamedTuple):
    """A figure with its 95% interval."""

    value: float
    interval: Interval


class Results(BaseModel):
    """All that a study has found."""

    task: str
    option: str
    values: list[Any]
    steps: int
    episodes: int
    identity: list[Any]
    references: list[str] = []  # at each value: "optimal", "bound" or "baseline"
    naive: list[str] = []  # the baseline that scores 0, if it is the same at all values
    currency: str | None = None
    rows: list[Row] = []
    notes: list[str] = []
    credits: list[str] = []

    @classmethod
    def read(cls, folder: Path) -> "Results":
        path = folder / FILE
        return parse(cls, check_format(read_document(path), FORMAT, path), f"{path} is damaged")

    def write(self, folder: Path) -> None:
        write_json(folder / FILE, {"format": FORMAT, **self.model_dump()})

    @property
    def labels(self) -> list[str]:
        return labels_of(self.values)

    @property
    def policies(self) -> dict[str, Kind]:
        return {row.policy: row.kind for row in self.rows}

    def rows_of(self, policy: str, value: int) -> list[Row]:
        return [row for row in self.rows if (row.policy, row.value) == (policy, value)]

    def estimate(self, policy: str, value: int, figure: Literal["score", "regret"]) -> Estimate | None:
        """Over a learner's seeds if it has several, and else over the episodes.

        There is none if a seed has failed, since the seeds that are left would flatter the learner.
        """
        found = [row.figures for row in self.rows_of(policy, value)]
        each = [None if one is None else getattr(one, figure) for one in found]
        if not each or None in each:
            return None
        if len(each) == 1:
            return Estimate(getattr(found[0], figure), getattr(found[0], f"{figure}_interval"))
        table = aggregates.table_of([[getattr(one, figure) for one in found]])
        return Estimate(float(aggregates.iqm(table)), aggregates.interval(aggregates.iqm, table))
