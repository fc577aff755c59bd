"""Turn the value of a `supply=`, `load=`, `prices=` or `sessions=` option into data."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from flexgym.data.arrivals import Stays
from flexgym.data.days import FIRST_MONDAY
from flexgym.data.profiles import Profile, bundled
from flexgym.errors import InputError, listing
from flexgym.schema import numbers, parse

BUNDLED: dict[str, dict[str, str]] = {
    "supply": {"solar": "solar", "wind": "wind", "mixed": "mixed"},
    "load": {"simbench": "load", "household": "household"},
    "prices": {"ercot": "ercot"},
    "import_fee": {},
    "export_prices": {"ercot": "ercot", "market": ""},
    "sessions": {"acn": ""},
}
PRICES = ("prices", "import_fee", "export_prices")


def profile(option: str, source: Any, **defaults: Any) -> Profile:
    """`defaults` are options for a file that does not set them."""
    if isinstance(source, str) and source in BUNDLED[option]:
        return bundled(BUNDLED[option][source])
    if isinstance(source, str | Path | Mapping) or hasattr(source, "iloc"):
        return _from_file(option, source, defaults)
    return _from_numbers(option, source)


def stays(source: Any, **defaults: Any) -> Stays | None:
    """None for the bundled statistics."""
    return (
        None if isinstance(source, str) and source in BUNDLED["sessions"] else _from_file("sessions", source, defaults)
    )


def files_of(options: Mapping[str, Any]) -> dict[str, Path]:
    """The files that the options name."""
    named = {option: options.get(option) for option in BUNDLED}
    named = {option: source.get("file") if isinstance(source, Mapping) else source for option, source in named.items()}
    return {
        option: Path(file)
        for option, file in named.items()
        if isinstance(file, str | Path) and file not in BUNDLED[option]
    }


def with_files(options: Mapping[str, Any], files: Mapping[str, Path]) -> dict[str, Any]:
    changed = {
        name: {**options[name], "file": str(path)} if isinstance(options[name], Mapping) else str(path)
        for name, path in files.items()
    }
    return {**options, **changed}


def anchored(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options, with each file that lies in the folder named by its full path."""
    paths = {option: folder / path.expanduser() for option, path in files_of(options).items()}
    return with_files(options, {option: path.resolve() for option, path in paths.items() if path.is_file()})


def _from_file(option: str, source: Any, defaults: Mapping[str, Any]) -> Any:
    fields = {**defaults, **(source if isinstance(source, Mapping) else {"file": source})}
    if "file" not in fields:
        raise InputError(f"{option}: file is missing")
    file = fields.pop("file")
    path = Path(file).expanduser() if isinstance(file, str | Path) else None
    if path is not None and not path.exists():
        raise InputError(
            f"{option}: there is no file {str(file)!r}. The bundled choices: {listing(BUNDLED[option]) or 'none'}"
        )

    def as_options(message: str) -> str:
        """The readers speak of the flags of `flexgym data`."""
        message = re.sub(r"--where (\S.*?)=VALUE", rf"{option}.where.\1=VALUE", message)
        return re.sub(r"(?<!\S)--([a-z]+(?:-order)?)\b", lambda flag: f"{option}.{flag[1].replace('-', '_')}", message)

    try:
        if path is None:
            found = _read(option, file, fields)
        else:
            found = _read_once(
                option, path.resolve(), path.stat().st_mtime_ns, path.stat().st_size, json.dumps(fields, default=str)
            )
    except InputError as error:
        raise InputError(f"{option}: {f'{file}: ' if path else ''}{as_options(str(error))}") from None
    return replace(found, label=as_options(found.label))


@lru_cache(maxsize=8)
def _read_once(option: str, path: Path, changed: int, size: int, fields: str) -> Any:
    return _read(option, path, json.loads(fields))


def _read(option: str, file: Any, fields: dict[str, Any]) -> Any:
    from flexgym.data.readers import daily, series, sessions

    if option == "sessions":
        return daily.as_stays(
            sessions.read_sessions(file, parse(sessions.SessionOptions, fields, "options"), need_zone=False)
        )
    options = parse(series.SeriesOptions if option in PRICES else daily.SupplyOptions, fields, "options")
    return daily.as_profile(
        series.read_series(file, options, need_zone=False), option in PRICES, getattr(options, "scale", None)
    )


def _from_numbers(option: str, source: Any) -> Profile:
    """One number or one list stands for every day. A table has one row for each day."""
    try:
        depth = np.ndim(source)
        values = numbers(2, signed=option in PRICES)(source if depth >= 2 else np.atleast_2d(source))
    except ValueError as error:
        reason = error if str(error).startswith("must") else "its rows must be equally long"
        raise InputError(f"{option}: {reason}") from None
    if values.size == 0:
        raise InputError(f"{option} is empty")
    if len(values) == 1:
        return Profile(values, None, "numbers", "the given numbers, on every day")
    return Profile(values, FIRST_MONDAY + np.arange(len(values)), "numbers", f"{len(values)} given days")
