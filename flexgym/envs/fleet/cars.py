"""Fit a car park's kinds of car and its chances of arrival, to the bundled statistics or to a user's records."""

from typing import NamedTuple

import numpy as np

from flexgym.data.arrivals import ARRIVAL, DEPARTURE, ENERGY, FIELDS, statistics
from flexgym.data.days import Days
from flexgym.envs.site.cars import BLOCK_HOURS
from flexgym.errors import InputError
from flexgym.support.arrays import Integers, Matrix, Vector

GRID = 50  # quantiles of the bundled stays, and of the energies


class Sample(NamedTuple):
    """Cars as the data has them, before they are rounded to steps and units."""

    hour: Vector  # of the arrival, from midnight
    stay: Vector  # in hours
    energy: Vector  # in kWh
    weight: Vector  # how many such cars come to one charger in a day


class Traffic(NamedTuple):
    """How cars arrive and leave, as fitted to sessions."""

    cars: Matrix  # the share of each kind: by need, and by the steps that it stays after the first
    arrival: Vector  # for each step: the chance that an empty charger gets a car


def bundled_sample() -> Sample:
    """A weekday. Within a block of arrival times, stays and energies are independent."""
    fitted = statistics()
    levels = (np.arange(GRID) + 0.5) / GRID
    stays = np.array([np.interp(levels, fitted.levels, block) for block in fitted.stay_hours])
    energies = np.array([np.interp(levels, fitted.levels, block) for block in fitted.energy])
    quarter, stay, energy = np.indices((4 * 24, GRID, GRID)).reshape(3, -1)
    hour = quarter // 4
    return Sample(
        hour=quarter / 4,
        stay=stays[hour // BLOCK_HOURS, stay],
        energy=energies[hour // BLOCK_HOURS, energy],
        weight=fitted.arrivals[0, hour] / (4 * GRID**2),
    )


def recorded_sample(days: Days, rows: Integers, steps: int) -> tuple[Sample, int]:
    """The cars of those days, and the size of their site: the most cars that were there at once."""
    own = np.unique(days.index["sessions"][rows])
    cars = days.profiles["sessions"].values[own].reshape(len(own), -1, FIELDS)
    day, place = np.nonzero(cars[..., DEPARTURE])
    if not len(day):
        raise InputError("sessions: no car arrives on the training days")
    cars = cars[day, place]
    comings = np.sort(own[day] * steps + cars[:, ARRIVAL])
    goings = np.sort(own[day] * steps + cars[:, DEPARTURE])
    parked = np.arange(1, len(cars) + 1) - np.searchsorted(goings, comings, side="right")
    size = int(parked.max())
    hours = 24 / steps
    sample = Sample(
        hour=cars[:, ARRIVAL] * hours,
        stay=(cars[:, DEPARTURE] - cars[:, ARRIVAL]) * hours,
        energy=cars[:, ENERGY],
        weight=np.full(len(cars), 1 / (size * len(own))),
    )
    return sample, size


def fit(sample: Sample, first_hour: int, steps: int, unit: float, early: float) -> Traffic:
    """No car stays over a day, or needs more than its stay allows. As many come as in the sample, if there is room."""
    hours = 24 / steps
    stay = np.rint(sample.stay / hours).clip(1, steps).astype(np.int64)
    need = np.minimum(np.rint(sample.energy / unit), stay).astype(np.int64)
    cars = np.zeros((max(need.max(), 1) + 1, stay.max()))
    np.add.at(cars, (need, stay - 1), sample.weight / sample.weight.sum())

    step = np.floor((sample.hour - first_hour) % 24 / hours + 1e-9).astype(np.int64) % steps
    chances = []
    parked = np.zeros(stay.max())  # the share of chargers, by the steps that their car stays after this one
    for expected in np.bincount(step, sample.weight, steps):
        empty = max(1 - parked.sum(), 1e-12)
        chances.append(min(expected / empty, 1.0))
        parked += chances[-1] * empty * cars.sum(axis=0)
        parked = np.r_[parked[1:], 0.0] * (1 - early)
    return Traffic(cars, np.array(chances))
