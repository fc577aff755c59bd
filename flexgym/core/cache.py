"""A disk cache for results that take a solver. It is only ever a saving: any entry may be deleted or unwritable."""

import hashlib
import io
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from flexgym.core.game import Game
from flexgym.core.task import FORMS, Task
from flexgym.registry import RULES
from flexgym.support.arrays import Array
from flexgym.support.storage import atomic, sealed, to_json, unsealed

WORTH_KEEPING = 0.3  # seconds


def data_digest(task: Task) -> str:
    """Changes whenever the numbers that the task read from its sources do."""
    digest = hashlib.sha256()
    for name, source in task.days.profiles.items():
        digest.update(
            f"{name}{source.values.shape}{source.in_kilowatts}".encode() + np.ascontiguousarray(source.values).tobytes()
        )
        digest.update(b"" if source.dates is None else source.dates.tobytes())
    return digest.hexdigest()[:16]


def kept(path: Path | None, work: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
    """What is in the entry, or else the work's result. That is stored if it took a while."""
    began = time.perf_counter()
    found = read(path)
    if found is not None:
        return found
    result = work()
    if time.perf_counter() - began > WORTH_KEEPING:
        write(path, **result)
    return result


def entry(task: Task, *labels: object, any_split: bool = False) -> Path | None:
    """The file for a result, named by all it depends on. Games and tasks from outside the package are not cached."""
    if not type(task).__module__.startswith("flexgym.envs.") or isinstance(task, Game):
        return None
    sources = task.days.profiles
    ignored = {"reward", "step_info", *FORMS, *sources}
    if any_split:
        ignored.add("split")
    options = {name: value for name, value in task.options if name not in ignored}
    origins = [(source.origin, source.zone, source.each_step) for source in sources.values()]
    name = hashlib.sha256(to_json([options, origins, data_digest(task), _code_digest(), labels]).encode()).hexdigest()
    folder = Path(os.environ.get("FLEXGYM_CACHE") or platformdirs.user_cache_dir("flexgym"))
    return folder / f"{type(task).__name__}-{name[:24]}.bin"


def read(path: Path | None) -> dict[str, Array] | None:
    """None for an entry that is missing or damaged."""
    with suppress(OSError):
        content = None if path is None else unsealed(path.read_bytes(), path.name)
        if content is not None:
            with np.load(io.BytesIO(content)) as saved:
                return dict(saved)
    return None


def write(path: Path | None, **arrays: Any) -> None:
    if path is not None:
        np.savez(content := io.BytesIO(), **arrays)
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(path) as scratch:
                scratch.write_bytes(sealed(content.getvalue(), path.name))


@cache
def _code_digest() -> str:
    digest = hashlib.sha256()
    for package in ("markets", "data", "core", "envs", "baselines"):
        for path in sorted(Path(str(files(f"flexgym.{package}"))).rglob("*.py")):
            digest.update(path.read_bytes())
    digest.update(RULES.read_bytes())
    return digest.hexdigest()
