"""Gymnasium environments for flexible electricity demand, in which the best possible policy is known.

Importing the package only registers its tasks. Each function loads what it needs on first use.
"""

import sys
from typing import TYPE_CHECKING, Any

from flexgym.errors import InputError, SolverError
from flexgym.registry import register
from flexgym.support import checkout, forks, importing, released, version

__version__ = version.VERSION
__all__ = [
    "InputError",
    "SolverError",
    "act",
    "audit",
    "backtest",
    "baseline",
    "benchmark",
    "compare",
    "diagnose",
    "evaluate",
    "load",
    "make_parallel",
    "make_sb3_vec",
    "oracle",
    "paired_ppo",
    "register",
    "register_variant",
    "rollout",
    "solve",
    "study",
    "train",
]

if TYPE_CHECKING:
    from flexgym.analysis.audits.running import audit
    from flexgym.analysis.comparison import compare
    from flexgym.analysis.diagnosis.running import diagnose
    from flexgym.backtests.acting import act
    from flexgym.backtests.run import backtest
    from flexgym.core.parallel import make_parallel
    from flexgym.core.sb3 import make_sb3_vec
    from flexgym.core.variants import register_variant
    from flexgym.experiments.benchmark.running import benchmark
    from flexgym.experiments.studies.running import study
    from flexgym.experiments.trials.learners import paired_ppo
    from flexgym.learners.trainer import train
    from flexgym.scoring.evaluation import evaluate
    from flexgym.scoring.oracles.choosing import oracle
    from flexgym.scoring.policies import baseline
    from flexgym.scoring.rollouts import rollout
    from flexgym.solving import solve
    from flexgym.stored.opening import load

_MODULES = {
    "act": "backtests.acting",
    "audit": "analysis.audits.running",
    "backtest": "backtests.run",
    "baseline": "scoring.policies",
    "benchmark": "experiments.benchmark.running",
    "compare": "analysis.comparison",
    "diagnose": "analysis.diagnosis.running",
    "evaluate": "scoring.evaluation",
    "load": "stored.opening",
    "make_parallel": "core.parallel",
    "make_sb3_vec": "core.sb3",
    "oracle": "scoring.oracles.choosing",
    "paired_ppo": "experiments.trials.learners",
    "register_variant": "core.variants",
    "rollout": "scoring.rollouts",
    "solve": "solving",
    "study": "experiments.studies.running",
    "train": "learners.trainer",
}

sys.meta_path[:0] = [checkout.OuterFolders(), released.Forwarder()]
forks.make_safe()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'flexgym' has no attribute {name!r}")
    return importing.load(f"flexgym.{_MODULES[name]}:{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
