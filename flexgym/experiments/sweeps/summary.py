"""A sweep's scores across seeds, as tables, a page and a CSV."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from flexgym.report.learners import profile_plot
from flexgym.report.page import Page, Section
from flexgym.scoring.aggregates import interval, iqm, table_of
from flexgym.scoring.intervals import Interval
from flexgym.scoring.result import name_of_gap
from flexgym.stored.recipes import Recipe
from flexgym.support import tables
from flexgym.support.arrays import Matrix, Vector
from flexgym.support.schema import parse
from flexgym.support.tables import Table, estimate, figure

Row = dict[str, Any]
COLUMNS = (
    "task",
    "policy",
    "reward",
    "seed",
    "score",
    "score_low",
    "score_high",
    "regret",
    "mean_return",
    "reference",
    "reference_return",
    "episodes",
    "steps",
    "minutes",
    "validation_score",
    "algorithm",
    "draws",
)
METHOD = (
    "A learner's score is the interquartile mean over its seeds, which for fewer than four is their mean. "
    "Its 95% interval resamples the seeds, and so is too narrow for few of them. That of a baseline or of a "
    "lone run counts each week as one draw."
)
UNEQUAL = "The learners took different numbers of steps on some task, so this is no ranking of their algorithms."
BY_DAYS = (
    "Some scores were stored by a release whose intervals counted days as independent, and those are too narrow. "
    "Remove a file from scores/ to score that job again."
)


def rows_of(documents: Iterable[Mapping[str, Any]]) -> list[Row]:
    """One row for each run and each baseline."""
    rows = []
    for document in documents:
        training = dict(document.get("training", {}))
        if stored := document["order"]["recipe"]:
            recipe = parse(Recipe, stored, "a stored recipe")
            training |= {"policy": recipe.learner, "algorithm": recipe.algorithm, "seed": recipe.seed}
        for result in document["results"]:
            row = result | training | {"seed": training.get("seed"), "reward": result["training_reward"]}
            row["task"] = result["task"].removeprefix("flexgym/").removesuffix("-v0")
            row["score_low"], row["score_high"] = result["score_interval"] or (None, None)
            rows.append({name: row.get(name) for name in COLUMNS})
    return rows


def grouped(rows: Iterable[Row]) -> dict[str, dict[str, list[Row]]]:
    """By task, then by learner or baseline."""
    groups: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        groups[row["task"]][label(row["policy"], row["reward"])].append(row)
    return groups


def label(policy: str, reward: str | None) -> str:
    """A learner's says what it learnt from."""
    if reward is None:
        return policy
    return "apg, through the model" if policy == "apg" else f"{policy}, {reward} reward"


def task_table(groups: Mapping[str, list[Row]]) -> Table:
    regrets = {name: float(iqm(table_of([[run["regret"] for run in runs]]))) for name, runs in groups.items()}
    size = next((regrets[name] for name, runs in groups.items() if runs[0]["score"] == 0), 1.0)
    lines = []
    for name in sorted(groups, key=regrets.__getitem__):
        runs = groups[name]
        first = groups[name][0]
        effort = ["", "", ""]
        if first["reward"]:
            minutes = np.mean([run["minutes"] for run in runs])
            effort = [str(len(runs)), _millions(first["steps"]), f"{minutes:.1f}"]
        lines.append([name, estimate(*across_seeds(runs)), figure(regrets[name], size), *effort])
    gap = name_of_gap(first["reference"])
    return Table(["Policy", "Score [95%]", gap, "Seeds", "Steps", "Minutes"], lines)


def across_seeds(runs: list[Row]) -> tuple[float | None, Interval | None]:
    """The score and its interval. A lone run or a baseline keeps its own interval, over weeks."""
    scores = _scores(runs)
    if len(scores) == 0:
        return None, None
    own = (runs[0]["score_low"], runs[0]["score_high"])
    table = table_of([scores])
    return float(iqm(table)), interval(iqm, table) if len(scores) > 1 else own


def learners(rows: Iterable[Row]) -> dict[str, list[list[Row]]]:
    """For each algorithm and reward, its runs on each task. Tasks' recipes may differ, so the name lists them all."""
    alike = defaultdict(list)
    for row in rows:
        if row["reward"] and row["score"] is not None:
            alike[row["algorithm"], row["reward"]].append(row)
    found = {}
    for (_, reward), runs in alike.items():
        name = label(" / ".join(dict.fromkeys(run["policy"] for run in runs)), reward)
        found[name] = [own for groups in grouped(runs).values() for own in groups.values()]
    return found


def overall_table(rows: Iterable[Row]) -> Table:
    lines = []
    for name, tasks in learners(rows).items():
        scores = _table(tasks)
        overall = estimate(float(iqm(scores)), interval(iqm, scores))
        steps = sorted(runs[0]["steps"] for runs in tasks)
        span = " to ".join(dict.fromkeys(map(_millions, (steps[0], steps[-1]))))
        lines.append([name, overall, str(len(tasks)), str(sum(map(len, tasks))), span])
    return Table(["Learner", "Interquartile mean [95%]", "Tasks", "Runs", "Steps"], lines)


def cautions(rows: list[Row]) -> list[str]:
    notes = []
    steps = defaultdict(list)
    for row in rows:
        if row["steps"]:
            steps[row["task"]].append(row["steps"])
    if any(max(own) > 1.1 * min(own) for own in steps.values()):  # a run ends on a whole rollout
        notes.append(UNEQUAL)
    if any(row["draws"] is None and row["score_low"] is not None for row in rows):
        notes.append(BY_DAYS)
    return notes


def _millions(steps: int) -> str:
    return f"{steps / 1e6:.3g}M"


def sweep_page(name: str, rows: list[Row], failures: Mapping[str, str]) -> Page:
    sections = []
    if learners(rows):
        profiles = profile_plot({learner: _table(tasks) for learner, tasks in learners(rows).items()})
        sections.append(Section("All tasks", METHOD, overall_table(rows), [profiles], cautions(rows)))
    if failures:
        sections.append(Section("Failed", table=Table(["Job", "Cause"], list(failures.items()), words=2)))
    sections += [Section(task, table=task_table(groups)) for task, groups in grouped(rows).items()]
    runs = sum(bool(row["reward"]) for row in rows)
    return Page(
        f"Sweep {name}",
        f"{runs:,} finished runs, scored on test days. A score of 1 is the reference, and 0 the naive baseline.",
        sections,
    )


def as_csv(rows: Iterable[Row]) -> str:
    return tables.as_csv([COLUMNS, *([row[name] for name in COLUMNS] for row in rows)])


def _table(tasks: list[list[Row]]) -> Matrix:
    return table_of([_scores(runs) for runs in tasks])


def _scores(runs: list[Row]) -> Vector:
    return np.array([run["score"] for run in runs if run["score"] is not None])
