"""Modules that have moved since a release. Users' zips, pickles and EnvSpecs name them, so they must go on loading."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "flexgym.arrays": "flexgym.support.arrays",
    "flexgym.auditing": "flexgym.analysis.audits.running",
    "flexgym.audits.audit": "flexgym.analysis.audits.audit",
    "flexgym.audits.deviation": "flexgym.analysis.audits.deviation",
    "flexgym.benchmarking.aggregates": "flexgym.scoring.aggregates",
    "flexgym.benchmarking.budget": "flexgym.experiments.trials.budget",
    "flexgym.benchmarking.fingerprint": "flexgym.experiments.trials.fingerprint",
    "flexgym.benchmarking.jobs": "flexgym.experiments.trials.jobs",
    "flexgym.benchmarking.learners": "flexgym.experiments.trials.learners",
    "flexgym.benchmarking.page": "flexgym.experiments.benchmark.page",
    "flexgym.benchmarking.protocol": "flexgym.experiments.trials.protocol",
    "flexgym.benchmarking.records": "flexgym.experiments.trials.records",
    "flexgym.benchmarking.running": "flexgym.experiments.benchmark.running",
    "flexgym.benchmarking.scores": "flexgym.experiments.benchmark.scores",
    "flexgym.benchmarking.table": "flexgym.experiments.benchmark.table",
    "flexgym.benchmarking.trial": "flexgym.experiments.trials.trial",
    "flexgym.claims": "flexgym.analysis.claims",
    "flexgym.claims.ancillary": "flexgym.analysis.claims.ancillary",
    "flexgym.claims.deadline": "flexgym.analysis.claims.deadline",
    "flexgym.claims.hindsight": "flexgym.analysis.claims.hindsight",
    "flexgym.claims.household": "flexgym.analysis.claims.household",
    "flexgym.claims.nonpreemptive": "flexgym.analysis.claims.nonpreemptive",
    "flexgym.claims.rate": "flexgym.analysis.claims.rate",
    "flexgym.compiled.cache": "flexgym.support.compiled.cache",
    "flexgym.compiled.digest": "flexgym.support.compiled.digest",
    "flexgym.compiled.jit": "flexgym.support.compiled.jit",
    "flexgym.compiled.loops": "flexgym.support.compiled.loops",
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
    "flexgym.importing": "flexgym.support.importing",
    "flexgym.interrupts": "flexgym.support.interrupts",
    "flexgym.jit": "flexgym.support.compiled.jit",
    "flexgym.learners.opening": "flexgym.stored.opening",
    "flexgym.learners.recipes": "flexgym.stored.recipes",
    "flexgym.learners.runs": "flexgym.stored.runs",
    "flexgym.notes": "flexgym.support.notes",
    "flexgym.released": "flexgym.support.released",
    "flexgym.report.audit": "flexgym.analysis.audits.page",
    "flexgym.report.comparison": "flexgym.analysis.comparison",
    "flexgym.schema": "flexgym.support.schema",
    "flexgym.scoring.audits": "flexgym.analysis.audits.audit",
    "flexgym.scoring.backtests": "flexgym.backtests.run",
    "flexgym.scoring.bills": "flexgym.backtests.bills",
    "flexgym.scoring.gains": "flexgym.scoring.games.gains",
    "flexgym.scoring.profiles": "flexgym.scoring.games.profiles",
    "flexgym.scoring.responses": "flexgym.scoring.games.responses",
    "flexgym.scoring.search": "flexgym.scoring.games.search",
    "flexgym.storage": "flexgym.support.storage",
    "flexgym.sweeps.jobs": "flexgym.experiments.sweeps.jobs",
    "flexgym.sweeps.plans": "flexgym.experiments.sweeps.plans",
    "flexgym.sweeps.runners": "flexgym.experiments.runner",
    "flexgym.sweeps.store": "flexgym.experiments.sweeps.store",
    "flexgym.sweeps.summary": "flexgym.experiments.sweeps.summary",
    "flexgym.sweeps.tuning": "flexgym.experiments.sweeps.tuning",
    "flexgym.tables": "flexgym.support.tables",
    "flexgym.training.apg": "flexgym.learners.apg",
    "flexgym.training.datasets": "flexgym.learners.datasets",
    "flexgym.training.deviator": "flexgym.learners.deviator",
    "flexgym.training.models": "flexgym.learners.models",
    "flexgym.training.networks": "flexgym.learners.networks",
    "flexgym.training.paired": "flexgym.learners.paired",
    "flexgym.training.replica": "flexgym.learners.replica",
    "flexgym.training.soap": "flexgym.learners.soap",
    "flexgym.training.trainer": "flexgym.learners.trainer",
    "flexgym.training.variety": "flexgym.learners.variety",
    "flexgym.training.zips": "flexgym.learners.zips",
    "flexgym.trust": "flexgym.support.trust",
}

# Packages that are gone. They load as empty ones, so that the old names of their modules can be found.
EMPTIED = {"flexgym.audits", "flexgym.benchmarking", "flexgym.compiled", "flexgym.sweeps", "flexgym.training"}

# Classes and functions that have left a module which still exists, or have another name.
RENAMED = {
    "flexgym.baselines.games:other_name": "flexgym.baselines.games:truthful_as_equilibrium",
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


class Forwarder(Loader):
    """An import hook that answers an old name with the module's present self, and loads nothing until asked."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in MOVED or name in EMPTIED:
            return ModuleSpec(name, self, is_package=name in EMPTIED)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
