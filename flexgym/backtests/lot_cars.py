"""The cars of a backtest's period, each at the charger that it keeps for its whole stay."""

import numpy as np

from flexgym.backtests.periods import runs
from flexgym.backtests.rolling_lot import RollingLot
from flexgym.core.draws import derive
from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE, ENERGY
from flexgym.envs.site.cars import RecordedCars
from flexgym.support.arrays import Array, Matrix, Vector

NO_CHARGER = -1


def cars_of_period(task: RollingLot, dates: Array) -> tuple[Matrix, Vector]:
    """The cars, with times in the steps that are played, and the kWh that each asked for.

    One that came before a run of days brings a share of its energy, by time. A departure may lie past the run's end.
    """
    cars, asked = _all_cars(task)
    _seat(cars, task.options.n_chargers)
    gone = np.where(cars[:, CHARGER] == NO_CHARGER, cars[:, ARRIVAL] + 1, cars[:, DEPARTURE])
    kept_cars = []
    kept_asked = []
    steps_played = 0
    for run in runs(dates):
        begin = run[0].astype(np.int64) * task.steps
        length = len(run) * task.steps
        present = (cars[:, ARRIVAL] < begin + length) & (gone > begin)
        own = cars[present]
        share = (own[:, DEPARTURE] - own[:, ARRIVAL].clip(min=begin)) / (own[:, DEPARTURE] - own[:, ARRIVAL])
        own[:, ENERGY] *= share
        own[:, [ARRIVAL, DEPARTURE]] = (own[:, [ARRIVAL, DEPARTURE]] - begin).clip(min=0) + steps_played
        kept_cars.append(own)
        kept_asked.append(asked[present] * share)
        steps_played += length
    return np.vstack(kept_cars), np.concatenate(kept_asked)


def _all_cars(task: RollingLot) -> tuple[Matrix, Vector]:
    """Those of all the task's days, with times in steps since 1970. Cars that are drawn depend on their date alone."""
    day_numbers = task.days.dates.astype(np.int64)
    rows = np.arange(len(day_numbers))
    keys = np.array([derive(np.uint64(number % 2**32), 1) for number in day_numbers], np.uint64)
    cars = task.allocate(len(rows)).cars
    task.traffic.fill(cars, rows, rows, keys)
    asked = task.traffic.asked if isinstance(task.traffic, RecordedCars) else cars[..., ENERGY]
    real = cars[..., DEPARTURE] > 0
    cars[..., [ARRIVAL, DEPARTURE]] += task.steps * day_numbers[:, None, None]
    return cars[real], asked[real]


def _seat(cars: Matrix, chargers: int) -> None:
    """Give each car the first charger that is free when it comes."""
    free_at = np.full(chargers, -np.inf)
    for car in cars:
        free = free_at <= car[ARRIVAL]
        if free.any():
            charger = free.argmax()
            car[CHARGER] = charger
            free_at[charger] = car[DEPARTURE]
        else:
            car[CHARGER] = NO_CHARGER
