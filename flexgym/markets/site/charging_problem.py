"""The `charging` problem."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from flexgym.markets.numerics.flow import Circuits, Jobs, nest
from flexgym.markets.numerics.scale import check_prices, ordinary
from flexgym.markets.numerics.solvers import MAX_SECONDS, PROVEN, TimeLimit
from flexgym.markets.site.battery_plan import Peaks
from flexgym.markets.site.charging import Lot, best_charging
from flexgym.support.arrays import Integers, Vector
from flexgym.support.schema import Amount, Amounts, Positive, Schema, numbers, same_length, within

MAX_STEPS = 110_000
MAX_CARS = 20_000
MAX_STAYED = 1_000_000
MAX_SCHEDULE = 20_000_000
MAX_CIRCUITS = 100
EARLIEST_UP_TO = 20_000  # car-steps; a second program then picks the earliest of the cheapest plans


class Car(Schema):
    """One stay at a charger."""

    name: str | None = None
    arrival: int = Field(0, ge=0)
    departure: int = Field(ge=0)
    energy: Amount
    power: Amount


class Circuit(Schema):
    """Cars that share a limit."""

    cars: list[Annotated[int, Field(ge=0)] | str]
    limit: Amount


class Problem(Schema):
    """The fields of the problem, and the limits on their size."""

    step_hours: Positive = 1.0
    cars: list[Car] = Field(max_length=MAX_CARS)
    prices: Annotated[Vector, PlainValidator(numbers(1, signed=True))]
    supply: Amounts | None = None
    site_limit: Amount | None = None
    circuits: list[Circuit] = Field(default_factory=list, max_length=MAX_CIRCUITS)
    unmet_penalty: Amount | None = None
    peak_charge: Amount = 0.0
    min_power: Amount = 0.0
    time_limit: TimeLimit = 5.0

    @model_validator(mode="after")
    def _fits(self) -> Self:
        steps = len(self.prices)
        within("prices: steps", steps, MAX_STEPS)
        if self.supply is not None:
            same_length(steps, "prices", supply=self.supply)
        for index, car in enumerate(self.cars):
            if car.departure > steps:
                raise ValueError(
                    f"cars[{index}].departure is step {car.departure}, but prices cover only {steps} steps"
                )
            if car.arrival > car.departure:
                raise ValueError(f"cars[{index}].arrival is {car.arrival}, after its departure at {car.departure}")
        stayed = sum(car.departure - car.arrival for car in self.cars)
        within("cars: the steps of all stays", stayed, MAX_STAYED, least=0)
        within("cars times steps", len(self.cars) * steps, MAX_SCHEDULE, least=0)
        self.nested()
        check_prices(self.prices, prices=self.prices, peak_charge=self.peak_charge / self.step_hours)
        return self

    def nested(self) -> tuple[Circuits, Integers]:
        """A circuit lists its cars by number or by name."""
        members: list[list[int]] = []
        for index, circuit in enumerate(self.circuits):
            names = {one for one in circuit.cars if isinstance(one, str)}
            if strangers := sorted(names - {car.name for car in self.cars}):
                raise ValueError(f"circuits[{index}] has {strangers[0]!r}, but no car has that name")
            named = [number for number, car in enumerate(self.cars) if car.name in names]
            members.append([*named, *(one for one in circuit.cars if isinstance(one, int))])
        return nest(members, [circuit.limit * self.step_hours for circuit in self.circuits], len(self.cars))


def answer(problem: Problem) -> dict[str, Any]:
    hours = problem.step_hours
    prices = problem.prices
    circuits, seat = problem.nested()
    first = np.array([car.arrival for car in problem.cars], np.int64)
    stop = np.array([car.departure for car in problem.cars], np.int64)
    energy = np.array([car.energy for car in problem.cars], float)
    power = np.array([car.power for car in problem.cars], float)
    cars = Jobs(first, stop, energy, power * hours)
    peaks = Peaks(np.zeros(len(prices), np.int64), problem.peak_charge / hours)
    penalty = problem.unmet_penalty
    if penalty is None:  # delivering a kWh is then always worth more than it costs
        penalty = 10 * (np.abs(prices).max() + peaks.charge) or 1.0
    lot = Lot(
        cars=cars,
        excused=np.zeros_like(energy),
        seat=seat,
        circuits=circuits,
        supply=np.zeros_like(prices) if problem.supply is None else problem.supply,
        prices=prices,
        limit=np.inf if problem.site_limit is None else problem.site_limit * hours,
        penalty=penalty,
        peaks=[peaks] if peaks.charge else [],
    )
    early = (stop - first).sum() <= EARLIEST_UP_TO
    seconds = problem.time_limit if problem.min_power else MAX_SECONDS  # only an integer search can stop with a plan
    found = best_charging(lot, problem.min_power * hours, seconds, early)
    money = max(abs(found.cost), ordinary(prices) * energy.sum())
    schedule = np.zeros((len(energy), len(prices)))
    schedule[found.car, found.step] = found.energy / hours
    bill = {"energy_cost": prices @ found.imports, "peak_cost": peaks.charge * found.imports.max()}
    return {
        "cost": found.cost,
        "optimal": bool(found.cost - found.bound <= PROVEN * money),
        "lower_bound": found.bound,
        "bill": sum(bill.values()),
        **bill,
        "penalty": penalty * found.unmet.sum(),
        "unmet_energy": found.unmet.sum(),
        "cars": [
            {
                "name": car.name or str(index),
                "power_now": schedule[index, 0],
                "delivered": car.energy - short,
                "unmet": short,
            }
            for index, (car, short) in enumerate(zip(problem.cars, found.unmet, strict=True))
        ],
        "schedule": schedule,
        "import": found.imports,
    }
