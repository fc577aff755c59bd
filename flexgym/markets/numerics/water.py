"""Water-filling: how one appliance spreads its energy at fixed prices."""

import numpy as np

from flexgym.support.arrays import Vector
from flexgym.support.compiled.jit import inlined, loop

Limits = tuple[float, float]
Level = tuple[float, bool]  # a marginal gain, and whether steps that tie with it are full


@inlined
def _reach(margin: float, slope: float, full: bool) -> float:
    """The power at which a margin that falls by that slope is used up."""
    if slope > 0:
        return margin / slope
    return np.inf if margin > 0 or (margin == 0 and full) else -np.inf


@inlined
def _power(value: float, price: float, curvature: float, inertia: float, limits: Limits, level: Level) -> float:
    rising = _reach((value - price) - level[0], curvature + inertia, level[1])
    flat = _reach(-price - level[0], inertia, level[1])
    return min(max(rising, flat, limits[0]), limits[1])


@loop
def fill_level(
    values: Vector, prices: Vector, curvature: float, inertia: float, limits: Limits, energy: float, powers: Vector
) -> None:
    """Maximise utility less `prices @ x + inertia * x @ x / 2` over the powers x that add up to the energy.

    The powers are piecewise linear in the common marginal gain. Narrowing a bracket by every kink leaves one piece.
    """
    low = (-np.inf, True)
    high = (np.inf, False)
    most = limits[1] * len(values)
    least = limits[0] * len(values)
    for step in range(len(values)):
        value = values[step]
        price = prices[step]
        peak = min(value / curvature, limits[1]) if curvature > 0 else limits[1]
        for kink in (
            (value - price) - (curvature + inertia) * limits[0],
            (value - price) - (curvature + inertia) * limits[1],
            -price - inertia * limits[0],
            -price - inertia * limits[1],
            -price - inertia * peak,
        ):
            for full in (True, False):
                above_low = low[0] < kink or (low[0] == kink and low[1] > full)
                if above_low and (kink < high[0] or (kink == high[0] and full > high[1])):
                    total = 0.0
                    for other in range(len(values)):
                        total += _power(values[other], prices[other], curvature, inertia, limits, (kink, full))
                    if total >= energy:
                        low = (kink, full)
                        most = total
                    else:
                        high = (kink, full)
                        least = total
    share = min(max((energy - least) / (most - least), 0.0), 1.0) if most > least else 0.0
    for step in range(len(values)):
        below = _power(values[step], prices[step], curvature, inertia, limits, high)
        above = _power(values[step], prices[step], curvature, inertia, limits, low)
        powers[step] = below + share * (above - below)
