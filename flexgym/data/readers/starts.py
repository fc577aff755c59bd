"""Find the instant at which each row's interval starts."""

import re
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexgym.data.readers import times as timing
from flexgym.data.readers.options import SeriesOptions
from flexgym.data.readers.rows import Rows
from flexgym.data.readers.sheet import DURATION, text
from flexgym.data.readers.spelling import named
from flexgym.data.readers.stamps import DAY_SECONDS
from flexgym.data.readers.zones import instants, no_zone, parse_zone, spell, standard_offset
from flexgym.errors import InputError
from flexgym.support.arrays import Mask, Vector
from flexgym.support.notes import Note, Topic, warning

FALLING = 0.9  # with a larger share of steps back in time, the newest row comes first


class Starts(NamedTuple):
    """When each of a file's intervals begins."""

    start: Vector  # of each row, in seconds since 1970; on the file's own clock if `zone` is None
    step: float  # the usual spacing of the times as written
    lag: float  # from `start` to the time as written: a step if the times are ends, and else 0
    zone: str | None
    shift: float  # from `start` to local standard time


def find_starts(rows: Rows, options: SeriesOptions, need_zone: bool) -> Starts:
    times = rows.times
    stamps = times.stamps
    bare = rows.dated & np.isnan(stamps.offset)  # written without an offset
    if need_zone and stamps.has_year and bare.any() and not times.site_zone(options):
        raise no_zone(times.columns[0], stamps.wall)
    step = times.counted or usual_step(stamps.wall[rows.dated])
    lag = _lag(rows, options, step)

    zone = times.reading_zone(options)
    if not stamps.has_year or (zone is None and bare.any()):
        lacking = "zone" if stamps.has_year else "year"
        rows.sheet.notes.append(
            Note(Topic.DATA, f"Its times are taken as they are written, since they name no {lacking}.")
        )
        return Starts(stamps.wall - lag, step, lag, None, 0.0)
    start = stamps.wall - stamps.offset - lag
    if zone is not None and bare.any():
        start[bare] = _localised(rows, zone, lag)[bare]
        _place_skipped(rows, start, bare & rows.valued & np.isnan(start), zone, lag)
    return Starts(start, step, lag, *times.site_clock(options, start))


def usual_step(times: Vector) -> float:
    steps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    if len(steps) == 0:
        raise InputError(f"it has only one time, so the length of its intervals is unknown. Check {named('time')}")
    return float(steps[counts.argmax()])


def _lag(rows: Rows, options: SeriesOptions, step: float) -> float:
    """How long after the start of its interval a written time is: a step if the times are ends, and else 0."""
    if options.cumulative:
        return 0.0
    ends = options.stamps == "end"
    if options.stamps is None:
        ends = rows.times.ends or _run_to_midnight(rows, options, step)
    if not ends:
        return 0.0
    message = f"Each time is taken as the end of its interval. If it is the start, give {named('stamps')} start."
    rows.sheet.notes.append(warning(Topic.DATA, message) if options.stamps is None else Note(Topic.DATA, message))
    return step


def _run_to_midnight(rows: Rows, options: SeriesOptions, step: float) -> bool:
    """Whether the times are whole days of ends: from one step past midnight, to midnight.

    The same times may be whole days of starts on another clock. The clock that they are written on decides. If only
    other clocks speak, and those disagree, the user is asked.
    """
    stated = not np.isnan(rows.sheet.hidden(DURATION)).all()
    if stated or step >= DAY_SECONDS or timing.say_they_are_starts(rows.sheet, rows.times):
        return False
    as_ends = (step, 0)
    as_starts = (0, DAY_SECONDS - step)
    written, local, standard = _spans(rows, options, rows.dated & ~np.isnan(rows.values))
    with_blanks = _spans(rows, options, rows.dated)
    if written == as_starts or (local == as_starts and written != as_ends):
        return False
    if as_ends not in (written, local, *with_blanks[:2]):
        if written[0] == step == with_blanks[0][0]:
            message = f"It begins one step past midnight. If its times are ends, give {named('stamps')} end."
            rows.sheet.notes.append(warning(Topic.DATA, message))
        return False
    if as_starts in (local, *with_blanks[:2]) or (written != as_ends and standard == as_starts):
        raise InputError(
            "its times could be the starts or the ends of their intervals, since either gives whole days on some "
            f"clock. Choose with {named('stamps')}: start or end"
        )
    return True


def _spans(rows: Rows, options: SeriesOptions, chosen: Mask) -> list[tuple[float, ...]]:
    """The times of day of the first and the last chosen row: as written, at the site, and in its standard time."""
    stamps = rows.times.stamps
    among = np.where(chosen, stamps.wall, np.nan)
    ends = [np.nanargmin(among), np.nanargmax(among)]
    wall = local = standard = stamps.wall[ends]
    zone = rows.times.reading_zone(options)
    if options.timezone and zone and stamps.has_year:
        site = parse_zone(options.timezone)
        utc = np.where(np.isnan(stamps.offset[ends]), instants(wall, zone), wall - stamps.offset[ends])
        on_site = pd.to_datetime(utc, unit="s", utc=True).tz_convert(site).tz_localize(None)
        local = (on_site - pd.Timestamp(0)).total_seconds().to_numpy()
        standard = utc + standard_offset(site, wall[0])
    return [tuple(clock % DAY_SECONDS) for clock in (wall, local, standard)]


def _place_skipped(rows: Rows, start: Vector, skipped: Mask, zone: tzinfo, lag: float) -> None:
    """Some meters change their clock an hour late: the spring day has a 02:00, and then no 03:00."""
    if not skipped.any():
        return
    wall = rows.times.stamps.wall[skipped]
    later = instants(wall - lag + 3600, zone)
    goes_on = np.isin(later + 3600, start[rows.valued]).any()
    if not goes_on or np.isin(later, start[rows.valued]).any():
        winter = round(standard_offset(zone, wall[0]) / 3600)
        raise InputError(
            f"it has a value for {spell(wall[0], '')}, which the clocks of {zone} skip. "
            f"If it keeps standard time all year, give an offset, such as {named('file_timezone')}={winter:+03}:00"
        )
    start[skipped] = later
    message = f"The clocks skip {spell(wall[0], '')}. The next hour has no values, so that hour's stand for it."
    rows.sheet.notes.append(Note(Topic.DATA, message))


def _localised(rows: Rows, zone: tzinfo, lag: float) -> Vector:
    """The starts, if the times are on the clock of that zone."""
    wall = np.where(rows.valued, rows.times.stamps.wall, np.nan)
    second = _in_repeated_hour(rows, wall)
    start = instants(wall - lag, zone, second)
    if rows.times.counted:
        return _counted_through(rows, zone, lag, start)
    if lag:  # an end may be written on the clock of its start, or on its own
        on_own_clock = instants(wall, zone, second) - lag
        if pd.Series(on_own_clock).nunique() > pd.Series(start).nunique():
            return on_own_clock
    return start


def _in_repeated_hour(rows: Rows, wall: Vector) -> Mask:
    """Which rows are the later of two with one time: as a column of flags says, or else by their order."""
    sheet = rows.sheet
    flags = [name for name in sheet.names if re.search(r"repeated hour|dst ?flag", timing.words(name))]
    if flags:
        return text(sheet.cells[flags[0]]).str.lower().isin(["y", "yes", "true", "1"]).to_numpy(bool)
    written = pd.Series(wall).dropna()
    newest_first = (written.drop_duplicates().diff() < 0).mean() > FALLING
    keys = pd.DataFrame({"time": wall, "label": rows.labels})
    second = keys.duplicated(keep="last" if newest_first else "first").to_numpy()
    if second[rows.valued].any() and 0.1 < (written.diff() < 0).mean() <= FALLING:
        message = "The rows are unsorted, so the two values of a repeated hour were taken in the file's order."
        sheet.notes.append(warning(Topic.DATA, message))
    return second


def _counted_through(rows: Rows, zone: tzinfo, lag: float, start: Vector) -> Vector:
    """On a day of 23 or 25 hours, the hours may be numbered straight through. They then count from midnight."""
    stamps = rows.times.stamps
    midnight = instants(stamps.day * DAY_SECONDS, zone)
    day_length = instants((stamps.day + 1) * DAY_SECONDS, zone) - midnight
    elapsed = stamps.seconds - lag
    by_day = pd.Series(np.where(rows.valued, elapsed, np.nan)).groupby(stamps.day, dropna=False)
    fills_day = by_day.transform("max").to_numpy() + rows.times.counted == day_length
    return np.where(fills_day, midnight + elapsed, start)
