"""The DeadlineSupply task."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.arrays import Integers, Keys, Matrix, Vector
from flexgym.envs import options as common
from flexgym.envs.dispatch import Dispatch, DispatchOptions, State
from flexgym.envs.draws import uniform
from flexgym.jit import inlined, loop
from flexgym.markets.deadline import firm_energy
from flexgym.schema import Amounts, Positive, same_length

DAILY_ENERGY = 240.0  # kWh sold on a mean day
LARGEST_CLASS = 4.0  # in mean classes


class DeadlineOptions(DispatchOptions):
    load: Any = common.load("The shape of demand over the deadlines")
    demand: Amounts | None = Field(
        None, description="A fixed bundle, in kWh due by each period, in place of drawn ones."
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.demand is not None:
            same_length(self.horizon, "horizon", demand=self.demand)
        return self


class DeadlineSupplyOptions(DeadlineOptions):
    firm_price: Positive = Field(0.2, description="The price of a kWh of firm energy (c0).")


class DeadlineSupply(Dispatch):
    """## Description

    A supplier has sold energy by deadline. In each period it sees the free supply, buys firm energy, and shares both
    among the deadline classes. What is due and still undelivered is bought for it at a premium. Earliest deadline
    first (`edf`) costs the least on every path (Theorem 1), so regret is exact for each episode.

    ## Actions

    Entry 0 is the purchase, as a share of four mean classes; 0 or less buys nothing. Entry 1 + j is the priority of
    the class due in j periods. Higher goes first, and the earlier deadline among equals. From -0.5 down to -1, a
    falling share of the class may be served, and none at -1.

    ## Observations

    The share of the day gone, the present supply, and the demand left that is due in 0, 1, ... periods. Energy is
    counted in mean classes.

    ## Reward

    Minus the cost of firm and emergency energy. Energy bought and not used is still paid for. `regret` adds the
    change in the hindsight cost-to-go.

    ## Episode

    One real day of supply. Each class is that day's load shape times a uniform draw from 0 to 2, for 240 kWh on a
    mean day.
    """

    Options: ClassVar[Any] = DeadlineSupplyOptions
    reference, naive = "edf", "due_now"

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        fixed = options.demand is not None
        base = (options.demand.mean() or 1.0) if fixed else DAILY_ENERGY / options.horizon
        unit = base * options.demand_scale
        self.shape = self.days.scaled("load", options.horizon, unit)
        if fixed:
            self.shape[:] = options.demand * options.demand_scale
        self.spread = 0.0 if fixed else 1.0
        self.largest = max(LARGEST_CLASS * unit, self.shape.max() if fixed else 0.0)
        self.configure(False, unit, self.largest, common.supply_table(self, options.horizon, base), self.usual_price())

    def usual_price(self) -> float:
        return self.options.firm_price

    def allocate(self, size: int) -> State:
        return self.make_state(size, np.zeros((size, self.steps)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        _start(self.shape, self.spread, self.largest, self.supply, self.prices, state, rows, day, key)

    def outlook(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _outlook(state, rows, clock, out)

    def problem(self, state: State, row: int) -> dict[str, Any]:
        demand, supply = state.order[row].tolist(), [state.supply[row].tolist()]
        return {"market": "deadline", "demand": demand, "supply": supply, "firm_price": self.usual_price()}


@inlined
def draw_demand(shape: Vector, spread: float, largest: float, key: np.uint64, demand: Vector) -> None:
    for period in range(len(demand)):
        demand[period] = min(shape[period] * uniform(key, period, 1 - spread, 1 + spread), largest)


@loop
def _start(
    shape: Matrix,
    spread: float,
    largest: float,
    supply: Matrix,
    prices: Matrix,
    state: State,
    rows: Integers,
    day: Integers,
    key: Keys,
) -> None:
    for row in rows:
        draw_demand(shape[day[row]], spread, largest, key[row], state.order[row])
        for period in range(shape.shape[1]):
            state.waiting[row, period] = state.order[row, period]
            state.supply[row, period] = supply[day[row], period]
            state.price[row, period] = prices[day[row], period]


@loop
def _outlook(state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    for row in rows:
        out[row] = -state.price[row, 0] * firm_energy(state.waiting[row], state.supply[row, clock[row] :])
