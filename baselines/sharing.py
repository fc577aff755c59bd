"""Share a charging site's power among its cars, within the circuits and the chargers' least power.

`chargers` is (cases, chargers, 3), as `ChargingLot.read` gives it. Energy is in kWh a step.
"""

from typing import NamedTuple

import numpy as np

from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.envs.site.limits import floor_of
from flexgym.envs.site.plans import LIMIT, NEED, STOP, Site
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel


class Round(NamedTuple):
    """One pass in which power is shared among the chargers."""

    levels: Matrix  # bring each car up to this,
    total: Vector  # while all together, with earlier rounds, get no more than this


def most_now(chargers: Array) -> Matrix:
    """What each car can take in this step."""
    return np.minimum(chargers[..., NEED], chargers[..., LIMIT])


def urgent(now: Integers, chargers: Array) -> Matrix:
    """What each car must take in this step, since full power in all later ones will not bring it."""
    later = chargers[..., LIMIT] * (chargers[..., STOP] - now[:, None] - 1)
    return (chargers[..., NEED] - later).clip(0, most_now(chargers))


def latest_start(chargers: Array) -> Matrix:
    """The step from which each car needs full power. The least laxity has the earliest, and an idle charger none."""
    waits = chargers[..., NEED] > 0
    steps_needed = chargers[..., NEED] / np.where(waits, chargers[..., LIMIT], 1)
    return np.where(waits, chargers[..., STOP] - steps_needed, np.inf)


def rounded_to_floor(task: ChargingLot, now: Integers, chargers: Array, wanted: Matrix) -> Matrix:
    """Round to the least power or to nothing: up if that is nearer, or if the car cannot wait."""
    floor = np.minimum(task.site.least, most_now(chargers))
    runs = (2 * wanted >= floor) | (urgent(now, chargers) > 0)
    return np.where(runs, np.maximum(wanted, floor), 0)


def share_out(task: ChargingLot, chargers: Array, rank: Matrix, *rounds: Round) -> Matrix:
    """The energy for each car. Each round serves the lowest rank first, as far as the circuits allow."""
    given = np.zeros(rank.shape)
    order = rank.argsort(axis=1, kind="stable")
    for levels, total in rounds:
        _fill(task.site, chargers, order, np.ascontiguousarray(levels), total, given)
    return given


@kernel
def _fill(site: Site, chargers: Array, order: Integers, levels: Matrix, total: Vector, given: Matrix) -> None:
    parent = site.circuits.parent
    for row in range(len(given)):
        room = site.circuits.limit.copy()
        room[0] = total[row]
        for index in range(given.shape[1]):
            _take(parent, room, site.seat[index], given[row, index])
        for index in order[row]:
            more = min(levels[row, index] - given[row, index], room[0])
            circuit = site.seat[index]
            while circuit:
                more = min(more, room[circuit])
                circuit = parent[circuit]
            if more > 0 and given[row, index] + more >= floor_of(site, chargers[row, index]):
                given[row, index] += more
                _take(parent, room, site.seat[index], more)


@inlined
def _take(parent: Integers, room: Vector, circuit: int, amount: float) -> None:
    """From the room of a circuit, of all that it lies in, and of the site, which is circuit 0."""
    room[0] -= amount
    while circuit:
        room[circuit] -= amount
        circuit = parent[circuit]
