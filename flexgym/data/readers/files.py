"""Open a file of any supported kind as one sheet of cells."""

import codecs
import csv
import gzip
import io
import json
import warnings
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from flexgym.data.readers.header import SAMPLE, with_header
from flexgym.data.readers.sheet import FileOptions, Sheet, choose
from flexgym.errors import InputError, listing

MAX_BYTES, MAX_ROWS, MAX_COLUMNS = 200_000_000, 5_000_000, 2000
SEPARATORS = "\t;|,"  # a comma comes last, since it may be a decimal mark


def open_sheet(source: Any, options: FileOptions) -> Sheet:
    if isinstance(source, pd.Series | pd.DataFrame):
        return _from_frame(
            source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source, "the DataFrame"
        )
    if not isinstance(source, str | Path):
        raise InputError(f"expected a file's path or a DataFrame, got {type(source).__name__}")
    path = Path(source).expanduser()
    try:
        if not path.is_file():
            raise InputError("it is a folder, not a file" if path.is_dir() else "there is no such file")
        _limit(path.stat().st_size)
        return _from_bytes(path.read_bytes(), path.name, options)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, csv.Error, pd.errors.ParserError) as error:
        raise InputError(f"it cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _limit(size: int, rows: int = 0, columns: int = 0) -> None:
    for count, most, what in ((size, MAX_BYTES, "bytes"), (rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > most:
            raise InputError(f"it is past the limit of {most:,} {what}")


def _from_bytes(raw: bytes, name: str, options: FileOptions) -> Sheet:
    if raw.startswith(b"\x1f\x8b"):
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_BYTES + 1)
        _limit(len(raw))
    if raw.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        _limit(sum(member.file_size for member in archive.infolist()))
        names = [member for member in archive.namelist() if not member.endswith("/") and "__MACOSX" not in member]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return _from_workbook(raw, name, options)
        if len(names) != 1:
            raise InputError(f"the archive holds {len(names)} files ({listing(names, 5)}). Unpack it and name one")
        raw = archive.read(names[0])
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
        return _from_workbook(raw, name, options)
    if raw.startswith(b"PAR1"):
        return _from_parquet(raw, name)
    text, notes = _decode(raw, options.encoding)
    sheet = _from_json(text, name) if _is_json(text) else _from_text(text, name)
    sheet.notes[:0] = notes
    return sheet


def _decode(raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    notes, chosen = [], encoding or json.detect_encoding(raw)
    try:
        codecs.lookup(chosen)
        text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not the name of an encoding") from None
    except UnicodeError as error:
        if chosen != "utf-8" or encoding:
            raise InputError(f"it is not valid {chosen}: {error}. Name its --encoding") from None
        text = raw.decode("cp1252", errors="replace")
        notes.append("It is not UTF-8 and was read as Windows-1252. If its names look wrong, give its --encoding.")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if text[:10_000].count("\x00") > 10:
        raise InputError("it is not a CSV, xlsx, Parquet or JSON file")
    return text.replace("\x00", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), notes


def _from_text(text: str, name: str) -> Sheet:
    _limit(0, text.count("\n"))
    lines = [
        line for line in text[:2_000_000].split("\n")[:SAMPLE] if line.strip() and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise InputError("it is empty")

    def split(separator: str) -> list[list[str]]:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))

    def evenness(separator: str) -> float:
        """The share of the later lines that it splits into the usual number of cells, if that is several."""
        rows = split(separator)[-max(len(lines) // 2, 3) :]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        return min(count / len(rows), 0.7) * (width > 1)

    separator = max(SEPARATORS, key=evenness)
    if not evenness(separator):
        raise InputError("it has only one column. Cells must be separated by commas, semicolons, tabs or bars")
    width = max(map(len, split(separator)))
    _limit(0, columns=width)
    with warnings.catch_warnings(record=True) as overlong:
        warnings.simplefilter("always", pd.errors.ParserWarning)
        # A first line of the full width keeps the parser from taking a title's width for the table's.
        cells = pd.read_csv(
            io.StringIO(f"{separator.join(['_'] * (width + 1))}\n{text}"),
            sep=separator,
            dtype=str,
            na_filter=False,
            skipinitialspace=True,
            on_bad_lines="warn",
        )
    sheet = with_header(cells.fillna(""), name)
    sheet.separator = separator
    sheet.overlong += sum(str(warning.message).count("Skipping line") for warning in overlong)
    return sheet


def _is_json(text: str) -> bool:
    start = "".join(text[:200].split())
    return start.startswith(('{"', "[{", "[]", "{}"))


def _from_json(text: str, name: str) -> Sheet:
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON, and may have been cut short: {error}") from None
    lists = document.values() if isinstance(document, dict) else [document]
    found = [one for one in lists if isinstance(one, list) and one and all(isinstance(row, dict) for row in one)]
    if len(found) != 1:
        raise InputError(f"JSON must hold one list of records, as ACN-Data's `_items` is, but it has {len(found)}")
    records = [{key: value for key, value in row.items() if not isinstance(value, list | dict)} for row in found[0]]
    _limit(0, len(records), len(set().union(*records)))
    return _from_frame(pd.DataFrame(records), name)


def _from_parquet(raw: bytes, name: str) -> Sheet:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        _limit(
            file.metadata.num_rows * file.metadata.num_columns * 2, file.metadata.num_rows, file.metadata.num_columns
        )
        return _from_frame(file.read().to_pandas(), name)
    except pyarrow.ArrowException as error:
        raise InputError(f"it is not a valid Parquet file: {error}") from None


def _from_workbook(raw: bytes, name: str, options: FileOptions) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        titles = [choose("--sheet", options.sheet, book.sheet_names)] if options.sheet else book.sheet_names
        tables = {title: book.get_sheet_by_name(title) for title in titles}
    except CalamineError as error:
        raise InputError(f"it is not a workbook that can be read: {error}") from None
    _limit(
        sum(table.height * table.width for table in tables.values()) * 10,
        columns=max(table.width for table in tables.values()),
    )
    sheets, failure = {}, InputError("it is empty")
    for title, table in tables.items():
        try:
            sheets[title] = with_header(pd.DataFrame(table.to_python(), dtype=object), name)
        except InputError as error:  # a cover sheet, unless all are
            failure = error
    if not sheets:
        raise failure
    first, *others = sheets.values()
    if any(other.names != first.names for other in others):
        raise InputError(f"it has several tables. Choose one with --sheet: {listing(map(repr, sheets))}")
    first.cells = pd.concat([sheet.cells for sheet in sheets.values()], ignore_index=True)
    first.notes += [f"Read the sheets {listing(map(repr, sheets))}."] * (len(tables) > 1)
    return first


def _from_frame(frame: pd.DataFrame, name: str) -> Sheet:
    _limit(0, *frame.shape)
    if frame.empty:
        raise InputError("it has no rows")
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis(frame.index.names if any(frame.index.names) else "time").reset_index(
            allow_duplicates=True
        )
    names = [" ".join(map(str, column)).strip() if isinstance(column, tuple) else str(column) for column in frame]
    return Sheet.named(frame.reset_index(drop=True), names, name)
