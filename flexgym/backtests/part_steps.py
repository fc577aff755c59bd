"""Cars that come or leave within a step.

A policy plans in whole steps, and so takes each car to be there for all of the present one. A small linear program on
the cars' true times changes its powers as little as will meet their needs, and finds the needs that cannot be met.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from flexgym.envs.site.plans import Site
from flexgym.errors import SolverError
from flexgym.markets.site.charging import in_circuit
from flexgym.support.arrays import Integers, Vector

UNMET_WEIGHT = 1e6  # a kWh that is not delivered counts for so much more than a change of the plan


class Parked(NamedTuple):
    """Each has an entry for each car. Times are in steps from the start of the present one, and rates in kWh a step."""

    departure: Vector
    energy: Vector
    rate: Vector
    charger: Integers


def rates_now(site: Site, cars: Parked, now: float, sun: float, planned: Vector) -> tuple[Vector, Vector]:
    """The rate at which to charge each car for the rest of this step, and the kWh that it must leave without.

    Later steps are counted without sun and without further cars. The plan stands where no time is a part of a step.
    """
    count = len(planned)
    if not count:
        return planned, np.zeros(0)
    edges = np.unique(np.r_[1.0, cars.departure.clip(min=1)])  # of the spans after this step
    lengths = np.diff(edges)
    time_now = cars.departure.clip(max=1) - now
    stays = edges[1:, None] <= cars.departure  # (spans, cars)
    circuits = np.array(
        [in_circuit(site.circuits, one)[site.seat[cars.charger]] for one in range(len(site.circuits.limit))]
    )
    limits = np.r_[site.limit, site.circuits.limit[1:]]
    limits_now = np.r_[site.limit + sun, limits[1:]]

    # The variables: how far each rate is raised now, how far it is lowered, the unmet energy, and each later rate.
    own = sparse.eye_array(count)
    shares = sparse.csr_array(circuits.astype(float))
    in_this_step = sparse.diags_array(time_now)
    later = sparse.kron(lengths[None], own) if len(lengths) else sparse.csr_array((count, 0))
    rows = sparse.block_array(
        [
            [-in_this_step, in_this_step, -own, -later],  # each need is met or counted
            [shares, -shares, None, None],  # the limits hold now
            [None, None, None, sparse.kron(sparse.eye_array(len(lengths)), shares)],  # and in each later span
        ]
    )
    room_now = (limits_now - circuits @ planned).clip(min=0)
    most = np.r_[planned * time_now - cars.energy, room_now, np.tile(limits, len(lengths))]
    upper = np.r_[(cars.rate - planned).clip(min=0), planned, cars.energy, (stays * cars.rate).ravel()]
    costs = np.r_[np.ones(2 * count), np.full(count, UNMET_WEIGHT), np.zeros(stays.size)]
    found = linprog(costs, rows, most, bounds=np.column_stack([np.zeros_like(upper), upper]))
    if not found.success:
        raise SolverError(f"the cars' powers could not be fitted to their times: {found.message}")
    raised, lowered, unmet = found.x[: 3 * count].reshape(3, -1)
    unmet = np.where(unmet > 1e-5 * cars.energy, unmet, 0.0)
    if now == 0 and np.allclose(cars.departure, np.rint(cars.departure)):
        return planned, unmet

    rates = planned + raised - lowered
    floors = np.minimum(site.least, cars.rate)
    for car in np.flatnonzero((rates != planned) & (rates > 0) & (rates < floors)):
        rates[car] = floors[car]
        if (circuits @ rates > limits_now + 1e-9).any():
            rates[car] = 0.0
    return rates, unmet
