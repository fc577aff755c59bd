"""Made-up traffic for a charging site, so that an agent also meets days that its data lacks."""

from functools import partial

import numpy as np

from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE, ENERGY, RATE
from flexgym.support.arrays import Array, Vector

LONGEST = 3.0  # the most by which stays are multiplied
HEAVIEST = 3.0  # and energies


class Variety:
    """Varies the cars of a task's episodes as they begin, and remembers the factor on each one's energies."""

    def __init__(self, chargers: int, steps: int, generator: np.random.Generator) -> None:
        self._vary = partial(vary, chargers=chargers, steps=steps, generator=generator)
        self.heavier: Vector = np.ones(1)

    def __call__(self, cars: Array) -> Array:
        cars, self.heavier = self._vary(cars)
        return cars


def vary(cars: Array, chargers: int, steps: int, generator: np.random.Generator) -> tuple[Array, Vector]:
    """Move each day's arrivals round the clock, and lengthen its stays and energies, each by one random amount.

    `cars` is (days, cars, fields). Returns the new cars, and the factor on each day's energies.
    """
    there = cars[..., DEPARTURE] > 0
    cars = cars.copy()
    longer, heavier = np.array([LONGEST, HEAVIEST])[:, None, None] ** generator.random((2, len(cars), 1))
    arrival = (cars[..., ARRIVAL] + generator.integers(steps, size=(len(cars), 1))) % steps
    stay = np.minimum(np.rint(longer * (cars[..., DEPARTURE] - cars[..., ARRIVAL])), steps - arrival)
    cars[..., ARRIVAL] = arrival
    cars[..., DEPARTURE] = arrival + stay
    cars[..., ENERGY] = np.minimum(heavier * cars[..., ENERGY], cars[..., RATE] * stay)
    cars = _in_order(cars, there)

    # Each takes the charger that is free soonest, so that all days can be seated side by side.
    days = np.arange(len(cars))
    free = np.zeros((len(cars), chargers))
    seated = cars[..., DEPARTURE] > 0
    for place, car in enumerate(cars.swapaxes(0, 1)):
        car[:, CHARGER] = charger = free.argmin(axis=1)
        seated[:, place] &= free[days, charger] <= car[:, ARRIVAL]
        free[days, charger] = np.where(seated[:, place], car[:, DEPARTURE], free[days, charger])
    return _in_order(cars, seated), heavier[:, 0]


def _in_order(cars: Array, kept: Array) -> Array:
    """By arrival, and then zeros."""
    order = np.where(kept, cars[..., ARRIVAL], np.inf).argsort(axis=1, kind="stable")
    return np.take_along_axis(cars * kept[..., None], order[..., None], axis=1)
