"""What `flexgym.study` returns."""

from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexgym.experiments.studies import page
from flexgym.experiments.studies.results import FORMAT, Results
from flexgym.support.storage import plain, write_text
from flexgym.support.tables import as_csv

if TYPE_CHECKING:
    import pandas as pd

FIGURES = {"score": "score_interval", "regret": "regret_interval", "mean_return": "return_interval"}


class Study:
    """The scores of learners, policies and baselines at each value of one option.

    Attributes:
        option: The name of the option that was varied.
        values: The values that the option took.
        folder: The folder that holds the results and the report.
        failed: A dict that maps the name of each training run that failed to the cause of the failure.
        notes: Sentences that say how the inputs were read and how the policies were played.
    """

    def __init__(self, results: Results, folder: Path) -> None:
        self._results = results
        self.option = results.option
        self.values = results.values
        self.folder = folder
        self.notes = results.notes
        self.failed = {
            f"{row.policy} at {results.labels[row.value]}, seed {row.seed}": row.failure
            for row in results.rows
            if row.failure
        }

    def to_frame(self) -> "pd.DataFrame":
        """Convert the results of the study to a table.

        Returns:
            A DataFrame with a row for each combination of the option's value, a policy and a seed. The first columns
            are the option, `policy` and `seed`. Then come `score`, `regret` and `mean_return`, each followed by the
            ends of its confidence interval over the episodes, such as `score_low` and `score_high`. The column `kind`
            tells learners, policies and baselines apart, and `failed` gives the cause if a run failed. Only learners
            have a seed.
        """
        import pandas as pd

        return pd.DataFrame(self._rows())

    def to_dict(self) -> dict[str, Any]:
        """Convert the results of the study to a dict that can be written as JSON.

        Returns:
            A dict with the attributes `option`, `folder`, `failed` and `notes`, and with the table of `to_frame` under
            the key `rows`.
        """
        fields = {name: getattr(self, name) for name in ("option", "folder", "failed", "notes")}
        return plain({"format": FORMAT, **fields, "rows": self._rows()})

    def _write_report(self) -> None:
        figure = page.study_plot(self._results)
        table = page.study_table(self._results)
        method = page.method(self._results)
        page.study_page(self._results, figure, table).write(self.folder / "report.html")
        for suffix in ("pdf", "png"):
            figure.save(self.folder / f"figure.{suffix}")
        write_text(self.folder / "table.md", f"{table.markdown(escaped=True)}\n\n{method}\n")
        write_text(self.folder / "table.tex", f"% {method}\n{table.latex()}\n")
        rows = self._rows()
        write_text(self.folder / "table.csv", as_csv([list(rows[0]), *(list(row.values()) for row in rows)]))

    def _rows(self) -> list[dict[str, object]]:
        rows = []
        for row in self._results.rows:
            cells: dict[str, object] = {self.option: self.values[row.value], "policy": row.policy, "seed": row.seed}
            for name, interval in FIGURES.items():
                low, high = getattr(row.figures, interval, None) or (None, None)
                cells |= {name: getattr(row.figures, name, None), f"{name}_low": low, f"{name}_high": high}
            rows.append(cells | {"kind": row.kind, "failed": row.failure})
        return rows

    def _repr_html_(self) -> str:
        return f"{page.study_table(self._results).html()}<p>{escape(page.method(self._results))}</p>"

    def __repr__(self) -> str:
        return f"{page.study_table(self._results).markdown()}\n\n{page.method(self._results)}"
