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
    firm_price: Positive = Field(0.2, description="The price of a kWh of firm energy, which the paper calls c0.")
    problem: ProblemOption = problem_option("deadline")


class DeadlineSupply(Dispatch[DeadlineSupplyOptions]):
    """## Description

    The agent is a supplier that has sold energy for delivery by various deadlines. All the demand with one deadline is
    called a class. In each step the supplier sees how much free renewable energy there is, buys firm energy at a
    constant price, and shares the energy of both sources among the classes. If demand falls due and is still unserved,
    the env buys emergency energy for it at a premium.

    Serving the earliest deadline first (`edf`) has the least cost on every path of supply (Theorem 1). The regret of a
    policy is therefore exact for each single episode.

    ## Actions

    Entry 0 is the purchase. A value of 0 or less buys nothing, and a value of 1 buys the largest purchase, which is
    four times the mean demand of a step. If your own load can produce a larger class on a training day, the largest
    purchase is the size of that class. In any step, a value of 1 buys at least the demand that is due in that step.

    Entry 1 + j is the priority of the class that is due in j steps. Classes are served in order of falling priority,
    and a tie goes to the earlier deadline. A low priority also holds energy back: the share of the class that may be
    served falls from all of it at -0.5 to none at -1.

    ## Observations

    Amounts of energy are divided by the mean demand of a step, which is 10 kWh at the default options.

    ## Reward

    The reward is minus the cost of the step's firm and emergency energy. Energy that is bought and not used must still
    be paid for. With `reward="regret"`, the reward is [shaped](training.md#the-regret-reward) by the least cost of the
    rest of the day under perfect foresight.

    ## Episode

    An episode is one real day of supply, and the supplier knows the whole day's demand from the start. The size of each
    class is that day's load in the step of its deadline, times a uniform draw from 0 to 2. The load is scaled so that a
    mean day has 240 kWh of demand. With the bundled load, no class is larger than four times the mean demand of a step.
    Classes that are drawn from your own load are never cut.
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
