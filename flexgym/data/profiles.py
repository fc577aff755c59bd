"""A quantity cut into days."""

import csv
import gzip
import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flexgym.support.arrays import Array, Mask, Matrix

TABLES = Path(__file__).parent / "tables"


class AsRead(NamedTuple):
    """Every day that a file touches, whole or not, before any gap is filled in."""

    dates: Array
    values: Matrix  # NaN for a step without a reading
    dark: Mask  # a supply's steps at night, which count as 0 without one


@dataclass(frozen=True)
class Profile:
    """The mean level of a power or a price over each step of each day."""

    values: Matrix  # (days, steps)
    dates: Array | None  # datetime64[D]; None if one row stands for every day
    origin: str  # "simbench", "ercot", "file", "typical year" or "numbers"
    label: str
    in_kilowatts: bool = False  # to be taken at its own size
    zone: str | None = None  # in whose standard time its days are cut
    currency: str | None = None
    as_read: AsRead | None = None
    each_step: bool = False  # it is one number, which holds for every step of any length

    @property
    def is_bundled(self) -> bool:
        return self.origin in ("simbench", "ercot")

    def energy(self, steps: int) -> Matrix:
        """The kWh in each of a day's steps. Given numbers are kWh in their own steps, and all other values are kW."""
        if self.each_step:
            return self.resample(steps)
        in_a_day = self.values.shape[1] if self.origin == "numbers" else 24
        return self.resample(steps) * (in_a_day / steps)

    def resample(self, parts: int) -> Matrix:
        """The mean over each of `parts` equal parts of the day. Means of power conserve energy."""
        steps = self.values.shape[1]
        if steps == parts:
            return self.values.copy()
        if steps % parts == 0:
            return self.values.reshape(len(self.values), parts, -1).mean(axis=2)
        old = np.arange(steps + 1) * parts
        new = np.arange(parts + 1) * steps
        overlap = np.minimum.outer(old[1:], new[1:]) - np.maximum.outer(old[:-1], new[:-1])
        return self.values @ (overlap.clip(min=0) / steps)

    def rows(self, chosen: Array) -> "Profile":
        return replace(self, values=self.values[chosen], dates=None if self.dates is None else self.dates[chosen])

    def turned(self, hours: int) -> "Profile":
        """Move each day's values later by so many hours. They wrap round within the day."""
        values, per_hour = self._in_whole_hours()
        return replace(self, values=np.roll(values, hours * per_hour, axis=1))

    def starting_at(self, hour: int) -> "Profile":
        """Days that run from that hour into the next date. Without one, a day wraps round to its own start."""
        if hour == 0 or self.origin == "numbers":  # numbers already begin where an episode does
            return self
        values, per_hour = self._in_whole_hours()
        following = np.arange(len(values))
        if self.dates is not None:
            following[:-1] += np.diff(self.dates) == np.timedelta64(1, "D")
        cut = hour * per_hour
        return replace(self, values=np.hstack([values[:, cut:], values[following, :cut]]))

    def _in_whole_hours(self) -> tuple[Matrix, int]:
        """The values on steps that divide an hour, and the number of steps in one."""
        steps = math.lcm(self.values.shape[1], 24)
        return self.resample(steps), steps // 24


@cache
def bundled(name: str) -> Profile:
    """One of the tables described in tables/CREDITS.md. `mixed` is solar and wind with equal yearly energy."""
    if name == "mixed":
        solar = bundled("solar")
        wind = bundled("wind")
        values = solar.values / solar.values.mean() + wind.values / wind.values.mean()
        return Profile(values, solar.dates, solar.origin, "SimBench solar and wind, Germany 2016")
    with gzip.open(TABLES / f"{name}.csv.gz", "rt") as file:
        rows = list(csv.reader(file))[1:]
    dates = np.array([row[0] for row in rows], dtype="datetime64[D]")
    values = np.array([row[1:] for row in rows], dtype=np.float64)
    if name == "ercot":
        return Profile(values / 1000, dates, "ercot", "ERCOT West day-ahead prices, 2021-22, in $/kWh", currency="USD")
    return Profile(values, dates, "simbench", f"SimBench {name}, Germany 2016")
