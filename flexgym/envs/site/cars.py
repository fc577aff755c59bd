"""The cars of each day at a charging site. They stand apart from the dynamics, so that all policies meet the same."""

from typing import NamedTuple

import numpy as np

from flexgym.core.draws import uniform
from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE, ENERGY, FIELDS, RATE, Statistics
from flexgym.data.days import Days
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel

SLOW_SHARE = 0.3  # of cars take half the charger's power
BLOCK_HOURS = 3  # stays and energies are fitted for each such block of arrival times
GAP, STAY, WANT, SLOW, DRAWS = range(5)  # a car's random numbers, and their count


class Traffic(NamedTuple):
    """What cars are drawn from."""

    fitted: Statistics
    expected: Matrix  # from `expected_arrivals`
    first_hour: int
    chargers: int
    rate: float  # a charger's, in kWh a step
    scale: float  # of each car's energy
    weekend: Integers  # for each day
    last: int  # stays end by this step


class DrawnCars:
    """New cars for each episode, from fitted statistics."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        self.max_cars = 2 * traffic.chargers + 12  # over eight standard deviations above a weekday's mean
        fitted = traffic.fitted
        energy_by_block = np.trapezoid(fitted.energy, fitted.levels) / np.ptp(fitted.levels)
        arrivals_by_hour = traffic.chargers * np.array([5, 2]) / 7 @ fitted.arrivals  # over weekdays and weekends
        self.mean_energy: float = arrivals_by_hour @ energy_by_block.repeat(BLOCK_HOURS)  # of a day, before `scale`

    def fill(self, cars: Array, rows: Integers, day: Integers, key: Keys) -> None:
        _draw_cars(self.traffic, cars, rows, day, key)


class RecordedCars:
    """The cars of a user's charging sessions, which are the same whenever their day is played."""

    def __init__(self, days: Days, rate: float, scale: float) -> None:
        self.cars = _records(days)
        self.max_cars = self.cars.shape[1]
        sized_on = self.cars[days.splits["train"]] if days.sized_on is None else _records(days.sized_on)
        self.mean_energy: float = sized_on[..., ENERGY].sum(axis=1).mean()  # of a day, before `scale`
        self.asked = self.cars[..., ENERGY] * scale  # which may be more than a stay allows
        self.cars[..., ENERGY] = np.minimum(self.asked, rate * (self.cars[..., DEPARTURE] - self.cars[..., ARRIVAL]))

    def fill(self, cars: Array, rows: Integers, day: Integers, key: Keys) -> None:
        cars[rows] = self.cars[day[rows]]


def _records(days: Days) -> Array:
    """(days, cars, FIELDS), as a copy."""
    return days.profiles["sessions"].values[days.index["sessions"]].reshape(len(days.dates), -1, FIELDS)


def expected_arrivals(fitted: Statistics, first_hour: int, chargers: int, steps: int) -> Matrix:
    """For weekdays and weekends: how many cars are expected by the end of each step."""
    hourly_rates = np.roll(fitted.arrivals, -first_hour, axis=1).repeat(steps // 24, axis=1)
    return hourly_rates.cumsum(axis=1) * chargers * (24 / steps)


@kernel
def _draw_cars(traffic: Traffic, cars: Array, rows: Integers, day: Integers, key: Keys) -> None:
    """Poisson arrivals, each at the first free charger. A car that finds none leaves. Unused rows are zero."""
    fitted = traffic.fitted
    free_at = np.empty(traffic.chargers, np.int64)
    day_steps = traffic.expected.shape[1]
    hours = 24 / day_steps
    for row in rows:
        for place in range(cars.shape[1]):
            for field in range(FIELDS):
                cars[row, place, field] = 0.0
        for charger in range(len(free_at)):
            free_at[charger] = 0
        expected = traffic.expected[traffic.weekend[day[row]]]
        count = 0
        step = 0
        reached = 0.0  # the time of the last arrival, counted in expected arrivals
        for draw in range(0, DRAWS * cars.shape[1], DRAWS):
            reached -= np.log(1 - uniform(key[row], draw + GAP, 0.0, 1.0))
            while step < day_steps and expected[step] < reached:
                step += 1
            if step == day_steps:
                break
            charger = 0
            while charger < len(free_at) and free_at[charger] > step:
                charger += 1
            if charger == len(free_at):
                continue
            block = int(traffic.first_hour + step * hours) % 24 // BLOCK_HOURS
            stay = _quantile(fitted.levels, fitted.stay_hours[block], uniform(key[row], draw + STAY, 0.0, 1.0))
            energy = _quantile(fitted.levels, fitted.energy[block], uniform(key[row], draw + WANT, 0.0, 1.0))
            slow = uniform(key[row], draw + SLOW, 0.0, 1.0) < SLOW_SHARE
            stay_steps = max(round(stay / hours), 1)
            free_at[charger] = min(step + stay_steps, traffic.last)
            car = cars[row, count]
            car[ARRIVAL] = step
            car[DEPARTURE] = free_at[charger]
            car[CHARGER] = charger
            car[RATE] = traffic.rate / 2 if slow else traffic.rate
            car[ENERGY] = min(traffic.scale * energy / stay_steps, car[RATE]) * (free_at[charger] - step)
            count += 1


@inlined
def _quantile(levels: Vector, values: Vector, chance: float) -> float:
    """By straight lines between the fitted quantiles."""
    chance = min(max(chance, levels[0]), levels[-1])
    point = 0
    while levels[point + 1] < chance:
        point += 1
    rise = values[point + 1] - values[point]
    run = levels[point + 1] - levels[point]
    return values[point] + rise * (chance - levels[point]) / run
