"""Read cars from a table: those of a `charging` problem, or those that are parked now."""

import codecs
import re
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flexgym.data.readers.files import open_sheet
from flexgym.data.readers.numbers import read_numbers
from flexgym.data.readers.options import FileOptions
from flexgym.data.readers.sheet import Sheet, text
from flexgym.data.readers.units import Amount, amount, unit_in
from flexgym.errors import InputError, listing

OVERDUE = timedelta(hours=2)  # a parked car whose departure passed no longer ago is about to leave
TIMES = "write times like 07:30 or 2025-03-01 07:30"
COLUMNS = {
    "name": "name|id|car|charger",
    "arrival": "arrival",
    "departure": "departure",
    "energy": "energy",
    "power": "(?:max.)?power",
}


class ParkedCar(NamedTuple):
    """A car that is at a charger now."""

    name: str
    stay: float  # in steps, from the start of the present one
    overdue: bool
    energy: float
    power: float  # NaN if not given
    charger: float  # likewise


def read_cars(source: object, now: object, step_hours: float) -> list[dict[str, Any]]:
    """Times are step numbers. Or they are clock times or ISO dates, and `now` is when step 0 begins.

    A car is planned only for the steps that it stays for in full.
    """
    sheet = open_sheet(source, FileOptions())
    found = _columns(sheet, optional=("arrival",))
    columns: dict[str, list[Any]] = {field: _amounts(sheet, found[field], field) for field in ("energy", "power")}
    for field in filter(found.get, ("arrival", "departure")):
        columns[field] = [_step(cell, now, step_hours, field) for cell in _words(sheet, found[field])]
    if "name" in found:
        columns["name"] = [name or None for name in _words(sheet, found["name"])]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def read_parked(source: object, start: datetime, now: datetime, step_hours: float) -> list[ParkedCar]:
    """`start` is that of the step that holds `now`."""
    if _lists_no_car(source):
        return []
    sheet = open_sheet(source, FileOptions())
    found = _columns(sheet, optional=("arrival", "power"))
    names, arrivals, departures = (_words(sheet, found.get(field)) for field in ("name", "arrival", "departure"))
    energies = _amounts(sheet, found["energy"], "energy")
    powers = chargers = [np.nan] * len(names)
    if "power" in found:
        powers = _amounts(sheet, found["power"], "power", blanks=True)
    if numbered := [name for name in sheet.names if name.casefold() == "charger"]:
        chargers = read_numbers(sheet, numbered[0], None).tolist()
    cars = []
    for row, name in enumerate(names):
        name = name or f"car {row}"
        leaves = _next_time(departures[row], now - OVERDUE, "departure")
        if _between(now, leaves) < -OVERDUE:
            raise InputError(f"departure {departures[row]!r} is before now")
        if arrivals[row] and now < _next_time(arrivals[row], now, "arrival") < leaves:
            raise InputError(f"{name} has not arrived yet. List only those that are parked")
        stay = _between(start, leaves) / timedelta(hours=step_hours)
        cars.append(ParkedCar(name, stay, leaves <= now, energies[row], powers[row], chargers[row]))
    return cars


def _lists_no_car(source: object) -> bool:
    """Whether it is a heading alone, or JSON whose only list is empty."""
    if not isinstance(source, str | Path) or not Path(source).is_file() or Path(source).stat().st_size > 1000:
        return False
    content = Path(source).read_bytes().removeprefix(codecs.BOM_UTF8).strip().lower()
    if content.startswith((b"[", b"{")):
        return bool(re.fullmatch(rb'\[\s*\]|\{\s*"\w+"\s*:\s*\[\s*\]\s*\}', content))
    return len(content.splitlines()) == 1 and b"departure" in content and not re.search(rb"\d:\d\d", content)


def _columns(sheet: Sheet, optional: tuple[str, ...]) -> dict[str, str]:
    """The name of each field's column."""
    found = {}
    for field, words in COLUMNS.items():
        names = [name for name in sheet.names if re.fullmatch(rf"(?i)(?:{words})(?:[\W_].*)?", name)]
        excused = field == "name" or (field in optional and not names)
        if len(names) != 1 and not excused:
            raise InputError(f"it needs one column named {field}, and has: {listing(sheet.names)}")
        if names:  # a car's own name comes before its charger's number
            found[field] = next(name for word in words.split("|") for name in names if re.match(word, name, re.I))
    if sheet.overlong:
        raise InputError(f"{sheet.overlong} of its rows have more cells than the heading")
    return found


def _words(sheet: Sheet, column: str | None) -> list[str]:
    return text(sheet.cells[column]).fillna("").tolist() if column else [""] * len(sheet.cells)


def _next_time(cell: str, earliest: datetime, field: str) -> datetime:
    """A time of day is the first such from `earliest` on. A time with a date is itself."""
    try:
        moment = _moment(cell, earliest)
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=earliest.tzinfo)
        if moment < earliest and _is_clock(cell):
            moment += timedelta(days=1)
    except (ValueError, TypeError) as error:
        raise InputError(f"{field} {cell!r}: {TIMES} ({error})") from None
    return moment


def _between(begin: datetime, end: datetime) -> timedelta:
    """A change of the clock between them counts."""
    return end - (begin.astimezone(UTC) if begin.tzinfo and end.tzinfo else begin)


def _amounts(sheet: Sheet, column: str, field: str, blanks: bool = False) -> list[float]:
    energy = field == "energy"
    size, is_energy = amount(unit_in(column)) or Amount(1.0, energy)
    values = read_numbers(sheet, column, None)
    if is_energy != energy:
        raise InputError(f"{column!r} must be in {'kWh' if energy else 'kW'} or the like")
    lacking = np.isnan(values)
    if blanks:
        lacking &= np.array(_words(sheet, column)) != ""
    if lacking.any():
        raise InputError(f"{column!r} has no number for car {lacking.argmax()}")
    return (size * values).tolist()


def _step(cell: str, now: object, step_hours: float, field: str) -> int:
    if re.fullmatch(r"\d+(\.0*)?", cell) or (field == "arrival" and not cell):
        return int(float(cell or 0))
    if now is None:
        raise InputError(f"{field} {cell!r} is no step number. For times, give now, such as '2025-03-01 17:30'")
    try:
        begin = now if isinstance(now, datetime) else _moment(str(now), datetime(2001, 1, 1))
        moment = _moment(cell, begin)
        if isinstance(now, datetime) and moment.tzinfo is None:
            moment = moment.replace(tzinfo=begin.tzinfo)
        if _is_clock(cell) and field == "departure" and moment <= begin:
            moment += timedelta(days=1)
        if _is_clock(str(now)) and not _is_clock(cell):
            raise ValueError("now needs a date too")
        steps = _between(begin, moment) / timedelta(hours=step_hours)
    except (ValueError, TypeError) as error:
        raise InputError(f"{field} {cell!r} with now {str(now)!r}: {TIMES} ({error})") from None
    if field == "arrival":
        return int(max(np.ceil(steps - 1e-9), 0))
    if steps < 0:
        raise InputError(f"departure {cell!r} is before now")
    return int(np.floor(steps + 1e-9))


def _is_clock(words: str) -> bool:
    return bool(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", words))


def _moment(words: str, day: datetime) -> datetime:
    if _is_clock(words):
        return datetime.combine(day.date(), time(*map(int, words.split(":"))), day.tzinfo)  # type: ignore[arg-type]
    return datetime.fromisoformat(words)
