"""The `deadline_arrivals` problem."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.markets.deadline import arrivals
from flexgym.markets.numerics.chains import POLICY_ENTRIES, ChainProblem, StepAmounts, StepCounts
from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.schema import Amount, Amounts, within

MAX_STEPS = 2000
MAX_DEADLINES = 12
MAX_OFFERS = 1000
MAX_VALUES = 50_000_000


def check_size(steps: int, offers: int, states: int, deadlines: int) -> None:
    backlogs = arrivals.count_backlogs(offers, min(deadlines, steps))
    what = f"{backlogs:,} backlogs times steps, offers and states (lower the offers or the deadlines)"
    within(what, backlogs * max(steps * (offers + 1) * states, offers * deadlines), MAX_VALUES)


def check_consumers(shares: Vector | Sequence[float], values: Vector | Sequence[float]) -> None:
    within("deadline_shares: deadlines", len(shares), MAX_DEADLINES)
    if abs(sum(shares) - 1) > 1e-6:
        raise ValueError(f"deadline_shares add up to {sum(shares):g}, not to 1")
    if len(values) != 2 or values[0] >= values[1]:
        raise ValueError("values must be the lowest value and a higher highest one")


class Problem(ChainProblem):
    """The fields of the problem, and the limits on their size."""

    offers: int = Field(ge=1, le=MAX_OFFERS)
    arrival: StepAmounts
    deadline_shares: Amounts
    values: Amounts
    supply: StepCounts
    firm_price: Amount
    objective: Literal["welfare", "profit"] = "welfare"

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.check_chain(MAX_STEPS, MAX_STEPS, arrival=self.arrival, supply=self.supply)
        if self.arrival.max() > 1:
            raise ValueError(f"arrival: a chance is at most 1, got {self.arrival.max():g}")
        check_consumers(self.deadline_shares, self.values)
        check_size(len(self.arrival), self.offers, self.chain(self.supply)[0].shape[1], len(self.deadline_shares))
        return self

    def market(self) -> arrivals.ArrivalMarket:
        transition, (arrival, supply) = self.chain(self.arrival, self.supply)
        shares = self.deadline_shares
        steps = len(supply)
        if len(shares) > steps:  # deadlines past the end count as the last
            shares = np.r_[shares[: steps - 1], shares[steps - 1 :].sum()]
        low, high = self.values.tolist()
        profit = self.objective == "profit"
        return arrivals.ArrivalMarket(
            self.offers, arrival, shares, low, high, supply, transition, self.firm_price, profit
        )


def answer(problem: Problem) -> dict[str, Any]:
    market = problem.market()
    offers, shares, supply = market.offers, market.shares, market.supply
    steps = len(supply)
    backlogs = arrivals.list_backlogs(offers, len(shares), int(supply.max()))
    values = arrivals.recurse(market, backlogs, np.nan)

    def prices(step: Integers, offer: Integers, state: Integers, row: Integers) -> Matrix:
        return arrivals.best_prices(market, arrivals.marginal_costs(values, backlogs, step, offer, state, row))

    # The whole table where it is small enough, and else the smallest backlogs.
    cells = steps * offers * supply.shape[1]
    order = np.argsort(backlogs.units.sum(axis=1), kind="stable")
    rows = order[: max(POLICY_ENTRIES // (cells * len(shares)), 1)]
    shape = (steps, offers, supply.shape[1], len(rows))
    step, offer, state, index = np.indices(shape).reshape(4, -1)
    zero = np.zeros(1, np.int64)
    return {
        "expected_value": values[0, 0, problem.initial_state, 0],
        "first_prices": prices(zero, zero, np.array([problem.initial_state]), zero)[0],
        "policy": {
            "complete": len(rows) == len(order),
            "backlogs": backlogs.units[rows],
            "prices": prices(step, offer, state, rows[index]).reshape(*shape, -1),
        },
    }
