"""The days of a backtest: which are played, which are missing, and which may be learnt from before each."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from flexgym.data.arrivals import MAX_DAYS
from flexgym.data.dates import as_date
from flexgym.data.days import Days
from flexgym.data.profiles import Profile
from flexgym.envs.site.meter import SiteOptions, own_days
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Integers

DAY = np.timedelta64(1, "D")
WEEK = 7
HISTORY = 90  # days to fit on
REFIT = 14  # the most days between fits
LOOK_AHEAD = 2  # days whose prices may be published early


class Gap(TypedDict):
    """A run of dates that the data lacks."""

    start: str
    end: str
    days: int
    sources: list[str]  # that are at fault


class Period(NamedTuple):
    """The dates that a backtest covers."""

    days: Days  # all that the data has
    rows: Integers  # of those, the ones to play
    gaps: list[Gap]
    unpaired: dict[str, int]  # days that the user's load or sessions have before the first or after the last played


class Stretch(NamedTuple):
    """Days that are played with one fit."""

    days: Days  # its training days are earlier ones alone
    played: range  # counted from the period's first day
    known: int  # how many real days the fit has


def find_period(sources: Mapping[str, Profile], options: SiteOptions, start: object, end: object) -> Period:
    """`start` and `end` are dates, or None for those of the data."""
    first = None if start is None else as_date(start, "start")
    last = None if end is None else as_date(end, "end")
    if first is not None and last is not None and not DAY <= last + DAY - first <= MAX_DAYS * DAY:
        raise InputError(f"end must be from 0 to {MAX_DAYS - 1:,} days after start, got {first} to {last}")
    days = own_days(sources, options, last if first is None else first)
    undated = all(one.dates is None for one in sources.values())
    if undated and first is not None and last is not None:  # their one day repeats
        dates = np.arange(first, last + DAY)
        days = replace(days.subset(np.zeros(len(dates), np.int64)), dates=dates)
    for name, date in (("start", first), ("end", last)):
        if date is not None and not days.dates[0] <= date <= days.dates[-1]:
            raise InputError(f"{name} is {date}, but the data has whole days from {days.dates[0]} to {days.dates[-1]}")
    unpaired = _unpaired(days, before=first is None, after=last is None)
    first = days.dates[0] if first is None else first
    last = days.dates[-1] if last is None else last
    rows = np.flatnonzero((first <= days.dates) & (days.dates <= last))
    if not len(rows):
        raise InputError(f"the data has no whole day from {first} to {last}")
    sizing_days = min(max(rows[0], WEEK), len(days.dates))  # those before the period, or else the first week
    sized = replace(days, sized_on=days.subset(np.arange(sizing_days)))
    return Period(sized, rows, _gaps(days, first, last), unpaired)


def _unpaired(days: Days, before: bool, after: bool) -> dict[str, int]:
    """An end of the period that the user chose leaves days out on purpose."""
    found = {}
    for name, one in days.profiles.items():
        if name in ("load", "sessions") and one.origin == "file" and one.dates is not None:
            used = one.dates[days.index[name]]
            if count := np.sum((before & (one.dates < used.min())) | (after & (one.dates > used.max()))):
                found[name] = int(count)
    return found


def with_days_before(period: Period, most: int) -> tuple[Days, Integers]:
    """The period's days, as training days, after up to so many earlier ones; and the period's rows among them."""
    earlier = min(period.rows[0], most)
    days = period.days.subset(np.arange(period.rows[0] - earlier, period.rows[-1] + 1))
    rows = earlier + np.arange(len(period.rows))
    return _trained_on(days, rows), rows


def stretches(period: Period) -> Iterator[Stretch]:
    """A fit lasts for as many days as it has seen, and at most REFIT."""
    done = 0
    while done < len(period.rows):
        first = int(period.rows[done])
        known = min(first, HISTORY)
        count = min(max(first, 1), REFIT, len(period.rows) - done)
        stop = min(first + count + LOOK_AHEAD, len(period.days.dates))
        days = period.days.subset(np.arange(first - known, stop))
        if not known:
            days = _with_eve(days)
        yield Stretch(_trained_on(days, np.arange(max(known, 1))), range(done, done + count), known)
        done += count


def _trained_on(days: Days, rows: Integers) -> Days:
    chosen = np.isin(np.arange(len(days.dates)), rows)
    return replace(days, splits=dict.fromkeys(days.splits, ~chosen) | {"train": chosen})


def _with_eve(days: Days) -> Days:
    """With nothing to learn from, a made-up day comes first: it has no cars, and all else stays at its first value."""
    days = days.subset(np.r_[0, : len(days.dates)])
    profiles = dict(days.profiles)
    for name, one in days.profiles.items():
        index = days.index[name]
        if one.origin == "simbench":  # its year wraps round, and its mean must stay as it is
            index[0] = (index[0] - 1) % len(one.values)
        elif one.dates is not None:
            value = 0.0 if name == "sessions" else one.values[index[0], 0]
            eve = np.full(one.values.shape[1], value)
            profiles[name] = replace(one, values=np.vstack([one.values, eve]), dates=np.r_[one.dates, one.dates[:1]])
            index[0] = len(one.values)
    return replace(days, profiles=profiles, dates=np.r_[days.dates[:1] - DAY, days.dates[1:]])


def runs(dates: Array) -> list[Array]:
    """The dates, cut wherever one does not follow another."""
    return np.split(dates, np.flatnonzero(np.diff(dates) != DAY) + 1) if len(dates) else []


def _gaps(days: Days, first: np.datetime64, last: np.datetime64) -> list[Gap]:
    dated = {name: one.dates for name, one in days.profiles.items() if one.dates is not None}
    joined = {name: own for name, own in dated.items() if np.array_equal(own[days.index[name]], days.dates)}
    found = []
    for run in runs(np.setdiff1d(np.arange(first, last + DAY), days.dates)):
        lacking = [name for name, own in joined.items() if not np.isin(run, own).all()]
        sources = lacking or [name for name in dated if name not in joined]
        found.append(Gap(start=str(run[0]), end=str(run[-1]), days=len(run), sources=sources))
    return found


def shared_days(days: Days, rows: Integers, others: Days, their_rows: Integers) -> int:
    """How many of the rows draw on a day of real data that their rows draw on too."""
    met = days.met_in(rows, others, their_rows)
    return int(np.any(list(met.values()), axis=0).sum())
