"""What the tasks share whose world is a fitted Markov chain."""

from typing import Any

import numpy as np

from flexgym.core import cache
from flexgym.core.draws import uniform
from flexgym.core.task import Task
from flexgym.data.chains import Chain, Detail, Factor, Sampler, next_state
from flexgym.errors import InputError
from flexgym.markets.numerics.recursion import Curves, Stakes, Storage, solve
from flexgym.support.arrays import Array, Integers, Keys, Matrix
from flexgym.support.compiled.jit import inlined, loop
from flexgym.support.notes import Note, Topic


def fitted_days(task: Task) -> Integers:
    """The training days of the season, whatever the split."""
    if task.options.split == "storm":
        raise InputError(f"{type(task).__name__} draws from a chain fitted to training days, so it has no storm split")
    return task.days.select("train", task.options.season)


def fit(task: Task, **series: tuple[Matrix, Detail]) -> Chain:
    """Each series is a table of all days, under the name of its option."""
    rows = fitted_days(task)
    chain = Chain([Factor.fit(table[rows], task.days.dates[rows], detail) for table, detail in series.values()])
    kept = []
    for factor, (name, (table, _)) in zip(chain.factors, series.items(), strict=True):
        if np.ptp(table[rows]) > 0:
            kept.append(f"{factor.explained(table[rows]):.0%} of the variance of {name}")
    text = f"Episodes are drawn from a Markov chain of {chain.states} states, fitted to {len(rows)} training days."
    if kept:
        text += f" It keeps {' and '.join(kept)}."
    is_own = not all(source.is_bundled for source in task.days.profiles.values())
    task.notes.append(Note(Topic.INPUT if is_own else Topic.MODEL, f"{text} The splits are separate random streams."))
    return chain


def solved(task: Task, storage: Storage, level: float, precision: float, stakes: Stakes) -> tuple[Curves, float]:
    """The costs to come, and a bound on their error."""

    def work() -> dict[str, Any]:
        curves, error, _ = solve(storage, level, precision, stakes)
        return {"corners": curves.corners[: curves.spans.max()], "spans": curves.spans, "error": error}

    found = cache.kept(cache.entry(task, "solution", precision, any_split=True), work)
    return Curves(found["corners"], found["spans"]), float(found["error"])


def make_paths(size: int, steps: int) -> Array:
    """The state at each step. The last is repeated for the observation that ends an episode."""
    return np.zeros((size, steps + 1), np.int16)


@loop
def draw_paths(sampler: Sampler, paths: Array, rows: Integers, key: Keys) -> None:
    steps = paths.shape[1] - 1
    for first in range(0, len(rows), 64):  # side by side, so that no draw waits for the one before
        for step in range(steps):
            for row in rows[first : first + 64]:
                before = paths[row, step - 1] if step else 0
                paths[row, step] = _draw_state(sampler, step, before, key[row])
    for row in rows:
        paths[row, steps] = paths[row, steps - 1]


@loop
def redraw_paths(sampler: Sampler, paths: Array, rows: Integers, present: Integers, key: Keys) -> None:
    """Keep each path up to its present step, and go on from there by the chain's transitions."""
    steps = paths.shape[1] - 1
    for row in rows:
        for step in range(present[row] + 1, steps):
            paths[row, step] = _draw_state(sampler, step, paths[row, step - 1], key[row])
        paths[row, steps] = paths[row, steps - 1]


@inlined
def _draw_state(sampler: Sampler, step: int, before: int, key: np.uint64) -> np.int64:
    """The sampler's first table is for an episode's first state, and the others are for the steps of a day."""
    steps_a_day = len(sampler.keep) - 1
    table = 1 + (step - 1) % steps_a_day if step else 0
    return next_state(sampler, table, before, uniform(key, 2**20 + step, 0.0, 1.0))
