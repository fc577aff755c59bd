"""Spreadsheets, and the zip archives that they are."""

import io
import re
import zipfile
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

import pandas as pd

from flexgym.data.readers.header import TableChoiceError, with_header
from flexgym.data.readers.limits import limit
from flexgym.data.readers.options import FileOptions
from flexgym.data.readers.sheet import Sheet, choose
from flexgym.data.readers.spelling import named
from flexgym.errors import InputError, listing
from flexgym.support.notes import Note, Topic

DENSE = 2  # a workbook's cells take about so many times the memory of a CSV's


def is_one(archive: zipfile.ZipFile) -> bool:
    limit(bytes=sum(member.file_size for member in archive.infolist()))
    return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def unzipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise InputError("the archive is encrypted. Unpack it with its password, and name what it holds")
    try:
        with archive.open(member) as file:
            return file.read(member.file_size)
    except NotImplementedError:
        method = "Deflate64" if member.compress_type == 9 else f"method {member.compress_type}"
        raise InputError(f"the archive is packed by {method}, which Python cannot read. Unpack it first") from None


def read(raw: bytes, name: str, options: FileOptions) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    if raw.startswith(b"PK"):
        _check_size(zipfile.ZipFile(io.BytesIO(raw)))
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        titles = [choose("sheet", options.sheet, book.sheet_names)] if options.sheet else book.sheet_names
        tables = {title: book.get_sheet_by_name(title) for title in titles}
    except CalamineError as error:
        raise InputError(f"it is not a workbook that can be read: {error}") from None
    limit(
        cells=DENSE * sum(one.height * one.width for one in tables.values()),
        columns=max(one.width for one in tables.values()),
    )
    sheets = {}
    failure = InputError("it is empty")
    for title, table in tables.items():
        try:
            sheets[title] = with_header(_cells(table.to_python()), name, options)
        except TableChoiceError:
            raise
        except InputError as error:  # a cover sheet, unless all are
            failure = error
    if not sheets:
        raise failure
    first, *others = sheets.values()
    if any(other.names != first.names for other in others):
        raise InputError(f"it has several tables. Choose one with {named('sheet')}: {listing(map(repr, sheets))}")
    first.cells = pd.concat([sheet.cells for sheet in sheets.values()], ignore_index=True)
    if len(tables) > 1:
        first.notes.append(Note(Topic.DATA, f"Read the sheets {listing(map(repr, sheets))}."))
    return first


def _cells(rows: Sequence[Sequence[object]]) -> pd.DataFrame:
    return pd.DataFrame([[_as_meant(cell) for cell in row] for row in rows], dtype=object)


def _as_meant(cell: object) -> object:
    """A time of day is stored as a share of a day. So a typed 24:00 comes back as a duration, or as a date in 1900."""
    if isinstance(cell, date) and cell.year <= 1900:
        clock = cell.time() if isinstance(cell, datetime) else time()
        cell = timedelta(days=1, hours=clock.hour, minutes=clock.minute, seconds=clock.second)
    if isinstance(cell, timedelta) and timedelta() <= cell < timedelta(hours=26):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return cell


def _check_size(archive: zipfile.ZipFile) -> None:
    """The library makes room for every cell up to the furthest, and copies each shared text, without a limit."""
    if not is_one(archive):
        raise InputError("it is an archive within an archive. Unpack it first")
    parts = {one.filename: unzipped(archive, one) for one in archive.infolist() if one.filename.endswith(".xml")}
    texts = [len(text) for text in re.split(rb"<(?:\w+:)?si[ >/]", parts.get("xl/sharedStrings.xml", b""))[1:]]
    for part in (content for name, content in parts.items() if "worksheets/" in name):
        filled = re.findall(rb'c [^>]*?r="([A-Z]+)(\d{1,9})"[^>]*(?<!/)>', part)  # a style alone takes no room
        letters = max({one for one, _ in filled}, key=lambda one: (len(one), one), default=b"A")
        width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
        height = max((int(row) for _, row in filled), default=1)
        shared = map(int, re.findall(rb't="s"[^>]*>\s*<(?:\w+:)?v>(\d{1,9})', part))
        limit(bytes=sum(texts[index] for index in shared if index < len(texts)))
        limit(cells=DENSE * width * height)
