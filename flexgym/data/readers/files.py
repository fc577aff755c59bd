"""Open a file of any supported kind, or several of one layout, as one sheet of cells."""

import codecs
import csv
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import pandas as pd

from flexgym.data.readers.formats import delimited, epw, markup, nem12, parquet, records, workbook
from flexgym.data.readers.limits import MOST, limit
from flexgym.data.readers.options import FileOptions
from flexgym.data.readers.paths import files_in, paths_in
from flexgym.data.readers.sheet import Sheet, joined
from flexgym.data.readers.spelling import named
from flexgym.errors import InputError
from flexgym.support.notes import Topic, warning

DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, csv.Error, pd.errors.ParserError)
NO_DATA = re.compile(r"(?i)(readme|licen[cs]e|thumbs\.db|desktop\.ini|[.~]).*|.*\.(pdf|md|html?|png|jpe?g|docx?)")


@contextmanager
def opened(source: object, options: FileOptions) -> Iterator[Sheet]:
    """What goes wrong with a sheet may come of its encoding, so errors tell of any doubt about that."""
    sheet = open_sheet(source, options)
    try:
        yield sheet
    except InputError as error:
        raise InputError(f"{error}. {sheet.doubt}" if sheet.doubt else str(error)) from None


def open_sheet(source: object, options: FileOptions) -> Sheet:
    if isinstance(source, pd.Series | pd.DataFrame):
        frame = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
        return Sheet.of_frame(frame, "the DataFrame")
    paths = [path.expanduser() for path in paths_in(source)]
    if not paths:
        raise InputError(f"expected a path, a list of paths or a DataFrame, got {type(source).__name__}")
    sheets = list[Sheet]()
    size = 0
    try:
        for name, raw in _contents(paths):
            size += len(raw)
            limit(bytes=size, files=len(sheets) + 1)
            try:
                sheets.append(_from_bytes(raw, name, options))
            except InputError as error:
                is_only_file = len(paths) == 1 and name == paths[0].name
                raise InputError(str(error) if is_only_file else f"{name}: {error}") from None
            limit(rows=sum(len(one.cells) for one in sheets), cells=sum(one.cells.size for one in sheets))
    except DAMAGE as error:
        raise InputError(f"it cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if not sheets:
        raise InputError("it holds no file of data")
    return joined(sheets, paths[0].name if len(paths) == 1 else f"{len(paths)} files")


def _contents(paths: Sequence[Path]) -> Iterator[tuple[str, bytes]]:
    for path in paths:
        if not path.exists():
            raise InputError(f"there is no such file as {path}" if len(paths) > 1 else "there is no such file")
        for file in files_in(path):
            if file == path or not NO_DATA.fullmatch(file.name):
                limit(bytes=file.stat().st_size)
                yield from _unpacked(file.name, file.read_bytes())


def _unpacked(name: str, raw: bytes) -> Iterator[tuple[str, bytes]]:
    if raw.startswith(b"\x1f\x8b"):
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MOST["bytes"] + 1)
    if not raw.startswith(b"PK\x03\x04") or workbook.is_one(archive := zipfile.ZipFile(io.BytesIO(raw))):
        yield name, raw
        return
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        if not member.is_dir() and not NO_DATA.fullmatch(PurePosixPath(member.filename).name):
            yield member.filename, workbook.unzipped(archive, member)


def _from_bytes(raw: bytes, name: str, options: FileOptions) -> Sheet:
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
        return workbook.read(raw, name, options)
    if raw.startswith(b"PAR1"):
        return parquet.read(raw, name)
    text, doubt = _decode(raw, options.encoding)
    file_format = next((one for one in (markup, records, nem12, epw) if one.SIGN.match(text)), delimited)
    sheet = file_format.read(text, name, options)
    if doubt:
        sheet.doubt = doubt
        sheet.notes.insert(0, warning(Topic.DATA, doubt))
    return sheet


def _decode(raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and a sentence on any doubt about its encoding."""
    doubt = ""
    chosen = encoding or json.detect_encoding(raw)
    try:
        codecs.lookup(chosen)
        text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"{named('encoding')} {encoding!r} is not the name of an encoding") from None
    except UnicodeError as error:
        if chosen != "utf-8" or encoding:
            raise InputError(f"it is not valid {chosen}: {error}. Name its {named('encoding')}") from None
        text = raw.decode("cp1252", errors="replace")
        doubt = _doubt(raw)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if text[:10_000].count("\x00") > 10:
        raise InputError("it is not a CSV, xlsx, Parquet, JSON or XML file")
    limit(rows=max(text.count("\n"), text.count("\r")))
    return text.replace("\x00", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), doubt


def _doubt(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    guess = from_bytes(raw[:20_000].rpartition(b"\n")[0]).best()
    like = f", such as {guess.encoding}" if guess and guess.encoding not in ("cp1252", "ascii") else ""
    return f"It is not UTF-8 and was read as Windows-1252. If its names look wrong, give its {named('encoding')}{like}."
