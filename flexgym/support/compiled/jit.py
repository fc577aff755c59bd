"""The decorators that make a function a kernel: numba compiles it on its first call, and it is kept on disk.

With the environment variable NUMBA_DISABLE_JIT=1, kernels stay plain Python, and a debugger can step through them.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from flexgym.support.compiled import cache
from flexgym.support.importing import load

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher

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


def wrapping(function: F) -> F:
    """As `inlined`, for integer arithmetic that is meant to wrap around. In plain Python, numpy would warn of it."""
    if numba.config.DISABLE_JIT:
        return np.errstate(over="ignore")(function)
    return inlined(function)


def subroutine(function: F) -> F:
    """As `loop`, for a part of one large kernel. It compiles sooner, since Python gets no entry to the machine code."""
    return register_jitable(_nrt=False, error_model="numpy")(function)


def glue(function: F) -> F:
    """For a few lines that only call kernels. Python runs them as they are, and they compile only for a calling kernel.

    numba optimises a kernel's callees anew for each caller, so a thin kernel around a solver compiles the solver twice.
    Its `inline="always"` is no remedy: it then drops the caller's writes to the arrays of a named tuple as dead code.
    """
    return register_jitable(error_model="numpy")(function)


class Bound:
    """A kernel with its first argument, a task's constants, filled in. This is how a task calls its per-step kernels.

    numba takes longer to look up the type of a named tuple than a small batch takes to step. So the first call chooses
    the machine code, and later calls go straight to it. Their arguments must have the types of the first, down to each
    array's dtype and contiguity. `Batch` sees to that.
    """

    def __init__(self, function: Callable[..., None] | str, constants: object) -> None:
        self.function = load(function)
        self.constants = constants
        self.code: Callable[..., None] | None = None

    def __call__(self, *arguments: object) -> None:
        if self.code is None:
            if numba.config.DISABLE_JIT:
                self.code = self.function
            else:
                self.code = self.function.compile(tuple(map(numba.typeof, (self.constants, *arguments))))
        self.code(self.constants, *arguments)

    def __reduce__(self) -> tuple[object, ...]:
        return Bound, (f"{self.function.__module__}:{self.function.__name__}", self.constants)


def _compile(function: F, **flags: bool) -> F:
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **flags)(function)
    cache.attach(compiled)
    _ignore_literals(compiled)
    return compiled


def _ignore_literals(compiled: "Dispatcher") -> None:
    """Compile once for all whole numbers. numba would compile again for each constant that a calling kernel passes."""
    if (resolve := getattr(compiled, "get_call_template", None)) is None:
        return

    def resolve_plainly(arguments: Sequence[object], keywords: Mapping[str, object]) -> object:
        return resolve(tuple(map(numba.types.unliteral, arguments)), keywords)

    vars(compiled)["get_call_template"] = resolve_plainly
