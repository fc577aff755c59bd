"""`flexgym.audit`: the search for lies, or a trained agent in its place."""

from collections.abc import Mapping
from typing import Any

from flexgym.analysis.audits.audit import Audit, Mechanism, run_audit


def audit(
    mechanism: Mechanism, episodes: int | None = None, seed: int | None = None, *, train: bool = False, **options: Any
) -> Audit:
    """Search for the lie by which one agent gains the most while all other agents play the paper's strategy.

    The search ranges over the whole space of reports that the paper allows.

    Args:
        mechanism: The mechanism to audit: the name of a shipped audit, the path of an audit's TOML file, a dict with
            the fields of such a file, or the name of a game.
        episodes: The number of fresh episodes on which the lie's gain is measured. The default is the value in the
            audit's file, or 1,000 if no file gives one.
        seed: The random seed, which determines the episodes and the search. The default is the value in the audit's
            file, or 0 if no file gives one.
        train: If True, an agent is trained by the game's recipe to find the lie, in place of the search.
        **options: The game's options, such as a `pricing` or `payment` function.

    Returns:
        An `Audit`, which holds the best lie that was found, its gain with a 95% interval, and a verdict in words.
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
