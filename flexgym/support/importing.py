"""Import what a user names as `module:name`. This is the one place where a text becomes code."""

import importlib
import inspect
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from flexgym.errors import InputError
from flexgym.support import trust

# These functions import what the user's own pickle or id names.
ON_THE_USERS_BEHALF = {
    ("flexgym.stored.opening", "_load_statistics"),
    ("gymnasium.envs.registration", "_find_spec"),
    ("stable_baselines3.common.save_util", "json_to_data"),
    ("stable_baselines3.common.vec_env.vec_normalize", "load"),
    ("torch.serialization", "find_class"),
}


class WorkingFolder:
    """An import hook that looks in the working directory for the modules that a user names, and for their own imports.

    The directory is kept off `sys.path`. It may be a stranger's run folder, and any library's optional import, such as
    `yaml`, would run a file of that name in it. The hook comes last, so the user's files shadow nothing.
    """

    def __init__(self) -> None:
        self.found: set[str] = set()

    def install(self) -> None:
        if self not in sys.meta_path:
            sys.meta_path.append(self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if path is not None or not self._asked_by_user():
            return None
        spec = PathFinder.find_spec(name, [str(Path.cwd())])
        if spec is not None:
            self.found.add(name)
        return spec

    def _asked_by_user(self) -> bool:
        frame = inspect.currentframe()
        while frame is not None:
            module = frame.f_globals.get("__name__", "")
            package = module.partition(".")[0]
            function = frame.f_code.co_name
            if module == __name__ and function == "import_module":
                return True
            if module != __name__ and package not in ("importlib", "_frozen_importlib"):
                return package in self.found or (module, function) in ON_THE_USERS_BEHALF
            frame = frame.f_back
        return False


WORKING_FOLDER = WorkingFolder()


def load(target: object) -> Any:
    """Resolve a `"module:name"` string. Anything else is already resolved."""
    if not isinstance(target, str):
        return target
    module, _, name = target.partition(":")
    loaded = import_module(module, target)
    if not hasattr(loaded, name):
        raise InputError(f"module {module!r} has no {name!r}")
    return getattr(loaded, name)


def import_module(module: str, text: str) -> ModuleType:
    """`text` is the whole of what named the module."""
    trust.check(text)
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"{module!r} is not the name of a Python module")
    if module.partition(".")[0] not in sys.modules:
        WORKING_FOLDER.install()
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {module!r}: {error}") from None
