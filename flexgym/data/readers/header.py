"""Find a table's header among its titles, comments and rows of units."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexgym.data.readers.numbers import MISSING, NUMBER
from flexgym.data.readers.options import FileOptions
from flexgym.data.readers.sheet import Sheet, fold, text
from flexgym.data.readers.spelling import named
from flexgym.data.readers.stamps import LONGEST, looks_like_time
from flexgym.data.readers.wide import intervals_in
from flexgym.errors import InputError, listing
from flexgym.support.arrays import Integers, Mask

SAMPLE = 600  # the header lies within so many lines
MOST_TABLES = 5000
TIME_LIKE = r"^\W?\d{1,4}[-./]\d\d?[-./]\d|\d:\d\d|^\d{8}|\d [A-Za-z]{3,9} \d"
COMMENT = r"#(?!N/A|VALUE|REF|DIV|NUM|NV|#)"  # but not a spreadsheet's error
UNIT = re.compile(
    r"[(\[]?\s*(\S{1,4}\s*/\s*)?[kMG]?Wh?\s*[)\]]?|[(\[].*[)\]]|%|(power|energy|price) \(.*\)", re.IGNORECASE
)
Widths = Mapping[tuple[str, ...], int]  # by `row_key`


class TableChoiceError(InputError):
    """The cells hold tables, and the user must choose one."""


@dataclass(frozen=True)
class Top:
    """The first rows that are not blank. The masks are (rows, columns)."""

    cells: list[list[str]]
    places: Integers  # of each row, among all
    comment: Mask  # for each row
    values: Mask  # times and numbers
    words: Mask
    typed: Mask  # for each column: it holds times or numbers


def is_value(cell: str) -> bool:
    return len(cell) <= LONGEST and (bool(NUMBER.fullmatch(cell)) or looks_like_time(cell))


def row_key(cells: Iterable[object]) -> tuple[str, ...]:
    return tuple(filter(None, (str(cell).strip() for cell in cells)))


def with_header(cells: pd.DataFrame, name: str, options: FileOptions, widths: Widths | None = None) -> Sheet:
    """Tables under one header are one. `table` picks a single one, and `column` all those that have it.

    `widths` tell how many cells the first rows had before they were padded. In a workbook no cell can have slipped.
    """
    table = options.table
    parts = [] if cells.empty else _tables(cells)
    if len(parts) <= 1 and not table:
        return _headed(cells, name, widths)
    sheets = [_headed(cells.iloc[part], name, widths) for part in parts]
    if table is not None and table <= len(sheets):
        return sheets[table - 1]
    wanted = [one for one in sheets if _has_columns(one, getattr(options, "columns", ()))] or sheets
    if table is None and all(one.names == wanted[0].names for one in wanted):
        whole = pd.concat([one.cells for one in wanted], ignore_index=True)
        return replace(wanted[0], cells=whole, tables=len(wanted), overlong=sum(one.overlong for one in wanted))
    choices = listing((f"{number} for {listing(one.names, 3)}" for number, one in enumerate(sheets, 1)), 8)
    raise TableChoiceError(
        f"it holds {len(sheets)} tables. Choose all that have a {named('column')}, or one with {named('table')}: "
        f"{choices}"
    )


def _has_columns(sheet: Sheet, columns: Iterable[str]) -> bool:
    return all(any(fold(column) in fold(name) for name in sheet.names) for column in columns)


def _tables(cells: pd.DataFrame) -> list[slice]:
    """A table begins where rows with a time resume after a row of headings."""
    timed = np.zeros(len(cells), bool)
    for column in cells.columns[:50]:
        timed |= text(cells[column]).str.contains(TIME_LIKE).to_numpy(bool)
    at_an_edge = timed & ~(np.r_[True, timed[:-1]] & np.r_[timed[1:], True])
    for row in np.flatnonzero(at_an_edge)[: 4 * MOST_TABLES]:  # a banner may name a time too
        timed[row] = any(_values_in(cells, row))
    rows = np.flatnonzero(timed)
    cuts = [0]
    for index in np.flatnonzero(np.diff(rows) > 1)[:MOST_TABLES]:
        last, resumed = rows[index : index + 2]
        # Rows of titles, such as a date of export or a period, are no table.
        if timed[cuts[-1] : last + 1].sum() > 3 and _headings_between(cells, last, resumed):
            cuts.append(last + 1)
    return [slice(*ends) for ends in zip(cuts, [*cuts[1:], len(cells)], strict=True)]


def _headings_between(cells: pd.DataFrame, last: int, resumed: int) -> bool:
    """Whether both are rows of data, and a row between them has words above the later one's values."""
    typed = _values_in(cells, resumed)
    if sum(_values_in(cells, last)) <= 1 or sum(typed) <= 1:
        return False
    for row in cells.iloc[last + 1 : resumed].tail(SAMPLE).to_numpy(object):
        headings = [str(cell).strip() for cell in row[typed]]
        complete = not MISSING & {cell.casefold() for cell in headings[1:]}
        if complete and not str(row[0]).startswith("#") and not any(map(is_value, headings)):
            return True
    return False


def _values_in(cells: pd.DataFrame, row: int) -> list[bool]:
    return [is_value(str(cell).strip()) for cell in cells.iloc[row]]


def _headed(cells: pd.DataFrame, name: str, widths: Widths | None) -> Sheet:
    if cells.empty:
        raise InputError("it is empty")
    filled = np.column_stack([(text(cells[column]) != "").to_numpy(bool) for column in cells])
    comment = text(cells.iloc[:, 0]).str.match(COMMENT).to_numpy(bool)
    rows = np.flatnonzero(filled.any(axis=1))
    top = _top(cells, rows[:SAMPLE], comment)
    first = _first_data_row(top)
    header = _header_row(top, first)

    body = filled.any(axis=1) & ~comment
    body[_legend(cells, rows)] = False
    if header is None:
        names = [""] * cells.shape[1]
        body[: rows[first]] = False
        kept = filled[body].any(axis=0)
    else:
        names, last = _with_rows_below(top, header, first)
        names = _with_rows_above(top, header, names)
        body[: rows[last] + 1] = False
        body &= ~_repeats_of_header(cells, top, header)
        kept = _columns_kept(names, filled[body])

    width = np.flatnonzero(kept).max() + 1
    if widths is None:
        header_width = cells.shape[1]
    else:
        header_width = 0 if header is None else widths.get(row_key(top.cells[header]), 0)
    spilt = filled[:, width:].copy()
    for row, column in np.argwhere(spilt[:, : max(header_width - width, 0)]):  # a remark under a blank heading is none
        spilt[row, column] = widths is not None and is_value(str(cells.iat[row, width + column]).strip())
    overlong = body & spilt.any(axis=1)
    kept_names = [heading for heading, keep in zip(names, kept, strict=True) if keep]
    sheet = Sheet.named(cells.loc[body & ~overlong, kept].reset_index(drop=True), kept_names, name)
    sheet.overlong = int(overlong.sum())
    sheet.titles = [" ".join(row_key(row)) for row in top.cells[: header or 0]]
    return sheet


def _top(cells: pd.DataFrame, places: Integers, comment: Mask) -> Top:
    top = [[str(cell).strip() for cell in row] for row in cells.iloc[places].to_numpy(object)]
    values = np.array([list(map(is_value, row)) for row in top], bool).reshape(len(top), cells.shape[1])
    values[comment[places]] = False
    for row in np.flatnonzero(values.sum(axis=1) >= 23)[:1]:  # the hours of a day may be headings
        if (day := intervals_in(top[row])) and not np.delete(values[row], day.positions).any():
            values[row] = False
    given = np.array([[cell.casefold() not in MISSING for cell in row] for row in top], bool).reshape(values.shape)
    with_values = np.flatnonzero(values.any(axis=1))
    if len(with_values) == 0:
        raise InputError(f"it has no row of times or numbers in its first {SAMPLE} lines")
    surely_data = with_values[-np.clip(len(with_values) // 2, 1, 50) :]
    typed = values[surely_data].mean(axis=0) >= 0.5
    return Top(top, places, comment[places], values, given & ~values, typed)


def _first_data_row(top: Top) -> int:
    """The first of three in a row, if there are such."""
    data = (top.values[:, top.typed].mean(axis=1) >= 0.5) & (top.words[:, top.typed].mean(axis=1) < 0.25)
    padded = np.r_[data, True, True]
    runs = data & padded[1:-1] & padded[2:]
    return int(runs.argmax() if runs.any() else data.argmax())


def _header_row(top: Top, first: int) -> int | None:
    """Of the rows that could be the header, the last of the fullest is. A comment counts only if nothing else could."""
    words = top.words[:, top.typed]
    values = top.values[:, top.typed]
    units = [all(UNIT.fullmatch(cell) for cell in np.array(row)[top.typed] if cell) for row in top.cells[:first]]
    possible = [row for row in range(first) if words[row].mean() >= 0.5 and not values[row].any() and not units[row]]
    candidates = [row for row in possible if not top.comment[row]] or [row for row in possible if words[row].all()]
    if candidates:
        return max(candidates, key=lambda row: (words[row].sum(), row))
    units_alone = first > 0 and units[first - 1] and words[first - 1].any()
    return first - 1 if units_alone else None


def _with_rows_below(top: Top, header: int, first: int) -> tuple[list[str], int]:
    """The names, joined with the rows under the header that belong to it; and the last of those rows."""
    names = [top.cells[header][0].lstrip("# "), *top.cells[header][1:]]
    last = header
    for cells in top.cells[header + 1 : first]:
        if any(map(is_value, cells)) or cells[0].startswith("#"):
            break
        names = [f"{name} {below}".strip() for name, below in zip(names, cells, strict=True)]
        last += 1
    return names, last


def _with_rows_above(top: Top, header: int, names: list[str]) -> list[str]:
    """A row that begins with a word is a title, unless the names below it do not tell the columns apart."""
    for row in reversed(range(header)):
        cells = top.cells[row]
        own = np.array(names)[top.typed][1:]
        unclear = len(set(own)) < len(own) or all(UNIT.fullmatch(name) or not name for name in own)
        is_title = cells[0] and not (unclear and len(own) > 1)
        adjoins = top.places[row] + 1 == top.places[row + 1] and any(cells[1:]) and not cells[0].startswith("#")
        if is_title or not adjoins or any(map(is_value, cells)):
            break
        above = pd.Series([None, *(cell or None for cell in cells[1:])], dtype=object).ffill()  # merged cells
        names = [
            f"{upper} {name}".strip() if isinstance(upper, str) and (name or is_typed) else name
            for upper, name, is_typed in zip(above, names, top.typed, strict=True)
        ]
    return names


def _legend(cells: pd.DataFrame, rows: Integers) -> list[int]:
    """The last rows, as far as they have no values."""
    legend = []
    for row in rows[: -10 * SAMPLE : -1]:
        if any(_values_in(cells, row)):
            break
        legend.append(row)
    return legend


def _repeats_of_header(cells: pd.DataFrame, top: Top, header: int) -> Mask:
    """Files that were joined repeat it."""
    column = int(top.typed.argmax())
    heading = top.cells[header][column]
    if not heading:
        return np.zeros(len(cells), bool)
    return (text(cells.iloc[:, column]) == heading).to_numpy(bool)


def _columns_kept(names: list[str], filled: Mask) -> Mask:
    """Those with a name, and those that are mostly filled."""
    headed = np.array([bool(name.strip()) for name in names])
    kept = headed | (filled.mean(axis=0) > 0.5)
    header_width = np.max(np.flatnonzero(headed) + 1, initial=0)
    if kept[header_width:].any():
        raise InputError(
            "its rows have more cells than its header. A decimal comma in a comma-separated file needs quotes"
        )
    return kept
