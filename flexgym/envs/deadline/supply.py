"""The DeadlineSupply task."""

from typing import Any

from pydantic import Field

from flexgym.envs.common.dispatch import Dispatch, State
from flexgym.envs.common.own_problem import ProblemOption, problem_option
from flexgym.envs.deadline.demand import DeadlineDemand, DeadlineOptions
from flexgym.markets.deadline.supplier import firm_energy
from flexgym.support.arrays import Integers, Vector
from flexgym.support.compiled.jit import loop
from flexgym.support.schema import Positive


class DeadlineSupplyOptions(DeadlineOptions):
    firm_price: Positive = Field(0.2, description="The price of a kWh of firm energy (c0).")
    problem: ProblemOption = problem_option("deadline")


class DeadlineSupply(Dispatch[DeadlineSupplyOptions]):
    """## Description

    A supplier has sold energy by deadline. In each step it sees the free supply, buys firm energy, and shares both
    among the deadline classes. What is due and still undelivered is bought for it at a premium. Earliest deadline
    first (`edf`) costs the least on every path (Theorem 1), so regret is exact for each episode.

    ## Actions

    Entry 0 is the purchase: nothing at 0 or less, and at 1 four times the mean demand of a step. If your own load
    can make a larger class on a training day, 1 buys that much, and it never buys less than what is due now.

    Entry 1 + j is the priority of the class due in j steps. Higher goes first, and the earlier deadline among equals.
    From -0.5 down to -1, a falling share of the class may be served, and none at -1.

    ## Observations

    Energy is divided by the mean demand of a step, which is 10 kWh at the defaults.

    ## Reward

    Minus the cost of firm and emergency energy. Energy bought and not used is still paid for. `regret` is
    potential-based shaping: it adds the fall in the cost-to-go under perfect foresight.

    ## Episode

    One real day of supply. The day's whole demand is known at its start. Each class is that day's load shape
    times a uniform draw from 0 to 2, for 240 kWh on a mean day. With a bundled load, a class is cut to four times the
    mean demand of a step. Your own load is never cut.
    """

    Options = DeadlineSupplyOptions
    demand_type = DeadlineDemand
    covers_due = True
    reference = "edf"
    value_kind = "hindsight"
    naive = "due_now"

    def usual_price(self) -> float:
        return self.options.firm_price

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _value_to_go(state, rows, clock, out)

    def problem(self, state: State, row: int) -> dict[str, Any]:
        demand = state.order[row].tolist()
        supply = [state.supply[row].tolist()]
        return {"market": "deadline", "demand": demand, "supply": supply, "firm_price": self.usual_price()}


@loop
def _value_to_go(state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    for row in rows:
        out[row] = -state.price[row, 0] * firm_energy(state.waiting[row], state.supply[row, clock[row] :])
