"""Turn the value of a `supply=`, `load=`, `prices=` or `sessions=` option into data."""

import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from flexgym.data.arrivals import Stays
from flexgym.data.dates import FIRST_MONDAY
from flexgym.data.profiles import Profile, bundled
from flexgym.data.readers.paths import files_in, paths_in
from flexgym.data.readers.spelling import as_keys_of
from flexgym.errors import InputError, listing
from flexgym.support.schema import numbers, parse
from flexgym.support.storage import plain, read_document

BUNDLED: dict[str, dict[str, str]] = {
    "supply": {"solar": "solar", "wind": "wind", "mixed": "mixed"},
    "load": {"simbench": "load", "household": "household"},
    "prices": {"ercot": "ercot"},
    "import_fee": {},
    "export_prices": {"ercot": "ercot", "market": ""},
    "sessions": {"acn": ""},
}
PRICES = ("prices", "import_fee", "export_prices")


def profile(option: str, source: object, signed: bool = False, **defaults: object) -> Profile:
    """`defaults` are options for a file that does not set them. A `signed` load may be a net meter's."""
    if _is_bundled(option, source):
        return bundled(BUNDLED[option][str(source)])
    if isinstance(source, Mapping) or paths_in(source) or hasattr(source, "iloc"):
        return cast(Profile, _from_file(option, source, defaults, signed))
    return _from_numbers(option, source, signed)


def stays(source: object, **defaults: object) -> Stays | None:
    """None for the bundled statistics."""
    if _is_bundled("sessions", source):
        return None
    return cast(Stays, _from_file("sessions", source, defaults))


def files_of(options: Mapping[str, Any]) -> dict[str, list[Path]]:
    """The files and folders that the options name."""
    files = {}
    for option in BUNDLED:
        source = options.get(option)
        file = source.get("file") if isinstance(source, Mapping) else source
        if not _is_bundled(option, file) and (paths := paths_in(file)):
            files[option] = paths
    return files


def with_files(options: Mapping[str, Any], files: Mapping[str, list[Path]]) -> dict[str, Any]:
    changed = dict(options)
    for option, paths in files.items():
        file = str(paths[0]) if len(paths) == 1 else [str(path) for path in paths]
        changed[option] = {**options[option], "file": file} if isinstance(options[option], Mapping) else file
    return changed


def anchored(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options, with the files that lie in the folder named by their full paths. A problem's file is read."""
    if options.get("problem") is not None:
        options = {**options, "problem": problem_fields(options["problem"], folder)}
    found = {}
    for option, paths in files_of(options).items():
        full = [(folder / path.expanduser()).resolve() for path in paths]
        if all(path.exists() for path in full):
            found[option] = full
    return with_files(options, found)


def problem_fields(problem: object, folder: Path) -> dict[str, Any]:
    """A user's problem as plain fields. It is given as a table, as a file, or as a table that overlays its `file`."""
    if isinstance(problem, str | Path):
        problem = {"file": problem}
    if not isinstance(problem, Mapping):
        raise InputError(f"a problem is a table of fields or a file's path, not a {type(problem).__name__}")
    fields = dict(problem)
    stored = read_document(folder / Path(fields.pop("file")).expanduser()) if "file" in fields else {}
    for part in (stored, fields):
        if "market" not in part and isinstance(part.get("problem"), Mapping):  # a case beside its expected answer
            case = part["problem"]
            part.clear()
            part.update(case)
    return plain(stored | fields)


def _is_bundled(option: str, source: object) -> bool:
    return isinstance(source, str) and source in BUNDLED[option]


def _from_file(option: str, source: object, defaults: Mapping[str, object], signed: bool = False) -> Profile | Stays:
    given = source if isinstance(source, Mapping) else {"file": source}
    fields = {**defaults, **given}
    if "file" not in fields:
        raise InputError(f"{option}: file is missing")
    file = fields.pop("file")
    paths = [path.expanduser() for path in paths_in(file)]
    if lacking := [str(path) for path in paths if not path.exists()]:
        bundled_ones = listing(BUNDLED[option]) or "none"
        raise InputError(f"{option}: there is no file {lacking[0]!r}. The bundled choices: {bundled_ones}")
    try:
        if not paths:
            return _read(option, file, fields, signed)
        resolved = tuple(path.resolve() for path in paths)
        return _read_once(option, resolved, _versions(paths), json.dumps(fields, default=str), signed)
    except InputError as error:
        subject = f"{option}: {file}" if len(paths) == 1 else option
        raise InputError(f"{subject}: {error}") from None


def _versions(paths: list[Path]) -> tuple[tuple[Path, int, int], ...]:
    """What changes when a file does."""
    files = [file for path in paths for file in files_in(path)]
    return tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files)


@lru_cache(maxsize=8)
def _read_once(option: str, paths: tuple[Path, ...], versions: object, fields: str, signed: bool) -> Profile | Stays:
    return _read(option, paths, json.loads(fields), signed)


def _read(option: str, file: object, fields: Mapping[str, object], signed: bool) -> Profile | Stays:
    # These load pandas, which a task on bundled data does without.
    from flexgym.data import daily
    from flexgym.data.readers.options import PriceOptions, SessionOptions, SupplyOptions
    from flexgym.data.readers.series import read_series
    from flexgym.data.readers.sessions import read_sessions

    with as_keys_of(option):
        if option == "sessions":
            return daily.as_stays(read_sessions(file, parse(SessionOptions, fields, "options"), need_zone=False))
        if option in PRICES:
            price_options = parse(PriceOptions, fields, "options")
            return daily.as_prices(read_series(file, price_options, need_zone=False), price_options)
        power_options = parse(SupplyOptions, fields, "options")
        return daily.as_power(read_series(file, power_options, need_zone=False), power_options, option, signed)


def _from_numbers(option: str, source: object, signed: bool) -> Profile:
    """One number stands for every step, and one list for every day. A table has one row for each day."""
    try:
        table = np.atleast_2d(np.asarray(source))
    except ValueError:
        raise InputError(f"{option}: its rows must be equally long") from None
    try:
        values = numbers(2, signed=signed or option in PRICES)(table)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    if values.size == 0:
        raise InputError(f"{option} is empty")
    if np.ndim(source) == 0:  # type: ignore[arg-type]
        return Profile(values, None, "numbers", "the given number, in every step", each_step=True)
    if len(values) == 1:
        return Profile(values, None, "numbers", "the given numbers, on every day")
    return Profile(values, FIRST_MONDAY + np.arange(len(values)), "numbers", f"{len(values)} given days")
