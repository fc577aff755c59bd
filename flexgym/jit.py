"""Compile kernels once and keep them on disk."""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

from flexgym.registry import load
from flexgym.storage import sealed, unsealed

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function with numba on its first call."""
    return _compile(function)


def inlined(function: F) -> F:
    """Compile a small helper that allocates nothing into its callers, without reference counting."""
    return _compile(function, forceinline=True, _nrt=False)


def loop(function: F) -> F:
    """Compile a hot loop that allocates nothing, so that its array views need no reference counting."""
    return _compile(function, _nrt=False)


class Bound:
    """A kernel with its first argument, a task's constants, filled in. This is how a task calls its per-step kernels.

    numba takes longer to look up the type of a named tuple than a small batch takes to step. So the first call chooses
    the machine code, and later calls go straight to it. Their arguments must have the types of the first, down to each
    array's dtype and contiguity. `Batch` sees to that.
    """

    def __init__(self, function: Any, constants: Any) -> None:
        self.function, self.constants, self.code = load(function), constants, None

    def __call__(self, *arguments: Any) -> None:
        if self.code is None:
            if not hasattr(self.function, "compile"):  # NUMBA_DISABLE_JIT
                return self.function(self.constants, *arguments)
            self.code = self.function.compile(tuple(map(numba.typeof, (self.constants, *arguments))))
        return self.code(self.constants, *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Bound, (f"{self.function.__module__}:{self.function.__name__}", self.constants)


def _compile(function: F, **flags: bool) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", **flags)(function)
    with suppress(RuntimeError):  # no folder can be written to, so compile in each process
        compiled._cache = _Cache(function)
    return compiled


class _SealedFiles(IndexDataCacheFile):
    """Machine code with one wrong bit would still run, and so would another key's."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, sealed(self._dump((key, data)), self._index_name))

    def load(self, key: Any) -> Any:
        content = unsealed(super().load(key) or b"", self._index_name)
        own, data = pickle.loads(content) if content else (None, None)
        return data if own == key else None


class _Cache(FunctionCache):
    """numba notices an edit to a kernel's own file alone, and bakes in the constants and kernels of other files.

    Here all of those are part of an entry's key. An entry that is damaged or unwritable only costs a compilation.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _SealedFiles

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        parts = [*_ingredients(self._py_func, set()), *_field_names(signature)]
        return super()._index_key(signature, codegen), hashlib.sha256(repr(parts).encode()).hexdigest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):  # a damaged index fails in any way
            super().save_overload(signature, data)


def _ingredients(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[Any]:
    """All that numba would freeze into the machine code of a value. `names` are the attributes that may be read."""
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)  # a kernel, or an intrinsic
    if inspect.isfunction(value) and value not in seen and not _is_library(value.__module__):
        seen.add(value)
        codes = list(_nested(value.__code__))
        used = tuple(name for code in codes for name in code.co_names)
        for code in codes:
            yield code.co_code, code.co_names, [one for one in code.co_consts if not isinstance(one, CodeType)]
        for one in (value.__defaults__, *(value.__globals__.get(name) for name in used)):
            yield from _ingredients(one, seen, used)
    elif inspect.ismodule(value) and (value, names) not in seen and not _is_library(value.__name__):
        seen.add((value, names))
        for name in names:
            yield from _ingredients(vars(value).get(name), seen, names)
    elif isinstance(value, np.ndarray):
        yield value.shape, value.dtype.str, value.tobytes()
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for one in value:
            yield from _ingredients(one, seen)
    elif isinstance(value, int | float | complex | str | bytes | np.generic):
        yield value
    elif isinstance(value, type):
        yield getattr(value, "_fields", value.__name__)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in ("numba", "numpy", "llvmlite", "scipy", "math")


def _field_names(types: Any) -> Iterator[Any]:
    """To numba, a named tuple whose fields have changed places is the same type."""
    for kind in types:
        if isinstance(kind, numba.types.BaseTuple):
            yield getattr(kind, "fields", ())
            yield from _field_names(kind)
