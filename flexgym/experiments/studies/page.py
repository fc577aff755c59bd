"""A study's figure, its table and its page."""

from typing import Literal

import numpy as np

from flexgym.experiments.studies.results import Results
from flexgym.report.learners import colour_of, legend_label
from flexgym.report.page import Page, Plot, Section, plot
from flexgym.support.tables import Table, estimate, priced

MARKERS = "osD^vP*X"  # so that the figure can be read in grey too
TOPS = {
    "optimal": "the optimal policy",
    "bound": "a bound that no policy need reach",
    "baseline": "the paper's policy, which need not be optimal on this changed task",
}


def regret_name(results: Results) -> str:
    name = "Regret" if set(results.references) == {"optimal"} else "Gap to the reference"
    return priced(name, results.currency)


def method(results: Results) -> str:
    tops = " or ".join(TOPS[kind] for kind in dict.fromkeys(results.references))
    sentences = [
        f"At each value, every policy played the same {results.episodes:,} test episodes.",
        f"A score of 1 is {tops}, and 0 is the naive baseline.",
        "The 95% interval of a baseline or a fixed policy is paired over those episodes.",
    ]
    if seeds := {row.seed for row in results.rows if row.kind == "learner"}:
        sentences.append(
            f"Each learner was trained afresh at each value, for {results.steps:,} steps of the plain reward."
        )
        if len(seeds) > 1:
            sentences.append(
                f"A learner's figure is the interquartile mean of its {len(seeds)} seeds, which for fewer than four is "
                "their mean. Its interval resamples the seeds, and is too narrow when they are few."
            )
    return " ".join(sentences)


def study_table(results: Results) -> Table:
    rows = []
    size = _usual_regret(results)
    for index, label in enumerate(results.labels):
        for policy in results.policies:
            own = results.rows_of(policy, index)
            score, regret = (results.estimate(policy, index, figure) for figure in ("score", "regret"))
            if failed := sum(row.figures is None for row in own):
                rows.append([label, policy, f"{failed} of {len(own)} failed", ""])
            elif regret:
                rows.append([label, policy, estimate(*score or (None, None)), estimate(*regret, size)])
    return Table([results.option, "Policy", "Score [95%]", f"{regret_name(results)} [95%]"], rows, words=2)


def _usual_regret(results: Results) -> float:
    sizes = [abs(row.figures.regret) for row in results.rows if row.figures and row.figures.regret]
    return float(np.median(sizes)) if sizes else 1.0


def study_plot(results: Results) -> Plot:
    """The score above the regret. The naive baseline and `random` are left out, since they would squeeze the rest."""
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in results.values)
    places = np.array(results.values if numeric else range(len(results.values)), float)
    policies = {name: kind for name, kind in results.policies.items() if name not in ("random", *results.naive)}
    figures: dict[Literal["score", "regret"], str] = {"score": "Score", "regret": regret_name(results)}
    caption = f"The score and the money lost in an episode against {results.option}, with 95% intervals. "
    caption += "The naive baseline, which scores 0, and the random policy are in the table alone."
    with plot(caption, (5.5, 5.6), rows=2) as shown:
        for axes, (figure, title) in zip(shown.figure.axes, figures.items(), strict=True):
            for index, (policy, kind) in enumerate(policies.items()):
                found = [results.estimate(policy, value, figure) for value in range(len(places))]
                points = np.array([(one.value, *one.interval) if one else [np.nan] * 3 for one in found])
                middle, low, high = points[places.argsort()].T
                axes.errorbar(
                    np.sort(places),
                    middle,
                    np.abs([middle - low, high - middle]),
                    color=colour_of(index),
                    marker=MARKERS[index % len(MARKERS)],
                    markersize=4,
                    linestyle=("--" if kind == "baseline" else "-") if numeric else "none",
                    capsize=2,
                    label=legend_label(policy) if figure == "score" else None,
                )
            axes.set_ylabel(title)
            if not any(getattr(row.figures, figure, None) is not None for row in results.rows):
                axes.text(0.5, 0.5, "No score: see the notes", ha="center", transform=axes.transAxes)
            if not numeric:
                axes.set_xticks(places, results.labels)
        shown.figure.axes[0].set_xlim(shown.figure.axes[-1].get_xlim())
        shown.figure.axes[-1].set_xlabel(results.option)
        shown.legend(3)
    return shown


def study_page(results: Results, figure: Plot, table: Table) -> Page:
    sections = [Section("Score and regret", plots=[figure]), Section("All figures", table=table)]
    failures = [
        [row.policy, results.labels[row.value], str(row.seed), row.failure] for row in results.rows if row.failure
    ]
    if failures:
        sections.append(Section("Failed runs", table=Table(["Learner", results.option, "Seed", "Cause"], failures, 4)))
    sections.append(Section("Notes", notes=results.notes))
    name = results.task.removeprefix("flexgym/").removesuffix("-v0")
    return Page(f"{name} as {results.option} varies", method(results), sections, credits=results.credits)
