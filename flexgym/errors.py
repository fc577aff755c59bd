"""The errors that flexgym raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Raised when an option, action, problem or file cannot be used. The message names the cause."""


class SolverError(RuntimeError):
    """Raised when a solver stops without a reliable answer."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """Build the error for a name that is not among the choices, with the nearest one if there is one."""
    known = list(choices)
    near = difflib.get_close_matches(str(name), known, n=1)
    hint = f"did you mean {near[0]!r}? " if near else ""
    return InputError(f"unknown {kind} {name!r}: {hint}Choices: {listing(known)}")


def listing(names: Iterable[object], most: int = 30) -> str:
    """Join names for a message, cutting a long list short."""
    shown = [str(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
