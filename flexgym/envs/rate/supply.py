"""The RateSupply task."""

from typing import Any

import numpy as np
from pydantic import Field

from flexgym.envs.common.dispatch import Dispatch, State
from flexgym.envs.common.own_problem import ProblemOption, problem_option
from flexgym.envs.rate.demand import RateDemand, RateOptions
from flexgym.support.arrays import Integers, Vector
from flexgym.support.compiled.jit import kernel
from flexgym.support.compiled.loops import argsort
from flexgym.support.schema import Positive


class RateSupplyOptions(RateOptions):
    real_time_price: Positive = Field(0.2, description="The price of a unit bought in real time.")
    problem: ProblemOption = problem_option("rate")


class RateSupply(Dispatch[RateSupplyOptions]):
    """## Description

    The agent is a supplier that has sold services. A service is an amount of energy that must be delivered by the end
    of the day, at no more than a given rate. Each service splits into unit-rate services, which are either on or off in
    a step. The laxity of a unit-rate service is the number of steps for which it can still stay off.

    In each step the supplier sees the free supply, buys whole units, and chooses which services to switch on. If a
    service has no laxity left and is not switched on, the env serves it with emergency energy at a premium. The policy
    `majorization` serves the least laxity first, and buys only for the services that have no laxity left. It has the
    least cost on every path of supply (Theorem 3).

    ## Actions

    Entry 0 is the purchase, as a share of the most units that can ever be on at once. The purchase is rounded to whole
    units, and a value of 0 or less buys nothing.

    Entry 1 + j is the priority of the unit-rate services whose laxity is j steps. Services are switched on in order of
    falling priority, and a tie goes to the smaller laxity. A low priority also holds energy back: the share of those
    services that may be switched on falls from all of them at -0.5 to none at -1.

    ## Observations

    The entry `waiting` counts the unit-rate services of each laxity. These counts and the supply are divided by the
    mean demand of a step.

    ## Reward

    The reward is minus the cost of the step's real-time and emergency energy. Energy that is bought and not used must
    still be paid for. With `reward="regret"`, the reward is [shaped](training.md#the-regret-reward) by the least cost
    of the rest of the day under perfect foresight (eq. 10).

    ## Episode

    An episode is one real day of supply, rounded to whole units. Each service draws its rate uniformly, and then draws
    its energy uniformly up to its rate times the horizon. The option `demand_scale` multiplies the number of services.
    """

    Options = RateSupplyOptions
    demand_type = RateDemand
    reference = "majorization"
    value_kind = "hindsight"
    naive = "even"

    def usual_price(self) -> float:
        return self.options.real_time_price

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _value_to_go(state, rows, clock, out)

    def problem(self, state: State, row: int) -> dict[str, Any]:
        day_ahead = np.zeros(self.steps, np.int64) if self.options.day_ahead is None else self.options.day_ahead
        return {
            "market": "rate",
            "services": state.order[row].tolist(),
            "day_ahead": day_ahead.tolist(),
            "renewable": (state.supply[row].astype(np.int64) - day_ahead).tolist(),
            "real_time_price": self.usual_price(),
        }


@kernel
def _value_to_go(state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    for row in rows:
        supply = state.supply[row, clock[row] :]
        leanest_first = argsort(supply)
        pressing = gap = shortfall = 0.0
        for slack in range(len(supply)):  # eq. 10
            pressing += state.waiting[row, slack]
            gap += pressing - supply[leanest_first[slack]]
            shortfall = max(shortfall, gap)
        out[row] = -state.price[row, 0] * shortfall
