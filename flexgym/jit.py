"""Compile kernels once and keep them on disk."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_digests: dict[str, str] = {}


def kernel(function: F) -> F:
    """Compile a function with numba on its first call."""
    return _compile(function)


def inlined(function: F) -> F:
    """Compile a small helper that allocates nothing into its callers, without reference counting."""
    return _compile(function, forceinline=True, _nrt=False)


def loop(function: F) -> F:
    """Compile a hot loop that allocates nothing, so that its array views need no reference counting."""
    return _compile(function, _nrt=False)


def _compile(function: F, **flags: bool) -> F:
    # numba notices an edit to a kernel's own file, but not to the kernels that it calls. A digest of both in the
    # cached name keeps stale machine code from outliving an upgrade.
    plain = cast(FunctionType, function)
    if plain.__module__ not in _digests:
        used = {_module_of(value) for value in plain.__globals__.values()}
        parts = [_source(plain.__code__.co_filename), *(_digests[name] for name in sorted(used & _digests.keys()))]
        _digests[plain.__module__] = hashlib.sha256("".join(parts).encode()).hexdigest()[:8]
    plain.__qualname__ += "_" + _digests[plain.__module__]
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **flags)(function)
    except RuntimeError:  # no folder can be written to, so compile in each process
        return numba.njit(nogil=True, error_model="numpy", **flags)(function)


def _module_of(value: object) -> str:
    return value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")


@cache
def _source(filename: str) -> str:
    return Path(filename).read_text(encoding="utf-8")
