"""Read a time series.

A file becomes a sheet of cells, and the sheet becomes rows with a time and a value (rows.py). The rows get their starts
(starts.py) and so become readings, which are checked and joined into one series (readings.py).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexgym.data.readers.files import opened
from flexgym.data.readers.limits import MOST
from flexgym.data.readers.numbers import unit_of
from flexgym.data.readers.options import SeriesOptions
from flexgym.data.readers.readings import Readings, joined, rises_of, totals_among, warn_if_cumulative
from flexgym.data.readers.rows import Rows, read_rows, refuse_long_table
from flexgym.data.readers.sheet import DURATION, FILE, REVISION, Sheet
from flexgym.data.readers.spelling import named
from flexgym.data.readers.stamps import DAY_SECONDS
from flexgym.data.readers.starts import Starts, find_starts, usual_step
from flexgym.data.readers.times import kinds
from flexgym.data.readers.wide import intervals_in, stacked
from flexgym.data.readers.zones import spell
from flexgym.errors import InputError, listing
from flexgym.support.arrays import Integers, Mask, Vector
from flexgym.support.notes import Note, Topic

SHORT_YEAR = 3e7  # seconds, rounded down


@dataclass(frozen=True)
class Series:
    """Values in time, as they were read from a file."""

    name: str
    column: str
    time_columns: list[str]
    unit: str | None
    start: Vector  # seconds since 1970, rising; on the file's own clock if `zone` is None
    duration: Vector
    values: Vector
    step: float
    zone: str | None
    shift: float  # from `start` to local standard time
    has_year: bool
    rows: int
    dropped: dict[str, int]
    notes: list[Note]

    @property
    def step_minutes(self) -> float:
        return int(self.step // 60) if self.step % 60 == 0 else self.step / 60

    def summary(self) -> dict[str, Any]:
        holes = np.rint((np.diff(self.start) - self.duration[:-1]) / self.step).clip(min=0)
        return {
            "column": self.column,
            "time_columns": self.time_columns,
            "unit": self.unit,
            "timezone": self.zone,
            "rows": self.rows,
            "intervals": len(self.values),
            "step_minutes": self.step_minutes,
            "sum": float(self.values.sum()),
            "min": float(self.values.min()),
            "max": float(self.values.max()),
            "first_utc": spell(self.start[0]) if self.zone else None,
            "last_utc": spell(self.start[-1]) if self.zone else None,
            "gaps": int(np.count_nonzero(holes)),
            "missing_intervals": int(holes.sum()),
            "dropped": self.dropped,
            "notes": [str(note) for note in self.notes],
        }


def read_series(source: object, options: SeriesOptions, need_zone: bool = True) -> Series:
    """Without `need_zone`, times that name no zone are taken as they are written."""
    with opened(source, options) as sheet:
        if long := _unfolded(sheet, options):
            return _read(long, options.model_copy(update={"column": long.names[-1]}), need_zone)
        return _read(sheet, options, need_zone)


def _read(sheet: Sheet, options: SeriesOptions, need_zone: bool) -> Series:
    row_count = len(sheet.cells) + sheet.overlong
    rows = read_rows(sheet, options)
    starts = find_starts(rows, options, need_zone)
    unit = _unit(sheet, rows.columns, options)
    every = Readings(starts.start, _stated_durations(rows, starts), rows.values, rows.labels, unit)
    order, totals, repeated = _in_order(rows, every, starts)
    dropped = _dropped(rows, totals, repeated)

    start = starts.start[order]
    step = usual_step(start) if starts.zone and len(np.unique(start)) > 1 else starts.step
    readings = joined(every.of(order), step, starts.lag, options.cumulative, sheet.notes)
    if options.cumulative:
        spans = len(readings.start) - 1
        readings = rises_of(readings, step, sheet.notes)
        dropped["gap_or_reset"] = spans - len(readings.start)
    else:
        warn_if_cumulative(readings, sheet.notes)

    return Series(
        name=sheet.name,
        column=" + ".join(rows.columns),
        time_columns=rows.times.columns,
        unit=unit,
        start=readings.start,
        duration=readings.duration,
        values=readings.values,
        step=step,
        zone=starts.zone,
        shift=starts.shift,
        has_year=rows.times.stamps.has_year,
        rows=row_count,
        dropped={reason: count for reason, count in dropped.items() if count},
        notes=sheet.notes,
    )


def _unfolded(sheet: Sheet, options: SeriesOptions) -> Sheet | None:
    """The long form of a table that has a row for each day, if this is one."""
    intervals = None if options.column else intervals_in(sheet.names)
    if intervals is None:
        return None
    others = Sheet(sheet.cells[sheet.names].drop(columns=np.array(sheet.names)[intervals.positions]), sheet.name)
    if not set(kinds(others).values()) <= {"date", "year", "month", "day"}:
        return None  # it has times of day already, so its numbered columns are something else, such as meters
    sheet.keep(options.where)
    if len(sheet.cells) * len(intervals.labels) > MOST["rows"]:
        raise InputError(
            f"its days hold more than the limit of {MOST['rows']:,} values. Choose some rows with {named('where')}"
        )
    return stacked(sheet, intervals)


def _unit(sheet: Sheet, columns: list[str], options: SeriesOptions) -> str | None:
    """The option stands for a unit that is missing or wrong. It cannot make unlike ones alike."""
    if options.unit and len(columns) == 1 and not options.where and not sheet.labels:
        return options.unit
    units = {str(unit).lower(): unit for column in columns if (unit := unit_of(sheet, column))}
    if len(units) > 1:
        raise InputError(f"{listing(map(repr, columns))} cannot be added up: their units are {listing(units.values())}")
    return options.unit or next(iter(units.values()), None)


def _stated_durations(rows: Rows, starts: Starts) -> Vector:
    """By the format, or by a row's end where the next begins. The starts then give it, across a clock change too."""
    durations = rows.sheet.hidden(DURATION).copy()
    if rows.ends is not None:
        usable = np.flatnonzero(~np.isnan(starts.start))
        order = usable[np.lexsort((starts.start[usable], rows.labels[usable]))]
        goes_on = rows.ends[order[:-1]] == rows.times.stamps.wall[order[1:]]
        durations[order[:-1][goes_on]] = np.diff(starts.start[order])[goes_on]
    return np.where(durations > 0, durations, np.nan)


def _in_order(rows: Rows, every: Readings, starts: Starts) -> tuple[Integers, int, int]:
    """The rows to keep, in order of start; and how many more were totals, and repeats.

    Of rows with one start and one label, the latest revision is kept, and else the first.
    """
    usable = ~np.isnan(every.start) & rows.valued
    revision = np.nan_to_num(rows.sheet.hidden(REVISION))
    order = np.flatnonzero(usable)[np.lexsort((-revision[usable], every.labels[usable], every.start[usable]))]
    totals = totals_among(every.of(order))
    order = order[~totals]
    closing = _closing_rows(rows, every, order, starts.step)
    order = order[~closing]
    again = np.r_[False, (np.diff(every.start[order]) == 0) & (np.diff(every.labels[order]) == 0)]
    kept = order[~again][np.cumsum(~again) - 1]  # for each row: the one that stands for it
    clashes = (every.values[order] != every.values[kept]) & (revision[order] == revision[kept])
    if clashes.sum() > _expected_clashes(starts, order):
        refuse_long_table(rows, every.start, usable, tolerated_share=0)
        if rows.sheet.tables > 1:
            raise InputError(
                f"it holds {rows.sheet.tables} tables for the same times. Choose one with {named('table')}, from 1"
            )
        raise InputError(_clash(rows, kept[clashes][0], order[clashes][0], int(clashes.sum())))
    return order[~again], int(totals.sum()), int(again.sum() + closing.sum())


def _closing_rows(rows: Rows, every: Readings, order: Integers, step: float) -> Mask:
    """Some exports close each day with a row that has the next day's first time and a value of 0."""
    start = every.start[order]
    empty = every.values[order] == 0
    shared = pd.DataFrame({"start": start, "label": every.labels[order]}).duplicated(keep=False).to_numpy()
    follows_on = (order > 0) & (every.start[order - 1] == start - step)  # in the file, on the step before it
    closing = shared & empty & follows_on & np.isin(start, start[~empty])
    time_of_day = rows.times.stamps.wall[order] % DAY_SECONDS
    if not closing.any() or np.ptp(time_of_day[closing]) > 0 or rows.sheet.tables > 1:
        return np.zeros(len(order), bool)
    closing[-1] |= empty[-1] and time_of_day[-1] == time_of_day[closing][0]
    message = f"{closing.sum():,} rows of 0 only close a day at the next day's first time, and are left out."
    rows.sheet.notes.append(Note(Topic.DATA, message))
    return closing


def _clash(rows: Rows, one: int, other: int, count: int) -> str:
    """Say what tells two rows of one time apart, and which option follows from that."""
    sheet = rows.sheet
    cells = sheet.cells.iloc[[one, other]].astype("string").fillna("")
    differing = {name: tuple(cells[name]) for name in cells if cells[name].nunique() > 1 and name not in rows.columns}
    opening = (
        f"the time {spell(rows.times.stamps.wall[one], '')} comes twice, with the values {rows.values[one]:g} and "
        f"{rows.values[other]:g}"
    )
    if count > 1:
        opening += f", and {count - 1:,} more rows clash so"
    told = [name for name in differing if name in sheet.names]
    if DURATION in differing:
        minutes = " and ".join(f"{float(seconds) / 60:g}" for seconds in differing[DURATION])
        return f"{opening}. The two last {minutes} minutes, and the longer is no total of shorter ones"
    if told:
        shown = listing((f"{name!r} ({differing[name][0]!r} and {differing[name][1]!r})" for name in told), 4)
        remedy = f"Choose rows with {named('where')}, or if that is a part of the time, name it in {named('time')}"
        return f"{opening}. The rows differ in {shown}. {remedy}"
    if FILE in differing:
        return f"{opening}. The rows are in {' and '.join(differing[FILE])}. Leave out the file that is outdated"
    return (
        f"{opening}. Nothing else differs. If the clock was put back then, give its zone as {named('file_timezone')}. "
        "If not, remove the row that is wrong"
    )


def _expected_clashes(starts: Starts, order: Integers) -> float:
    """On a clock of no known zone, one hour a year may come twice."""
    if starts.zone:
        return 0
    years = np.ptp(starts.start[order]) / SHORT_YEAR + 1
    return years * 3600 / min(starts.step, 3600)


def _dropped(rows: Rows, totals: int, repeated: int) -> dict[str, int]:
    dated = rows.dated
    return {
        "too_many_cells": rows.sheet.overlong,
        "totals": rows.totals + totals,
        "no_time": int((~dated).sum()),
        "no_value": int((dated & np.isnan(rows.values) & ~rows.copies).sum()),
        "repeated": repeated + int((dated & rows.copies).sum()),
    }
