"""A digest of all that numba freezes into a kernel's machine code.

numba's own cache notices an edit to a kernel's file alone, though it bakes in the constants and kernels of other files.
This digest covers those, and leaves out paths, dates, comments and line numbers.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core.typing.templates import builtin_registry

LIBRARIES = ("numba", "numpy", "llvmlite", "scipy", "math", "builtins")
CONSTANTS = (int, float, complex, str, bytes, slice, range, np.generic, np.dtype, numba.types.Type)


def digest(kernel: Callable[..., object], signature: Iterable[object]) -> str:
    seen: set[object] = set()
    parts = [*_ingredients(kernel, seen), *_argument_types(signature)]
    for template in builtin_registry.attributes:  # a method that `overload_method` adds to one of numba's types
        overload = getattr(template, "_overload_func", None)
        if overload and not _is_library(overload.__module__):
            parts += _ingredients(overload, seen)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _ingredients(value: object, seen: set[object], attributes: tuple[str, ...] = ()) -> Iterator[object]:
    """`attributes` are the names that may be read from the value, if it is a module or a class."""
    value = getattr(value, "_dispatcher", value)  # a vectorised function
    if hasattr(value, "py_func"):  # a kernel
        yield repr(sorted(getattr(value, "targetoptions", {}).items())), str(getattr(value, "locals", ""))
        value = value.py_func
    value = getattr(value, "_defn", getattr(value, "_pyfunc", value))  # an intrinsic, or a C callback
    if inspect.isfunction(value) or inspect.isbuiltin(value) or isinstance(value, np.ufunc):
        yield getattr(value, "__module__", None), value.__name__
        if value not in seen:
            seen.add(value)
            yield from _function(value, seen)
    elif inspect.ismodule(value):
        yield value.__name__
        if not _is_library(value.__name__):
            yield from _members(value, seen, attributes)
    elif isinstance(value, type):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", ())
        if not _is_library(value.__module__):
            yield from _class(value, seen, attributes)
    elif isinstance(value, np.ndarray | np.void):
        yield value.shape, value.dtype.descr, value.tobytes()
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for one in value:
            yield from _ingredients(one, seen)
    elif isinstance(value, Enum):
        yield value.name, repr(value.value)
    elif isinstance(value, CONSTANTS):
        yield repr(value)


def _function(function: Any, seen: set[object]) -> Iterator[object]:
    for overload, options in _overloads_of(function):
        yield repr(sorted(options.items()))
        yield from _ingredients(overload, seen)
    if not inspect.isfunction(function) or _is_library(function.__module__):
        return
    codes = list(_nested(function.__code__))
    names = tuple(name for code in codes for name in code.co_names)
    for code in codes:
        constants = [one for one in code.co_consts if not isinstance(one, CodeType)]
        yield code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames[: code.co_argcount], constants
    yield from _ingredients((function.__defaults__, *(function.__kwdefaults__ or {}).items()), seen)
    for cell in function.__closure__ or ():
        yield from _ingredients(cell.cell_contents, seen, names)
    for name in names:
        yield from _ingredients(function.__globals__.get(name), seen, names)


def _overloads_of(function: object) -> Iterator[tuple[Callable[..., object], dict[str, object]]]:
    """What `overload` or `register_jitable` has told numba to compile in a function's place, with its flags."""
    for target, kind in builtin_registry.globals:
        if target is function:
            for template in getattr(kind, "templates", ()):
                overload = getattr(template, "_overload_func", None)
                is_ours = not _is_library(getattr(function, "__module__", None) or "numpy")
                if overload and (is_ours or not _is_library(overload.__module__)):
                    yield overload, template._jit_options


def _class(kind: type, seen: set[object], attributes: tuple[str, ...]) -> Iterator[object]:
    """An enumeration's values, a named tuple's defaults, a jitclass's methods, and the constants that are read."""
    if issubclass(kind, Enum):
        yield [(member.name, repr(member.value)) for member in kind]
    yield repr(getattr(kind, "_field_defaults", None))
    if (compiled := getattr(kind, "class_type", None)) and kind not in seen:
        seen.add(kind)
        yield str(compiled.struct)
        accessors = [one for both in compiled.jit_props.values() for one in both.values()]
        yield from _ingredients(
            (*compiled.jit_methods.values(), *compiled.jit_static_methods.values(), *accessors), seen
        )
    yield from _members(kind, seen, attributes)


def _members(owner: object, seen: set[object], attributes: tuple[str, ...]) -> Iterator[object]:
    if (owner, attributes) not in seen:
        seen.add((owner, attributes))
        for name in attributes:
            yield from _ingredients(vars(owner).get(name), seen, attributes)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in LIBRARIES


def _argument_types(types: Iterable[object]) -> Iterator[object]:
    """The name of a named tuple's type leaves out its module and the names of its fields."""
    for kind in types:
        yield str(kind)
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.instance_class.__module__, kind.fields
        if isinstance(kind, numba.types.BaseTuple):
            yield from _argument_types(kind)
