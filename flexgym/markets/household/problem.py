"""The `household` problem."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.markets.household import equilibria as household
from flexgym.markets.household.equilibria import Households
from flexgym.markets.numerics.scale import check_prices, ordinary
from flexgym.support.arrays import Matrix, Vector
from flexgym.support.schema import Amount, Amounts, Schema, same_length, within

MAX_STEPS = 288
MAX_USERS = 500
MAX_ENTRIES = 50_000
MAX_ROUNDS = 20_000
PRICE_WORK = 20_000_000  # rounds of price updates, times the steps in all windows


class Appliance(Schema):
    """An energy to be used within a window."""

    energy: Amount
    start: int = Field(ge=0)
    end: int = Field(ge=0)
    min_power: Amount = 0.0
    max_power: Amount
    value: Amounts

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        steps = self.end - self.start + 1
        if steps < 1:
            raise ValueError(f"end {self.end} is before start {self.start}")
        same_length(steps, "the window from start to end", value=self.value)
        if self.min_power > self.max_power:
            raise ValueError(f"min_power {self.min_power:g} is above max_power {self.max_power:g}")
        if self.energy > self.max_power * steps * (1 + 1e-12):
            raise ValueError(
                f"energy {self.energy:g} is above max_power {self.max_power:g} times the window's {steps} steps"
            )
        if self.energy < self.min_power * steps * (1 - 1e-12):
            raise ValueError(
                f"energy {self.energy:g} is below min_power {self.min_power:g} times the window's {steps} steps"
            )
        return self


class Problem(Schema):
    """The fields of the problem, and the limits on their size."""

    users: list[list[Appliance]] = Field(max_length=MAX_USERS)
    curvature: Amount
    cost_quadratic: Amounts
    cost_linear: Amounts

    @model_validator(mode="after")
    def _fits(self) -> Self:
        steps = len(self.cost_quadratic)
        within("cost_quadratic: steps", steps, MAX_STEPS)
        same_length(steps, "cost_quadratic", cost_linear=self.cost_linear)
        entries = sum(len(one.value) for user in self.users for one in user)
        within("users: the steps in all windows", entries, MAX_ENTRIES, least=0)
        for user, appliances in enumerate(self.users):
            for index, one in enumerate(appliances):
                if one.end >= steps:
                    raise ValueError(f"users[{user}][{index}].end is {one.end}, past the last step {steps - 1}")
        appliances = [one for user in self.users for one in user]
        values = np.concatenate([self.cost_linear, *(one.value for one in appliances)])
        check_prices(values, cost_quadratic=self.cost_quadratic * ordinary([one.energy for one in appliances]))
        return self

    def market(self) -> Households:
        appliances = [one for user in self.users for one in user]
        value = np.zeros((len(appliances), len(self.cost_linear)))
        for row, one in zip(value, appliances, strict=True):
            row[one.start : one.end + 1] = one.value

        return Households(
            owner=np.repeat(np.arange(len(self.users)), [len(user) for user in self.users]).astype(np.int64),
            energy=np.array([one.energy for one in appliances], float),
            start=np.array([one.start for one in appliances], np.int64),
            end=np.array([one.end for one in appliances], np.int64),
            min_power=np.array([one.min_power for one in appliances], float),
            max_power=np.array([one.max_power for one in appliances], float),
            value=value,
            curvature=self.curvature,
            cost_quadratic=self.cost_quadratic,
            cost_linear=self.cost_linear,
            background=np.zeros(len(self.cost_linear)),
        )


def answer(problem: Problem) -> dict[str, Any]:
    market = problem.market()
    users = len(problem.users)

    def describe(schedule: Matrix, payments: Vector | None = None) -> dict[str, Any]:
        """Users pay marginal cost, unless their payments are given."""
        load = schedule.sum(axis=0)
        prices = household.marginal_prices(market, schedule)
        paid = household.by_user(market, schedule @ prices, users) if payments is None else payments
        return {
            "welfare": household.welfare(market, schedule),
            "energy_cost": household.energy_cost(market, schedule),
            "peak_to_average": load.max() / load.mean() if load.any() else None,
            "load": load,
            "prices": prices,
            "payments": paid,
            "payoffs": household.by_user(market, household.utilities(market, schedule), users) - paid,
            "schedules": [schedule[market.owner == user] for user in range(users)],
        }

    best = household.optimum(market)
    payments = np.array([household.vcg_payment(market, best, user) for user in range(users)])
    entries = max(household.windows(market).sum(), 1)
    taking = household.price_taking(market, min(PRICE_WORK // entries, MAX_ROUNDS))
    nash = describe(household.price_anticipating(market))
    return {
        **describe(best, payments),
        **{f"nash_{name}": value for name, value in nash.items()},
        "price_taking": {"converged": taking.converged, "rounds": taking.rounds, **describe(taking.schedule)},
        "unscheduled": describe(household.unscheduled(market)),
    }
