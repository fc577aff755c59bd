"""What ChargingLot's `mpc` expects from its training days: the cars to come, and what a higher peak will be worth."""

from functools import lru_cache

import numpy as np

from flexgym.baselines.forecasts import evenly
from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE
from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.envs.site.meter import MONTH
from flexgym.envs.site.plans import Sources, list_jobs, plan_within, tightest_first
from flexgym.support.arrays import Array, Integers, Matrix, Vector

RECENT_DAYS = 28  # in a backtest, the days that stand for those to come
WEEK = 7
CAP_SHARES = 0.87 ** np.arange(24)  # the caps that are tried, as shares of the highest that is of use


@lru_cache(maxsize=4)
def arrivals(task: ChargingLot, scenarios: int) -> Array:
    """The cars of some training days: (weekday or weekend, scenarios, cars, fields).

    In a backtest a plan reaches into the next day, so each day has the cars of the next one too.
    """
    training = _days_to_go_by(task)
    chosen = []
    for weekend in (0, 1):
        alike = np.flatnonzero(task.weekend[training] == weekend)
        chosen.append(evenly(alike if len(alike) else np.arange(len(training)), scenarios))
    picks = np.concatenate(chosen)
    if task.rolling:
        recent = _recent_cars(task)
        next_cars = recent[np.minimum(picks + 1, len(recent) - 1)]
        cars = np.concatenate([recent[picks], _delayed(next_cars, task.steps)], axis=1)
    else:
        cars = _cars(task, training[picks])
    return cars.reshape(2, scenarios, *cars.shape[1:])


def bills_by_month(task: ChargingLot) -> bool:
    """Whether today's peak may be the one that a whole month pays for."""
    return task.rolling and task.options.monthly_peak_charge > 0


def cap_charges(task: ChargingLot) -> Matrix:
    """What each cap on today's imports costs beyond today's energy: the corners of a convex curve.

    An episode pays its own peak charge. In a backtest, a month's peak also serves the month's other days. The cost of
    a cap is then the month's demand charge, plus what those days will cost under it. Where a higher cap would cost
    less, the month will come to that one anyway, and so the curve is flat below it.
    """
    if not bills_by_month(task):
        caps = np.array([0.0, task.site.limit + 1])
        return np.column_stack([caps, task.site.peak_charge * caps])
    monthly = task.options.monthly_peak_charge / task.hours
    daily = task.options.peak_charge / task.hours
    # A backtest spreads a monthly charge over the days that are left, unless there is a daily one too.
    days_left = MONTH if daily else monthly / task.site.peak_charge
    caps, day_costs = _day_costs(task)
    month_costs = monthly * caps + (days_left - 1) * day_costs
    from_here_up = np.minimum.accumulate(month_costs[::-1])[::-1]
    return np.column_stack([caps, daily * caps + from_here_up])


@lru_cache(maxsize=4)
def _day_costs(task: ChargingLot) -> tuple[Vector, Vector]:
    """Caps from 0 to past the site limit, and a recent day's mean cost under each, with perfect foresight."""
    days = _days_to_go_by(task)
    weeks = []
    for picks in np.array_split(np.arange(len(days)), np.ceil(len(days) / WEEK)):
        week = days[picks]
        cars = _delayed(_recent_cars(task)[picks], task.steps * np.arange(len(week))[:, None, None])
        cars = cars[cars[..., DEPARTURE] > 0]
        visits = list_jobs(task.site, np.zeros((0, 3)), task.site.seat, cars, 0, len(week) * task.steps)
        sources = Sources(task.supply[week].ravel(), task.spot.table[week].ravel(), 0.0)
        weeks.append((tightest_first(visits), sources))
    highest = min(task.site.limit, task.rate * task.options.n_chargers)
    caps = np.unique(np.r_[0.0, highest * CAP_SHARES, task.site.limit + 1])
    costs = [sum(plan_within(task.site, *week, min(cap, task.site.limit)).cost for week in weeks) for cap in caps]
    return caps, np.array(costs) / len(days)


def _days_to_go_by(task: ChargingLot) -> Integers:
    training = task.days.select("train")
    return training[-RECENT_DAYS:] if task.rolling else training


@lru_cache(maxsize=4)
def _recent_cars(task: ChargingLot) -> Array:
    """The cars of a backtest's recent days, each at the first free charger. One that found none is left out."""
    cars = _cars(task, _days_to_go_by(task))
    free_from = np.zeros(task.options.n_chargers)
    for day, index in np.argwhere(cars[..., DEPARTURE] > 0):
        car = cars[day, index]
        free = np.flatnonzero(free_from <= day * task.steps + car[ARRIVAL])
        if len(free):
            car[CHARGER] = free[0]
            free_from[free[0]] = day * task.steps + car[DEPARTURE]
        else:
            car[:] = 0.0
    return cars


def _cars(task: ChargingLot, days: Integers) -> Array:
    """(days, cars, fields). Where cars are drawn, each day has a fixed key of its own. Unused rows are 0."""
    state = task.allocate(len(days))
    rows = np.arange(len(days))
    task.start(state, rows, days, rows.astype(np.uint64))
    return state.cars


def _delayed(cars: Array, steps: Array | int) -> Array:
    delayed = cars.copy()
    delayed[..., [ARRIVAL, DEPARTURE]] += np.where(cars[..., [DEPARTURE]] > 0, steps, 0)
    return delayed
