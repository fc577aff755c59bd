"""A file's cells under their column names, and the choice of a column or of rows."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from flexgym.data.readers.limits import limit
from flexgym.data.readers.spelling import named
from flexgym.errors import InputError, listing
from flexgym.support.arrays import Integers, Mask, Vector
from flexgym.support.notes import Note, Topic

TOTAL = r"(?i)(grand |sub-? ?)?(totals?|totaal|totale|totalt|sum|summe|summa|somme|gesamt(summe)?|razem|合計)( \w+)?:?"
# What a format knows of each row stands in hidden columns, which no file can name and no option can choose.
HIDDEN = "\0"
DURATION = f"{HIDDEN}duration"  # in seconds
REVISION = f"{HIDDEN}revision"  # of two rows for one time, the higher replaces the lower
DIRECTION = f"{HIDDEN}direction"  # rows that flow opposite ways are never added up
FILE = f"{HIDDEN}file"


@dataclass
class Sheet:
    """A file's cells, before their meaning is known."""

    cells: pd.DataFrame  # text, or typed values
    name: str
    notes: list[Note] = field(default_factory=list)
    separator: str = ""
    overlong: int = 0  # rows left out because they have more cells than the header
    tables: int = 1  # how many, with one header, were joined
    doubt: str = ""  # about its encoding
    labels: Sequence[str] = ()  # the columns that tell one series from another, as far as the format says
    titles: Sequence[str] = ()  # the lines above the header

    @classmethod
    def named(cls, cells: pd.DataFrame, names: Sequence[str], name: str) -> Self:
        unique: list[str] = []
        for position, given in enumerate(names, 1):
            given = " ".join(given.split()) or f"column {position}"
            unique.append(f"{given} ({position})" if given in unique else given)
        return cls(cells.set_axis(unique, axis=1), name)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, name: str) -> Self:
        limit(rows=len(frame), columns=frame.shape[1])
        if frame.empty:
            raise InputError("it has no rows")
        if isinstance(frame.index, pd.PeriodIndex):
            frame = frame.to_timestamp()
        if frame.index.dtype.kind not in "iu":
            index_names = frame.index.names if any(frame.index.names) else "time"
            frame = frame.rename_axis(index_names).reset_index(allow_duplicates=True)
        names = [" ".join(map(str, column)).strip() if isinstance(column, tuple) else str(column) for column in frame]
        return cls.named(frame.reset_index(drop=True), names, name)

    @property
    def names(self) -> list[str]:
        return [name for name in self.cells.columns if not name.startswith(HIDDEN)]

    def hidden(self, name: str) -> Vector:
        """The numbers of a hidden column, or NaN where the format gave none."""
        if name not in self.cells:
            return np.full(len(self.cells), np.nan)
        return self.cells[name].to_numpy(float, na_value=np.nan)

    def sample(self, name: str) -> pd.Series:
        """Some of the column's filled cells, from all over it."""
        cells = self.cells[name].iloc[:: max(len(self.cells) // 500, 1)]
        return cells[text(cells) != ""]

    def keep(self, where: Mapping[str, object]) -> Integers:
        """Keep the rows that match. Returns a label for each, which tells apart the values that were asked for."""
        labels = np.zeros(len(self.cells), np.int64)
        for key, given in where.items():
            name = choose("where", key, self.names)
            numbers = dict[str, int]()
            values = text(self.cells[name])
            present = list(values.unique())
            for number, wanted in enumerate(given if isinstance(given, list) else [given]):
                numbers |= dict.fromkeys(_matching(wanted, present, name), number)
            kept = values.isin(list(numbers)).to_numpy(bool)
            labels = labels[kept] * (len(present) + 1) + values[kept].map(numbers).to_numpy(np.int64)
            self.cells = self.cells[kept].reset_index(drop=True)
        return labels

    def drop_totals(self) -> Mask:
        """Take out the rows that are labelled as sums of others. Returns which those were."""
        found = np.zeros(len(self.cells), bool)
        for name in self.names:
            if self.cells[name].dtype.kind in "iufbM":
                continue
            labelled = text(self.cells[name]).str.fullmatch(TOTAL).to_numpy(bool)
            found |= labelled & (labelled.sum() <= max(len(labelled) / 10, 1))  # more would be a series of its own
        self.cells = self.cells[~found].reset_index(drop=True)
        return found


def _matching(wanted: object, present: list[str], column: str) -> list[str]:
    """The cells that are as wanted: exactly, or else in any case, or as a whole number that was stored with ".0"."""
    exact = [value for value in present if value == str(wanted)]
    matches = exact or [value for value in present if fold(value) in (fold(str(wanted)), f"{wanted}.0")]
    if not matches:
        choices = listing(map(repr, present))
        raise InputError(f"{named('where')}: no row has {wanted!r} in {column!r}. Choices: {choices}")
    return matches


def joined(sheets: Sequence[Sheet], name: str) -> Sheet:
    """Files of one layout, in order."""
    first = sheets[0]
    for other in sheets:
        if set(other.names) != set(first.names):
            odd = listing(map(repr, sorted(set(other.names) ^ set(first.names))), 4)
            raise InputError(f"{first.name} and {other.name} differ in the columns {odd}. Name files of one layout")
    notes = list(dict.fromkeys(note for one in sheets for note in one.notes))
    if len(sheets) > 1:
        names = listing([one.name for one in sheets], 5)
        notes.append(Note(Topic.DATA, f"Read {len(sheets)} files as one: {names}."))
    cells = pd.concat([one.cells for one in sheets], ignore_index=True)
    if len(sheets) > 1:
        cells[FILE] = np.array([one.name for one in sheets], object).repeat([len(one.cells) for one in sheets])
    overlong = sum(one.overlong for one in sheets)
    return replace(
        first, cells=cells, name=name, notes=notes, overlong=overlong, doubt=max(one.doubt for one in sheets)
    )


def text(cells: pd.Series) -> pd.Series:
    return cells.astype("string").fillna("").str.strip()


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def choose(option: str, wanted: str, names: Sequence[str]) -> str:
    """The name that is given whole, or in any case, or by a part that no other has."""
    key = fold(wanted)
    for matches in (
        [name for name in names if name == wanted],
        [name for name in names if fold(name) == key],
        [name for name in names if fold(name).startswith(key)],
        [name for name in names if key in fold(name)],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{named(option)} {wanted!r} fits several: {listing(map(repr, matches))}")
    raise InputError(f"{named(option)}: there is no {wanted!r}. Choices: {listing(map(repr, names))}")


def only(option: str, what: str, candidates: Sequence[str], names: Sequence[str]) -> str:
    if len(candidates) != 1:
        raise no_single_column(option, what, candidates, names)
    return candidates[0]


def no_single_column(option: str, what: str, candidates: Sequence[str], names: Sequence[str]) -> InputError:
    cause = f"several columns could hold {what}" if candidates else f"no column seems to hold {what}"
    return InputError(f"{cause}. Choose one with {named(option)}: {listing(map(repr, candidates or names))}")
