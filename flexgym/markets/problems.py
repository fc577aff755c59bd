"""The problems that `flexgym.solve` takes: a module for each, with its fields, its limits and its answer."""

from collections.abc import Mapping
from typing import Any

from flexgym.errors import InputError, unknown
from flexgym.markets.ancillary import problem as ancillary
from flexgym.markets.deadline import arrivals_problem, spot_problem
from flexgym.markets.deadline import problem as deadline
from flexgym.markets.fleet import problem as fleet
from flexgym.markets.household import problem as household
from flexgym.markets.nonpreemptive import problem as nonpreemptive
from flexgym.markets.rate import forward_problem
from flexgym.markets.rate import problem as rate
from flexgym.markets.site import battery_problem, charging_problem
from flexgym.support.schema import parse
from flexgym.support.storage import check_format, plain

FORMAT = 1
MARKETS = {
    "deadline": deadline,
    "deadline_arrivals": arrivals_problem,
    "deadline_spot": spot_problem,
    "rate": rate,
    "rate_forward": forward_problem,
    "nonpreemptive": nonpreemptive,
    "ancillary": ancillary,
    "household": household,
    "battery": battery_problem,
    "charging": charging_problem,
    "fleet": fleet,
}


def solve(problem: object) -> dict[str, Any]:
    market, checked = check(problem)
    return {"market": market, **plain(MARKETS[market].answer(checked))}


def check(problem: object) -> tuple[str, Any]:
    """The problem's market, and its fields as that market's `Problem`."""
    if not isinstance(problem, Mapping):
        raise InputError(f"a problem is a table of fields or a file's path, not a {type(problem).__name__}")
    if "market" not in problem and isinstance(problem.get("problem"), Mapping):  # a case beside its expected answer
        problem = dict(problem["problem"])
    fields = check_format(dict(problem), FORMAT, "the problem")
    if "market" not in fields:
        raise InputError(f"market is missing. Choices: {', '.join(MARKETS)}")
    market = fields.pop("market")
    if not isinstance(market, str) or market not in MARKETS:
        raise unknown("market", market, MARKETS)
    return market, parse(MARKETS[market].Problem, fields, market)
