"""Gymnasium environments for flexible electricity demand, in which the best possible policy is known.

Importing the package only registers its tasks. Each function loads what it needs on first use.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexgym import forks, registry, released
from flexgym.errors import InputError, SolverError
from flexgym.registry import register

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "SolverError",
    "act",
    "audit",
    "backtest",
    "baseline",
    "benchmark",
    "compare",
    "evaluate",
    "load",
    "make_parallel",
    "make_sb3_vec",
    "register",
    "register_variant",
    "rollout",
    "solve",
    "train",
]

if TYPE_CHECKING:
    from flexgym.auditing import audit
    from flexgym.backtests.acting import act
    from flexgym.backtests.run import backtest
    from flexgym.benchmarking.running import benchmark
    from flexgym.core.parallel import make_parallel
    from flexgym.core.sb3 import make_sb3_vec
    from flexgym.core.variants import register_variant
    from flexgym.report.comparison import compare
    from flexgym.scoring.evaluation import evaluate
    from flexgym.scoring.policies import baseline
    from flexgym.scoring.rollouts import rollout
    from flexgym.solving import solve
    from flexgym.stored.opening import load
    from flexgym.training.trainer import train

_MODULES = {
    "act": "backtests.acting",
    "audit": "auditing",
    "backtest": "backtests.run",
    "baseline": "scoring.policies",
    "benchmark": "benchmarking.running",
    "evaluate": "scoring.evaluation",
    "make_parallel": "core.parallel",
    "make_sb3_vec": "core.sb3",
    "compare": "report.comparison",
    "load": "stored.opening",
    "register_variant": "core.variants",
    "rollout": "scoring.rollouts",
    "solve": "solving",
    "train": "training.trainer",
}

# In a checkout, baselines/ and configs/ lie beside this package instead of inside it.
if not (Path(__file__).parent / "baselines").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
sys.meta_path.append(released.Forwarder())
forks.make_safe()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'flexgym' has no attribute {name!r}")
    return registry.load(f"flexgym.{_MODULES[name]}:{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
