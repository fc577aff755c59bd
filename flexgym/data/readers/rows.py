"""The rows of a sheet that make up a series: each one's time and value, as written."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexgym.data.readers import times as timing
from flexgym.data.readers.numbers import is_numeric, read_numbers
from flexgym.data.readers.options import SeriesOptions
from flexgym.data.readers.sheet import DIRECTION, REVISION, Sheet, choose, only, text
from flexgym.data.readers.spelling import named
from flexgym.data.readers.units import unit_in
from flexgym.errors import InputError, listing
from flexgym.support.arrays import Integers, Mask, Matrix, Vector
from flexgym.support.notes import Topic, warning

MANY_REPEATS = 0.3  # a larger share of repeated times is not explained by clock changes
SERIES_LABEL = re.compile(r"((energy |flow )?direction|flow|(energie|fluss)?richtung|auction|sequence)")
FEW = 3  # a column under such a heading is a label if it has at most so many values


@dataclass(frozen=True)
class Rows:
    """Each array has an entry for each row of the sheet."""

    sheet: Sheet
    columns: list[str]  # of the values, which are added up
    times: timing.Times
    values: Vector  # NaN where there is none
    labels: Integers  # which of the series that `where` asks for
    copies: Mask  # the same as an earlier row, in every cell
    other_columns: set[str]  # those with neither times nor the values, which may tell series apart
    totals: int  # how many rows of sums were taken out
    ends: Vector | None  # of the intervals on the wall clock, if a column has them

    @property
    def dated(self) -> Mask:
        return ~np.isnan(self.times.stamps.wall)

    @property
    def valued(self) -> Mask:
        return ~np.isnan(self.values) & ~self.copies


def read_rows(sheet: Sheet, options: SeriesOptions) -> Rows:
    """Choose the columns and read them. The sheet keeps only the rows that `where` asks for, without its totals."""
    kinds = timing.kinds(sheet)
    if options.time:
        time_columns = timing.named_columns("time", options.time, sheet, kinds)
    else:
        time_columns = timing.series_columns(kinds, sheet)
    columns = _value_columns(sheet, [*kinds, *time_columns], options)

    labels = sheet.keep(options.where)
    totals = sheet.drop_totals()
    labels = labels[~totals]
    columns = _with_twins(sheet, columns, options)
    numbers = np.array([read_numbers(sheet, column, options.decimal) for column in columns])
    values = _added(numbers, options.cumulative)
    times = timing.read_times(sheet, time_columns, kinds, options)
    _check_readable(sheet, columns[0], values, times)

    wall = times.stamps.wall
    dated = ~np.isnan(wall)
    many_repeats = pd.DataFrame({"time": wall, "label": labels})[dated].duplicated().mean() > MANY_REPEATS
    copies = (
        sheet.cells[sheet.names].astype("string").duplicated().to_numpy() if many_repeats else np.zeros(len(wall), bool)
    )
    other_columns = set(sheet.names) - {*kinds, *columns}
    ends = timing.end_times(sheet, times, kinds, options)
    rows = Rows(sheet, columns, times, values, labels, copies, other_columns, int(totals.sum()), ends)
    if many_repeats and np.isnan(sheet.hidden(REVISION)).all():
        refuse_long_table(rows, wall - np.nan_to_num(times.stamps.offset), dated & ~copies, MANY_REPEATS)
    _refuse_mixed_series(rows, options)
    return rows


def _added(columns: Matrix, cumulative: bool) -> Vector:
    """A blank adds nothing, unless all are blank. A meter's reading needs every one of its registers."""
    blank = np.isnan(columns)
    return np.where(blank.any(axis=0) if cumulative else blank.all(axis=0), np.nan, np.nansum(columns, axis=0))


def _refuse_mixed_series(rows: Rows, options: SeriesOptions) -> None:
    """Series that take turns share no time, so only their labels show that they are several."""
    sheet = rows.sheet
    asked = {choose("where", key, sheet.names) for key in options.where}
    headed = [name for name in sheet.names if SERIES_LABEL.fullmatch(timing.words(name))]
    for name in dict.fromkeys([*sheet.labels, *headed]):
        found = [label for label in text(sheet.cells[name])[rows.valued].unique() if label]
        if name not in {*asked, *rows.columns} and len(found) > 1 and (name in sheet.labels or len(found) <= FEW):
            choice = f"{named('where', name)}=VALUE (one of {listing(map(repr, found), 20)})"
            raise InputError(f"it holds several series, which differ in {name!r}. Choose with {choice}")
    if {1, -1} <= set(sheet.hidden(DIRECTION)[rows.valued]):
        raise InputError(
            f"the series of {named('where')} flow in opposite directions, so their sum means nothing. Choose one. "
            "Battery takes a meter's import as load and its export as supply, with metered=true"
        )


def refuse_long_table(rows: Rows, times: Vector, chosen: Mask, tolerated_share: float) -> None:
    """Raise an error that names the columns which tell apart the chosen rows of one time, if there are any."""
    table = rows.sheet.cells[chosen].astype("string").fillna("")
    keys = pd.DataFrame({"": times[chosen], " ": rows.labels[chosen]})  # no column of a sheet has these names

    def plainest_first(name: str) -> tuple[bool, int, int, int]:
        return is_numeric(rows.sheet, name), table[name].nunique(), len(name), rows.sheet.names.index(name)

    choices = []
    for name in sorted(rows.other_columns, key=plainest_first):
        repeated = keys.duplicated()
        wider = keys.assign(**{name: table[name].to_numpy()})
        tells_apart = repeated.mean() > tolerated_share and wider.duplicated().sum() < repeated.sum()
        if tells_apart and table[name].nunique() <= len(table) / 2:
            keys = wider
            choices.append(f"{named('where', name)}=VALUE (one of {listing(table[name].unique(), 20)})")
    if choices:
        raise InputError(f"several rows share each time. Choose a series with {' and '.join(choices)}")


def _value_columns(sheet: Sheet, time_columns: list[str], options: SeriesOptions) -> list[str]:
    if options.column:
        columns = [choose("column", column, sheet.names) for column in options.columns]
        if len(set(columns)) < len(columns):
            raise InputError(f"{named('column')} names {max(columns, key=columns.count)!r} twice")
        return columns
    taken = time_columns + [choose("where", key, sheet.names) for key in options.where]
    numeric = [name for name in sheet.names if name not in taken and is_numeric(sheet, name)]
    headed = [name for name in numeric if not re.fullmatch(r"column 1|Unnamed: 0|index", name)]  # not a row number
    twins = {twin for name in headed for twin in _twins_of(sheet, name) if _take_turns(sheet, name, twin, options)}
    return [only("column", "the values", [name for name in headed if name not in twins] or numeric, sheet.names)]


def _with_twins(sheet: Sheet, columns: list[str], options: SeriesOptions) -> list[str]:
    """Columns under one heading that take turns are one series. Any other with that heading is named in a note."""
    found = list(columns)
    for name in columns:
        for twin in _twins_of(sheet, name):
            if twin in columns or not is_numeric(sheet, twin):
                continue
            if _take_turns(sheet, name, twin, options):
                found.append(twin)
                message = f"Two columns are headed {name!r} and take turns, so they are read as one."
            else:
                message = f"Another column is headed {name!r} too. To read that one, give {named('column')} {twin!r}."
            sheet.notes.append(warning(Topic.DATA, message))
    return found


def _twins_of(sheet: Sheet, name: str) -> list[str]:
    """The later columns with the same heading. A sheet tells them apart by their positions."""
    return [other for other in sheet.names if re.fullmatch(rf"{re.escape(name)} \(\d+\)", other)]


def _take_turns(sheet: Sheet, name: str, twin: str, options: SeriesOptions) -> bool:
    """Under a heading that is a mere unit, they may well be an import and an export."""
    if unit_in(name) == name.strip("()[]"):
        return False
    first, second = (read_numbers(sheet, column, options.decimal) for column in (name, twin))
    both = ~np.isnan(first) & ~np.isnan(second)
    return not both.any()


def _check_readable(sheet: Sheet, column: str, values: Vector, times: timing.Times) -> None:
    dated = ~np.isnan(times.stamps.wall)
    valued = ~np.isnan(values)
    if not (dated & valued).any():
        raise InputError(f"{column!r} holds no numbers, but cells such as {str(sheet.cells[column].iloc[0])[:40]!r}")
    if np.mean(dated[valued]) < 0.5:
        example = " ".join(text(sheet.cells.loc[np.argmax(~dated & valued), times.columns]))
        raise InputError(f"most of its times cannot be read, such as {example[:60]!r}. Check {named('time')}")
