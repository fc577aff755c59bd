"""Run the checks of a paper, and write the page of their findings."""

import numpy as np

from flexgym.analysis.claims import ancillary, deadline, household, nonpreemptive, rate
from flexgym.analysis.claims.findings import Findings
from flexgym.errors import unknown
from flexgym.report.page import Page, Section

PAPERS = {
    "deadline": "Bitar and Xu, Deadline Differentiated Pricing of Deferrable Electric Loads",
    "rate": "Nayyar, Negrete-Pincetic, Poolla and Varaiya, Rate-constrained Energy Services",
    "nonpreemptive": "Dahlin and Jain, Scheduling of Flexible Non-Preemptive Loads",
    "ancillary": "Tsitsiklis and Xu, Pricing of Fluctuations in Electricity Markets",
    "household": "Samadi, Schober and Wong, Optimal Energy Consumption Scheduling Using Mechanism Design",
}
CHECKS = {
    "deadline": deadline.CHECKS,
    "rate": rate.CHECKS,
    "nonpreemptive": nonpreemptive.CHECKS,
    "ancillary": ancillary.CHECKS,
    "household": household.CHECKS,
}


def markets(name: str | None) -> list[str]:
    name = "rate" if name == "rate_forward" else name
    if name is not None and name not in PAPERS:
        raise unknown("market", name, PAPERS)
    return [name] if name else list(PAPERS)


def reproduce(market: str, seed: int) -> Findings:
    parts = [check(np.random.default_rng(seed)) for check in CHECKS[market]]
    return Findings(
        claims=[claim for part in parts for claim in part.claims],
        plots=[plot for part in parts for plot in part.plots],
        notes=[note for part in parts for note in part.notes],
    )


def claims_page(results: dict[str, Findings], seed: int) -> Page:
    verdicts = [claim.verdict for found in results.values() for claim in found.claims]
    held = verdicts.count("holds")
    agreed = verdicts.count("agrees")
    tiles = [("Theorems", f"{held} of {held + verdicts.count('fails')}", "checks hold")]
    if experiments := agreed + verdicts.count("differs"):
        tiles.append(("Experiments", f"{agreed} of {experiments}", "agree with the paper"))
    sections = [
        Section(market, f"{PAPERS[market]}.", found.table(), found.plots, found.notes)
        for market, found in results.items()
    ]
    lead = (
        f"Every figure was computed for this page, from seed {seed}. A check on samples can refute a theorem, not "
        "prove it."
    )
    return Page("The papers' claims", lead, sections, tiles)
