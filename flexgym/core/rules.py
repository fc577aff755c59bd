"""Users' own pricing and payment rules."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from flexgym.errors import InputError, unknown
from flexgym.support.arrays import Array
from flexgym.support.importing import load


class Rule:
    """A function, or `module:name`, whose every answer is checked. It gets copies, so it cannot change the market."""

    def __init__(self, option: str, rule: Any, built_in: Iterable[str]) -> None:
        if isinstance(rule, str) and ":" not in rule:
            raise unknown(option, rule, [*built_in, "module:function"])
        self.function = load(rule)
        if not callable(self.function):
            raise InputError(f"{option} must be a rule's name or a function, not {type(self.function).__name__}")
        self.name = f"the {option} rule {rule if isinstance(rule, str) else getattr(rule, '__name__', repr(rule))!r}"

    def __call__(self, shape: tuple[int, ...], *arguments: Any) -> Array:
        try:
            answer = self.function(*(part.copy() if isinstance(part, np.ndarray) else part for part in arguments))
        except Exception as error:
            raise InputError(f"{self.name} raised {type(error).__name__}: {error}") from error
        try:
            values = np.asarray(answer)
        except ValueError:
            raise InputError(f"{self.name} must return shape {shape}, but its rows are of unequal length") from None
        if values.dtype.kind not in "iuf":
            raise InputError(f"{self.name} must return numbers of shape {shape}, but returned {type(answer).__name__}")
        if values.shape != shape:
            raise InputError(f"{self.name} must return shape {shape}, but returned shape {values.shape}")
        if not np.isfinite(values).all():
            raise InputError(f"{self.name} returned {'NaN' if np.isnan(values).any() else 'infinity'}")
        return values


def own_rule(option: str, rule: Any, built_in: Iterable[str]) -> Rule | None:
    return None if isinstance(rule, str) and rule in built_in else Rule(option, rule, built_in)
