"""Continuous piecewise-linear functions of one number, convex or not.

A curve is a matrix with a row (x, y) for each corner, in rising x. Outside them it is infinite.
"""

import numpy as np

from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel
from flexgym.support.compiled.loops import assign_rows

X = 0
Y = 1
NEAR = 1e-11  # corners this close, beside the curve's reach, are one


@inlined
def nearness(curve: Matrix) -> float:
    return NEAR * max(abs(curve[0, X]), abs(curve[-1, X]))


@inlined
def _line(curve: Matrix, left: int, x: float) -> float:
    """On the segment that begins at a corner."""
    if left + 1 >= len(curve) or curve[left + 1, X] <= curve[left, X]:
        return curve[left, Y]
    part = (x - curve[left, X]) / (curve[left + 1, X] - curve[left, X])
    return curve[left, Y] + part * (curve[left + 1, Y] - curve[left, Y])


@inlined
def segment(curve: Matrix, x: float) -> int:
    """The last corner at or before x, or the first."""
    low = 0
    high = len(curve)
    while high - low > 1:
        middle = (low + high) // 2
        if curve[middle, X] <= x:
            low = middle
        else:
            high = middle
    return low


@inlined
def value_at(curve: Matrix, x: float) -> float:
    """Outside the curve, the value at its nearer end."""
    x = min(max(x, curve[0, X]), curve[-1, X])
    return _line(curve, segment(curve, x), x)


@kernel
def cut(curve: Matrix, low: float, high: float) -> Matrix:
    """The part from low to high, with near corners merged. It has no corner if that part is empty."""
    if len(curve) == 0:
        return np.empty((0, 2))
    near = nearness(curve)
    low = max(low, curve[0, X])
    high = min(high, curve[-1, X])
    if low > high + near:
        return np.empty((0, 2))
    out = np.empty((len(curve) + 2, 2))
    out[0, X] = min(low, high)
    out[0, Y] = value_at(curve, low)
    count = 1
    for corner in range(len(curve)):
        if out[count - 1, X] + near < curve[corner, X] < high - near:
            out[count, X] = curve[corner, X]
            out[count, Y] = curve[corner, Y]
            count += 1
    if high > low + near:
        out[count, X] = high
        out[count, Y] = value_at(curve, high)
        count += 1
    return out[:count]


@kernel
def simplified(curve: Matrix, tolerance: float) -> tuple[Matrix, float]:
    """Fewer of the corners, and the largest change that this makes, which is at most the tolerance."""
    out = np.empty((len(curve), 2))
    if len(curve) < 3:
        assign_rows(out, curve)
        return out, 0.0
    count = 1
    kept = 0  # the last corner that stays
    low = -np.inf  # the slopes from there that pass near enough to all corners since
    high = np.inf
    error = 0.0
    out[0, X] = curve[0, X]
    out[0, Y] = curve[0, Y]
    for corner in range(1, len(curve) + 1):
        width = curve[corner, X] - curve[kept, X] if corner < len(curve) else 0.0
        if corner == len(curve) or not low <= (curve[corner, Y] - curve[kept, Y]) / width <= high:
            out[count, X] = curve[corner - 1, X]
            out[count, Y] = curve[corner - 1, Y]
            for dropped in range(kept + 1, corner - 1):
                error = max(error, abs(_line(out[: count + 1], count - 1, curve[dropped, X]) - curve[dropped, Y]))
            count += 1
            kept = corner - 1
            low = -np.inf
            high = np.inf
        if corner < len(curve):
            width = curve[corner, X] - curve[kept, X]
            rise = curve[corner, Y] - curve[kept, Y]
            low = max(low, (rise - tolerance) / width)
            high = min(high, (rise + tolerance) / width)
    return out[:count], error


@kernel
def lowest(first: Matrix, second: Matrix) -> Matrix:
    """The lower of two curves that have the same ends."""
    out = np.empty((2 * (len(first) + len(second)), 2))
    count = 0
    i = j = 0
    x = before = gap_before = first[0, X]
    while True:
        one = _line(first, i, x)
        two = _line(second, j, x)
        if count and (one - two) * gap_before < 0:  # they crossed since the last corner
            out[count, X] = before + (x - before) * gap_before / (gap_before - one + two)
            part = (out[count, X] - before) / (x - before)
            out[count, Y] = out[count - 1, Y] + part * ((two if gap_before > 0 else one) - out[count - 1, Y])
            count += 1
        out[count, X] = x
        out[count, Y] = min(one, two)
        count += 1
        before = x
        gap_before = one - two
        next_of_first = first[i + 1, X] if i + 1 < len(first) else np.inf
        next_of_second = second[j + 1, X] if j + 1 < len(second) else np.inf
        x = min(next_of_first, next_of_second)
        if x == np.inf:
            return cut(out[:count], -np.inf, np.inf)
        i += next_of_first == x
        j += next_of_second == x


@kernel
def least_sum(step: Matrix, later: Matrix, low: float, high: float) -> Matrix:
    """For x from low to high: the least of step(u) + later(x + u) over all u, an infimal convolution.

    For two convex curves that is a merge of their slopes. Others are cut into convex runs, and the lowest pair wins.
    """
    if len(step) == 0 or len(later) == 0:
        return np.empty((0, 2))
    own, steep = convex_runs(step)
    runs, steeper = convex_runs(later)
    if len(own) == len(runs) == 2:
        return cut(_merged(step, later), low, high)
    first = later[0, X] - step[-1, X]
    last = later[-1, X] - step[0, X]
    wall = 2 * max(steep, steeper)
    best = np.empty((0, 2))
    for one in range(len(own) - 1):
        for two in range(len(runs) - 1):
            pair = _merged(step[own[one] : own[one + 1] + 1], later[runs[two] : runs[two + 1] + 1])
            whole = np.empty((len(pair) + 2, 2))  # beyond its ends, the pair rises faster than the least sum can
            whole[0, X] = first
            whole[0, Y] = pair[0, Y] + wall * (pair[0, X] - first)
            assign_rows(whole[1:], pair)
            whole[-1, X] = last
            whole[-1, Y] = pair[-1, Y] + wall * (last - pair[-1, X])
            whole = cut(whole, low, high)
            if len(whole) == 0:
                return whole
            rounding = 1e-2 * wall * nearness(whole) + 1e-15 * abs(whole[0, Y])
            best = simplified(lowest(best, whole), rounding)[0] if len(best) else whole
    return best


@kernel
def convex_runs(curve: Matrix) -> tuple[Integers, float]:
    """The corners at which convex runs meet, with both ends, and the steepest slope."""
    ends = np.zeros(len(curve) + 1, np.int64)
    count = 1
    steepest = 0.0
    slope = 0.0
    blur = 0.0  # how far rounding may have moved a slope. It is large where the curve lies far from 0
    for corner in range(1, len(curve)):
        width = curve[corner, X] - curve[corner - 1, X]
        before = slope
        blur_before = blur
        blur = 1e-15 * abs(curve[corner, Y]) / width
        slope = (curve[corner, Y] - curve[corner - 1, Y]) / width
        steepest = max(steepest, abs(slope))
        if corner > 1 and slope < before - 1e-9 * abs(before) - blur - blur_before:
            ends[count] = corner - 1
            count += 1
    ends[count] = len(curve) - 1
    return ends[: count + 1], steepest


@kernel
def _merged(step: Matrix, later: Matrix) -> Matrix:
    out = np.empty((len(step) + len(later) - 1, 2))
    i = len(step) - 1
    j = 0
    for corner in range(len(out)):
        out[corner, X] = later[j, X] - step[i, X]
        out[corner, Y] = step[i, Y] + later[j, Y]
        own = (step[i - 1, Y] - step[i, Y]) / (step[i, X] - step[i - 1, X]) if i else np.inf
        other = (later[j + 1, Y] - later[j, Y]) / (later[j + 1, X] - later[j, X]) if j + 1 < len(later) else np.inf
        if own <= other:
            i -= 1
        else:
            j += 1
    return out


@inlined
def best_move(step: Matrix, later: Matrix, x: float) -> tuple[float, float]:
    """The u with the least step(u) + later(x + u), the smallest in size among equals, and that sum."""
    low = max(step[0, X], later[0, X] - x)
    high = min(step[-1, X], later[-1, X] - x)
    low = min(low, step[-1, X])
    high = max(high, low)
    first = segment(later, x + low)
    move = low
    best = np.inf
    for index in range(len(step) + segment(later, x + high) + 1 - first):  # the corners of one curve, then the other
        corner = first + index - len(step)
        u = step[index, X] if index < len(step) else later[corner, X] - x
        u = min(max(u, low), high)
        at_corner = index >= len(step) and low < u < high
        total = value_at(step, u) + (later[corner, Y] if at_corner else value_at(later, x + u))
        tie = 1e-12 * abs(total)
        if total < best - tie or (total <= best + tie and abs(u) < abs(move)):
            move = u
            best = total
    if high > low:
        total = value_at(step, high) + value_at(later, x + high)
        if total < best - 1e-12 * abs(total):
            move = high
            best = total
    return move, best


@kernel
def through(x: Vector, y: Vector) -> Matrix:
    """The curve through points that rise in x, some of which may coincide."""
    curve = np.empty((len(x), 2))
    for corner in range(len(x)):
        curve[corner, X] = x[corner]
        curve[corner, Y] = y[corner]
    return cut(curve, -np.inf, np.inf)
