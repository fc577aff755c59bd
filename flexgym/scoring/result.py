"""The outcome of an evaluation."""

from dataclasses import dataclass, field, fields
from typing import Any

from flexgym.arrays import Vector
from flexgym.registry import load
from flexgym.scoring.intervals import Interval
from flexgym.storage import plain

FORMAT = 1


@dataclass(frozen=True)
class Result:
    """How a policy did against the reference and the naive baseline on the same episodes.

    The task's own metrics are in `metrics`, and can be read as attributes too.
    """

    task: str
    policy: str
    score: float | None  # None if the reference and the naive baseline tie
    score_interval: Interval | None
    regret: float
    regret_interval: Interval
    mean_return: float
    reference_return: float
    naive_return: float
    reference: str  # "optimal" or "bound"
    episodes: int
    seed: int
    split: str
    training_reward: str | None
    metrics: dict[str, float | None]
    savings: dict[str, dict[str, Any]]  # against a bound only: what is saved over each causal baseline
    notes: list[str] = field(repr=False)
    regrets: Vector = field(repr=False, compare=False)  # one for each episode
    deviation: dict[str, Any] | None = None  # in a game: the gain, interval, method and agent of the best one found
    tier: str | None = None  # "sanity", "challenge" or "open"
    hindsight_return: float | None = None  # in a fitted chain: what the episodes could earn if they were known
    currency: str | None = None
    penalties: Vector | None = field(default=None, repr=False, compare=False)  # of our own making, in each episode

    def __getattr__(self, name: str) -> float | None:
        try:
            return self.__dict__["metrics"][name]
        except KeyError:
            raise AttributeError(f"the result has no {name!r}") from None

    def _repr_html_(self) -> str:
        return load("flexgym.report.scores:as_html")([self], {})

    def to_dict(self) -> dict[str, Any]:
        """All but the single episodes, ready for JSON."""
        values = {
            item.name: getattr(self, item.name) for item in fields(self) if item.name not in ("regrets", "penalties")
        }
        return plain({"format": FORMAT, **values})
