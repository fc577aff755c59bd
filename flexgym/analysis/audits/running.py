"""`flexgym.audit`: the search for lies, or a trained agent in its place."""

from collections.abc import Mapping
from typing import Any

from flexgym.analysis.audits.audit import Audit, Mechanism, run_audit


def audit(
    mechanism: Mechanism, episodes: int | None = None, seed: int | None = None, *, train: bool = False, **options: Any
) -> Audit:
    """Search for the most profitable lie against the paper's strategy, in the paper's whole space of reports.

    Args:
        mechanism: A shipped audit's name, a TOML file, its table, or a game's name.
        episodes: How many fresh episodes the lie is measured on. Default: the file's, or else 1,000.
        seed: Chooses the episodes and the search. Default: the file's, or else 0.
        train: An agent that is trained by the game's recipe takes the place of the search.
        **options: The game's options, such as a `pricing` or `payment` function.

    Returns:
        The best lie that was found, its gain with a 95% interval, and a verdict in words.
    """
    return audit_with(mechanism, episodes, seed, train, options)


def audit_with(
    mechanism: Mechanism, episodes: int | None, seed: int | None, train: bool, options: Mapping[str, Any]
) -> Audit:
    """As `audit`, for options whose names may be those of its arguments."""
    if not train:
        return run_audit(mechanism, episodes, seed, None, options)
    from flexgym.learners.deviator import train_deviator  # late, since it brings torch

    return run_audit(mechanism, episodes, seed, train_deviator, options)
