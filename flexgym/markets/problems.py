"""The problems that `flexgym.solve` takes: a module for each, with its fields, its limits and its answer."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flexgym.errors import InputError, unknown
from flexgym.schema import parse
from flexgym.storage import check_format, plain, read_document

FORMAT = 1
MARKETS = {
    "deadline": "deadline.problem",
    "deadline_arrivals": "deadline.arrivals_problem",
    "deadline_spot": "deadline.spot_problem",
    "rate": "rate.problem",
    "rate_forward": "rate.forward_problem",
    "nonpreemptive": "nonpreemptive.problem",
    "ancillary": "ancillary.problem",
    "household": "household.problem",
    "battery": "site.battery_problem",
}


def solve(problem: Mapping[str, Any] | str | Path) -> dict[str, Any]:
    """Solve one market problem, given as a table of fields or as a JSON or TOML file. The answer is ready for JSON."""
    if isinstance(problem, str | Path):
        problem = read_document(Path(problem))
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
    module = importlib.import_module(f"flexgym.markets.{MARKETS[market]}")
    return {"market": market, **plain(module.answer(parse(module.Problem, fields, market)))}
