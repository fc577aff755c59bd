"""Read a column of numbers, whichever marks it uses for decimals and thousands."""

import re

import numpy as np
import pandas as pd

from flexgym.data.readers.sheet import Sheet, text
from flexgym.data.readers.spelling import named
from flexgym.data.readers.units import APPARENT, NOT_ELECTRIC, unit_in
from flexgym.errors import InputError, listing
from flexgym.support.arrays import Mask, Vector
from flexgym.support.notes import Note, Topic

MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "n/e", "nan", "nat", "null", "none", "?", "<na>"}
UNITS = re.compile(r"(?i)(?:.*[ _])?(?:units?|uom|einheit|unité|unidad|eenheid|enhet)(?:[ _]?of[ _]?measure\w*)?")
SPACES = " '\u00a0\u202f\u2009\u2019"
MONEY = "$\u20ac\u00a3\u00a5"
ABOUT = "(?:[~\u2248]|ca[.]|approx[.]?) ?"
NUMBER = re.compile(
    rf"(?:{ABOUT})?[-+\u2212(]?[{MONEY}]? ?-?[.,]?\d[\d.,{SPACES}]*"
    rf"(?:[eE][-+]?\d+)?[-)]?[{SPACES}]?(?:[{MONEY}]|[kMG]?Wh?)?"
)
# What only one reading allows: a decimal point, or a decimal comma.
FORMS = {
    mark: rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})?"
    rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    for mark, other in ((".", ","), (",", "."))
}


def is_numeric(sheet: Sheet, name: str) -> bool:
    cells = sheet.sample(name)
    if cells.dtype.kind in "iufbM":
        return cells.dtype.kind in "iuf" and len(cells) > 0
    given = [cell for cell in text(cells) if cell.casefold() not in MISSING]
    return bool(given) and sum(bool(NUMBER.fullmatch(cell)) for cell in given) / len(given) >= 0.8


def read_numbers(sheet: Sheet, name: str, decimal: str | None) -> Vector:
    """NaN for a cell that holds no number."""
    cells = sheet.cells[name]
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(float, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)
    typed = _typed(cells)
    digits, negative = _digits(text(cells).where(~typed, ""))
    fits = {
        mark: (digits.str.fullmatch(form) & digits.str.contains(r"^[.,]?\d")).to_numpy(bool)
        for mark, form in FORMS.items()
    }
    mark = decimal or _decimal_mark(sheet, name, digits, fits)
    thousands = "," if mark == "." else "."
    plain = digits.where(fits[mark], "nan").str.replace(thousands, "", regex=False).str.replace(",", ".", regex=False)
    values = plain.to_numpy(object).astype(float) * np.where(negative, -1, 1) + 0.0  # the sum turns -0 into 0
    values[typed] = cells[typed].to_numpy(float)
    return np.where(np.isfinite(values), values, np.nan)


def unit_of(sheet: Sheet, name: str) -> str | None:
    """The unit that a column's cells carry, or else its heading, or else a column of units, or else the title."""
    if sheet.cells[name].dtype.kind not in "iuf":
        cells = text(sheet.cells[name])
        units = set(cells[cells.str.contains(r"\d\s?[kMG]?Wh?$")].str.replace(r"^.*\d\s?", "", regex=True))
        if len(units) > 1:
            raise InputError(f"{name!r} mixes the units {' and '.join(sorted(units))}")
        if units:
            return units.pop()
    if in_heading := unit_in(name):
        return in_heading
    columns = [other for other in sheet.names if UNITS.fullmatch(other)] or _columns_of_units(sheet)
    if len(columns) != 1:
        return _in_title(sheet)
    given = {unit.lower(): cell for cell in text(sheet.cells[columns[0]]).unique() if (unit := _any_unit(cell))}
    if len(given) > 1:
        raise InputError(
            f"{name!r} mixes units. Choose with {named('where', columns[0])}=VALUE (one of {listing(given.values())})"
        )
    return next(map(_any_unit, given.values()), None) or _in_title(sheet)


def _any_unit(cell: str) -> str | None:
    return unit_in(cell) or (cell if APPARENT.search(cell) or NOT_ELECTRIC.search(cell) else None)


def _columns_of_units(sheet: Sheet) -> list[str]:
    """Those whose cells hold a unit and nothing else, whatever the language of their heading."""

    def is_unit(cell: str) -> bool:
        return unit_in(cell) == cell or bool(APPARENT.fullmatch(cell) or NOT_ELECTRIC.fullmatch(cell))

    worded = [name for name in sheet.names if sheet.cells[name].dtype.kind not in "iufbM"]
    samples = {name: set(text(sheet.sample(name))) for name in worded}
    return [name for name, cells in samples.items() if cells and all(map(is_unit, cells))]


def _in_title(sheet: Sheet) -> str | None:
    """The one unit that the lines above the table name. After a number it measures that, as in "Plant of 5 kW"."""
    units = {
        unit for line in sheet.titles if (unit := unit_in(line)) and not re.search(rf"\d\W*{re.escape(unit)}", line)
    }
    if len(units) != 1:
        return None
    [unit] = units
    note = Note(Topic.DATA, f"Its unit is taken from the title above the table: {unit}.")
    if note not in sheet.notes:
        sheet.notes.append(note)
    return unit


def _typed(cells: pd.Series) -> Mask:
    """Which cells are numbers already."""
    if cells.dtype != object:
        return np.zeros(len(cells), bool)
    return np.array([hasattr(cell, "__float__") and not isinstance(cell, bool) for cell in cells], bool)


def _digits(cells: pd.Series) -> tuple[pd.Series, Mask]:
    cells = cells.str.replace(rf"^{ABOUT}", "", regex=True)
    cells = cells.str.replace("\u2212", "-", regex=False).str.replace(rf"[{SPACES}{MONEY}]|[kMG]?Wh?$", "", regex=True)
    negative = cells.str.contains(r"^-|-$|^\(.*\)$").to_numpy(bool)
    return cells.str.replace(r"^[-+(]|[-)]$", "", regex=True), negative


def _decimal_mark(sheet: Sheet, name: str, digits: pd.Series, fits: dict[str, Mask]) -> str:
    """As the column shows it, or else the other columns do, or else the separator."""
    choices = f"{named('decimal')} . or {named('decimal')} ,"
    point = fits["."] & ~fits[","]
    comma = fits[","] & ~fits["."]
    if point.any() and comma.any():
        examples = f"{digits[point].iloc[0]} and {digits[comma].iloc[0]}"
        raise InputError(f"{name!r} has both decimal marks, as in {examples}. Choose one with {choices}")
    open_to_both = fits["."] & digits.str.contains("[.,]").to_numpy(bool)
    if point.any() or comma.any() or not open_to_both.any():
        return "," if comma.any() else "."
    if mark := _mark_of_sheet(sheet, digits):
        return mark
    if sheet.separator in ("", ",") and not digits.str.contains(",").any():
        return "."
    example = digits[open_to_both].iloc[0]
    raise InputError(f"{example} in {name!r} could have a decimal mark or a thousands mark. Choose with {choices}")


def _mark_of_sheet(sheet: Sheet, digits: pd.Series) -> str | None:
    """The decimal mark, if the sheet's written numbers show just one."""
    samples = [sheet.sample(name) for name in sheet.names if is_numeric(sheet, name)]
    written = [text(cells[~_typed(cells)]) for cells in samples if cells.dtype.kind not in "iuf"]
    seen, _ = _digits(pd.concat([digits[:1], *written]))
    point = seen.str.fullmatch(FORMS["."]).to_numpy(bool)
    comma = seen.str.fullmatch(FORMS[","]).to_numpy(bool)
    shows_point = (point & ~comma).any()
    shows_comma = (comma & ~point).any()
    if shows_point == shows_comma:
        return None
    return "." if shows_point else ","
