"""The `rate` problem."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from flexgym.markets.rate import adequacy as rate
from flexgym.support.arrays import Integers
from flexgym.support.schema import Amount, Counts, CountTable, Schema, numbers, same_length, within

MAX_STEPS = 2000
MAX_ENTRIES = 30_000_000


def _one_path_or_several(value: object) -> Integers:
    nested = isinstance(value, list | tuple | np.ndarray) and len(value) > 0 and np.ndim(value[0]) > 0
    return numbers(2 if nested else 1, whole=True)(value)


class Problem(Schema):
    """The fields of the problem, and the limits on their size."""

    services: CountTable
    renewable: Annotated[Integers, PlainValidator(_one_path_or_several)]
    day_ahead: Counts | None = None
    real_time_price: Amount

    @model_validator(mode="after")
    def _fits(self) -> Self:
        steps = self.paths.shape[1]
        within("renewable: paths times steps", self.paths.size, MAX_ENTRIES, least=0)
        within("renewable: steps", steps, MAX_STEPS)
        within("services times steps", len(self.services) * steps, MAX_ENTRIES, least=0)
        if self.day_ahead is not None:
            same_length(steps, "renewable", day_ahead=self.day_ahead)
        rate.check_services(self.services, steps)
        return self

    @property
    def paths(self) -> Integers:
        """The equally likely paths of renewable supply, even if there is only one."""
        return np.atleast_2d(self.renewable)


def answer(problem: Problem) -> dict[str, Any]:
    """With several paths, `cost` is their mean, and the schedule is that of the first."""
    paths = problem.paths + (0 if problem.day_ahead is None else problem.day_ahead)
    found = _on_one_path(problem, paths[0])
    if problem.renewable.ndim == 1:
        return found
    shortfalls = np.array([rate.shortfall(found["demand_duration"], supply) for supply in paths])
    costs = problem.real_time_price * shortfalls
    return {
        "cost": costs.mean(),
        "expected_cost": costs.mean(),
        "path_costs": costs,
        "adequate": not shortfalls.any(),
        "shortfall": shortfalls.mean(),
        "demand_duration": found["demand_duration"],
        "first_path": found,
    }


def _on_one_path(problem: Problem, supply: Integers) -> dict[str, Any]:
    services = rate.check_services(problem.services, len(supply))
    demand = rate.demand_duration(rate.durations(services, len(supply))[1:])
    shortfall = int(rate.shortfall(demand, supply))
    bought, given = rate.dispatch(services, supply)
    return {
        "cost": problem.real_time_price * float(bought.sum()),
        "adequate": shortfall == 0,
        "exactly_adequate": shortfall == 0 and demand.sum() == supply.sum(),
        "shortfall": shortfall,
        "demand_duration": demand,
        "supply_duration": np.sort(supply)[::-1],
        "purchases": bought,
        "unused": supply + bought - given.sum(axis=0),
        "allocation": given,
    }
