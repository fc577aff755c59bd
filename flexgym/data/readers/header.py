"""Find a table's header among its titles, comments and rows of units."""

import re

import numpy as np
import pandas as pd

from flexgym.data.readers.numbers import MISSING, NUMBER
from flexgym.data.readers.sheet import Sheet, text
from flexgym.data.readers.stamps import looks_like_time
from flexgym.data.readers.wide import intervals_in
from flexgym.errors import InputError

SAMPLE = 600  # the header lies within so many lines
UNIT = re.compile(
    r"[(\[]?\s*(\S{1,4}\s*/\s*)?[kMG]?Wh?\s*[)\]]?|[(\[].*[)\]]|%|(power|energy|price) \(.*\)", re.IGNORECASE
)


def with_header(cells: pd.DataFrame, name: str) -> Sheet:
    if cells.empty:
        raise InputError("it is empty")
    filled = np.column_stack([(text(cells[column]) != "").to_numpy(bool) for column in cells])
    comment = text(cells.iloc[:, 0]).str.match(r"#(?!N/A|VALUE|REF|DIV|NUM|NV|#)").to_numpy(bool)
    rows = np.flatnonzero(filled.any(axis=1))
    top = [[str(cell).strip() for cell in row] for row in cells.iloc[rows[:SAMPLE]].to_numpy(object)]
    values = np.array(
        [[bool(NUMBER.fullmatch(cell)) or looks_like_time(cell) for cell in row] for row in top], bool
    ).reshape(len(top), cells.shape[1])
    values[comment[rows[:SAMPLE]]] = False
    for row in np.flatnonzero(values.sum(axis=1) >= 23)[:1]:  # the hours of a day may be headings
        if (day := intervals_in(top[row])) and not np.delete(values[row], day.positions).any():
            values[row] = False
    words = (
        np.array([[cell.casefold() not in MISSING for cell in row] for row in top], bool).reshape(values.shape)
        & ~values
    )
    bulk = np.flatnonzero(values.any(axis=1))
    if len(bulk) == 0:
        raise InputError(f"it has no row of times or numbers in its first {SAMPLE} lines")
    typed = values[bulk[-max(min(len(bulk) // 2, 50), 1) :]].mean(axis=0) >= 0.5  # the columns of times and numbers
    data = (values[:, typed].mean(axis=1) >= 0.5) & (words[:, typed].mean(axis=1) < 0.25)
    runs = data & np.r_[data[1:], True] & np.r_[data[2:], True, True][: len(data)]
    first = int(runs.argmax() if runs.any() else data.argmax())
    units = [all(UNIT.fullmatch(cell) for cell in np.array(row)[typed] if cell) for row in top[:first]]
    headers = [
        row
        for row in range(first)
        if words[row, typed].mean() >= 0.5 and not values[row, typed].any() and not units[row]
    ]
    plain = [row for row in headers if not comment[rows[row]]]
    # Of the rows that could be the header, the last of the fullest is. A comment counts only if nothing else could.
    header = max(
        plain or [row for row in headers if words[row, typed].all()],
        key=lambda row: (words[row, typed].sum(), row),
        default=None,
    )
    if header is None:
        names, begin = [""] * cells.shape[1], rows[first]
    else:
        names, begin = [top[header][0].lstrip("# "), *top[header][1:]], rows[header] + 1
        if header + 1 < first and units[header + 1]:
            names = [f"{name} {unit}" for name, unit in zip(names, top[header + 1], strict=True)]
            begin = rows[header + 1] + 1
    body = filled.any(axis=1) & ~comment & (np.arange(len(cells)) >= begin)
    if header is not None:  # files that were joined repeat it
        body &= (text(cells.iloc[:, int(typed.argmax())]) != top[header][typed.argmax()]).to_numpy(bool) | (
            top[header][typed.argmax()] == ""
        )
    named = np.array([bool(name.strip()) for name in names])
    kept = named | (filled[body].mean(axis=0) > 0.5) if header is not None else filled[body].any(axis=0)
    overlong = body & filled[:, ~kept & (np.arange(len(kept)) > np.flatnonzero(kept).max())].any(axis=1)
    beyond = kept & ~named & (np.arange(len(kept)) > np.flatnonzero(np.r_[True, named]).max() - 1)
    if header is not None and beyond.any():
        raise InputError(
            "its rows have more cells than its header. A decimal comma in a comma-separated file needs quotes"
        )
    sheet = Sheet.named(
        cells.loc[body & ~overlong, kept].reset_index(drop=True),
        [name for name, keep in zip(names, kept, strict=True) if keep],
        name,
    )
    sheet.overlong = int(overlong.sum())
    return sheet
