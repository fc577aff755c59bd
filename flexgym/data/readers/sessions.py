"""Read charging records."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flexgym.data.readers import times as timing
from flexgym.data.readers.files import opened
from flexgym.data.readers.numbers import is_numeric, read_numbers, unit_of
from flexgym.data.readers.options import SessionOptions
from flexgym.data.readers.sheet import Sheet, choose, only, text
from flexgym.data.readers.spelling import named
from flexgym.data.readers.units import amount
from flexgym.data.readers.zones import instants, no_zone, spell
from flexgym.errors import InputError
from flexgym.support.arrays import Mask, Vector
from flexgym.support.notes import Note, Topic, warning

ARRIVAL = re.compile(r"(?<!dis)connect|arriv|start|plug ?in|plugged in|begin|ankunft|\b(von|from|in|created)\b")
DEPARTURE = re.compile(
    r"disconnect|depart|plug ?out|unplug|leave|left|abfahrt|\b(end|ended|ende|stop|bis|to|out)\b|endtime"
)
PATTERNS = {"arrival": ARRIVAL, "departure": DEPARTURE}
DURATION = re.compile(r"duration|dauer|durée|duración|dwell|length")
TIME_UNITS = {"h|hrs?|hours?|stunden": 3600, "mins?|minute[sn]?": 60, "s|secs?|seconds?|sekunden": 1}
ENERGY = re.compile(r"[km]?wh\b|kwh|energ")
PLUG = re.compile(r"connect|plug|arriv|depart")  # the stay itself, where a file also has the times of charging
# In kWh. A file whose usual charge is outside these has another unit.
SMALLEST_CHARGE = 0.1
LARGEST_CHARGE = 500.0


class Instants(NamedTuple):
    """The arrivals or the departures of a file."""

    seconds: Vector  # since 1970; on the file's own clock if `zone` is None
    zone: str | None
    shift: float  # to local standard time


@dataclass(frozen=True)
class Sessions:
    """The charging sessions of a file."""

    name: str
    columns: dict[str, str | list[str]]
    arrival: Vector  # seconds since 1970, of every row; on the file's own clock if `zone` is None
    departure: Vector
    energy: Vector  # kWh
    usable: Mask
    zone: str | None
    shift: float  # to local standard time
    dropped: dict[str, int]
    notes: list[Note]

    def summary(self) -> dict[str, Any]:
        return {
            **self.columns,
            "timezone": self.zone,
            "rows": int(self.usable.sum()) + sum(self.dropped.values()),
            "usable": int(self.usable.sum()),
            "dropped": self.dropped,
            "sum": float(np.nansum(self.energy[~np.isnan(self.arrival) | ~np.isnan(self.departure)])),
            "first_utc": spell(np.nanmin(self.arrival)) if self.zone else None,
            "last_utc": spell(np.nanmax(self.arrival)) if self.zone else None,
            "notes": [str(note) for note in self.notes],
        }


def read_sessions(source: object, options: SessionOptions, need_zone: bool = True) -> Sessions:
    with opened(source, options) as sheet:
        return _read(sheet, options, need_zone)


def _read(sheet: Sheet, options: SessionOptions, need_zone: bool) -> Sessions:
    sheet.keep(options.where)
    totals = sheet.drop_totals()
    found = timing.kinds(sheet)
    arrival_columns = _time_columns("arrival", options.arrival, found, sheet)
    departure_columns = _time_columns("departure", options.departure, found, sheet)
    energy_column = choose("energy", options.energy, sheet.names) if options.energy else _energy_column(sheet, found)

    energy = _kilowatt_hours(sheet, energy_column, options)
    came = timing.read_times(sheet, arrival_columns, found, options, "arrival")
    arrival, zone, shift = _instants(came, options, need_zone)
    if _is_duration(departure_columns[-1], found):
        departure = arrival + _seconds(sheet, departure_columns[-1], options)
        sheet.notes.append(Note(Topic.DATA, f"Each car is taken to leave after its {departure_columns[-1]!r}."))
    else:
        left = timing.read_times(sheet, departure_columns, found, options, "departure")
        _carry_overnight(came, left, sheet.notes)
        early = _instants(left, options, need_zone).seconds
        late = _instants(left, options, need_zone, second=True).seconds
        departure = np.where(early < arrival, late, early)  # it left in the repeated hour
    if zone is None:
        sheet.notes.append(Note(Topic.DATA, "Its times are taken as they are written, since they name no zone."))

    usable, faults = _usable(arrival, departure, energy)
    dropped = {"too_many_cells": sheet.overlong, "totals": int(totals.sum()), **faults}
    return Sessions(
        name=sheet.name,
        columns={"arrival": arrival_columns, "departure": departure_columns, "energy": energy_column},
        arrival=arrival,
        departure=departure,
        energy=energy,
        usable=usable,
        zone=zone,
        shift=shift,
        dropped={reason: count for reason, count in dropped.items() if count},
        notes=sheet.notes,
    )


def _carry_overnight(came: timing.Times, left: timing.Times, notes: list[Note]) -> None:
    """Where one date serves both times, a departure before its arrival is on the next day."""
    overnight = left.stamps.wall < came.stamps.wall
    if left.columns[0] == came.columns[0] and overnight.any():
        left.stamps.day = left.stamps.day + overnight
        message = f"It has one date for both times, so {overnight.sum():,} cars leave on the next day."
        notes.append(Note(Topic.DATA, message))


def _usable(arrival: Vector, departure: Vector, energy: Vector) -> tuple[Mask, dict[str, int]]:
    """Which rows can be used, and how many have each fault. A row counts once, under its first fault."""
    faults = {
        "missing_arrival": np.isnan(arrival),
        "missing_departure": np.isnan(departure),
        "missing_energy": np.isnan(energy),
        "departure_not_after_arrival": departure <= arrival,
        "negative_energy": energy < 0,
        "zero_energy": energy == 0,
    }
    usable = np.ones(len(energy), bool)
    counts = {}
    for reason, fault in faults.items():
        counts[reason] = int((usable & fault).sum())
        usable &= ~fault
    return usable, counts


def _time_columns(key: str, given: str | list[str] | None, found: dict[str, str], sheet: Sheet) -> list[str]:
    """A stamp, or a date and a time of day. The length of the stay may stand for the departure."""

    def of_stay(names: list[str]) -> list[str]:
        return [name for name in names if PLUG.search(timing.words(name))] or names

    def fitting(kind: str) -> list[str]:
        names = [name for name in found if found[name] == kind and not _is_duration(name, found)]
        return of_stay([name for name in names if PATTERNS[key].search(timing.words(name))])

    dates = fitting("date") or [name for name, kind in found.items() if kind == "date"]
    if given:
        names = timing.named_columns(key, given, sheet, found)
        undated = [found.get(name) for name in names] == ["clock"] and not _is_duration(names[0], found)
        return dates + names if undated and len(dates) == 1 else names
    if not fitting("stamp") and len(dates) == len(fitting("clock")) == 1:
        return dates + fitting("clock")
    no_second_stamp = key == "departure" and list(found.values()).count("stamp") < 2  # else it may go by another name
    lengths = of_stay([name for name in sheet.names if no_second_stamp and _is_duration(name, found)])
    candidates = fitting("stamp") or fitting("date") or lengths
    return [only(key, f"the {key}", candidates, list(found) or sheet.names)]


def _is_duration(name: str, found: dict[str, str]) -> bool:
    return found.get(name) not in ("stamp", "date") and bool(DURATION.search(timing.words(name)))


def _seconds(sheet: Sheet, name: str, options: SessionOptions) -> Vector:
    """Lengths of time, written as h:mm or h:mm:ss, or as numbers in the unit of their heading."""
    heading = timing.words(name)
    if not is_numeric(sheet, name):
        parts = text(sheet.cells[name]).str.extract(r"^(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?(?:\.\d+)?$")
        numbers = parts.astype("Float64").to_numpy(float, na_value=np.nan)
        if np.isnan(numbers).all():
            raise InputError(
                f"no length of time in {name!r} can be read. Write them like 1:30, or give {named('departure')}"
            )
        return np.where(np.isnan(numbers[:, 1]), np.nan, np.nan_to_num(numbers) @ [86400, 3600, 60, 1])
    sizes = [size for unit, size in TIME_UNITS.items() if re.search(rf"\b({unit})\b", heading)]
    if len(sizes) != 1:
        raise InputError(
            f"{name!r} names no unit of time. Add (h), (min) or (s) to its heading, or give {named('departure')}"
        )
    return read_numbers(sheet, name, options.decimal) * sizes[0]


def _energy_column(sheet: Sheet, found: dict[str, str]) -> str:
    numeric = [name for name in sheet.names if name not in found and is_numeric(sheet, name)]
    names = [name for name in numeric if ENERGY.search(name.lower()) and not re.search(r"/|\bper\b", name)]
    return only("energy", "the energy", names, numeric or sheet.names)


def _kilowatt_hours(sheet: Sheet, column: str, options: SessionOptions) -> Vector:
    values = read_numbers(sheet, column, options.decimal)
    unit = options.unit or unit_of(sheet, column)
    if np.isnan(values).all():
        example = str(sheet.cells[column].iloc[0])[:40]
        raise InputError(
            f"{column!r} holds no numbers, but cells such as {example!r}. Choose another with {named('energy')}"
        )
    median = np.nanmedian(values)
    if unit is None and SMALLEST_CHARGE <= median <= LARGEST_CHARGE:
        message = f"{column!r} names no unit, and is of the size of kWh. If it is not, give its {named('unit')}."
        sheet.notes.append(warning(Topic.DATA, message))
        return values
    known = amount(unit)
    if known is None or not known.is_energy:
        raise InputError(f"{column!r} does not name a unit of energy. Choose with {named('unit')}: Wh, kWh or MWh")
    charge = median * known.size
    if not options.unit and not SMALLEST_CHARGE <= charge <= LARGEST_CHARGE:
        raise InputError(
            f"read as {unit}, the median charge in {column!r} is {charge:.3g} kWh. Give its {named('unit')}"
        )
    return values * known.size


def _instants(times: timing.Times, options: SessionOptions, need_zone: bool, second: bool = False) -> Instants:
    """`second` picks the later of a time that the clock repeats."""
    wall = times.stamps.wall
    zone = times.reading_zone(options)
    seconds = wall - times.stamps.offset
    bare = ~np.isnan(wall) & np.isnan(times.stamps.offset)  # written without an offset
    if bare.any():
        if zone is None and need_zone:
            raise no_zone(times.columns[0], wall)
        if zone is None:
            return Instants(wall, None, 0.0)
        local = instants(wall, zone, second)
        # A time that the clock skips is read on the clock before.
        local = np.where(np.isnan(local), instants(wall + 3600, zone), local)
        seconds = np.where(bare, local, seconds)
    return Instants(seconds, *times.site_clock(options, seconds))
