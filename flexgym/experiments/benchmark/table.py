"""What `flexgym.benchmark` returns."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from flexgym.errors import InputError
from flexgym.experiments.benchmark import page
from flexgym.experiments.benchmark.protocol import PROTOCOL
from flexgym.experiments.benchmark.scores import REPLAYS, Scores, side_by_side
from flexgym.experiments.trials.records import FORMAT, Record
from flexgym.scoring import aggregates
from flexgym.scoring.intervals import Interval
from flexgym.support.arrays import Matrix
from flexgym.support.storage import plain, write_text

if TYPE_CHECKING:
    import pandas as pd

RUN_COLUMNS = ("steps", "seconds", "harness_seconds", "replayed")


class Aggregates(NamedTuple):
    """The aggregates of the runs on some tasks, each with its 95% interval."""

    tasks: list[str]
    iqm: float
    iqm_interval: Interval
    optimality_gap: float
    optimality_gap_interval: Interval

    @classmethod
    def of(cls, scores: Scores) -> "Aggregates":
        table = scores.matrix
        return cls(
            list(scores.tasks),
            float(aggregates.iqm(table)),
            aggregates.interval(aggregates.iqm, table),
            float(aggregates.optimality_gap(table)),
            aggregates.interval(aggregates.optimality_gap, table),
        )


class BenchmarkTable:
    """One learner's results on the benchmark.

    A run that failed is given the random policy's score on the same task, or 0 if the random policy scores above 0.

    Attributes:
        name: The learner's name.
        folder: The folder to which the results were written, or None if they were opened from an earlier benchmark.
        tasks: The names of the tasks, in the order of the columns of `scores`.
        scores: An array of scores with a row for each seed and a column for each task, which is the layout that the
            library rliable expects.
        iqm: The interquartile mean of all runs' scores.
        iqm_interval: The 95% bootstrap interval of `iqm`, which is found by resampling the runs within each task.
        optimality_gap: The mean amount by which a run's score falls short of 1. A score above 1 counts as 1.
        optimality_gap_interval: The 95% bootstrap interval of `optimality_gap`.
        complete: Whether every run of the whole protocol has finished successfully. Do not cite an incomplete result.
        failed: A dict that maps the name of each run that failed, or has not finished, to the cause.
        replayed: Whether the learner played training episodes more than once. The value is True if repeated episodes
            account for more than 1% of the steps of any run.
    """

    def __init__(self, record: Record, folder: Path | None = None) -> None:
        self._own = Scores.of(record)
        self.name = record.learner
        self.folder = folder
        self.tasks = list(self._own.tasks)
        self.scores: Matrix = self._own.matrix
        _, self.iqm, self.iqm_interval, self.optimality_gap, self.optimality_gap_interval = Aggregates.of(self._own)
        self.failed = self._own.failed
        self.complete = not self.failed and not self._own.shortfalls
        self.replayed = self._own.replayed > REPLAYS

    @property
    def groups(self) -> dict[str, Aggregates]:
        """The aggregates for the two groups of tasks, `hard` and `sanity`, keyed by the group's name.

        Each value holds the group's `tasks`, and its `iqm` and `optimality_gap` with their intervals.
        """
        return {name: Aggregates.of(scores) for name, scores in self._own.groups.items()}

    def to_frame(self) -> "pd.DataFrame":
        """Convert the runs to a table.

        Returns:
            A DataFrame with a row for each run, which holds the run's `task`, `seed` and `score`. `steps` and `seconds`
            are the env steps and the processor time that the learner used, and `harness_seconds` is the further time
            spent on start-up and scoring. `replayed` is the share of steps that repeated an earlier episode, and
            `failed` gives the cause if the run failed.
        """
        import pandas as pd

        return pd.DataFrame(self._rows())

    def to_dict(self) -> dict[str, Any]:
        """Convert the results to a dict that can be written as JSON.

        Returns:
            A dict with the aggregates, the attributes `complete`, `failed` and `replayed`, and the table of `to_frame`
            under the key `runs`.
        """
        names = ("name", "folder", "iqm", "iqm_interval", "optimality_gap", "optimality_gap_interval")
        fields = {name: getattr(self, name) for name in (*names, "complete", "failed", "replayed")}
        fields["groups"] = {name: group._asdict() for name, group in self.groups.items()}
        return plain({"format": FORMAT, "protocol": self._own.record.protocol, **fields, "runs": self._rows()})

    def report(self, path: str | Path, beside: Sequence["BenchmarkTable | str | Path"] = ()) -> Path:
        """Write a report of the results as one self-contained HTML page.

        The table of scores by task is also written beside the page, as `.csv`, `.md` and `.tex` files.

        Args:
            path: The path of the HTML file to write. Missing folders are created.
            beside: The results of other learners to include in the report, as a list of `BenchmarkTable` objects or of
                folders. The learners are compared on the tasks and seeds that all of them have run.

        Returns:
            The path of the HTML file that was written.
        """
        path = Path(path)
        if path.is_dir() or path.suffix in (".csv", ".md", ".tex", ".json"):
            raise InputError(f"the report is a page, such as report.html, and {path} is no name for one")
        learners = self._beside(beside)
        by_task = page.task_table(learners)
        path.parent.mkdir(parents=True, exist_ok=True)
        page.benchmark_page(learners, 1 + len(beside)).write(path)
        write_text(path.with_suffix(".md"), f"{by_task.markdown(escaped=True)}\n\n{page.status(learners[0])}\n")
        write_text(path.with_suffix(".tex"), f"% {page.status(learners[0])}\n{by_task.latex()}\n")
        write_text(path.with_suffix(".csv"), page.task_csv(learners))
        return path

    def _beside(self, others: Sequence["BenchmarkTable | str | Path"]) -> list[Scores]:
        if isinstance(others, str | Path | BenchmarkTable):
            raise InputError("beside takes a list of results or folders")
        opened = [
            one if isinstance(one, BenchmarkTable) else BenchmarkTable(Record.read(Path(one), PROTOCOL))
            for one in others
        ]
        return side_by_side([one._own for one in (self, *opened)])

    def _rows(self) -> list[dict[str, object]]:
        rows = []
        for run, score in zip(self._own.runs, self.scores.ravel().tolist(), strict=True):
            effort = {name: getattr(run.outcome, name, None) for name in RUN_COLUMNS}
            failure = None if run.outcome else run.failure
            rows.append({"task": run.task, "seed": run.seed, "score": score, **effort, "failed": failure})
        return rows

    def _repr_html_(self) -> str:
        return f"{page.summary_table(self._beside([])).html()}<p>{escape(page.status(self._own))}</p>"

    def __repr__(self) -> str:
        return f"{page.summary_table(self._beside([])).markdown()}\n\n{page.status(self._own)}"
