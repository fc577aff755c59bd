"""Turn the times on a wall clock into instants, across clock changes."""

import difflib
import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from flexgym.data.readers.spelling import named
from flexgym.data.readers.stamps import DAY_SECONDS, OFFSETS
from flexgym.errors import InputError
from flexgym.support.arrays import Integers, Mask, Vector

REGIONS = {
    "cet": "Europe/Brussels",
    "cest": "Europe/Brussels",
    "mez": "Europe/Brussels",
    "mesz": "Europe/Brussels",
    "eet": "Europe/Athens",
    "eest": "Europe/Athens",
    "wet": "Europe/Lisbon",
}
REGIONS |= {"ept": "America/New_York", "cpt": "America/Chicago", "mpt": "America/Denver", "ppt": "America/Los_Angeles"}
EXAMPLES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")
AS_WRITTEN = "as written"  # stands for the zone of times that carry only offsets
OFFSET = r"([-+])(\d\d?):?(\d\d)?"


def zone_in(heading: str) -> str | None:
    """The zone that a column's name gives."""
    if (match := re.search(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", heading)) and match[0] in available_timezones():
        return match[0]
    if match := re.search(rf"(?:UTC|GMT) ?({OFFSET})", heading, re.IGNORECASE):
        return match[1]
    tokens = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC)", " ", heading).lower())
    if {"utc", "gmt"} & set(tokens):
        return "UTC"
    fixed = {
        name: f"{OFFSETS[name]:+03}:00"
        for name in ("est", "cst", "mst", "pst", "aest")
        if f"{name[:-2]}dt" not in tokens
    }
    zones = REGIONS | fixed
    return next((zones[token] for token in tokens if token in zones), None)


def parse_zone(name: str) -> tzinfo:
    if (match := re.fullmatch(rf"(?:UTC|GMT)?{OFFSET}", name.strip(), re.IGNORECASE)) and int(match[2]) < 15:
        return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    known = {zone.casefold(): zone for zone in available_timezones()}
    if name.strip().casefold() not in known:
        near = difflib.get_close_matches(name, list(known.values()), n=1)
        hint = f"did you mean {near[0]!r}? " if near else ""
        raise InputError(
            f"unknown {named('timezone')} {name!r}: {hint}"
            "Give a name such as Europe/Berlin, or UTC, or an offset such as +01:00"
        )
    return ZoneInfo(known[name.strip().casefold()])


def standard_offset(zone: tzinfo, instant: float) -> float:
    """The zone's offset in winter, in seconds."""
    year = pd.Timestamp(instant, unit="s").year
    return min((zone.utcoffset(datetime(year, month, 1)) or timedelta()).total_seconds() for month in (1, 7))


def instants(wall: Vector, zone: tzinfo, second: bool | Mask = False) -> Vector:
    """Seconds since 1970, or NaN for a time that the clock skips. `second` picks the later of a repeated time."""
    known = ~np.isnan(wall)
    local = pd.DatetimeIndex(np.where(known, wall, 0).astype(np.int64).astype("datetime64[s]"))

    def on_clock(summer: bool) -> Vector:
        placed = local.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        return np.where(known & ~placed.isna(), placed.as_unit("s").asi8, np.nan)

    early, late = np.sort([on_clock(summer=True), on_clock(summer=False)], axis=0)
    return np.asarray(np.where(second, late, early))


def no_zone(name: str, wall: Vector) -> InputError:
    """Suggest the zones whose clock changes the times show."""
    times, counts = np.unique(wall[~np.isnan(wall)], return_counts=True)
    fitting = [example for example in EXAMPLES if _shows_clock_changes(times, counts, ZoneInfo(example))]
    hint = f" Its clock changes fit {fitting[0]}, among others." if fitting else ""
    return InputError(
        f"the times in {name!r} name no zone.{hint} Choose with {named('timezone')}: a name such as "
        f"{(fitting or EXAMPLES)[0]}, or UTC, or an offset such as +01:00. If the file's clock is not the site's, also "
        f"give {named('file_timezone')}"
    )


def _shows_clock_changes(times: Vector, counts: Integers, zone: tzinfo) -> bool:
    """Whether the times of the first two years lack each hour that the zone skips, and repeat each that it repeats."""
    hours = np.arange(times[0] // 3600 * 3600, min(times[-1], times[0] + 2 * 366 * DAY_SECONDS), 3600)
    early = instants(hours, zone)
    skipped = hours[np.isnan(early)]
    twice = hours[instants(hours, zone, second=True) > early]
    skips = np.isin(skipped - 3600, times) & ~np.isin(skipped, times)
    repeats = np.isin(twice, times[counts > counts.min()])
    return bool(len(skipped) + len(twice) > 0 and skips.all() and repeats.all())


def spell_offset(minutes: int) -> str:
    sign = "-" if minutes < 0 else "+"
    return f"{sign}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def spell(instant: float, suffix: str = "Z") -> str:
    return f"{np.datetime64(int(instant), 's')}{suffix}"
