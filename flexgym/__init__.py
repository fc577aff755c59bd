"""Gymnasium environments for flexible electricity demand, in which the best possible policy is known.

Importing the package only registers its tasks. Each function loads what it needs on first use.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexgym.errors import InputError, SolverError
from flexgym.registry import load, register

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "SolverError",
    "audit",
    "baseline",
    "evaluate",
    "make_parallel",
    "make_sb3_vec",
    "register",
    "solve",
]

if TYPE_CHECKING:
    from flexgym.envs.sb3 import make_sb3_vec
    from flexgym.games.parallel import make_parallel
    from flexgym.markets.problems import solve
    from flexgym.scoring.audits import audit
    from flexgym.scoring.evaluation import evaluate
    from flexgym.scoring.policies import baseline

_MODULES = {
    "audit": "scoring.audits",
    "baseline": "scoring.policies",
    "evaluate": "scoring.evaluation",
    "make_parallel": "games.parallel",
    "make_sb3_vec": "envs.sb3",
    "solve": "markets.problems",
}

# In a checkout, baselines/ and configs/ lie beside this package instead of inside it.
if not (Path(__file__).parent / "baselines").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'flexgym' has no attribute {name!r}")
    return load(f"flexgym.{_MODULES[name]}:{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
