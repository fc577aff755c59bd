"""A user's sources as they stand at one moment: the day so far, made whole so that a task can be built on it.

No policy looks past the present step, but for prices that are published. So what fills the rest is never seen.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexgym.backtests.lot_timeline import QUIET_DAYS
from flexgym.backtests.periods import DAY, LOOK_AHEAD
from flexgym.data.profiles import Profile
from flexgym.errors import InputError
from flexgym.support.arrays import Vector
from flexgym.support.notes import Note, Topic, warning

DAY_MINUTES = 24 * 60
OLDEST = 60  # minutes: the most by which readings may end before the present step, or that a day may lack


class Moment(NamedTuple):
    """The present step, in standard time."""

    date: np.datetime64
    minute: int  # at which it begins
    minutes: int  # that it lasts
    published: int  # prices are known until this minute, counted from the date's midnight


def until_now(sources: Mapping[str, Profile], now: Moment) -> tuple[dict[str, Profile], list[Note]]:
    """The sources with the present day and those that may be looked ahead to, and what stood in for readings."""
    found = dict(sources)
    notes: list[Note] = []
    for name, source in sources.items():
        if source.dates is None:
            continue
        if name == "sessions":
            found[name] = _with_quiet_days(source, now.date)
        elif source.origin == "file":
            found[name] = _with_today(name, source, now, notes)
        else:
            notes.append(warning(Topic.DATA, f"{name} is no reading of your site, but {source.label}."))
    return found, notes


def _with_quiet_days(sessions: Profile, today: np.datetime64) -> Profile:
    """Past sessions only feed forecasts. Recent ones are taken to be complete, and older ones to be of another year."""
    assert sessions.dates is not None
    if today - sessions.dates[-1] > QUIET_DAYS * DAY:
        return sessions
    dates = np.arange(sessions.dates[-1] + DAY, today + (LOOK_AHEAD + 1) * DAY)
    empty = np.zeros((len(dates), sessions.values.shape[1]))
    return replace(sessions, values=np.vstack([sessions.values, empty]), dates=np.r_[sessions.dates, dates])


def _with_today(name: str, source: Profile, now: Moment, notes: list[Note]) -> Profile:
    assert source.dates is not None
    width = source.values.shape[1]
    minutes = DAY_MINUTES // width
    dates = now.date + np.arange(-1, LOOK_AHEAD + 1) * DAY
    values = np.concatenate([_day(source, date) for date in dates])  # from yesterday's midnight
    first = width + now.minute // minutes
    stop = width + -(-(now.minute + now.minutes) // minutes)
    read = np.flatnonzero(~np.isnan(values))

    end = int(np.max(read[read < stop] + 1, initial=0))  # of the last reading so far
    if end == 0 or (first - end) * minutes > OLDEST:
        last = dates[0] + np.timedelta64(end * minutes, "m")
        present = now.date + np.timedelta64(now.minute, "m")
        found = f"its readings until now end at {last}" if end else f"it has no usable reading since {dates[0]}"
        raise InputError(
            f"{name} is stale: {found}, and the present step begins at {present}, in standard time. Bring it up to "
            "date, or give another now"
        )
    lacking = np.isnan(values[width:end]).sum() * minutes
    if lacking > OLDEST:
        raise InputError(f"{name} lacks {lacking} minutes of {now.date} so far, and at most {OLDEST} are filled in")
    if name != "load" and name != "supply" and now.published > now.minute + now.minutes:
        wanted = width + now.published // minutes
        if np.isnan(values[first:stop]).any() or np.isnan(values[first:wanted]).sum() * minutes > OLDEST:
            until = now.date + np.timedelta64(now.published, "m")
            raise InputError(f"by prices_published, {name} is known until {until} in standard time, but it ends sooner")

    filled = np.interp(np.arange(len(values)), read, values[read])
    if end < stop:
        recent = filled[first:end] if end > first else filled[max(end - (stop - first), 0) : end]
        filled[end:stop] = recent.mean()
        until = dates[0] + np.timedelta64(end * minutes, "m")
        notes.append(
            warning(
                Topic.DATA,
                f"{name} has no whole reading for the present step. Its mean over the {len(recent) * minutes} minutes "
                f"until {until}, in standard time, stood in for it: {recent.mean():.4g}.",
            )
        )
    earlier = source.dates < now.date
    if dates[0] not in source.dates:
        notes.append(warning(Topic.DATA, f"{name} lacks much of yesterday, so forecasts rest on older days."))
    return replace(
        source,
        values=np.vstack([source.values[earlier], filled.reshape(-1, width)[1:]]),
        dates=np.r_[source.dates[earlier], dates[1:]],
    )


def _day(source: Profile, date: np.datetime64) -> Vector:
    """NaN for a step without a reading. A supply's night needs none, until the day after its last."""
    assert source.as_read is not None
    dates, values, dark = source.as_read
    row = np.searchsorted(dates, date, "right") - 1
    nothing = np.full(values.shape[1], np.nan)
    if row < 0 or date - dates[row] > DAY:
        return nothing
    found = values[row] if dates[row] == date else nothing
    return np.where(dark[row] & np.isnan(found), 0.0, found)
