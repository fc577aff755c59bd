"""Read charging records."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from flexgym.arrays import Vector
from flexgym.data.readers import times as timing
from flexgym.data.readers.files import open_sheet
from flexgym.data.readers.numbers import cell_unit, is_numeric, read_numbers
from flexgym.data.readers.sheet import FileOptions, Sheet, choose, only
from flexgym.data.readers.units import amount, unit_in
from flexgym.data.readers.zones import instants, no_zone, parse_zone, spell, standard_offset
from flexgym.errors import InputError

ARRIVAL = re.compile(r"(?<!dis)connect|arriv|start|plug ?in|plugged in|begin|ankunft|\b(von|from|in|created)\b")
DEPARTURE = re.compile(
    r"disconnect|depart|plug ?out|unplug|leave|left|abfahrt|\b(end|ended|ende|stop|bis|to|out)\b|endtime"
)
ENERGY = re.compile(r"[km]?wh\b|kwh|energ")
PLUG = re.compile(r"connect|plug|arriv|depart")  # the stay itself, where a file also has the times of charging
SMALLEST_CHARGE, LARGEST_CHARGE = 0.1, 500.0  # kWh; a file whose usual charge is outside these has another unit


class SessionOptions(FileOptions):
    arrival: str | list[str] | None = Field(
        None, description="The column of plug-in times, or several joined by commas."
    )
    departure: str | list[str] | None = Field(None, description="The same for plug-out times.")
    energy: str | None = Field(None, description="The column of energies.")


@dataclass(frozen=True)
class Sessions:
    name: str
    columns: dict[str, Any]
    arrival: Vector  # seconds since 1970, of every row; on the file's own clock if `zone` is None
    departure: Vector
    energy: Vector  # kWh
    usable: np.ndarray
    zone: str | None
    shift: float  # to local standard time
    dropped: dict[str, int]
    notes: list[str]

    def summary(self) -> dict[str, Any]:
        first, last = (spell(pick(self.arrival)) if self.zone else None for pick in (np.nanmin, np.nanmax))
        return {
            **self.columns,
            "timezone": self.zone,
            "rows": int(self.usable.sum()) + sum(self.dropped.values()),
            "usable": int(self.usable.sum()),
            "dropped": self.dropped,
            "sum": float(np.nansum(self.energy)),
            "first_utc": first,
            "last_utc": last,
            "notes": self.notes,
        }


def read_sessions(source: Any, options: SessionOptions, need_zone: bool = True) -> Sessions:
    sheet = open_sheet(source, options)
    sheet.keep(options.where)
    found = timing.kinds(sheet)
    columns = {
        key: timing.named_columns(f"--{key}", given, sheet, found)
        if given
        else _time_columns(key, pattern, found, sheet)
        for key, given, pattern in (("arrival", options.arrival, ARRIVAL), ("departure", options.departure, DEPARTURE))
    }
    column = choose("--energy", options.energy, sheet.names) if options.energy else _energy_column(sheet, found)
    energy = _kilowatt_hours(sheet, column, options)
    (arrival, zone, shift), (departure, _, _) = (
        _instants(sheet, names, found, options, need_zone) for names in columns.values()
    )
    late = _instants(sheet, columns["departure"], found, options, need_zone, second=True)[0]
    departure = np.where(departure < arrival, late, departure)  # it left in the repeated hour
    faults = {
        "missing_arrival": np.isnan(arrival),
        "missing_departure": np.isnan(departure),
        "missing_energy": np.isnan(energy),
        "departure_not_after_arrival": departure <= arrival,
        "negative_energy": energy < 0,
        "zero_energy": energy == 0,
    }
    usable, dropped = np.ones(len(energy), bool), {"too_many_cells": sheet.overlong}
    for reason, fault in faults.items():  # each row counts once, under its first fault
        dropped[reason], usable = int((usable & fault).sum()), usable & ~fault
    if zone is None:
        sheet.notes.append("Its times are taken as they are written, since they name no zone.")
    dropped = {reason: count for reason, count in dropped.items() if count}
    return Sessions(
        sheet.name, {**columns, "energy": column}, arrival, departure, energy, usable, zone, shift, dropped, sheet.notes
    )


def _time_columns(key: str, pattern: re.Pattern[str], found: dict[str, str], sheet: Sheet) -> list[str]:
    def fitting(*kinds: str) -> list[str]:
        names = [name for name, kind in found.items() if kind in kinds and pattern.search(timing.words(name))]
        return [name for name in names if PLUG.search(timing.words(name))] or names

    dates = fitting("date") or [name for name, kind in found.items() if kind == "date" and key == "arrival"]
    if not fitting("stamp") and len(dates) == len(fitting("clock")) == 1:
        return dates + fitting("clock")
    return [only(f"--{key}", f"the {key}", fitting("stamp") or fitting("date"), list(found) or sheet.names)]


def _energy_column(sheet: Sheet, found: dict[str, str]) -> str:
    numeric = [name for name in sheet.names if name not in found and is_numeric(sheet, name)]
    names = [name for name in numeric if ENERGY.search(name.lower()) and not re.search(r"/|\bper\b", name)]
    return only("--energy", "the energy", names, numeric or sheet.names)


def _kilowatt_hours(sheet: Sheet, column: str, options: SessionOptions) -> Vector:
    values = read_numbers(sheet, column, options.decimal)
    unit = options.unit or cell_unit(sheet, column) or unit_in(column)
    if np.isnan(values).all():
        raise InputError(f"{column!r} holds no numbers. Choose another with --energy")
    if unit is None and SMALLEST_CHARGE <= np.nanmedian(values) <= LARGEST_CHARGE:
        sheet.notes.append(f"{column!r} names no unit, and is of the size of kWh. If it is not, give its --unit.")
        return values
    size, is_energy = amount(unit) or (0, False)
    if not is_energy:
        raise InputError(f"{column!r} does not name a unit of energy. Choose with --unit: Wh, kWh or MWh")
    if not options.unit and not SMALLEST_CHARGE <= np.nanmedian(values) * size <= LARGEST_CHARGE:
        raise InputError(
            f"read as {unit}, the median charge in {column!r} is {np.nanmedian(values) * size:.3g} kWh. Give its --unit"
        )
    return values * size


def _instants(
    sheet: Sheet,
    names: list[str],
    found: dict[str, str],
    options: SessionOptions,
    need_zone: bool,
    second: bool = False,
) -> tuple[Vector, str | None, float]:
    times = timing.read_times(sheet, names, found, options)
    wall, offset = times.stamps.wall, times.stamps.offset
    zone, local = times.reading_zone(options.timezone), options.timezone or times.zone
    if (bare := ~np.isnan(wall) & np.isnan(offset)).any() and zone is None:
        if need_zone:
            raise no_zone(names[0], wall)
        return wall, None, 0.0
    result = wall - offset
    if zone is not None and bare.any():  # a time that the clock skips is read on the clock before
        result = np.where(
            bare,
            np.fmax(
                instants(wall, zone, second),
                np.where(np.isnan(instants(wall, zone)), instants(wall + 3600, zone), np.nan),
            ),
            result,
        )
    shift = standard_offset(parse_zone(local), np.nanmin(result)) if local else float(np.nanmin(offset))
    return result, local or times.written_zone, shift
