"""Send a learner to a worker as it is in memory, so that it runs there as it would here.

A worker imports each of the user's modules, which repeats whatever they set up. It then takes over their present
values, since a script may have changed those. Functions keep their module as their globals, and classes can be found
under their names, as `torch.save` needs. Global settings of torch travel too.
"""

import importlib
import inspect
import io
import marshal
import os
import pickle
import sys
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import IO, Any

import cloudpickle

from flexgym.errors import InputError
from flexgym.experiments.trials import torch_settings
from flexgym.experiments.trials.fingerprint import CACHED, module_values

MAIN = "__main__"
Reference = tuple[str, ...]  # ("module", name), ("globals", name) or ("value", module, attribute)


@dataclass(frozen=True)
class Parcel:
    """A learner with all that it needs of the user's process."""

    content: bytes  # two pickles: the learner with the modules' values, and the script's definitions
    modules: dict[str, bool]  # the user's that are loaded, and whether a worker may import each
    folders: dict[str, str]  # in which each of the user's top-level modules lies
    torch: dict[str, object]
    directory: str

    @classmethod
    def of(cls, learner: object, own_modules: Collection[str]) -> "Parcel":
        """`own_modules` has the top-level names of the user's modules that the learner uses."""
        loaded = {name: module for name, module in sys.modules.items() if name.partition(".")[0] in own_modules}
        registered = [sys.modules[name] for name in own_modules if name in sys.modules]
        for module in registered:
            cloudpickle.register_pickle_by_value(module)
        try:
            content = _pickled(learner, loaded)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"the learner cannot be sent to a worker: {error}. Make that inside the function"
            ) from None
        finally:
            for module in registered:
                cloudpickle.unregister_pickle_by_value(module)
        # A module that is still being imported has called the benchmark, and would call it again in the worker.
        modules = {name: not getattr(module.__spec__, "_initializing", False) for name, module in loaded.items()}
        folders = {name: folder for name in own_modules if (folder := _folder_of(name))}
        return cls(content, modules, folders, torch_settings.changed(), str(Path.cwd()))

    def open(self) -> Any:
        """Rebuild the learner. This changes the process, which must be a worker of its own."""
        with suppress(OSError):  # another machine may not have it
            os.chdir(self.directory)
        sys.meta_path.insert(0, _Finder(self.folders))
        sys.modules[MAIN] = ModuleType(MAIN)
        for name in sorted(self.modules):
            _import_or_make(name, self.modules[name])
        torch_settings.apply(self.torch)
        unpickler = _Unpickler(io.BytesIO(self.content))
        learner, values = unpickler.load()
        for name, own in (values | {MAIN: unpickler.load()}).items():
            vars(sys.modules[name]).update(own)
        return learner


def _pickled(learner: object, modules: dict[str, ModuleType]) -> bytes:
    values = {name: module_values(module) for name, module in modules.items()}
    left_behind: dict[int, Reference] = {}  # such as an open file. The worker's own import has made another
    for definitions in (False, True):  # a definition may refer to a value that is left behind
        for name, own in values.items():
            for attribute, value in list(own.items()):
                if _is_definition(value) == definitions and not _can_pickle(value, modules, left_behind):
                    left_behind[id(own.pop(attribute))] = ("value", name, attribute)
    file = io.BytesIO()
    pickler = _Pickler(file, modules, left_behind)
    pickler.dump((learner, values))
    script = module_values(sys.modules[MAIN])
    pickler.dump({name: value for name, value in script.items() if _is_definition(value) and id(value) in pickler.met})
    return file.getvalue()


def _is_definition(value: object) -> bool:
    return inspect.isfunction(value) or inspect.isclass(value)


def _can_pickle(value: object, modules: dict[str, ModuleType], left_behind: dict[int, Reference]) -> bool:
    try:
        _Pickler(io.BytesIO(), modules, left_behind).dump(value)
    except Exception:  # an object may refuse in any way
        return False
    return True


class _Globals(dict[str, object]):
    """Stands for a module's globals in the pickles of its functions."""

    def __init__(self, module: str) -> None:
        super().__init__(__name__=module)


class _Pickler(cloudpickle.Pickler):
    """Sends the user's definitions by value, and her modules by name."""

    def __init__(self, file: IO[bytes], modules: dict[str, ModuleType], left_behind: dict[int, Reference]) -> None:
        super().__init__(file)
        self.left_behind = left_behind
        self.met: set[int] = set()
        for name, module in (modules | {MAIN: sys.modules[MAIN]}).items():
            self.globals_ref[id(vars(module))] = _Globals(name)

    def persistent_id(self, value: object) -> Reference | None:
        if _is_definition(value):
            self.met.add(id(value))
        if isinstance(value, _Globals):
            return "globals", str(value["__name__"])
        if isinstance(value, ModuleType) and value.__name__ in sys.modules:
            return "module", value.__name__
        return self.left_behind.get(id(value))

    def reducer_override(self, value: object) -> object:
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name, which error messages need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, CACHED) and value.__module__ == MAIN:  # it would go by a name that the worker lacks
            return cache, (value.__wrapped__,)
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    """Looks up what `_Pickler` has sent by name."""

    def persistent_load(self, reference: Reference) -> object:
        kind, name, *attribute = reference
        module = importlib.import_module(name)
        if kind == "value":
            if not hasattr(module, *attribute):
                raise InputError(
                    f"{name}.{attribute[0]} cannot be sent to a worker, and {name} cannot be imported there"
                )
            return getattr(module, *attribute)
        return vars(module) if kind == "globals" else module


class _Finder:
    """Finds the user's modules where the user's process did, and nothing else in those folders."""

    def __init__(self, folders: dict[str, str]) -> None:
        self.folders = folders

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [self.folders[name]]) if name in self.folders else None


def _folder_of(name: str) -> str | None:
    spec = getattr(sys.modules.get(name), "__spec__", None) or find_spec(name) or PathFinder.find_spec(name, ["."])
    places = [*(spec.submodule_search_locations or [spec.origin])] if spec else []
    return str(Path(places[0]).resolve().parent) if places and places[0] else None


def _import_or_make(name: str, importable: bool) -> None:
    """On a machine without the file, the module is made from its values alone."""
    if importable:
        with suppress(ModuleNotFoundError):
            importlib.import_module(name)
    if name not in sys.modules:
        sys.modules[name] = ModuleType(name)
        sys.modules[name].__path__ = []
