"""Plots that set learners side by side, for sweeps, studies and the benchmark."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from flexgym.core.chart import COLOURS
from flexgym.report.page import Plot, plot
from flexgym.scoring import aggregates
from flexgym.support.arrays import Array, Matrix

LOWEST = -0.5  # the score at which plots end


def profile_plot(tables: Mapping[str, Matrix]) -> Plot:
    """Draw the performance profile of each learner, from its table of (runs, tasks)."""
    levels = np.linspace(LOWEST, 1, 151)
    shares = partial(aggregates.profile, levels=levels)
    caption = "Performance profiles: the share of runs above each score, with 95% bands. All tasks weigh the same."
    with plot(caption, xlabel="score", ylabel="share of runs above it", ylim=(-0.02, 1.02)) as shown:
        for index, (name, scores) in enumerate(tables.items()):
            draw_with_band(shown, index, name, levels, shares(scores), aggregates.bands(shares, scores))
        shown.legend(1 if max(map(len, tables)) > 30 else 2)
    return shown


def colour_of(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def legend_label(name: str) -> str:
    """Matplotlib leaves a label that begins with an underscore out of the legend."""
    return f" {name}" if name.startswith("_") else name


def draw_with_band(shown: Plot, index: int, name: str, places: Array, values: Array, band: Array) -> None:
    shown.axes.plot(places, values, color=colour_of(index), label=legend_label(name))
    shown.axes.fill_between(places, *band, color=colour_of(index), alpha=0.18, linewidth=0)
