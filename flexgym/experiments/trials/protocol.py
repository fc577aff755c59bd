"""What a set of runs has in common: its tasks, its budget, and how a run is scored."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Case(NamedTuple):
    """A task with its options."""

    id: str
    options: dict[str, object]


@dataclass(frozen=True)
class Protocol:
    """The rules of the benchmark, or of one study."""

    version: int
    cases: Mapping[str, Case]
    seeds: int
    steps: int  # the budget of each run
    episodes: int  # on which a run is scored
    turns_folds: bool  # seed i then has fold i and episodes of its own. Otherwise all seeds meet the same episodes
    in_money: bool = False  # a run also keeps its regret and its return, with their intervals
    grace: float = 0.05  # a run may take this share more steps, so that it can end on a whole rollout
    curve_points: int = 10
    curve_episodes: int = 256  # the first so many of the episodes

    def options(self, case: str, seed: int) -> dict[str, object]:
        """The task's options in one run."""
        fold = {"fold": seed} if self.turns_folds else {}
        return {**self.cases[case].options, **fold}

    def scoring_seed(self, seed: int) -> int:
        """The seed that chooses the episodes on which a run is scored."""
        return seed if self.turns_folds else 0
