"""Cars at a charging site, day by day: from the bundled statistics, or from a user's records."""

import json
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from flexgym.data.profiles import TABLES, Profile
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.notes import Note, Topic

HOUR = np.timedelta64(3600, "s")
ARRIVAL, DEPARTURE, ENERGY, RATE, CHARGER, FIELDS = range(6)  # of a car; times are steps, and the rate is kWh a step
QUIET_HOUR = 4  # of the bundled statistics
QUANTILES = np.linspace(0.02, 0.98, 13)
MAX_DAYS = 7320


class Statistics(NamedTuple):
    """Fitted to ACN-Data; see tables/CREDITS.md."""

    arrivals: Matrix  # (weekday or weekend, hour), for each charger
    stay_hours: Matrix  # (three-hour block of the arrival, quantile)
    energy: Matrix
    levels: Vector  # of the quantiles


@cache
def statistics() -> Statistics:
    fitted = json.loads((TABLES / "charging.json").read_text())
    return Statistics(
        arrivals=np.array(fitted["arrivals_per_charger_hour"]),
        stay_hours=np.array(fitted["stay_hours"]),
        energy=np.array(fitted["energy_kwh"]),
        levels=QUANTILES,
    )


@dataclass(frozen=True)
class Stays:
    """Usable records, in local standard time."""

    arrival: Array  # datetime64[s]
    departure: Array
    energy: Vector
    label: str
    zone: str | None = None


def quietest_hour(stays: Stays) -> int:
    """The full hour of the day that cuts through the fewest stays."""
    hours = np.arange(24)
    epoch = np.datetime64(0, "s")
    first = (stays.arrival - epoch) / HOUR
    last = (stays.departure - epoch) / HOUR
    cuts = np.floor((last[:, None] - hours) / 24) - np.floor((first[:, None] - hours) / 24)
    return int(cuts.sum(axis=0).argmin())


def _in_steps(stays: Stays, first_hour: int, steps: int) -> tuple[Array, Array, Array, int]:
    """The first date, the steps of arrival and departure from then, and the number of days."""
    origin = (stays.arrival.min() - first_hour * HOUR).astype("datetime64[D]")

    def step_of(times: Array) -> Integers:
        return np.rint(((times - origin) / HOUR - first_hour) / (24 / steps)).astype(np.int64)

    arrival = step_of(stays.arrival)
    departure = step_of(stays.departure)
    count = int(arrival.max()) // steps + 1
    if count > MAX_DAYS:
        raise InputError(f"sessions: the arrivals span {count:,} days, past the limit of {MAX_DAYS:,}")
    return origin, arrival, np.maximum(departure, arrival + 1), count


def by_arrival(stays: Stays, steps: int, rate: float) -> Profile:
    """Every day from midnight, with the cars that arrive in it, unseated. A departure may lie days ahead."""
    origin, arrival, departure, count = _in_steps(stays, 0, steps)
    order = np.argsort(arrival, kind="stable")
    day = arrival[order] // steps
    place = np.arange(len(day)) - np.searchsorted(day, day)
    table = np.zeros((count, place.max() + 1, FIELDS))
    table[day, place, ARRIVAL] = arrival[order] - day * steps
    table[day, place, DEPARTURE] = departure[order] - day * steps
    table[day, place, ENERGY] = stays.energy[order]
    table[day, place, RATE] = rate
    return Profile(table.reshape(count, -1), origin + np.arange(count), "file", stays.label, zone=stays.zone)


def cut_into_days(stays: Stays, first_hour: int, steps: int, chargers: int, rate: float) -> tuple[Profile, list[Note]]:
    """Seat each car at the first free charger. A stay across the start of a day shares its energy out by time.

    Each day's row of the profile holds its cars, in order of arrival, and then zeros.
    """
    origin, arrival, departure, count = _in_steps(stays, first_hour, steps)
    days: list[list[tuple[float, ...]]] = [[] for _ in range(count)]
    free = np.zeros(chargers, np.int64)
    turned_away = 0
    cut = 0
    for index in np.argsort(arrival, kind="stable").tolist():
        first = int(arrival[index])
        stop = int(departure[index])
        charger = int((free <= arrival[index]).argmax())
        if free[charger] > first:
            turned_away += 1
            continue
        free[charger] = stop
        if (stop - 1) // steps > first // steps:
            cut += 1
        for day in range(first // steps, min((stop - 1) // steps + 1, count)):
            begin = max(first - day * steps, 0)
            end = min(stop - day * steps, steps)
            days[day].append((begin, end, stays.energy[index] * (end - begin) / (stop - first), rate, charger))
    kept = [day for day, cars in enumerate(days) if cars]
    table = np.zeros((len(kept), max(map(len, days)), FIELDS))
    for row, day in zip(table, kept, strict=True):
        row[: len(days[day])] = days[day]
    texts = [
        f"Days begin at {first_hour}:00 (first_hour). {cut:,} of {len(arrival):,} stays cross that hour, and "
        "share their energy out by time.",
        f"{turned_away:,} cars found all {chargers} chargers taken (n_chargers), and {count - len(kept):,} "
        "days had no car. Both are left out.",
    ]
    notes = [Note(Topic.DATA, text) for text in texts]
    return Profile(table.reshape(len(kept), -1), origin + np.array(kept), "file", stays.label, zone=stays.zone), notes
