"""Read written times.

A column has few shapes once its digits are masked. Each shape is matched once, and its digits are then cut out of all
its cells together.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from flexgym.data.readers.sheet import text
from flexgym.data.readers.spelling import named
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Integers, Mask, Matrix, Vector

DAY_SECONDS = 86400
NO_YEAR = 2001  # where times without a year are placed
LONGEST = 90  # characters in a time
MAX_SHAPES = 20_000
MONTHS = [
    "jan",
    "feb fev fév",
    "mar mär mrz",
    "apr avr abr",
    "may mai",
    "jun juin",
    "jul juil",
    "aug aoû ago",
    "sep",
    "oct okt",
    "nov",
    "dec dez déc des dic",
]
OFFSETS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "aest": 10,
    "aedt": 11,
}
OFFSETS |= {
    f"{letter}{kind}t": hours + (kind == "d")
    for letter, hours in zip("ecmp", (-5, -6, -7, -8), strict=True)
    for kind in "sd"
}
FIELDS = ("year", "month", "day", "first", "second", "hour", "minute", "sec", "shift_hour", "shift_minute")
YEAR, MONTH, DAY, FIRST, SECOND, HOUR, MINUTE, SEC, SHIFT_HOUR, SHIFT_MINUTE = range(len(FIELDS))

_NAME = r"(?P<name>[^\W\d_]{3,9})\.?"
_DATES = (
    r"(?P<year>0000)[-./ 年] ?(?P<month>00?)[-./ 月] ?(?P<day>00?)[.日]?",
    r"(?P<first>00?)(?P<mark>[-./]) ?(?P<second>00?)[-./] ?(?P<year>0000|00)\.?",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[- /]?{_NAME}[- /,]*(?P<year>0000|00)",
    rf"{_NAME}[- ](?P<day>00?)(?:st|nd|rd|th)?[-, ]+(?P<year>0000)",
    rf"(?P<year>0000)[- ]{_NAME}[- ](?P<day>00?)",
    r"(?P<first>00?)/(?P<second>00?)(?= +00?:)",
)
_CLOCK = r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<sec>00)(?:[.,]0+)?)?)? ?(?P<half>[ap]\.?m\.?)?(?: ?uhr)?"
_SHIFT = r"(?: ?(?P<sign>[-+])(?P<shift_hour>00?):?(?P<shift_minute>00)?)?"
_PLACE = r"(?: \([^0]*(?:[-+]00?:?0*)?\)| [^0\W]{2,9})?"  # after an offset, as in GMT-0500 (Eastern Standard Time)
_ZONE = rf"(?: ?\(?(?P<zone>{'|'.join(sorted(OFFSETS, key=len, reverse=True))})?{_SHIFT}\)?(?(sign){_PLACE}))"
_END = r"(?:(?:(?<!gmt)(?<!utc)-| -| ?[\u2013/]| to | bis )[^,;]*0[^;]*|\[\S+\])?"
_AT = r"(?:at|-|kl\.?|klo|um|om|à)"
_DAY_NAME = r"(?:[^\W\d_]{2,10}\.?,? )?"
_PATTERNS = [
    *(re.compile(rf"{_DAY_NAME}{date}(?:(?:t|,? (?:{_AT} )?|[_:]){_CLOCK}{_ZONE}{_END})?") for date in _DATES),
    re.compile(
        rf"(?P<year>0000)(?P<month>00)(?P<day>00)(?:[t :_]?(?P<hour>00):?(?P<minute>00)?:?(?P<sec>00)?{_ZONE})?"
    ),
    re.compile(rf"(?=00?(?::00|h00| ?[ap]\.?m)){_CLOCK}{_ZONE}{_END}"),
]


@dataclass
class Stamps:
    """NaN where a cell says nothing of a part."""

    day: Vector  # since 1970
    seconds: Vector  # into the day
    offset: Vector  # seconds ahead of UTC
    has_year: bool = True
    zone: str | None = None  # that of a typed column
    writes_24: bool = False  # as an hour. A time such as 23:59:59.999 does not, though it comes to the same

    @property
    def wall(self) -> Vector:
        return self.day * DAY_SECONDS + np.nan_to_num(self.seconds)


def looks_like_time(cell: str) -> bool:
    return len(cell) <= LONGEST and _match(re.sub(r"\d", "0", " ".join(cell.casefold().split()))) is not None


def month_number(name: str) -> float:
    """NaN unless the word begins like a month's name in a common western European language."""
    return next((number for number, starts in enumerate(MONTHS, 1) if name.startswith(tuple(starts.split()))), np.nan)


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    for pattern in _PATTERNS:
        if match := pattern.fullmatch(shape):
            month_name = match.groupdict().get("name")
            if not month_name or not np.isnan(month_number(month_name)):
                return match
    return None


def read_stamps(cells: pd.Series, order: str | None, name: str) -> Stamps:
    """`order` may be "any", to learn which parts a column has before its date order is known."""
    if cells.dtype.kind == "M":
        return _from_datetimes(cells)
    written = text(cells).str.lower().str.replace("[ \t\u00a0\u202f]+", " ", regex=True).str.replace("\u2212", "-")
    if cells.dtype.kind in "fO":  # a compact date that was stored as a number
        written = written.str.replace(r"^(\d{8,14})\.0$", r"\1", regex=True)
    parts, offset, dashed = _cut(written.where(written.str.len() <= LONGEST, "").to_numpy(object).astype(str))
    if len(np.unique(offset[offset < 0])) > 4:  # 01:00-02:00 was a range after all
        offset[:] = np.nan

    has_year = not np.isnan(parts[:, YEAR]).all()
    _mend_impossible_months(parts, order, written, name)
    _settle_order(parts, None if order == "swapped" else order, dashed, written, name)
    year = parts[:, YEAR]
    parts[:, YEAR] = year + np.select([year < 70, year < 100], [2000, 1900])
    if not has_year:
        parts[:, YEAR] = year_for(parts[:, MONTH], parts[:, DAY])
    day = days(parts[:, YEAR], parts[:, MONTH], parts[:, DAY])

    hour = parts[:, HOUR]
    minute = np.nan_to_num(parts[:, MINUTE])
    second = np.nan_to_num(parts[:, SEC])
    seconds = hour * 3600 + minute * 60 + second
    wrong = (hour > 25) | (minute > 59) | (second > 60)
    day[wrong] = seconds[wrong] = np.nan
    rounded_up = (seconds == DAY_SECONDS) & (hour < 24) & ~np.isnan(day)
    day[rounded_up] += 1
    seconds[rounded_up] = 0
    return Stamps(day, seconds, offset, has_year, writes_24=bool((hour[~wrong] >= 24).any()))


def _from_datetimes(cells: pd.Series) -> Stamps:
    zone = cells.dt.tz
    wall = _seconds(cells.dt.tz_localize(None))
    offset = wall - _seconds(cells.dt.tz_convert(None)) if zone else np.full(len(wall), np.nan)
    return Stamps(wall // DAY_SECONDS, wall % DAY_SECONDS, offset, zone=getattr(zone, "key", None))


def _mend_impossible_months(parts: Matrix, order: str | None, written: pd.Series, name: str) -> None:
    """In a date such as 2024-13-01, day and month have changed places."""
    impossible = (parts[:, MONTH] > 12) & (parts[:, MONTH] <= 31) & (parts[:, DAY] <= 12)
    if order in ("any", "swapped"):
        parts[impossible, MONTH], parts[impossible, DAY] = parts[impossible, DAY], parts[impossible, MONTH]
    elif impossible.mean() > 0.02:
        example = written[impossible].iloc[0]
        raise InputError(f"{name!r} has day and month swapped in {example!r}. Give {named('date_order')} swapped")


def year_for(month: Vector, day: Vector) -> int:
    """The year for dates that name none: a leap year if they need one."""
    return NO_YEAR + 3 if ((month == 2) & (day == 29)).any() else NO_YEAR


def days(year: Vector, month: Vector, day: Vector) -> Vector:
    """Days since 1970, or NaN for a date that does not exist."""
    valid = (year >= 1900) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first = months.astype("datetime64[D]").astype(np.int64)
    following = (months + np.timedelta64(1, "M")).astype("datetime64[D]").astype(np.int64)
    return np.where(valid & (day <= following - first), first + day - 1, np.nan)


def unswapped(day: Vector, order: str | None, name: str) -> Vector:
    """A spreadsheet set for another country swaps day and month wherever it can. The order of the rows shows that."""
    known = ~np.isnan(day)
    dates = pd.DatetimeIndex(day[known].astype(np.int64).astype("datetime64[D]"))
    other = day.copy()
    swapped = days(dates.year.to_numpy(float), month=dates.day.to_numpy(float), day=dates.month.to_numpy(float))
    other[known] = np.where(np.isnan(swapped), day[known], swapped)
    if order == "swapped":
        return other
    jumps = np.abs(np.diff(day[known]))
    mended_jumps = np.abs(np.diff(other[known]))
    fewer_long_jumps = (jumps > 20).sum() > max(2 * (mended_jumps > 20).sum(), 1)
    if order is None and fewer_long_jumps and jumps.sum() > 3 * mended_jumps.sum():
        row = np.argmax(jumps - mended_jumps)
        raise InputError(
            f"the rows of {name!r} are in order only if day and month are swapped: {dates[row]:%F} is followed by "
            f"{dates[row + 1]:%F}. If so, give {named('date_order')} swapped. If not, give the order as written, "
            "such as ymd"
        )
    return day


def _seconds(times: pd.Series) -> Vector:
    return np.rint((times - pd.Timestamp(0)).dt.total_seconds().to_numpy(float, na_value=np.nan))


def _cut(written: Array) -> tuple[Matrix, Vector, bool]:
    """Each cell's fields and offset, and whether any date is like 01-02-03."""
    codes = written.view(np.uint32).reshape(len(written), -1)
    is_digit = (codes >= ord("0")) & (codes <= ord("9"))
    shapes = np.where(is_digit, np.uint32(ord("0")), codes).view(written.dtype).ravel()
    labels, distinct = pd.factorize(shapes.astype(object))
    parts = np.full((len(written), len(FIELDS)), np.nan)
    offset = np.full(len(written), np.nan)
    dashed = False
    groups = np.split(labels.argsort(kind="stable"), np.bincount(labels).cumsum()[:-1])
    for shape, rows in zip(distinct[:MAX_SHAPES], groups, strict=False):
        if (match := _match(shape)) is None:
            continue
        found = {key: value for key, value in match.groupdict().items() if value}
        _fill_fields(parts, rows, codes, match)
        if "sign" in found:
            size = parts[rows, SHIFT_HOUR] * 3600 + np.nan_to_num(parts[rows, SHIFT_MINUTE]) * 60
            offset[rows] = -size if found["sign"] == "-" else size
        elif "zone" in found:
            offset[rows] = OFFSETS[found["zone"]] * 3600
        dashed |= found.get("mark") == "-" and len(found["year"]) == 2
    return parts, offset, dashed


def _fill_fields(parts: Matrix, rows: Integers, codes: Array, match: re.Match[str]) -> None:
    """For the rows of one shape. `codes` has the characters of all cells."""
    found = match.groupdict()
    for column, key in enumerate(FIELDS):
        if found.get(key):
            begin, end = match.span(key)
            place_values = 10.0 ** np.arange(end - begin)[::-1]
            parts[rows, column] = (codes[rows, begin:end] - ord("0")) @ place_values
    if month_name := found.get("name"):
        parts[rows, MONTH] = month_number(month_name)
    if half := found.get("half"):
        parts[rows, HOUR] = parts[rows, HOUR] % 12 + (12 if half.startswith("p") else 0)
    if found.get("sec") and match.string[match.end("sec") :].startswith((".0", ",0")):  # spreadsheets write 59.999
        parts[rows, SEC] += codes[rows, match.end("sec") + 1] >= ord("5")


def _settle_order(parts: Matrix, order: str | None, dashed: bool, written: pd.Series, name: str) -> None:
    """Fill in the day and month of dates like 01/02/2024."""
    rows: Mask = ~np.isnan(parts[:, FIRST])
    if not rows.any():
        return
    first = parts[rows, FIRST]
    second = parts[rows, SECOND]
    day_first = (first > 12) & (first <= 31) & (second <= 12)
    month_first = (second > 12) & (second <= 31) & (first <= 12)
    evidence = {"dmy": day_first, "mdy": month_first}
    shown = [one for one, mask in evidence.items() if mask.any()]
    option = named("date_order")

    def example(mask: Mask) -> str:
        return repr(written[rows].iloc[mask.argmax()])

    if order is None:
        if len(shown) == 2:
            raise InputError(
                f"{name!r} has the day first in {example(day_first)} and the month first in {example(month_first)}. "
                f"Mend the file, or choose with {option}"
            )
        if dashed or not (shown or (first == second).all()):
            choices = "dmy or mdy, or ymd" if dashed else "dmy or mdy"
            raise InputError(
                f"{example(first != second)} in {name!r} could have the day or the month first. "
                f"Choose with {option} {choices}"
            )
        order = shown[0] if shown else "dmy"
    elif order in evidence and shown and order not in shown:
        raise InputError(f"{example(evidence[shown[0]])} in {name!r} does not fit {option} {order}")

    if order == "ymd":
        parts[rows, DAY] = parts[rows, YEAR]
        parts[rows, YEAR] = first
        parts[rows, MONTH] = second
    else:
        month_leads = month_first if order == "any" else order == "mdy"
        parts[rows, MONTH] = np.where(month_leads, first, second)
        parts[rows, DAY] = np.where(month_leads, second, first)
