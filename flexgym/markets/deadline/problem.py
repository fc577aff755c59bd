"""The `deadline` problem."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.markets.deadline import supplier as deadline
from flexgym.markets.deadline.consumers import Utility, truthful_is_dominant
from flexgym.support.arrays import Vector
from flexgym.support.schema import Amount, Amounts, AmountTable, Schema, same_length, within

MAX_STEPS = 2000
MAX_ENTRIES = 50_000_000
MAX_TYPES = 100_000


class Consumer(Schema):
    """A type of consumer, who wants a quantity by a deadline."""

    deadline: int = Field(ge=0)
    value: Amount
    quantity: Amount
    count: Amount = 1.0
    utility: Utility = "linear"


class Problem(Schema):
    """The fields of the problem, and the limits on their size."""

    demand: Amounts | None = None
    consumers: list[Consumer] | None = Field(None, max_length=MAX_TYPES)
    supply: AmountTable
    firm_price: Amount
    path: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        paths, steps = self.supply.shape
        if self.demand is None and self.consumers is None:
            raise ValueError("demand is missing: give it, or the consumers who order it")
        within("supply: paths", paths, MAX_ENTRIES)
        if self.demand is not None:
            within("demand: steps", len(self.demand), MAX_STEPS)
            same_length(steps, "each path of supply", demand=self.demand)
        within("supply: steps", steps, MAX_STEPS)
        within("supply: paths times steps", self.supply.size, MAX_ENTRIES)
        if self.path >= paths:
            raise ValueError(f"path is {self.path}, but the last path of supply is {paths - 1}")
        for index, consumer in enumerate(self.consumers or ()):
            if consumer.deadline >= steps:
                raise ValueError(f"consumers[{index}].deadline is {consumer.deadline}, past the last step {steps - 1}")
        return self

    def total_demand(self) -> Vector:
        """What is due by each step: `demand`, and the truthful orders of the `consumers`."""
        demand = np.zeros(self.supply.shape[1]) if self.demand is None else self.demand.copy()
        for consumer in self.consumers or ():
            demand[consumer.deadline] += consumer.count * consumer.quantity
        return demand


def answer(problem: Problem) -> dict[str, Any]:
    supply = problem.supply
    price = problem.firm_price
    demand = problem.total_demand()
    bought = deadline.purchases(demand, supply)
    prices = deadline.marginal_prices(demand, supply, price)
    costs = price * bought.sum(axis=1)
    result = {
        "expected_cost": costs.mean(),
        "revenue": prices @ demand,
        "profit": prices @ demand - costs.mean(),
        "demand": demand,
        "prices": prices,
        "expected_purchases": bought.mean(axis=0),
        "path_costs": costs,
        "schedule": {
            "path": problem.path,
            "renewable": deadline.schedule(demand, supply[problem.path]),
            "firm": bought[problem.path],
        },
    }
    if problem.consumers is not None:
        consumers = [_truthful(consumer, prices, price) for consumer in problem.consumers]
        surplus = sum(one.count * own["surplus"] for one, own in zip(problem.consumers, consumers, strict=True))
        result |= {
            "surplus": surplus,
            "welfare": surplus + result["profit"],
            "equilibrium_proven": all(own["truthful_is_dominant"] for own in consumers),
            "consumers": consumers,
        }
    return result


def _truthful(consumer: Consumer, prices: Vector, firm_price: float) -> dict[str, Any]:
    utility = consumer.value * consumer.quantity
    payment = prices[consumer.deadline] * consumer.quantity
    dominant = truthful_is_dominant(consumer.utility, consumer.value, firm_price)
    return {"utility": utility, "payment": payment, "surplus": utility - payment, "truthful_is_dominant": dominant}
