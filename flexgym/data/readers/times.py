"""Find the columns that give each row's time, and put them together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexgym.data.readers.numbers import is_numeric, read_numbers
from flexgym.data.readers.options import FileOptions
from flexgym.data.readers.sheet import Sheet, choose, fold, no_single_column, only, text
from flexgym.data.readers.spelling import named
from flexgym.data.readers.stamps import (
    DAY_SECONDS,
    OFFSETS,
    Stamps,
    days,
    month_number,
    read_stamps,
    unswapped,
    year_for,
)
from flexgym.data.readers.zones import AS_WRITTEN, parse_zone, standard_offset, zone_in
from flexgym.errors import InputError, listing
from flexgym.support.arrays import Vector

PARTS = {
    "year": "year|yyyy|yr|jahr|année|año|år",
    "month": "month|mo|mon|monat|mois|mes",
    "day": "day|dd|dy|tag|jour|día|dia",
    "minute": "minutes?|min|mi",
    "hour": r"(\w+ )?(hours?|hr|he|hh|stunde|heure|hora|ora|uur)( end(ing)?| beg(inning)?| start(ing)?| of day)?",
    "period": r"(\w+ )?(period|interval|sp|ptu)( number| id)?",
}
END = re.compile(r"\b(end|ending|ende|bis|to|until|he|fin|stop|eind|tot|till?|hasta|fine|slut)\b|endtime")
START = re.compile(r"\b(start\w*|begin\w*|from|von|van|vanaf|anfang|début|inicio|desde|fra|från)\b")
SUMMER = re.compile(r"\b(cest|mesz|eest|west|[ecmp]pt)\b")
TIMELY = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|\b(ts|start|end|from|to|arrival|departure)\b")
SPREADSHEET_1970 = 25569  # the number of that year's first day
RECENT = 1.7e9  # an instant at which to look up a zone's offset


class TimeOfDay(NamedTuple):
    seconds: Vector
    ends: bool  # they seem to be the ends of intervals
    counted: float = 0.0  # the seconds in a numbered hour or period, if they are such


@dataclass
class Times:
    """A file's column of times, once it is parsed."""

    stamps: Stamps
    columns: list[str]
    zone: str | None  # the zone that the file names
    ends: bool  # the stamps seem to be the ends of intervals
    counted: float = 0.0  # the seconds in a numbered hour or period, if the time of day is one

    def reading_zone(self, options: FileOptions) -> tzinfo | None:
        """The clock of the times that carry no offset. The site's counts only where nothing else is said."""
        if options.file_timezone:
            return parse_zone(options.file_timezone)
        if self.zone and SUMMER.search(words(" ".join(self.columns))):
            return parse_zone(self.zone)
        site = parse_zone(options.timezone) if options.timezone else None
        if not self.zone:
            return site
        own = parse_zone(self.zone)
        # "CET" alone may mean winter time all year, if the site's offset says so.
        is_own_winter = isinstance(site, timezone) and standard_offset(site, RECENT) == standard_offset(own, RECENT)
        return site if is_own_winter else own

    def site_zone(self, options: FileOptions) -> str | None:
        return options.timezone or options.file_timezone or self.zone

    def site_clock(self, options: FileOptions, utc: Vector) -> tuple[str, float]:
        """The site's zone, and the shift from these instants to its standard time."""
        if zone := self.site_zone(options):
            return zone, standard_offset(parse_zone(zone), np.nanmin(utc))
        offset = self.stamps.offset
        return AS_WRITTEN if np.nan_to_num(offset).any() else "UTC", float(np.nanmin(offset))


def words(name: str) -> str:
    """A column's name as plain lower-case words."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def kinds(sheet: Sheet) -> dict[str, str]:
    """Each column that tells of time: "stamp", "date", "clock", or one of PARTS."""
    return {name: kind for name in sheet.names if (kind := _kind(sheet, name))}


def _kind(sheet: Sheet, name: str) -> str | None:
    sample = sheet.sample(name)
    if sample.empty:
        return None
    numeric = is_numeric(sheet, name)
    stamps = _stamps(Sheet(sample.to_frame(), ""), name, "any")
    dated = np.mean(~np.isnan(stamps.day)) >= 0.6
    timed = np.mean(~np.isnan(stamps.seconds)) >= 0.6
    if dated and (not numeric or TIMELY.search(words(name)) or text(sample).str.contains(r"\..*\.").any()):
        return "stamp" if np.nan_to_num(stamps.seconds).any() else "date"
    if timed and not dated:
        return "clock"
    if numeric and re.search(r"\b(time|hhmm|uhrzeit|zeit)\b", words(name)) and _packed(_plain(sample)):
        return "hour"
    without_brackets = words(re.sub(r"[(\[].*", "", name))
    possible = PARTS if numeric else ("month", "hour")  # "Jan", "HE01"
    return next((part for part in possible if re.fullmatch(PARTS[part], without_brackets)), None)


def _plain(cells: pd.Series) -> Vector:
    return pd.to_numeric(text(cells).str.replace(",", "."), errors="coerce").to_numpy(float, na_value=np.nan)


def _packed(numbers: Vector) -> bool:
    """Whether they are times of day without a colon, from 0 to 2400."""
    given = np.nan_to_num(numbers)
    return bool(1200 <= given.max() <= 2400 and ((given >= 0) & (given % 100 < 60) & (given % 1 == 0)).all())


def _stamps(sheet: Sheet, name: str, order: str | None) -> Stamps:
    """Written times, or else numbers that count from 1970 or, as spreadsheets do, from 1900."""
    stamps = read_stamps(sheet.cells[name], order, name)
    if np.isnan(stamps.day).mean() > 0.4 and is_numeric(sheet, name):
        numbers = _plain(sheet.cells[name])
        middle = np.median(np.nan_to_num(numbers))
        for low, high, seconds, offset in (
            (2e4, 8e4, (numbers - SPREADSHEET_1970) * DAY_SECONDS, np.nan),
            (3e8, 5e9, numbers, 0),
            (3e11, 5e12, numbers / 1e3, 0),
        ):
            if low < middle < high:
                seconds = np.where((low < numbers) & (numbers < high), np.rint(seconds), np.nan)
                return Stamps(seconds // DAY_SECONDS, seconds % DAY_SECONDS, np.full(len(seconds), offset, float))
    return stamps


def series_columns(found: dict[str, str], sheet: Sheet) -> list[str]:
    """The columns that date a series: a stamp, or a date and a time of day, or the parts of a date."""

    def pick(kind: str) -> list[str]:
        names = [name for name in found if found[name] == kind]
        names = [name for name in names if not END.search(words(name))] or names
        if kind == "stamp" and len(names) > 1:  # the same instant twice: take the one that says its zone
            zoned = [name for name in names if _says_its_zone(sheet, name)]
            names = zoned if len(zoned) == 1 else names
        return [only("time", "the time", names, sheet.names)] if names else []

    if stamp := pick("stamp"):
        return stamp
    date = pick("date") or [*pick("year"), *pick("month"), *pick("day")]
    present = set(found.values())
    if "date" not in present and not {"month", "day"} <= present:
        raise no_single_column("time", "the time", [], sheet.names)
    time_of_day = pick("clock") or [*pick("hour"), *pick("minute"), *pick("period")] or _counter(sheet, found)
    return [*date, *time_of_day]


def _says_its_zone(sheet: Sheet, name: str) -> bool:
    return zone_in(name) == "UTC" or not np.isnan(read_stamps(sheet.sample(name), "any", name).offset).all()


def _counter(sheet: Sheet, found: dict[str, str]) -> list[str]:
    """The first column, if any, that numbers the intervals of each day under a heading which does not say so."""
    return [name for name in sheet.names if name not in found and _counts_through_days(sheet, name)][:1]


def _counts_through_days(sheet: Sheet, name: str) -> bool:
    if not is_numeric(sheet, name):
        return False
    numbers = _plain(sheet.cells[name].head(2000))
    return _periods_in(numbers) is not None and np.mean(np.abs(np.diff(numbers[~np.isnan(numbers)])) == 1) > 0.9


def _periods_in(numbers: Vector) -> int | None:
    most = np.nan_to_num(numbers).max()
    return next((count for count in (24, 48, 96, 288) if count - 1 <= most <= count * 25 / 24), None)


def named_columns(option: str, given: str | Sequence[str], sheet: Sheet, found: dict[str, str]) -> list[str]:
    """Several may be joined by commas. A date alone brings along its time of day: the only one, or the next column.

    A series' time of day likewise brings along the date, if there is just one.
    """
    parts = [given] if isinstance(given, str) else list(given)
    if len(parts) == 1 and not any(fold(parts[0]) in fold(name) for name in sheet.names):
        parts = re.split(r"\s*[,+]\s*", parts[0])
    names = [choose(option, part, sheet.names) for part in parts]
    if option == "time" and all(found.get(name) in ("clock", "hour", "minute", "period") for name in names):
        dates = [name for name in found if found[name] == "date"]
        parts_of_date = [name for name in found if found[name] in ("year", "month", "day")]
        return [*(dates if len(dates) == 1 else parts_of_date), *names]
    if len(names) > 1 or found.get(names[0]) != "date":
        return names
    date = names[0]
    clocks = [name for name in found if found[name] == "clock"]
    adjoining = [name for name in clocks if sheet.names.index(name) == sheet.names.index(date) + 1]
    candidates = adjoining or clocks or [name for name in found if found[name] in ("hour", "period")]
    if len(candidates) > 1:
        pairs = listing(f"{named(option)} '{date},{clock}'" for clock in candidates)
        raise InputError(f"{date!r} has dates alone. Name its time of day too: {pairs}")
    return [date, *(candidates or _counter(sheet, found))]


def read_times(
    sheet: Sheet, names: list[str], found: dict[str, str], options: FileOptions, option: str = "time"
) -> Times:
    """`found` has the kinds of the columns, and `option` is the one that names them."""
    roles = {found.get(name, "hour" if position else "stamp"): name for position, name in enumerate(names)}
    if lead := roles.get("stamp") or roles.get("date"):
        stamps = _stamps(sheet, lead, options.date_order)
        stamps.day = unswapped(stamps.day, options.date_order, lead)
    elif {"month", "day"} <= roles.keys():
        stamps = _dates_from_parts(sheet, roles)
    else:
        raise InputError(
            f"no date is in {' or '.join(map(repr, names))}. Name all the columns, as in {named(option)} Date,Hour"
        )
    if np.isnan(stamps.day).all():
        example = str(sheet.cells[names[0]].iloc[0])[:60]
        raise InputError(f"no time in {names[0]!r} can be read, such as {example!r}. Write them like 2024-03-31 14:00")

    time = TimeOfDay(stamps.seconds, ends=bool(END.search(words(names[-1]))))
    if "clock" in roles:
        clock = read_stamps(sheet.cells[roles["clock"]], None, roles["clock"])
        stamps.offset = clock.offset
        stamps.writes_24 = clock.writes_24
        time = TimeOfDay(clock.seconds, time.ends)
    elif "hour" in roles or "period" in roles:
        time = _from_numbers(sheet, roles, stamps.day, time.ends)
        stamps.writes_24 = bool((time.seconds >= DAY_SECONDS).any())
    if roles.keys() & {"clock", "hour", "period"}:
        stamps.seconds = time.seconds
        stamps.day = np.where(np.isnan(time.seconds), np.nan, stamps.day)
    ends = time.ends or (not time.counted and stamps.writes_24 and not (stamps.seconds == 0).any())
    return Times(stamps, names, _zone(sheet, names, stamps), ends, time.counted)


def _dates_from_parts(sheet: Sheet, roles: dict[str, str]) -> Stamps:
    if is_numeric(sheet, roles["month"]):
        month = _numbers(sheet, roles["month"])
    else:
        month = text(sheet.cells[roles["month"]]).str.lower().map(month_number).to_numpy(float)
    day = _numbers(sheet, roles["day"])
    has_year = "year" in roles
    year = _numbers(sheet, roles["year"]) if has_year else np.full(len(day), year_for(month, day))
    midnight = np.where(np.isnan(day), np.nan, 0.0)
    return Stamps(days(year, month, day), midnight, np.full(len(day), np.nan), has_year)


def say_they_are_starts(sheet: Sheet, times: Times) -> bool:
    return bool(times.counted or _are_ranges(sheet, times) or START.search(words(" ".join(times.columns))))


def end_times(sheet: Sheet, times: Times, found: dict[str, str], options: FileOptions) -> Vector | None:
    """The end of each row's interval on the wall clock, if a column beside its start has that."""
    kinds_of_start = {found.get(name) for name in times.columns}
    ends = [name for name in found if name not in times.columns and END.search(words(name))]
    names = [name for name in ends if found[name] in kinds_of_start & {"stamp", "clock"}]
    if times.ends or len(names) != 1:
        return None
    try:
        stamps = _stamps(sheet, names[0], options.date_order)
    except InputError:
        return None
    if found[names[0]] == "stamp":
        return stamps.wall
    return times.stamps.wall + (stamps.seconds - times.stamps.seconds) % DAY_SECONDS


def _are_ranges(sheet: Sheet, times: Times) -> bool:
    """Whether a cell has both ends of its interval."""
    first = text(sheet.sample(times.columns[-1]).head(1)).str.cat()
    if re.search(r"\d(?: [-\u2013] | to | bis |/\d{4}-).*\d:\d\d", first):
        return True
    return bool(np.isnan(times.stamps.offset).all() and re.search(r"\d:\d\d-\d\d?:\d\d$", first))


def _numbers(sheet: Sheet, name: str) -> Vector:
    if is_numeric(sheet, name):
        return read_numbers(sheet, name, "," if text(sheet.cells[name]).str.contains(",").any() else ".")
    digits = text(sheet.cells[name]).str.extract(r"(\d+)")[0]  # as in "HE01" or "2*"
    return digits.astype(float).to_numpy(float, na_value=np.nan)


def _from_numbers(sheet: Sheet, roles: dict[str, str], day: Vector, ends: bool) -> TimeOfDay:
    """From numbered hours, minutes or periods. `ends` is what the heading says."""
    period = _numbers(sheet, roles["period"]) if "period" in roles else np.zeros(1)
    if "hour" not in roles:
        return _from_periods(period, roles["period"])
    hour = _numbers(sheet, roles["hour"])
    if not roles.keys() & {"minute", "period"} and _counts_shorter_periods(hour, day):
        return _from_periods(hour, roles["hour"])
    if _packed(hour):
        return TimeOfDay(hour // 100 * 3600 + hour % 100 * 60, ends)

    hour = np.where((hour >= 0) & (hour <= 25), hour, np.nan)
    from_one = bool(ends or (np.nan_to_num(hour).max() >= 24 and not (hour == 0).any()))
    whole_hours = hour - 1 if from_one else hour
    periods_in_hour = np.nan_to_num(period).max()
    if periods_in_hour in (2, 4, 12) and "minute" not in roles:
        return TimeOfDay((whole_hours + period / periods_in_hour) * 3600, ends=True)
    if "minute" in roles and (minute := _numbers(sheet, roles["minute"])).any():
        reach_60 = bool(np.nan_to_num(minute).max() == 60)
        lie_within_hour = reach_60 or (hour[minute > 0] == 24).any()  # else they come after it, as on a clock
        return TimeOfDay((whole_hours if lie_within_hour else hour) * 3600 + minute * 60, ends=reach_60 or ends)
    return TimeOfDay(hour * 3600, ends=from_one, counted=3600.0)


def _from_periods(period: Vector, name: str) -> TimeOfDay:
    count = _periods_in(period)
    if count is None:
        most = np.nan_to_num(period).max()
        raise InputError(f"{name!r} runs to {most:g}, which is no whole day of 24, 48, 96 or 288 periods")
    return TimeOfDay(period * DAY_SECONDS / count, ends=bool(np.nanmin(period) > 0), counted=DAY_SECONDS / count)


def _counts_shorter_periods(hour: Vector, day: Vector) -> bool:
    """Whatever its heading, a column of hours may begin anew each day and run to 48 or more."""
    numbers = pd.Series(hour)
    days_begun_late = (numbers.groupby(day).min() > 1).sum()
    begins_anew = days_begun_late <= 1 and numbers[day == np.nanmax(day)].min() <= 1
    return bool(begins_anew and (_periods_in(hour) or 0) > 24)


def _zone(sheet: Sheet, names: list[str], stamps: Stamps) -> str | None:
    """The zone that the times' headings name, or that a column of zones does. Abbreviations there become offsets."""
    columns = [name for name in sheet.names if re.search(r"\b(time ?zone|tz)$", words(name))]
    own = [name for name in columns if words(name).split()[0] == words(names[0]).split(" ")[0]]
    heading = next(filter(None, map(zone_in, names)), None)
    if heading is None and (own or len(columns) == 1):
        cells = text(sheet.cells[(own or columns)[0]])
        offsets = cells.str.lower().map(OFFSETS).to_numpy(float, na_value=np.nan) * 3600
        stamps.offset = np.where(np.isnan(stamps.offset), offsets, stamps.offset)
        if len(zones := set(cells) - {""}) == 1 and "/" in min(zones):
            return zones.pop()
    return heading or stamps.zone
