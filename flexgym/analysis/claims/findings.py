"""What a check of a paper's claim gives."""

from collections.abc import Sequence
from dataclasses import dataclass

from flexgym.report.page import Plot
from flexgym.support.tables import Table

ROUNDING = 1e-6  # what a theorem's check allows


@dataclass(frozen=True)
class Claim:
    """One of a paper's statements, beside the figure that we find for it."""

    name: str
    claim: str
    ours: str
    figure: float
    verdict: str  # "holds" or "fails" for a theorem; "agrees" or "differs" for an experiment; or "no verdict"

    @classmethod
    def theorem(cls, name: str, claim: str, ours: str, figure: float, holds: object) -> "Claim":
        """`ours` has a place for the figure."""
        return cls(name, claim, ours.format(figure), float(figure), "holds" if holds else "fails")

    @classmethod
    def experiment(cls, name: str, claim: str, ours: str, figure: float, agrees: object) -> "Claim":
        return cls(name, claim, ours.format(figure), float(figure), "agrees" if agrees else "differs")

    @classmethod
    def measure(cls, name: str, claim: str, ours: str, figure: float) -> "Claim":
        """For a size where only the sign is claimed and could not be otherwise, or for an open question."""
        return cls(name, claim, ours.format(figure), float(figure), "no verdict")


@dataclass(frozen=True)
class Findings:
    """The claims that some checks have tried, with their plots."""

    claims: list[Claim]
    plots: Sequence[Plot] = ()
    notes: Sequence[str] = ()

    def table(self) -> Table:
        rows = [[claim.name, claim.claim, claim.ours, claim.verdict] for claim in self.claims]
        return Table(["Result", "The paper's claim", "Our figure", "Verdict"], rows, words=4)
