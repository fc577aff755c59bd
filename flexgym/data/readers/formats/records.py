"""JSON, however deep its table lies: as records, as rows, or as a list for each column."""

import json
import re
from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from flexgym.data.readers.header import is_value
from flexgym.data.readers.limits import limit
from flexgym.data.readers.options import FileOptions, SessionOptions
from flexgym.data.readers.sheet import Sheet
from flexgym.data.readers.spelling import named
from flexgym.data.readers.stamps import looks_like_time
from flexgym.errors import InputError, listing
from flexgym.support.notes import Note, Topic

SIGN = re.compile(r'\s*(\{\s*["}]|\[\s*[{\[\]])')
BLANKS = " \t\n\r"  # that JSON allows
Place = tuple[str, ...]  # the keys that lead to a table


class Row(NamedTuple):
    labels: dict[str, Any]  # from the records around it
    own: dict[str, Any]


Tables = dict[Place, list[Row]]


def read(text: str, name: str, options: FileOptions) -> Sheet:
    tables: Tables = defaultdict(list)
    try:
        _collect(_document(text), (), {}, tables)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"it is not valid JSON, and may have been cut short: {error}") from None
    places = _places_of_data(tables, sessions=isinstance(options, SessionOptions))
    in_parts = options.table is None and _follow_each_other([tables[place] for place in places])
    chosen = places if in_parts else [_chosen(places, options.table)]
    rows = [row.labels | row.own for place in chosen for row in tables[place]]
    width = len(set().union(*rows))
    limit(rows=len(rows), columns=width, cells=len(rows) * width)
    limit(bytes=sum(len(value) for row in rows for value in row.values() if isinstance(value, str)))
    sheet = Sheet.of_frame(pd.DataFrame(rows), name)
    if in_parts:
        lists = listing(repr(place[-1]) for place in places)
        sheet.notes.append(Note(Topic.DATA, f"The lists {lists} follow each other in time, and are read as one."))
    return sheet


def _document(text: str) -> dict[str, Any] | list[Any]:
    """One value, or else one on each line."""
    document, end = json.JSONDecoder().raw_decode(text, len(text) - len(text.lstrip(BLANKS)))
    if not text[end:].strip(BLANKS):
        return document
    return [json.loads(line) for line in text.split("\n") if line.strip()]


def _places_of_data(tables: Tables, sessions: bool) -> list[Place]:
    """A record's details, such as ACN-Data's `userInputs`, are no table. A day's values are, and its record is not."""
    timed = [path for path, rows in tables.items() if _times(rows[0].labels | rows[0].own)] or list(tables)
    if not timed:
        raise InputError("its JSON holds no list of records")
    events = [path for path in timed if _are_events(tables[path], 2 if sessions else 1)]
    details = [path for path in timed if sessions or not _times(tables[path][0].own)]
    timed = [path for path in timed if path not in details or not any(_within(path, one) for one in events)]
    longest = max(len(tables[path]) for path in timed)
    timed = [path for path in timed if 2 * len(tables[path]) > longest or not any(_within(one, path) for one in timed)]
    return [path for path in timed if not any(_within(path, one) for one in timed)]


def _are_events(rows: list[Row], times: int) -> bool:
    """Whether the records have a number and so many times of their own, and those are not just their dates."""
    first = rows[0].own
    numbers = [one for one in first.values() if not _is_time(one) and is_value(str(one))]
    stamps = [own[0] for row in rows[:100] if len(own := _times(row.own)) >= times]
    if not numbers or not stamps:
        return False
    # Midnight in UTC has two times of day in a year. A session has two times already, so one of each will do.
    return len(set(map(_time_of_day, stamps))) > 2 or (times > 1 and _time_of_day(stamps[0]) not in ("", "00:00"))


def _time_of_day(stamp: str | float) -> str:
    if isinstance(stamp, str):
        return "".join(re.findall(r"\d\d?:\d\d", stamp)[:1])
    seconds = stamp / 1000 if stamp > 3e11 else stamp
    return f"{seconds // 3600 % 24:02.0f}:{seconds // 60 % 60:02.0f}"


def _times(record: dict[str, Any]) -> list[Any]:
    return [value for value in record.values() if _is_time(value)]


def _follow_each_other(lists: list[list[Row]]) -> bool:
    """Whether several lists have the same fields and cover separate spans of time, as today's and tomorrow's do."""
    if len(lists) < 2 or any(rows[0].own.keys() != lists[0][0].own.keys() for rows in lists):
        return False
    spans = []
    for rows in lists:
        stamps = [str(times[0]) for row in rows if (times := _times(row.own))]
        if not stamps:
            return False
        spans.append((min(stamps), max(stamps)))
    return all(earlier[1] < later[0] for earlier, later in pairwise(sorted(spans)))


def _chosen(places: list[Place], table: int | None) -> Place:
    if table is None and len(places) == 1:
        return places[0]
    if table is None or table > len(places):
        choices = listing(f"{number} for {'.'.join(path)!r}" for number, path in enumerate(places, 1))
        raise InputError(f"it holds {len(places)} tables. Choose one with {named('table')}: {choices}")
    return places[table - 1]


def _within(path: Place, other: Place) -> bool:
    return len(path) > len(other) and path[: len(other)] == other


def _is_time(value: object) -> bool:
    return looks_like_time(value) if isinstance(value, str) else isinstance(value, int | float) and value > 3e8


def _plain(record: dict[str, Any]) -> dict[str, Any]:
    """Its single values, with those of the records in it."""
    found = {key: value for key, value in record.items() if not isinstance(value, list | dict)}
    inner = ((key, _plain(value)) for key, value in record.items() if isinstance(value, dict))
    return found | {f"{key}.{name}": value for key, own in inner for name, value in own.items()}


def _collect(
    node: dict[str, Any] | list[Any], path: Place, labels: dict[str, Any], tables: Tables, listed: bool = False
) -> None:
    """Rows inherit the words around them, such as a unit or a meter's name, and a date from a list's record."""
    rows: list[dict[str, Any]] = []
    if isinstance(node, dict):
        words = {
            key: one
            for key, one in node.items()
            if isinstance(one, str) and (not is_value(one) or (listed and _is_time(one)))
        }
        labels = dict(list((labels | words).items())[-20:])  # the nearest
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
        tables[path] += [Row(labels, row) for row in rows]
