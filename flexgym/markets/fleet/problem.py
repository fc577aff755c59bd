"""The `fleet` problem."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.markets.fleet.bound import lower_bound
from flexgym.markets.fleet.model import Fleet, Terms
from flexgym.markets.fleet.policy import TAKE, ranking_at
from flexgym.markets.fleet.simulation import Estimate, policy_cost
from flexgym.markets.numerics.chains import POLICY_ENTRIES, ChainProblem, StepNumbers
from flexgym.markets.numerics.scale import check_prices
from flexgym.markets.numerics.solvers import TimeLimit
from flexgym.support.schema import Amount, Amounts, Positive, Schema, within

MAX_STEPS = 288
MAX_CHARGERS = 10_000
MAX_NEED = 1000
MAX_TABLE = 5_000_000  # steps times states times needs times stays
MAX_TABLE_WITH_LIMIT = 1_000_000


class Car(Schema):
    """A car, or a kind of car."""

    need: int = Field(ge=0, le=MAX_NEED)
    stay: int = Field(ge=1)
    share: Amount


class Problem(ChainProblem):
    """The fields of the problem, and the limits on their size."""

    n_chargers: int = Field(ge=1, le=MAX_CHARGERS)
    unit: Positive
    cars: list[Car] = Field(min_length=1)
    arrival: Amounts
    prices: StepNumbers
    unmet_penalty: Amount
    early: float = Field(0.0, ge=0, le=1)
    max_need: int | None = Field(None, ge=0, le=MAX_NEED)
    wear: Amount = 0.0
    site_limit: Amount | None = None
    time_limit: TimeLimit = 60.0

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.check_chain(MAX_STEPS, MAX_STEPS, prices=self.prices, arrival=self.arrival[:, None])
        if (self.arrival > 1).any():
            raise ValueError(f"arrival[{self.arrival.argmax()}] is {self.arrival.max():g}, but a chance is at most 1")
        total = sum(car.share for car in self.cars)
        if abs(total - 1) > 1e-6:
            raise ValueError(f"the cars' shares add up to {total:g}, not to 1")
        needs, stays = self.table_shape
        size = self.chain(self.prices)[1][0].size * needs * stays
        most = MAX_TABLE if self.site_limit is None else MAX_TABLE_WITH_LIMIT
        within("steps times states times the largest need times the longest stay", size, most)
        check_prices(self.prices, prices=self.prices, unmet_penalty=self.unmet_penalty)
        return self

    @property
    def table_shape(self) -> tuple[int, int]:
        """A stay is cut to the last step."""
        largest = max(self.max_need or 0, *(car.need for car in self.cars))
        return largest + 1, min(max(car.stay for car in self.cars), len(self.prices))

    def fleet(self) -> Fleet:
        transition, [prices] = self.chain(self.prices)
        cars = np.zeros(self.table_shape)
        for car in self.cars:
            cars[car.need, min(car.stay, len(prices)) - 1] += car.share
        return Fleet(
            chargers=self.n_chargers,
            limit=np.inf if self.site_limit is None else self.site_limit / self.unit,
            terms=Terms(self.early, self.unmet_penalty * self.unit, self.max_need or 0, self.wear * self.unit),
            cars=cars / cars.sum(),
            arrival=self.arrival,
            prices=prices * self.unit,
            transition=np.array(np.broadcast_to(transition, (max(len(prices) - 1, 1), *transition.shape[1:]))),
            first=np.eye(prices.shape[1])[self.initial_state],
        )


def answer(problem: Problem) -> dict[str, Any]:
    fleet = problem.fleet()
    bound = lower_bound(fleet, problem.time_limit)
    ranking = ranking_at(fleet, bound.limit_prices)
    exact = fleet.limit >= fleet.chargers
    cost = Estimate(bound.value, 0.0) if exact else policy_cost(fleet, bound, ranking)
    policy = {"limit_prices": bound.limit_prices / problem.unit}
    worth = ranking.worth[:, :, TAKE]
    if worth.size <= POLICY_ENTRIES:
        policy["worth"] = worth / problem.unit
    return {
        "expected_cost": cost.mean,
        "standard_error": cost.standard_error,
        "lower_bound": bound.value,
        "bound_gap": bound.gap,
        "optimal": exact,
        "expected_cars": fleet.arrivals().sum(),
        "policy": policy,
    }
