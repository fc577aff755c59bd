"""Rate-constrained energy services (Nayyar, Negrete-Pincetic, Poolla and Varaiya): adequacy and real-time policies.

A service is a row (energy, rate). It splits into `rate` unit-rate services, each on for a whole number of steps.
"""

import numpy as np

from flexgym.support.arrays import Array, Integers
from flexgym.support.schema import within

MAX_UNITS = 10**12


def check_services(services: Integers, horizon: int) -> Integers:
    """Refuse services that no schedule can deliver."""
    if len(services) == 0:
        return np.zeros((0, 2), np.int64)
    if services.shape[1] != 2:
        raise ValueError("services: each must be a pair [energy, rate]")
    within("services: the sum of the rates", int(services[:, 1].sum(dtype=float)), MAX_UNITS, least=0)
    impossible = services[:, 0] > services[:, 1] * horizon
    if impossible.any():
        index = impossible.argmax()
        energy, rate = services[index]
        raise ValueError(
            f"services[{index}] is impossible: its energy {energy} is above its rate {rate} times the horizon {horizon}"
        )
    return services


def durations(services: Integers, horizon: int) -> Integers:
    """Count the unit-rate services that last 0, 1, ..., `horizon` steps (eqs. 4 and 5)."""
    energy, rate = services.T
    steps, longer = np.divmod(energy, np.maximum(rate, 1))
    counts = np.bincount(steps, rate - longer, horizon + 2) + np.bincount(steps + 1, longer, horizon + 2)
    return counts[: horizon + 1].astype(np.int64)


def demand_duration(counts: Array) -> Array:
    """Entry t counts the unit-rate services that last more than t steps, given the counts for 1, 2, ... steps."""
    return counts[::-1].cumsum()[::-1]


def gaps(demand: Array, supply: Array) -> Array:
    """By how much the k smallest supplies fall short of the k smallest demand-duration entries, for k = 1, 2, ..."""
    return (demand[::-1] - np.sort(supply, axis=-1)).cumsum(axis=-1)


def shortfall(demand: Array, supply: Array) -> Array:
    """The least energy that makes each supply path adequate: L of eq. 10. It is 0 if the path is (Theorem 1)."""
    return gaps(demand, supply).max(axis=-1).clip(min=0)


def dispatch(services: Integers, supply: Integers) -> tuple[Integers, Integers]:
    """Buy by g* (eq. 16) and allocate by least laxity (Theorem 2). Returns purchases and (service, step) energy.

    Serving the longest units first keeps the units of one service within one step of each other, so a service's
    remaining energy says all there is to know of them, and no unit is ever listed.
    """
    horizon = len(supply)
    left = services.copy()
    bought = np.zeros(horizon, np.int64)
    given = np.zeros((len(services), horizon), np.int64)
    rate = left[:, 1]
    for step in range(horizon):
        counts = durations(left, horizon)
        bought[step] = max(counts[horizon - step] - supply[step], 0)
        energy = supply[step] + bought[step]
        # Units longer than `level` are all served, and those of just that length share the rest, in order.
        level = max(int((demand_duration(counts[1:]) > energy).sum()), 1)
        above = np.clip(left[:, 0] - level * rate, 0, rate)
        at = np.clip(left[:, 0] - (level - 1) * rate, 0, rate) - above
        given[:, step] = above + np.clip(energy - above.sum() - (at.cumsum() - at), 0, at)
        left[:, 0] -= given[:, step]
    return bought, given
