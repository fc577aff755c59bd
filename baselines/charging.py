"""Policies for a charging site."""

from functools import lru_cache

import numpy as np

from flexgym.arrays import Array, Integers, Matrix, Vector
from flexgym.baselines.forecasts import futures
from flexgym.baselines.tuning import tuned
from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.envs.site.plans import LIMIT, NEED, STOP, Site, best_plan, list_jobs
from flexgym.jit import kernel

SCENARIOS, PEAK_ROUNDS = 8, 7


def at_once(task: ChargingLot, observations: Matrix) -> Matrix:
    """Charge every car at full power. The site limit scales all down alike."""
    return np.ones((len(observations), task.action_size))


def edf(task: ChargingLot, observations: Matrix) -> Matrix:
    """Use all the power there is, the earliest departure first."""
    _, solar, chargers = task.read(observations)
    return task.action(chargers, _share_out(chargers[..., STOP], _most(chargers), solar + task.site.limit))


def least_laxity(task: ChargingLot, observations: Matrix) -> Matrix:
    """Use all the power there is, the car that can wait least first."""
    _, solar, chargers = task.read(observations)
    return task.action(chargers, _share_out(_latest_start(chargers), _most(chargers), solar + task.site.limit))


def solar_first(task: ChargingLot, observations: Matrix) -> Matrix:
    """Share the solar power by least laxity, and import only what can wait no longer."""
    now, solar, chargers = task.read(observations)
    urgent = (chargers[..., NEED] - chargers[..., LIMIT] * (chargers[..., STOP] - now[:, None] - 1)).clip(
        0, _most(chargers)
    )
    spare = _share_out(_latest_start(chargers), _most(chargers) - urgent, solar - urgent.sum(axis=1))
    return task.action(chargers, urgent + spare)


@tuned(1.0, 1.0, 0.3, 0.0, 0.8, 0.0, 1.0, 0.0)
def paced(task: ChargingLot, observations: Matrix, c: Vector) -> Matrix:
    """Charge at an even rate, scaled by the price and the sun to come and by how busy the site is. Waste no sun."""
    (now, solar, chargers), seen = task.read(observations), task.observation_layout.split(observations)
    left, most, own = (chargers[..., STOP] - now[:, None]).clip(min=1), _most(chargers), seen.charger
    busy = seen.pressure * task.unit / (task.site.limit + solar + 1e-9)
    mood = (
        c[3] * (seen.price_mean - seen.price_now)
        + c[6] * busy.clip(max=2)
        - c[5] * seen.price_now
        - c[7] * seen.supply_mean
    )
    pace = (c[4] + c[0] * own.later_price - c[1] * own.later_sun + mood[:, None] - c[2] * own.hours_left).clip(min=0)
    urgent = chargers[..., NEED] - chargers[..., LIMIT] * (left - 1)
    wanted, order = np.maximum(pace * chargers[..., NEED] / left, urgent).clip(0, most), _latest_start(chargers)
    given = _share_out(order, wanted, solar + task.site.limit)
    return task.action(chargers, given + _share_out(order, most - given, solar - given.sum(axis=1)))


def mpc(task: ChargingLot, observations: Matrix) -> Matrix:
    """Plan the rest of the day in each scenario of sun, prices and arrivals, and take the mean first step."""
    now, _, chargers = task.read(observations)
    order = _latest_start(chargers).argsort(axis=1, kind="stable")
    ordered, energy = np.take_along_axis(chargers, order[..., None], axis=1), np.zeros(order.shape)
    busy = chargers[..., NEED].any(axis=1)
    for step in np.unique(now[busy]).tolist():
        rows = busy & (now == step)
        seen = task.observation_layout.split(observations[rows])
        solar, prices = futures(task, step, observations[rows], task.unit, SCENARIOS)
        weekend, peak = seen.weekend.astype(np.int64), np.minimum(seen.peak * task.unit, task.site.limit)
        energy[rows] = _first_steps(task.site, step, ordered[rows], _arrivals(task), weekend, peak, solar, prices)
    return task.action(chargers, np.take_along_axis(energy, order.argsort(axis=1), axis=1))


def _most(chargers: Array) -> Matrix:
    return np.minimum(chargers[..., NEED], chargers[..., LIMIT])


def _latest_start(chargers: Array) -> Matrix:
    waits = chargers[..., NEED] > 0
    return np.where(waits, chargers[..., STOP] - chargers[..., NEED] / np.where(waits, chargers[..., LIMIT], 1), np.inf)


def _share_out(rank: Matrix, most: Matrix, energy: Vector) -> Matrix:
    order = rank.argsort(axis=1, kind="stable")
    ordered = np.take_along_axis(most, order, axis=1)
    given = (energy[:, None] - (ordered.cumsum(axis=1) - ordered)).clip(0, ordered)
    return np.take_along_axis(given, order.argsort(axis=1), axis=1)


@lru_cache(maxsize=4)
def _arrivals(task: ChargingLot) -> Array:
    """The cars of some training days: (weekday or weekend, scenarios, cars, fields)."""
    training, days = task.days.select("train"), []
    for weekend in (0, 1):
        alike = training[task.weekend[training] == weekend] if weekend in task.weekend[training] else training
        days.append(alike[((np.arange(SCENARIOS) + 0.5) * len(alike) / SCENARIOS).astype(int)])
    state, rows = task.allocate(2 * SCENARIOS), np.arange(2 * SCENARIOS)
    task.start(state, rows, np.concatenate(days), rows.astype(np.uint64))
    return state.cars.reshape(2, SCENARIOS, *state.cars.shape[1:])


@kernel
def _first_steps(
    site: Site, now: int, chargers: Array, cars: Array, weekend: Integers, peak: Vector, solar: Array, prices: Array
) -> Matrix:
    energy = np.zeros(chargers.shape[:2])
    for row in range(len(chargers)):
        for scenario in range(solar.shape[1]):
            jobs = list_jobs(chargers[row], cars[weekend[row], scenario], now)
            plan, _ = best_plan(site, jobs, solar[row, scenario], prices[row, scenario], peak[row], 0.0, PEAK_ROUNDS)
            for index in range(chargers.shape[1]):
                if chargers[row, index, NEED] > 0:  # those that wait come first, as their jobs do
                    energy[row, index] += plan.given[index, 0] / solar.shape[1]
    return energy
