"""The `rate` problem."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from flexgym.markets.rate import adequacy as rate
from flexgym.support.schema import Amount, Counts, CountTable, Schema, same_length, within

MAX_STEPS = 2000
MAX_ENTRIES = 30_000_000


class Problem(Schema):
    """The fields of the problem, and the limits on their size."""

    services: CountTable
    renewable: Counts
    day_ahead: Counts | None = None
    real_time_price: Amount

    @model_validator(mode="after")
    def _fits(self) -> Self:
        steps = len(self.renewable)
        within("renewable: steps", steps, MAX_STEPS)
        within("services times steps", len(self.services) * steps, MAX_ENTRIES, least=0)
        if self.day_ahead is not None:
            same_length(steps, "renewable", day_ahead=self.day_ahead)
        rate.check_services(self.services, steps)
        return self


def answer(problem: Problem) -> dict[str, Any]:
    supply = problem.renewable + (0 if problem.day_ahead is None else problem.day_ahead)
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
