"""JSON, however deep its table lies: as records, as rows, or as a list for each column."""

import json
import re
from collections import defaultdict
from typing import Any

import pandas as pd

from flexgym.data.readers.header import is_value
from flexgym.data.readers.limits import limit
from flexgym.data.readers.sheet import FileOptions, Sheet
from flexgym.data.readers.stamps import looks_like_time
from flexgym.errors import InputError, listing

SIGN = re.compile(r'\s*(\{\s*["}]|\[\s*[{\[\]])')
Tables = dict[tuple[str, ...], list[dict[str, Any]]]


def read(text: str, name: str, options: FileOptions) -> Sheet:
    tables: Tables = defaultdict(list)
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.split("\n") if line.strip()]
        _collect(document, (), {}, tables)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"it is not valid JSON, and may have been cut short: {error}") from None
    timed = [path for path, rows in tables.items() if any(map(_is_time, rows[0].values()))] or list(tables)
    if not timed:
        raise InputError("its JSON holds no list of records")
    # A record's details, such as ACN-Data's `userInputs`, are no table. A day's values are, and its record is not.
    longest = max(len(tables[path]) for path in timed)
    timed = [path for path in timed if 2 * len(tables[path]) > longest or not any(_within(one, path) for one in timed)]
    timed = [path for path in timed if not any(_within(path, one) for one in timed)]
    if (options.table or 1) > len(timed) or (len(timed) > 1 and options.table is None):
        choices = listing(f"{number} for {'.'.join(path)!r}" for number, path in enumerate(timed, 1))
        raise InputError(f"it holds {len(timed)} tables. Choose one with --table: {choices}")
    rows = tables[timed[(options.table or 1) - 1]]
    width = len(set().union(*rows))
    limit(rows=len(rows), columns=width, cells=len(rows) * width)
    limit(bytes=sum(len(value) for row in rows for value in row.values() if isinstance(value, str)))
    return Sheet.of_frame(pd.DataFrame(rows), name)


def _within(path: tuple[str, ...], other: tuple[str, ...]) -> bool:
    return len(path) > len(other) and path[: len(other)] == other


def _is_time(value: Any) -> bool:
    return looks_like_time(value) if isinstance(value, str) else isinstance(value, int | float) and value > 3e8


def _plain(record: dict[str, Any]) -> dict[str, Any]:
    """Its single values, with those of the records in it."""
    found = {key: value for key, value in record.items() if not isinstance(value, list | dict)}
    inner = ((key, _plain(value)) for key, value in record.items() if isinstance(value, dict))
    return found | {f"{key}.{name}": value for key, own in inner for name, value in own.items()}


def _collect(node: Any, path: tuple[str, ...], labels: dict[str, Any], tables: Tables, listed: bool = False) -> None:
    """Rows inherit the words around them, such as a unit or a meter's name, and a date from a list's record."""
    rows: list[dict[str, Any]] = []
    if isinstance(node, dict):
        words = {
            key: one
            for key, one in node.items()
            if isinstance(one, str) and (not is_value(one) or (listed and _is_time(one)))
        }
        labels = dict([*(labels | words).items()][-20:])
        lists = {key: one for key, one in node.items() if isinstance(one, list) and len(one) > 1}
        columns = {key: one for key, one in lists.items() if not isinstance(one[0], list | dict)}
        if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        for key, value in node.items():
            if isinstance(value, list | dict):
                _collect(value, (*path, key), labels, tables)
    elif all(isinstance(one, dict) for one in node):
        rows = list(map(_plain, node))
        for one in node:
            if any(isinstance(value, list | dict) for value in one.values()):
                _collect(one, path, labels, tables, listed=True)
    elif all(isinstance(one, list) and len(one) > 1 for one in node):
        rows = [{f"column {index + 1}" if index else "time": value for index, value in enumerate(one)} for one in node]
    if rows:
        tables[path] += [labels | row for row in rows]
