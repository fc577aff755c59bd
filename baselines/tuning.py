"""The baselines named `rule`: a few lines with up to eight constants, which scripts/tune_rules.py sets.

A rule sees the observation, the task's options and the mean training day. It uses no model of what may happen.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from flexgym.registry import tuned_rules
from flexgym.support.arrays import Array, Matrix, Vector

MAX_CONSTANTS = 8


def tuned(*start: float) -> Callable[[Callable[[Any, Matrix, Vector], Matrix]], Callable[..., Matrix]]:
    """Make a baseline of a function that also takes constants. `start` is where their search begins."""
    assert len(start) <= MAX_CONSTANTS

    def decorate(function: Callable[[Any, Matrix, Vector], Matrix]) -> Callable[..., Matrix]:
        @wraps(function)
        def rule(task: Any, observations: Matrix, constants: Vector | None = None) -> Matrix:
            if constants is None:
                constants = np.array(tuned_rules()[_tuned_name(task)]["constants"])
            return function(task, observations, constants)

        rule.start = start  # type: ignore[attr-defined]
        return rule

    return decorate


def _tuned_name(task: object) -> str:
    """A subclass of a task, such as a backtest plays, has that task's constants."""
    names = [kind.__name__ for kind in type(task).__mro__]
    return next((name for name in names if name in tuned_rules()), names[0])


def ramp(values: Array) -> Array:
    """A soft step: 0 below -1/2, and 1 above 1/2."""
    return (values + 0.5).clip(0, 1)


def ahead(day: Vector, now: Array, beyond: float = 0.0) -> Matrix:
    """For each case, a day's values from its step on, and then `beyond`."""
    return np.r_[day, np.full(len(day) + 1, beyond)][now[:, None] + np.arange(len(day))]
