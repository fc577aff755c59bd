"""`flexgym.solve`: a problem, with any files that it names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flexgym.errors import InputError
from flexgym.markets import problems
from flexgym.support.storage import read_document


def solve(problem: Mapping[str, Any] | str | Path) -> dict[str, Any]:
    """Solve one market problem, either exactly or to within a proven optimality gap.

    Args:
        problem: The problem as a dict, or the path of a JSON or TOML file that holds the problem. The field `market`
            names the kind of problem, and so determines which other fields are expected.

    Returns:
        The solution, as a dict that can be written as JSON. Each market's page lists the fields of its solution.
    """
    if isinstance(problem, str | Path):
        problem = read_problem(Path(problem))
    if isinstance(problem, Mapping) and problem.get("market") == "charging":
        problem = dict(problem)
        now = problem.pop("now", None)
        if isinstance(file := problem.get("cars"), str | Path):
            from flexgym.data.readers.cars import read_cars

            hours = problem.get("step_hours", 1.0)
            if not isinstance(hours, int | float) or not 0 < hours <= 24:
                raise InputError(f"charging: step_hours must be above 0 and at most 24, got {hours!r}")
            try:
                problem["cars"] = read_cars(Path(file).expanduser(), now, hours)
            except InputError as error:
                raise InputError(f"cars: {file}: {error}") from None
    return problems.solve(problem)


def read_problem(path: Path) -> dict[str, Any]:
    """A file that it names is relative to it."""
    problem = read_document(path)
    if isinstance(problem.get("cars"), str):
        problem["cars"] = path.parent / Path(problem["cars"]).expanduser()
    return problem
