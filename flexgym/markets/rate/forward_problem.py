"""The `rate_forward` problem."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from flexgym.markets.numerics.scale import check_prices
from flexgym.markets.numerics.solvers import TimeLimit
from flexgym.markets.rate.forward import ForwardMarket, Planner, rounded
from flexgym.support.arrays import Vector
from flexgym.support.schema import Amount, Amounts, AmountTable, Counts, Schema, same_length, within

MAX_STEPS = 96
MAX_PATHS = 10_000


class Problem(Schema):
    """The fields of the problem, and the limits on their size."""

    service_prices: Amounts
    max_services: Counts
    day_ahead_price: Amount
    real_time_price: Amount
    renewable: AmountTable
    time_limit: TimeLimit = 5.0

    @model_validator(mode="after")
    def _fits(self) -> Self:
        steps = len(self.service_prices)
        within("service_prices: steps", steps, MAX_STEPS)
        within("renewable: paths", len(self.renewable), MAX_PATHS)
        same_length(steps, "service_prices", max_services=self.max_services, renewable=self.renewable[0])
        check_prices(self.service_prices, service_prices=self.service_prices)
        return self


def answer(problem: Problem) -> dict[str, Any]:
    market = ForwardMarket(
        problem.service_prices,
        problem.max_services.astype(float),
        problem.day_ahead_price,
        problem.real_time_price,
        problem.renewable,
    )
    planner = Planner(market)
    relaxed = planner.relaxed()
    found = planner.integer(relaxed, problem.time_limit)

    def describe(plan: Vector) -> dict[str, Any]:
        services, day_ahead = plan.reshape(2, -1)
        return {"services": services, "day_ahead": day_ahead, "expected_purchases": market.shortfalls(plan).mean()}

    return {
        "relaxed_profit": market.profit(relaxed),
        "rounded_profit": market.profit(rounded(relaxed)),
        "rounding_bound": np.abs(market.gains).sum(),
        "integer_profit": found.value,
        **found.summary(),
        "relaxed_plan": describe(relaxed),
        "rounded_plan": describe(rounded(relaxed).astype(np.int64)),
        "integer_plan": describe(found.plan.astype(np.int64)),
    }
