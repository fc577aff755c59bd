"""The benchmark's report. The first learner is the one that it is about."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from flexgym.experiments.benchmark.protocol import PROTOCOL
from flexgym.experiments.benchmark.scores import REPLAYS, Scores, shipped
from flexgym.report.learners import LOWEST, colour_of, draw_with_band, profile_plot
from flexgym.report.page import Page, Plot, Section, plot
from flexgym.scoring import aggregates
from flexgym.support.arrays import Array, Matrix
from flexgym.support.tables import Table, as_csv, between, estimate, figure

SCORES = (
    "A run's score is 1 for the optimal policy, or on Fleet for its causal bound, and 0 for a naive baseline. On the "
    "sanity tasks a short rule is optimal, and the hard tasks are the others. The figure for a group of tasks is the "
    "interquartile mean, which leaves out the lowest and the highest quarter of all runs. The optimality gap is how "
    "far the mean run falls short of 1, so lower is better. Intervals resample each task's runs. Seconds are a run's "
    "processor time, on the machine that it ran on."
)
CHANCES = "The chance that a run of {} scores more than a run of the other, on a task that is drawn at random."
REPLAYING = (
    "A learner that replays episodes, for common random numbers or for a search, needs a simulator that can be seeded "
    "or copied. No real site is one."
)
TUNING = (
    "The shipped learners did not have the same tuning. Structured PPO had 120 runs on validation days, nearly all on "
    "the hard tasks, and each of the others had 33. Each rule was written and tuned for its own task."
)
FAILED = "Each counts in every figure as the random policy does on its task, or as 0 if that is less."


def with_interval(statistic: Callable[..., Array], *tables: Matrix) -> str:
    """One seed gives no interval."""
    spread = aggregates.interval(statistic, *tables) if len(tables[0]) > 1 else None
    return estimate(float(statistic(*tables)), spread)


def summary_table(learners: Sequence[Scores]) -> Table:
    rows = []
    for one in learners:
        learnt = any(outcome.steps for outcome in one.outcomes)
        seconds = f"{np.mean([outcome.seconds for outcome in one.outcomes]):.0f}" if learnt else ""
        replays = f"{one.replayed:.0%} of steps" if one.replayed > REPLAYS else "no"
        figures = [with_interval(aggregates.iqm, group.matrix) for group in one.groups.values()]
        figures += [with_interval(statistic, one.matrix) for statistic in (aggregates.iqm, aggregates.optimality_gap)]
        rows.append(
            [
                f"{one.name} ({one.forms})" if one.forms else one.name,
                *figures,
                seconds,
                replays if learnt else "",
                str(len(one.failed)),
            ]
        )
    groups = [f"{name.capitalize()} tasks [95%]" for name in learners[0].groups]
    columns = ["Learner", *groups, "All tasks [95%]", "Optimality gap [95%]", "Seconds", "Replays episodes", "Failed"]
    return Table(columns, rows)


def task_table(learners: Sequence[Scores]) -> Table:
    """Each cell has the mean over the seeds and its standard error."""
    rows = []
    for column, task in enumerate(learners[0].tasks):
        cells = []
        for one in learners:
            scores = one.matrix[:, column]
            cell = figure(scores.mean(), 1)
            if len(scores) > 1:
                cell += f" ± {figure(scores.std(ddof=1) / np.sqrt(len(scores)), 1)}"
            if failures := one.failures(task):
                cell += f" ({failures} failed)"
            cells.append(cell)
        rows.append([task, *cells])
    rows.append(["Interquartile mean", *(with_interval(aggregates.iqm, one.matrix) for one in learners)])
    rows.append(["Optimality gap", *(with_interval(aggregates.optimality_gap, one.matrix) for one in learners)])
    heading = "Task (partial run)" if learners[0].shortfalls else "Task"
    return Table([heading, *(one.name for one in learners)], rows)


def task_csv(learners: Sequence[Scores]) -> str:
    """A row for each learner and task, with every seed's score."""
    seeds = [f"seed_{seed}" for seed in learners[0].seeds]
    rows: list[Sequence[object]] = [["learner", "task", "mean", *seeds, "failed", "partial"]]
    for one in learners:
        for task, scores in zip(one.tasks, one.matrix.T, strict=True):
            rows.append([one.name, task, scores.mean(), *scores, one.failures(task), bool(one.shortfalls)])
    return as_csv(rows)


def chance_table(learners: Sequence[Scores]) -> Table:
    own, *others = learners
    rows = [[one.name, with_interval(aggregates.chance_of_beating, own.matrix, one.matrix)] for one in others]
    return Table(["Against", "Chance [95%]"], rows)


def curve_plot(learners: Sequence[Scores], along: str) -> Plot | None:
    """`along` is "steps" or "seconds"."""
    caption = f"Learning curves by {along}: the interquartile mean on {PROTOCOL.curve_episodes} of the episodes."
    labels = {"steps": "million steps", "seconds": "seconds of a run"}
    drawn = False
    with plot(caption, xlabel=labels[along], ylabel="interquartile mean") as shown:
        for index, one in enumerate(learners):
            curves = [[getattr(point, along) for point in outcome.curve] for outcome in one.outcomes]
            if not curves or not all(curves):
                if not any(outcome.steps for outcome in one.outcomes) and aggregates.iqm(one.matrix) > LOWEST:
                    shown.axes.axhline(
                        aggregates.iqm(one.matrix), color=colour_of(index), linestyle=":", label=one.name
                    )
                continue
            # Between the time when every run has a score and the time when the last has ended.
            places = np.linspace(max(curve[0] for curve in curves), max(curve[-1] for curve in curves), 20)
            if along == "steps":
                places = np.array([max(same) for same in zip(*(own[::-1] for own in curves), strict=False)])[::-1]
            scores = one.curves(along, places)
            assert scores is not None
            band = np.transpose([aggregates.bands(aggregates.iqm, table) for table in scores])
            draw_with_band(
                shown, index, one.name, places / (1e6 if along == "steps" else 1), aggregates.iqm(scores), band
            )
            drawn = True
        shown.axes.axhline(1, color="#222222", linestyle="--", linewidth=1)
        shown.axes.set_xlim(left=0)
        if shown.axes.get_ylim()[0] < LOWEST < max(aggregates.iqm(one.matrix) for one in learners[:1]):
            shown.axes.set_ylim(LOWEST, 1.05)
        if drawn:
            shown.legend(2)
    return shown if drawn else None


def status(own: Scores) -> str:
    sentences = []
    if own.shortfalls:
        sentences.append(f"Partial: {', '.join(own.shortfalls)}. Do not cite this as the benchmark's result.")
    if own.failed:
        sentences.append(f"{len(own.failed)} of {len(own.runs)} runs failed. {FAILED}")
    whole = f"{len(own.tasks)} tasks, {len(own.seeds)} seeds and {own.record.steps:,} steps for each run."
    return f"Protocol {own.record.protocol}. {' '.join(sentences) or f'Complete: {whole}'}"


def cautions(one: Scores) -> list[str]:
    counts = Counter(text for outcome in one.outcomes for text in outcome.cautions)
    return [f"{one.name}, in {count} of {len(one.runs)} runs: {text}" for text, count in counts.items()]


def benchmark_page(learners: Sequence[Scores], given: int) -> Page:
    """The first so many learners were `given`, and the rest are shipped."""
    own = learners[0]
    notes = [text for one in learners[:given] for text in cautions(one)]
    if any(one.replayed > REPLAYS for one in learners):
        notes.append(REPLAYING)
    if any(one.record == shipped()["structured"] for one in learners):
        notes.append(TUNING)
    if own.record.steps != PROTOCOL.steps or own.record.split != "test":
        notes.append("The shipped learners are left out, since they had another budget or other days.")
    curves = [one for along in ("steps", "seconds") if (one := curve_plot(learners, along))]
    unwatched = "" if all(one.curve for one in own.outcomes) else f"{own.name} has no curve, which takes trial.watch."
    sections = [
        Section(
            "All tasks",
            SCORES,
            summary_table(learners),
            [profile_plot({one.name: one.matrix for one in learners})],
            notes,
        )
    ]
    if failures := [[one.name, name, cause] for one in learners for name, cause in one.failed.items()]:
        sections.append(Section("Failed runs", FAILED, Table(["Learner", "Run", "Cause"], failures, words=3)))
    if len(learners) > 1:
        sections.append(Section("Chance of beating", CHANCES.format(own.name), chance_table(learners)))
    sections.append(Section("Learning", unwatched, plots=curves))
    sections.append(Section("By task", "The mean over the seeds, and its standard error.", task_table(learners)))
    facts = [[one.name, one.record.code, _versions(one)] for one in learners]
    sections.append(Section("Set-up", table=Table(["Learner", "Code", "Versions"], facts, words=3)))
    tiles = []
    shown = [(f"{name.capitalize()} tasks", aggregates.iqm, group) for name, group in own.groups.items()]
    shown += [("Interquartile mean", aggregates.iqm, own), ("Optimality gap", aggregates.optimality_gap, own)]
    for label, statistic, scores in shown:
        spread = between(aggregates.interval(statistic, scores.matrix), 1) if len(own.seeds) > 1 else "one seed"
        tiles.append((label, figure(float(statistic(scores.matrix)), 1), spread))
    title = f"{own.name} on the flexgym benchmark"
    return Page(f"{title}, partial" if own.shortfalls else title, status(own), sections, tiles)


def _versions(one: Scores) -> str:
    return ", ".join(f"{name} {version}" for name, version in one.record.versions.items())
