"""Tables with a row for each day and a column for each of its intervals."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexgym.data.readers.sheet import Sheet, fold, text
from flexgym.data.readers.spelling import named
from flexgym.data.readers.stamps import read_stamps
from flexgym.support.arrays import Integers, Vector
from flexgym.support.notes import Note, Topic

PERIODS = (24, 25, 48, 50, 96, 100, 288, 300)  # in a usual day, and in one of 25 hours
WORD = r"h|he|hh|hr|hour(?:[ _]?ending)?|stunde|heure|hora|ora|uur|p|sp|period|interval"
NUMBERED = re.compile(rf"(?:{WORD})?[ _]?(\d{{1,3}})(?:\.0|h|[ab*]| ?- ?\d\d?)?")  # 1, HE01, Hour 3B, 00-01


class Intervals(NamedTuple):
    """The columns of a table that has a row for each day."""

    positions: Integers
    heading: str  # of the column that their labels would fill in a long table
    labels: list[str]


def intervals_in(headings: Sequence[str]) -> Intervals | None:
    """The headings that run through one whole day, as times or as numbers. The hour that comes twice may be there."""
    if len(headings) < min(PERIODS):
        return None
    plain = [re.sub(r" \(\d+\)$", "", fold(heading)) for heading in headings]  # a repeated name was numbered
    numbers = np.array([float(found[1]) if (found := NUMBERED.fullmatch(one)) else np.nan for one in plain])
    positions = np.flatnonzero(~np.isnan(numbers))
    if len(np.unique(numbers[positions])) in PERIODS and _spacing(numbers[positions]) == 1:
        return Intervals(positions, "period", [f"{number:g}" for number in numbers[positions]])
    stamps = read_stamps(pd.Series(plain), "any", "")
    positions = np.flatnonzero(np.isnan(stamps.day) & ~np.isnan(stamps.seconds))
    minutes = stamps.seconds[positions] // 60
    minutes[-1:] = np.where(minutes[-1:] == 0, 1440, minutes[-1:])
    if len(positions) >= min(PERIODS) and _spacing(minutes) * len(np.unique(minutes)) == 1440:
        return Intervals(positions, "time of day", [f"{one // 60:02.0f}:{one % 60:02.0f}" for one in minutes])
    return None


def _spacing(times: Vector) -> float:
    """The even step by which they rise from the start of the day, or else NaN."""
    ordered = pd.unique(times)
    steps = np.unique(np.diff(ordered))
    even = len(steps) == 1 and ordered[0] in (0, steps[0]) and len(times) <= len(ordered) * 25 / 24
    return float(steps[0]) if even else np.nan


def stacked(sheet: Sheet, intervals: Intervals) -> Sheet:
    """The long table: the other columns, then the interval, and last the value."""
    names = [sheet.names[position] for position in intervals.positions]
    others = sheet.cells[sheet.names].drop(columns=names)
    values = sheet.cells[names]
    filled = np.column_stack([(text(values[name]) != "").to_numpy(bool) for name in names])
    repeated = pd.Series(intervals.labels).duplicated().to_numpy()
    extra = repeated | (np.arange(len(names)) >= len(names) // 24 * 24)
    row, column = np.nonzero(filled | ~extra)  # the 25th hour is blank on most days, and no gap
    cells = others.iloc[row].reset_index(drop=True)
    cells[0] = np.array(intervals.labels)[column]
    cells[1] = values.to_numpy()[row, column]
    long = Sheet.named(cells, [*others, intervals.heading, "value"], sheet.name)
    long.separator = sheet.separator
    long.overlong = sheet.overlong
    message = (
        f"Each row is taken as a day, and the {len(names)} columns from {names[0]!r} to {names[-1]!r} as its "
        f"intervals, which are counted as rows. To read one column alone, give {named('column')}."
    )
    long.notes = [*sheet.notes, Note(Topic.DATA, message)]
    return long
