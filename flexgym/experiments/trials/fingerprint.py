"""A digest of a learner's code, so that a changed learner is never resumed onto old scores.

An installed package counts by its version. A module of the user's counts by its syntax tree, those of the modules
that it imports, and its values in memory. A function of the user's also counts by its bytecode, and by all that it
refers to. So do torch's global settings. Comments, line numbers and the names of a notebook's cells count for nothing.
Files that the learner reads are not seen.
"""

import ast
import dis
import hashlib
import importlib.util
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache, partial
from importlib.machinery import PathFinder
from importlib.metadata import packages_distributions, version
from pathlib import Path
from types import CodeType, ModuleType

from flexgym.experiments.trials import torch_settings
from flexgym.support.importing import import_module
from flexgym.support.version import VERSION

LIBRARY_FOLDERS = ("site-packages", "dist-packages")
PLAIN = (type(None), bool, int, float, complex, str, bytes)
CACHED = type(cache(print))
ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
UNSEEN = ("__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl")


class Fingerprint:
    """The digest of a learner's code, and the user's modules that it reaches."""

    def __init__(self, learner: object) -> None:
        self.own_modules: set[str] = set()  # the user's, by their top-level names
        self._places: dict[int, int] = {}  # by id: each object's place in `_seen`
        self._seen: list[object] = []  # it keeps each alive, so that no id is used twice
        self._modules: set[str] = set()
        parts = [*self._parts(learner), *torch_settings.changed().items()]
        self.digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    def _parts(self, value: object) -> Iterator[object]:
        if isinstance(value, PLAIN):
            yield value
        elif isinstance(value, set | frozenset):
            yield sorted(repr(list(self._parts(one))) for one in value)
        elif type(value) is tuple:
            yield [list(self._parts(one)) for one in value]
        elif id(value) in self._places:
            yield "again", self._places[id(value)]
        else:
            self._places[id(value)] = len(self._seen)
            self._seen.append(value)
            yield from self._object(value)

    def _object(self, value: object) -> Iterator[object]:
        if inspect.ismodule(value):
            yield from self._module(value.__name__)
            yield from self._values(value.__name__)
        elif inspect.isfunction(value) or inspect.isclass(value) or inspect.isbuiltin(value):
            yield value.__qualname__
            yield from self._module(value.__module__ or "builtins")
            if self._is_own(value.__module__) or "<locals>" in value.__qualname__:
                yield from self._definition(value)
        elif isinstance(value, Mapping):
            yield from self._parts(tuple(value.items()))
        elif isinstance(value, list | tuple):
            yield from self._parts(tuple(value))
        elif isinstance(value, partial):
            yield from self._parts((value.func, value.args, value.keywords))
        elif isinstance(value, CACHED):
            yield from self._parts(value.__wrapped__)
        elif isinstance(value, staticmethod | classmethod | property):
            yield from self._parts(value.fget if isinstance(value, property) else value.__func__)
        elif hasattr(value, "tolist") and hasattr(value, "dtype"):  # an array or a tensor, whose pickle has addresses
            yield value.tolist()
        else:
            yield from self._parts((type(value), _state(value)))

    def _values(self, name: str) -> Iterator[object]:
        """What a module of the user's holds in memory, where a script may have changed a setting."""
        if name != "__main__" and self._is_own(name):
            module = sys.modules.get(name) or import_module(name, name)
            for attribute, value in module_values(module).items():
                yield from self._parts((attribute, value))

    def _is_own(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] in ("__main__", *self.own_modules)

    def _definition(self, value: object) -> Iterator[object]:
        if inspect.isclass(value):
            members = {name: member for name, member in vars(value).items() if name not in UNSEEN}
            yield from self._parts((value.__bases__, members))
        elif inspect.isfunction(value):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from self._parts((value.__defaults__, value.__kwdefaults__, cells))
            yield from self._code(value.__code__, value.__globals__)

    def _code(self, code: CodeType, names: Mapping[str, object]) -> Iterator[object]:
        loaded: object = None  # by the last instruction
        for instruction in dis.get_instructions(code):
            argument = instruction.argval
            if instruction.opname in ("NOP", "EXTENDED_ARG"):
                continue
            owner = loaded
            loaded = None
            yield instruction.opname
            if isinstance(argument, CodeType):
                yield from self._code(argument, names)
            elif instruction.opname == "IMPORT_NAME":
                yield from self._module(argument)
                yield from self._values(argument)
            elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and argument in names:
                loaded = names[argument]
                yield from self._parts(loaded)
            elif instruction.opname in ATTRIBUTES and inspect.ismodule(owner) and self._is_own(owner.__name__):
                loaded = vars(owner).get(argument)  # as it is in memory, where a script may have changed it
                yield from self._parts((argument, loaded))
            else:
                yield from self._parts(argument)

    def _module(self, name: str) -> Iterator[object]:
        top = name.partition(".")[0]
        if top in self._modules or top in ("", "__main__"):
            return
        self._modules.add(top)
        sources = _own_sources(top)
        if not sources:
            yield top, _version(top)
            return
        self.own_modules.add(top)
        for path in sources:
            try:
                tree = ast.parse(path.read_bytes())
            except SyntaxError:  # a file that nothing imports
                continue
            yield ast.dump(tree)
            for node in ast.walk(tree):
                if isinstance(node, ast.Import):
                    for alias in node.names:
                        yield from self._module(alias.name)
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    yield from self._module(node.module or "")


def module_values(module: ModuleType) -> dict[str, object]:
    return {name: value for name, value in vars(module).items() if not name.startswith(("__", "@"))}


def _state(value: object) -> object:
    """What a pickle would keep of an object. Its reduction may end with iterators over its items."""
    try:
        reduced = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    except (TypeError, pickle.PicklingError):
        return None
    if isinstance(reduced, str):
        return reduced
    return [list(part) if isinstance(part, Iterator) else part for part in reduced[1:]]


def _own_sources(top: str) -> list[Path]:
    """The Python files of a module or a package, unless it is installed."""
    if top == "flexgym" or top in sys.stdlib_module_names:
        return []
    try:
        spec = importlib.util.find_spec(top) or PathFinder.find_spec(top, [str(Path.cwd())])
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    paths = [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]
    standard = Path(sysconfig.get_path("stdlib"))
    if any(path.is_relative_to(standard) or set(LIBRARY_FOLDERS) & set(path.parts) for path in paths):
        return []
    files = [file for path in paths for file in (sorted(path.rglob("*.py")) if path.is_dir() else [path])]
    return [file for file in files if file.suffix == ".py"]


def _version(top: str) -> list[str]:
    if top == "flexgym":
        return [VERSION]
    if top in sys.stdlib_module_names:
        return []
    return sorted({version(name) for name in _distributions().get(top, ())})


@cache
def _distributions() -> Mapping[str, list[str]]:
    return packages_distributions()
