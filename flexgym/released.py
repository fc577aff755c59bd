"""Modules that have moved since a release. Users' zips, pickles and EnvSpecs name them, so they must go on loading."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "flexgym.core.shared": "flexgym.core.sb3",
    "flexgym.envs.chart": "flexgym.core.chart",
    "flexgym.envs.draws": "flexgym.core.draws",
    "flexgym.envs.sb3": "flexgym.core.sb3",
    "flexgym.envs.single": "flexgym.core.single",
    "flexgym.envs.site.home_timeline": "flexgym.backtests.home_timeline",
    "flexgym.envs.site.lot_timeline": "flexgym.backtests.lot_timeline",
    "flexgym.envs.site.timeline": "flexgym.backtests.timeline",
    "flexgym.envs.spaces": "flexgym.core.spaces",
    "flexgym.envs.task": "flexgym.core.task",
    "flexgym.envs.vector": "flexgym.core.vector",
    "flexgym.jit": "flexgym.compiled.jit",
    "flexgym.scoring.audits": "flexgym.audits.audit",
    "flexgym.scoring.backtests": "flexgym.backtests.run",
    "flexgym.scoring.bills": "flexgym.backtests.bills",
    "flexgym.training.opening": "flexgym.stored.opening",
    "flexgym.training.recipes": "flexgym.stored.recipes",
    "flexgym.training.runs": "flexgym.stored.runs",
}

# Classes and functions that have left a module which still exists, or have another name.
RENAMED = {
    "flexgym.envs.site.charging_lot:Charger": "flexgym.envs.site.lot_layout:Charger",
    "flexgym.envs.site.charging_lot:_advance": "flexgym.envs.site.lot_kernels:advance",
    "flexgym.envs.site.charging_lot:_observe": "flexgym.envs.site.lot_kernels:observe",
}


def former_names(module: str) -> Callable[[str], object]:
    """Make the `__getattr__` of a module that `RENAMED` lists."""

    def find(name: str) -> object:
        if f"{module}:{name}" not in RENAMED:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, present_name = RENAMED[f"{module}:{name}"].partition(":")
        return getattr(importlib.import_module(home), present_name)

    return find


class Forwarder:
    """An import hook that answers an old name with the module's present self, and loads nothing until asked."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
