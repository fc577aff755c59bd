"""A file's cells under their column names, and the choice of a column or of rows."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field

from flexgym.errors import InputError, listing
from flexgym.schema import Schema


class FileOptions(Schema):
    where: dict[str, str | int | float] = Field(
        default_factory=dict, description="Keep the rows in which a column has a value."
    )
    timezone: str | None = Field(
        None, description="A name such as `Europe/Berlin`, `UTC`, or an offset such as `+01:00`."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="`dmy`, `mdy` or `ymd`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark: `.` or `,`.")
    unit: str | None = Field(
        None, description="Such as `kW`, `MWh`, `EUR/MWh` or `ct/kWh`. Default: from the column's name."
    )
    sheet: str | None = Field(None, description="A workbook's sheet. Default: all, if they have the same columns.")
    encoding: str | None = Field(None, description="Default: UTF-8, UTF-16 or UTF-32, and else Windows-1252.")


@dataclass
class Sheet:
    cells: pd.DataFrame  # text, or typed values
    name: str
    notes: list[str] = field(default_factory=list)
    separator: str = ""
    overlong: int = 0  # rows left out because they have more cells than the header

    @classmethod
    def named(cls, cells: pd.DataFrame, names: Sequence[str], name: str) -> Self:
        unique: list[str] = []
        for position, given in enumerate(names, 1):
            given = " ".join(given.split()) or f"column {position}"
            unique.append(f"{given} ({position})" if given in unique else given)
        return cls(cells.set_axis(unique, axis=1), name)

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def sample(self, name: str) -> pd.Series:
        """Some of the column's filled cells, from all over it."""
        cells = self.cells[name].iloc[:: max(len(self.cells) // 500, 1)]
        return cells[text(cells) != ""]

    def keep(self, where: dict[str, Any]) -> None:
        for key, wanted in where.items():
            name = choose("--where", key, self.names)
            values = text(self.cells[name])
            present = list(values.unique())
            matches = [value for value in present if value == str(wanted)] or [
                value for value in present if fold(value) in (fold(str(wanted)), f"{wanted}.0")
            ]
            if not matches:
                raise InputError(f"--where: no row has {wanted!r} in {name!r}. Choices: {listing(map(repr, present))}")
            self.cells = self.cells[values.isin(matches)].reset_index(drop=True)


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
            raise InputError(f"{option} {wanted!r} fits several: {listing(map(repr, matches))}")
    raise InputError(f"{option}: there is no {wanted!r}. Choices: {listing(map(repr, names))}")


def only(option: str, what: str, candidates: Sequence[str], names: Sequence[str]) -> str:
    if len(candidates) != 1:
        cause = f"several columns could hold {what}" if candidates else f"no column seems to hold {what}"
        raise InputError(f"{cause}. Choose one with {option}: {listing(map(repr, candidates or names))}")
    return candidates[0]
