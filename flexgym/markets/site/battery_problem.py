"""The `battery` problem."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.errors import InputError
from flexgym.markets.numerics.chains import POLICY_ENTRIES, ChainProblem, StepAmounts, StepNumbers
from flexgym.markets.numerics.recursion import decide, decision_table, solve
from flexgym.markets.numerics.scale import ordinary
from flexgym.markets.numerics.solvers import TimeLimit
from flexgym.markets.site import battery
from flexgym.markets.site.battery import BUY, LOAD, SUPPLY, Store
from flexgym.markets.site.battery_plan import Peaks, best_schedule
from flexgym.support.arrays import Array
from flexgym.support.schema import Amount, Positive

MAX_STEPS = 2000
MAX_KNOWN_STEPS = 110_000
MAX_CELLS = 100_000
POLICY_LEVELS = 41
PRECISION = 1e-6  # each step may err by this share of what a full battery is worth
Efficiency = Annotated[float, Field(ge=0.01, le=1)]


class Problem(ChainProblem):
    """The fields of the problem, and the limits on their size."""

    step_hours: Positive = 1.0
    load: StepAmounts
    supply: StepAmounts | None = None
    import_prices: StepNumbers
    export_prices: StepNumbers | None = None
    capacity: Amount
    power: Amount
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    initial: Amount = 0.0
    final: Amount | None = None
    import_limit: Amount | None = None
    export_limit: Amount | None = None
    peak_charge: Amount = 0.0
    peak: Amount = 0.0
    unmet_penalty: Amount | None = None
    time_limit: TimeLimit = 60.0

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.check_chain(MAX_STEPS, MAX_KNOWN_STEPS, **self.tables())
        states = self.chain(*self.tables().values())[0].shape[1]
        if states > 1 and self.peak_charge > 0:
            raise ValueError("peak_charge needs a problem without a chain")
        if states > 1 and states * len(self.load) > MAX_CELLS:
            raise ValueError(f"steps times states: {states * len(self.load):,} is past the limit of {MAX_CELLS:,}")
        for name in ("initial", "final"):
            if (getattr(self, name) or 0) > self.capacity:
                raise ValueError(f"{name} is {getattr(self, name):g} kWh, above the capacity of {self.capacity:g}")
        return self

    def tables(self) -> dict[str, Array]:
        given = {name: getattr(self, name) for name in ("load", "supply", "import_prices", "export_prices")}
        return {name: np.zeros((len(self.load), 1)) if table is None else table for name, table in given.items()}

    def store(self) -> Store:
        def in_a_step(limit: float | None) -> float:
            return np.inf if limit is None else limit * self.step_hours

        return Store(
            capacity=self.capacity,
            power=self.power * self.step_hours,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            import_limit=in_a_step(self.import_limit),
            export_limit=in_a_step(self.export_limit),
            penalty=np.inf if self.unmet_penalty is None else self.unmet_penalty,
        )


def answer(problem: Problem) -> dict[str, Any]:
    transition, tables = problem.chain(*problem.tables().values())
    inputs = np.stack(tables, axis=2)
    store = battery.usable(problem.store(), inputs, len(inputs), problem.initial)
    battery.check_range(store, inputs, problem.peak_charge / problem.step_hours)
    if inputs.shape[1] > 1:
        return _on_chain(problem, inputs, transition)
    return _known(problem, inputs[:, 0].copy())


def _known(problem: Problem, inputs: Array) -> dict[str, Any]:
    hours = problem.step_hours
    peaks = Peaks(np.zeros(len(inputs), np.int64), problem.peak_charge / hours, problem.peak * hours)
    found = best_schedule(problem.store(), inputs, problem.initial, problem.final or 0.0, peaks, problem.time_limit)
    bought = found.grid.clip(min=0)
    sold = (-found.grid).clip(min=0)
    return {
        "expected_cost": found.cost,
        "optimal": bool(found.optimal),
        "lower_bound": found.bound,
        "energy_cost": inputs[:, BUY] @ bought,
        "peak_cost": peaks.charges(bought).sum(),
        "export_income": inputs[:, battery.SELL] @ sold,
        "unmet_energy": found.unmet.sum(),
        "first_power": found.flow[0] / hours,
        "schedule": {
            "power": found.flow / hours,
            "level": found.level,
            "import": bought,
            "export": sold,
            "curtailed": (found.grid + found.unmet + inputs[:, SUPPLY] - inputs[:, LOAD] - found.flow).clip(min=0),
            "unmet": found.unmet,
        },
    }


def _on_chain(problem: Problem, inputs: Array, transition: Array) -> dict[str, Any]:
    store = problem.store()
    steps, states = inputs.shape[:2]
    ends = (problem.initial, problem.final or 0.0)
    storage = battery.on_chain(store, inputs, transition, steps, ends)
    price = ordinary(inputs[..., BUY:]) or problem.unmet_penalty or 0.0
    later, error, _ = solve(storage, problem.initial, PRECISION, battery.stakes(store, inputs, steps, price))
    start = (np.zeros(1, np.int64), np.array([problem.initial_state]), np.array([problem.initial]))
    change, cost = decide(storage.moves, later, *start)
    if cost[0] == np.inf:
        raise InputError(
            "on some path of the chain, the load cannot be served within import_limit, or the level cannot reach "
            "final. With an unmet_penalty, load that is not served is counted and priced"
        )
    levels = np.linspace(0, storage.most, min(POLICY_LEVELS, POLICY_ENTRIES // (steps * states)))
    changes, costs = decision_table(storage, later, np.tile(levels, (steps, 1)))
    power = battery.flows_of(store, changes.ravel()).reshape(changes.shape) / problem.step_hours
    return {
        "expected_cost": cost[0],
        "optimal": True,
        "error": error,
        "first_power": battery.flows_of(store, change)[0] / problem.step_hours,
        "policy": {"levels": levels, "power": np.where(costs < np.inf, power, None)},  # type: ignore[call-overload]
    }
