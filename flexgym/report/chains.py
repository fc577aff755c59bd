"""What a report adds where the world is a fitted chain: the gap to hindsight, and policies as pictures."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from flexgym.core.task import Portrait
from flexgym.report import scores
from flexgym.report.page import Plot, Section, plot
from flexgym.scoring.result import Result, score_of
from flexgym.scoring.trial import Trial
from flexgym.support.arrays import Array
from flexgym.support.tables import figure

EPISODES = 300
BANDS = 7


def chain_sections(trial: Trial, agents: Sequence[tuple[object, Result]], rows: Sequence[Result]) -> list[Section]:
    if rows[0].hindsight_return is None:
        return []
    gap = (
        "Money for each episode. Hindsight is perfect foresight of the whole episode. The first part of the gap is the "
        "price of not knowing, which the optimal policy pays too. Only the rest is a policy's own doing."
    )
    best = trial.task.rival or trial.task.reference
    shown = (
        f"The mean action in the states that the policy met, beside what {best} does in those same states. "
        "Each band holds about as many of them. Grey cells were never met."
    )
    plots = [one for policy, result in agents for one in _portraits(trial, policy, result.policy, best)]
    if rows[0].bound:
        first = Section("The bracket", _bracket(rows))
    else:
        first = Section("The gap to hindsight", gap, scores.gap_table(rows))
    heading = f"Beside {best}" if rows[0].bound else "Beside the optimal policy"
    return [first, Section(heading, shown, plots=plots)] if plots else [first]


def _bracket(rows: Sequence[Result]) -> str:
    best = max(rows, key=lambda result: result.mean_return)
    assert best.hindsight_return is not None
    hindsight = score_of(best.hindsight_return, best)
    if hindsight is None:
        return "The bound and the naive baseline tie, so that baseline is optimal."
    low = f"The optimal policy scores at least {figure(best.score, 1)}, as {best.policy} does,"
    if hindsight < 1:
        return (
            f"{low} and at most {figure(hindsight, 1)}, as perfect foresight does. The causal bound is looser than "
            "that here, since it keeps the limit only on average, which asks little of a few chargers."
        )
    return f"{low} and at most 1, the causal bound. Perfect foresight would score {figure(hindsight, 1)}."


def _portraits(trial: Trial, policy: object, name: str, other: str) -> list[Plot]:
    task = trial.task
    batches = trial.player(policy).play(partial(trial.begin, record=True), next(trial.seeds())[:EPISODES])
    records = [batch.record for batch in batches if batch.record]
    seen = np.concatenate([one.observations for one in records]).reshape(-1, task.observation_size).astype(np.float64)
    own = np.concatenate([one.actions for one in records]).reshape(len(seen), -1)
    best = trial.resolve(other).predict(seen)[0]
    plots = []
    for pair in zip(task.portraits(seen, own), task.portraits(seen, best), strict=True):
        edges = np.unique(np.quantile(pair[0].quantity, np.linspace(0, 1, BANDS + 1)).round(9))
        edges = np.r_[edges, edges] if len(edges) == 1 else edges
        grids = [_means(one, edges) for one in pair]
        low = np.nanmin(grids)
        high = np.nanmax(grids)
        top = max(-low, high)
        colours = (
            {"cmap": "RdBu", "vmin": -top, "vmax": top} if low < 0 else {"cmap": "viridis", "vmin": low, "vmax": high}
        )
        for title, grid in zip((name, other if task.rival else f"{other} (optimal)"), grids, strict=True):
            labels: dict[str, Any] = {
                "title": title,
                "xlabel": "hour of the day",
                "ylabel": pair[0].against,
                "facecolor": "#d5d8dc",
            }
            with plot(
                f"{title}: {pair[0].doing}, by the hour and the {pair[0].against}.", (5.2, 3.2), **labels
            ) as shown:
                mesh = shown.axes.pcolormesh(
                    np.linspace(0, 24, grid.shape[1] + 1), np.arange(len(edges)), grid, **colours
                )
                shown.axes.set_yticks(range(len(edges)), [f"{edge:.3g}" for edge in edges])
                shown.axes.set_xticks(range(0, 25, 6))
                shown.axes.grid(False)
                shown.figure.colorbar(mesh, label=pair[0].doing)
            plots.append(shown)
    return plots


def _means(portrait: Portrait, edges: Array) -> Array:
    """A row for each band, and a column for each step of the day, met or not."""
    columns = round(24 / np.diff(np.r_[np.unique(portrait.hour), 24]).min())
    band = np.searchsorted(edges[1:-1], portrait.quantity, side="right")
    cell = band * columns + np.floor(portrait.hour / 24 * columns + 1e-6).astype(np.int64)
    size = (len(edges) - 1) * columns
    counts = np.bincount(cell, minlength=size)
    means = np.bincount(cell, portrait.amount, size) / np.where(counts > 0, counts, np.nan)
    return means.reshape(-1, columns)
