"""The `nonpreemptive` problem."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.markets.nonpreemptive import relaxed as market
from flexgym.markets.nonpreemptive import whole_loads
from flexgym.markets.numerics.scale import check_energies, check_prices
from flexgym.markets.numerics.solvers import TimeLimit
from flexgym.support.arrays import Matrix
from flexgym.support.schema import Amount, Amounts, Schema, same_length, within

MAX_STEPS = 288
MAX_LOADS = 10_000
MAX_ENTRIES = 1_000_000
POWER_RANGE = 1e5  # of the largest load's power, in ordinary ones


class Load(Schema):
    """A load that cannot be paused once it has started."""

    duration: int = Field(ge=1)
    power: Amount
    utility: Amount
    early_disutility: Amounts
    late_disutility: Amounts


def check_loads(loads: Sequence[Load], steps: int, source: str) -> None:
    for index, load in enumerate(loads):
        if load.duration > steps:
            raise ValueError(f"loads[{index}].duration is {load.duration}, longer than the horizon of {steps} steps")
        rates = {f"loads[{index}].{name}": getattr(load, name) for name in ("early_disutility", "late_disutility")}
        same_length(steps, source, **rates)


class Problem(Schema):
    """The fields of the problem, and the limits on their size."""

    loads: list[Load] = Field(max_length=MAX_LOADS)
    renewable: Amounts
    cost_quadratic: Amount
    cost_linear: Amount
    time_limit: TimeLimit = 5.0
    replicas: int = Field(100, ge=1, le=10**9)
    seed: int = Field(0, ge=0)
    redispatch: bool = True

    @model_validator(mode="after")
    def _fits(self) -> Self:
        steps = len(self.renewable)
        within("renewable: steps", steps, MAX_STEPS)
        within("loads times steps", len(self.loads) * steps, MAX_ENTRIES, least=0)
        check_loads(self.loads, steps, "renewable")
        drawing = [load for load in self.loads if load.power > 0]
        powers = [load.power for load in drawing]
        values = [load.utility / (load.power * load.duration) for load in drawing]
        check_energies(powers, POWER_RANGE, power=powers)
        check_prices(values, cost_quadratic=self.cost_quadratic * min(powers, default=0.0))
        return self

    def arrays(self) -> tuple[market.Loads, Matrix, Matrix]:
        """The loads, and their rates of disutility for being early and late."""
        shape = (len(self.loads), len(self.renewable))
        early = np.reshape([load.early_disutility for load in self.loads], shape)
        late = np.reshape([load.late_disutility for load in self.loads], shape)
        duration = np.array([load.duration for load in self.loads], np.int64)
        worth = np.array([load.utility for load in self.loads])[:, None] - market.disutility(duration, early, late)
        power = np.array([load.power for load in self.loads])
        return market.Loads(duration, power, worth, self.renewable, self.cost_quadratic, self.cost_linear), early, late


def answer(problem: Problem) -> dict[str, Any]:
    loads, early, late = problem.arrays()
    schedule, energy_prices, _ = market.relax(loads, np.ones(len(loads.power)))
    prices = market.equilibrium_prices(loads, early, late, energy_prices)
    generation = market.generation(loads, schedule)
    payments = (market.net_prices(loads, prices) * schedule).sum(axis=1)
    revenue = float(energy_prices @ (generation + loads.renewable))
    found = whole_loads.search(loads, schedule, energy_prices, problem.time_limit)
    drawn = market.flex_sched(schedule, problem.replicas, np.random.default_rng(problem.seed))
    produced = market.generation(loads, drawn if problem.redispatch else schedule)
    excess = market.imbalance(loads, drawn if problem.redispatch else schedule, drawn)
    return {
        "welfare": market.welfare(loads, schedule),
        "integer_welfare": found.value,
        **found.summary(),
        "generator_revenue": revenue,
        "generator_profit": revenue - market.thermal_cost(loads, generation),
        "budget_imbalance": payments.sum() - revenue,
        "generation": generation,
        "schedule": schedule,
        "prices": prices._asdict(),
        "payments": payments,
        "payoffs": (loads.worth * schedule).sum(axis=1) - payments,
        "integer_starts": [None if start < 0 else start for start in found.plan.tolist()],
        "integer_generation": market.generation(loads, whole_loads.as_schedule(found.plan, len(generation))),
        "flex_sched": {
            "replicas": problem.replicas,
            "welfare": (loads.worth * drawn).sum() - market.thermal_cost(loads, produced),
            "schedule": drawn,
            "generation": produced,
            "imbalance": excess,
            "shortfall": excess.clip(min=0).sum(),
            "wasted_generation": np.minimum(-excess, produced).clip(min=0).sum(),
        },
    }
