"""95% confidence intervals.

Days of one week share their weather and their prices, so a week counts as one draw, and a split has about nine. With so
few, a percentile bootstrap covers the truth only 80 to 90% of the time. Each end is therefore the wider of two:

- Student's t with a jackknife standard error, which allows for how few the weeks are;
- the bootstrap-t, which allows for skew, such as one week of price spikes.
"""

import numpy as np
from scipy.special import stdtrit

from flexgym.support.arrays import Array, Integers, Matrix, Vector

RESAMPLES = 2000
BOOTSTRAPPED = range(5, 2001)  # with fewer clusters, resamples repeat; with more, skew has little effect
MOST_STRETCH = 4.0  # of Student's t. Resamples of clusters that are all alike would stretch it without limit
Interval = tuple[float, float]


def ratio_interval(top: Vector, bottom: Vector, clusters: Integers) -> Interval:
    """The interval of sum(top) / sum(bottom). Episodes with one number in `clusters` count as one draw."""
    labels = np.unique(clusters, return_inverse=True)[1]
    tops = np.bincount(labels, top)
    bottoms = np.bincount(labels, bottom)
    count = len(tops)
    ratio, error = _jackknife(tops, bottoms)
    if count == 1 or error == 0:
        return float(ratio), float(ratio)
    student = stdtrit(count - 1, 0.975)
    reach = np.array([student, student])  # below and above, in standard errors
    if count in BOOTSTRAPPED:
        picks = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
        ratios, errors = _jackknife(tops[picks], bottoms[picks])
        distances = (ratios - ratio) / np.maximum(errors, 1e-9 * error)
        low, high = _percentiles(distances[np.isfinite(distances)])
        reach = np.clip([high, -low], student, MOST_STRETCH * student)
    return float(ratio - reach[0] * error), float(ratio + reach[1] * error)


def mean_interval(values: Vector, clusters: Integers) -> Interval:
    return ratio_interval(values, np.ones(len(values)), clusters)


def student_errors(values: Matrix, clusters: Integers) -> Vector:
    """For each column's mean, half the width of Student's interval. It is quick, and makes no allowance for skew."""
    labels = np.unique(clusters, return_inverse=True)[1]
    sizes = np.bincount(labels)
    if len(sizes) == 1:
        return np.zeros(values.shape[1])
    sums = np.array([np.bincount(labels, column) for column in values.T])
    return stdtrit(len(sizes) - 1, 0.975) * _jackknife(sums, np.broadcast_to(sizes, sums.shape))[1]


def _jackknife(tops: Array, bottoms: Array) -> tuple[Array, Array]:
    """Along the last axis: the ratio of the sums, and its standard error from leaving out each cluster in turn."""
    top = tops.sum(axis=-1, keepdims=True)
    bottom = bottoms.sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = top / bottom
        without = np.where(bottom != bottoms, (top - tops) / (bottom - bottoms), ratio)
        return ratio[..., 0], np.sqrt((tops.shape[-1] - 1) * without.var(axis=-1))


def _percentiles(samples: Vector) -> Interval:
    low, high = np.percentile(samples, [2.5, 97.5])
    return float(low), float(high)


def verdict(lead: Interval) -> str:
    """What the interval of one policy's lead over another shows."""
    if lead[0] > 0:
        return "ahead"
    if lead[1] < 0:
        return "behind"
    return "no clear gap"
