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

    A supplier has sold services, each an energy to deliver by the end of the day at no more than a rate. Each splits
    into unit-rate services, which are on or off in a step. In each step the supplier sees the free supply, buys whole
    units, and chooses which services to switch on. One that can wait no longer is served at a premium. Buying only for
    those, with least laxity first (`majorization`), costs the least on every path (Theorem 3).

    ## Actions

    Entry 0 is the purchase, as a share of the most units that can be on at once, rounded; 0 or less buys nothing.
    Entry 1 + j is the priority of the services with j steps of laxity, whose remaining duration is the steps left less
    j. Higher goes first, and less laxity among equals. From -0.5 down to -1, a falling share of them may be served.

    ## Observations

    Energy is divided by the mean demand of a step. What waits is the number of unit-rate services of each laxity.

    ## Reward

    Minus the cost of real-time and emergency energy. Energy bought and not used is still paid for. `regret` is
    potential-based shaping: it adds the fall in the cost-to-go under perfect foresight (eq. 10).

    ## Episode

    One real day of supply, rounded to whole units. Each service draws its rate uniformly, and its energy uniformly
    up to the rate times the horizon. `demand_scale` multiplies the number of services.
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
