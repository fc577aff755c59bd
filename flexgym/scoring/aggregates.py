"""The aggregates of Agarwal et al. (2021), "Deep reinforcement learning at the edge of the statistical precipice".

Scores are (..., runs, tasks), as in their library rliable. Intervals are by their stratified percentile bootstrap,
which resamples each task's runs. For the interquartile mean and the profile, NaN stands for a run that a task lacks.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from flexgym.scoring.intervals import RESAMPLES, Interval
from flexgym.support.arrays import Array, Matrix, Vector


def iqm(scores: Array) -> Array:
    """The interquartile mean: that of all runs, without the lowest and the highest quarter."""
    ordered = np.sort(scores.reshape(*scores.shape[:-2], -1))
    count = (~np.isnan(ordered)).sum(axis=-1).min()  # NaN sorts last
    cut = count // 4
    return ordered[..., cut : count - cut].mean(axis=-1)


def optimality_gap(scores: Array) -> Array:
    """How far the mean run falls short of 1. A score above 1 counts as 1."""
    return 1 - np.minimum(scores, 1).mean(axis=(-2, -1))


def chance_of_beating(scores: Array, others: Array) -> Array:
    """The probability of improvement: that a run beats one of the other's, on a random task. Ties count half."""
    leads = scores[..., :, None, :] - others[..., None, :, :]
    return (np.sign(leads).mean(axis=(-3, -2, -1)) + 1) / 2


def profile(scores: Array, levels: Vector) -> Array:
    """The performance profile: the share of runs above each level, with all tasks weighted alike."""
    runs = (~np.isnan(scores)).sum(axis=-2)
    return ((scores[..., None] > levels).sum(axis=-3) / runs[..., None]).mean(axis=-2)


def table_of(tasks: Sequence[ArrayLike]) -> Matrix:
    """Put each task's scores into a column. Where a task has fewer runs than another, its column ends in NaN."""
    columns = [np.asarray(scores, float) for scores in tasks]
    most = max(map(len, columns))
    return np.column_stack([np.pad(scores, (0, most - len(scores)), constant_values=np.nan) for scores in columns])


def bands(statistic: Callable[..., Array], *tables: Matrix) -> Array:
    """The two ends of the 95% interval, on the first axis. Each table is resampled by itself."""
    generator = np.random.default_rng(0)
    samples = []
    for scores in tables:
        absent = np.isnan(scores)
        picks = generator.integers((~absent).sum(axis=0), size=(RESAMPLES, *scores.shape))
        samples.append(np.where(absent, np.nan, scores[picks, np.arange(scores.shape[1])]))
    return np.percentile(statistic(*samples), [2.5, 97.5], axis=0)


def interval(statistic: Callable[..., Array], *tables: Matrix) -> Interval:
    low, high = bands(statistic, *tables)
    return float(low), float(high)
