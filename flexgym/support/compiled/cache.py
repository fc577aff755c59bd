"""Keep machine code on disk under a name that its content gives, so that all clones and environments share it.

This rests on private parts of numba. Where a release of numba lacks one, kernels use numba's own cache instead.
An entry that is missing, damaged or unwritable only costs a compilation.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import llvmlite
import numba
import numpy as np
import platformdirs

from flexgym.support.compiled.digest import digest
from flexgym.support.storage import atomic, sealed, unsealed

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.codegen import Codegen
    from numba.core.compiler import CompileResult
    from numba.core.dispatcher import Dispatcher

SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")  # numba's, that change code


def attach(kernel: "Dispatcher") -> None:
    if _numba_fits() and hasattr(kernel, "_cache"):
        kernel._cache = ContentCache(kernel)
    else:
        with suppress(RuntimeError):  # no folder can be written to, so compile in each process
            kernel.enable_caching()


def folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("flexgym")) / "kernels"


class ContentCache:
    """What numba's dispatcher asks of a cache."""

    def __init__(self, kernel: "Dispatcher") -> None:
        self.kernel = kernel
        self.cache_path = str(folder())

    def load_overload(self, signature: Iterable[object], context: "BaseContext") -> "CompileResult | None":
        with suppress(Exception):  # an entry can fail in any way
            context.refresh()
            path = self._path(signature, context.codegen())
            # Machine code with one wrong bit would still run, and so would another kernel's.
            if content := unsealed(path.read_bytes(), path.name):
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(content))
        _announce_compilation()
        return None

    def save_overload(self, signature: Iterable[object], compiled: "CompileResult") -> None:
        with suppress(Exception):
            if compiled.library.has_dynamic_globals:  # it holds addresses of this process
                return
            path = self._path(signature, compiled.codegen)
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(path) as scratch:
                scratch.write_bytes(sealed(numba.core.serialize.dumps(compiled._reduce()), path.name))

    def flush(self) -> None:
        """An entry is never out of date, so there is nothing to drop."""

    def _path(self, signature: Iterable[object], codegen: "Codegen") -> Path:
        versions = (
            sys.version_info[:2],
            getattr(sys, "abiflags", ""),
            numba.__version__,
            llvmlite.__version__,
            np.__version__,
        )
        settings = [str(getattr(numba.config, name, None)) for name in SETTINGS]
        key = repr((digest(self.kernel, signature), versions, settings, codegen.magic_tuple()))
        return Path(
            self.cache_path, f"{self.kernel.py_func.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin"
        )


@cache
def _numba_fits() -> bool:
    try:
        from numba.core.codegen import CodeLibrary, CPUCodegen
        from numba.core.compiler import CompileResult
        from numba.core.serialize import dumps  # noqa: F401
    except ImportError:
        return False
    needed = [
        (CompileResult, "_reduce"),
        (CompileResult, "_rebuild"),
        (CPUCodegen, "magic_tuple"),
        (CodeLibrary, "has_dynamic_globals"),
    ]
    return all(hasattr(owner, name) for owner, name in needed)


@cache
def _announce_compilation() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("flexgym is compiling code for this machine. That is done once, and takes some seconds.", file=sys.stderr)
