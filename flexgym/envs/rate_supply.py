"""The RateSupply task."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.arrays import Integers, Keys, Matrix, Vector
from flexgym.envs import options as common
from flexgym.envs.dispatch import Dispatch, DispatchOptions, State
from flexgym.envs.draws import uniform
from flexgym.jit import inlined, kernel, loop
from flexgym.markets.rate import check_services
from flexgym.schema import Counts, CountTable, Positive, same_length, within

MAX_UNITS = 1_000_000  # float32 observations and actions still resolve one unit in this many


class RateOptions(DispatchOptions):
    n_services: int = Field(30, ge=1, le=1000, description="Services drawn for each episode, up to 1,000.")
    max_rate: int = Field(4, ge=1, le=10, description="The largest rate that is drawn, up to 10.")
    services: CountTable | None = Field(None, description="Fixed `[energy, rate]` pairs, in place of drawn ones.")
    day_ahead: Counts | None = Field(None, description="Energy already bought for each slot. It adds to the supply.")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.services is not None:
            rates = check_services(self.services, self.horizon)[:, 1]
            within("services: the sum of the rates", int(rates.sum() * max(self.demand_scale, 1)), MAX_UNITS, least=0)
        if self.day_ahead is not None:
            same_length(self.horizon, "horizon", day_ahead=self.day_ahead)
        return self


class RateSupplyOptions(RateOptions):
    real_time_price: Positive = Field(0.2, description="The price of a unit bought in real time.")


class RateSupply(Dispatch):
    """## Description

    A supplier has sold services, each an energy to deliver by the end of the day at no more than a rate. Each splits
    into unit-rate services, which are on or off in a slot. In each slot the supplier sees the free supply, buys whole
    units, and chooses which services to switch on. One that can wait no longer is served at a premium. Buying only for
    those, with least laxity first (`majorization`), costs the least on every path (Theorem 3).

    ## Actions

    Entry 0 is the purchase, as a share of the most units that can be on at once, rounded; 0 or less buys nothing.
    Entry 1 + j is the priority of the services with j slots of laxity, whose remaining duration is the slots left less
    j. Higher goes first, and less laxity among equals. From -0.5 down to -1, a falling share of them may be served.

    ## Observations

    The share of the day gone, the present supply, and the number of unit-rate services with laxity 0, 1, ... Energy
    is counted in the mean demand of a slot.

    ## Reward

    Minus the cost of real-time and emergency energy. Energy bought and not used is still paid for. `regret` adds the
    change in the hindsight cost-to-go (eq. 10).

    ## Episode

    One real day of supply, rounded to whole units. Each service draws its rate uniformly, and its energy uniformly
    up to the rate times the horizon. `demand_scale` multiplies the number of services.
    """

    Options: ClassVar[Any] = RateSupplyOptions
    reference, naive = "majorization", "even"

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        horizon, fixed = options.horizon, options.services is not None
        self.fixed = check_services(options.services, horizon) if fixed else np.zeros((0, 2), np.int64)
        count = len(self.fixed) if fixed else options.n_services
        self.count = max(round(count * options.demand_scale), min(count, 1))
        if fixed:
            base, most = self.fixed[:, 0].sum() / horizon, np.resize(self.fixed[:, 1], self.count).sum()
        else:
            base, most = count * (options.max_rate + 1 + 2 / horizon) / 4, self.count * options.max_rate
        self.day_ahead = np.zeros(horizon, np.int64) if options.day_ahead is None else options.day_ahead
        supply = np.rint(common.supply_table(self, horizon, base)) + self.day_ahead
        self.configure(True, base * options.demand_scale or 1.0, max(most, 1), supply, self.usual_price())

    def usual_price(self) -> float:
        return self.options.real_time_price

    def allocate(self, size: int) -> State:
        return self.make_state(size, np.zeros((size, self.count, 2), np.int32))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        _start(self.fixed, self.options.max_rate, self.supply, self.prices, state, rows, day, key)

    def outlook(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _outlook(state, rows, clock, out)

    def problem(self, state: State, row: int) -> dict[str, Any]:
        return {
            "market": "rate",
            "services": state.order[row].tolist(),
            "day_ahead": self.day_ahead.tolist(),
            "renewable": (state.supply[row].astype(np.int64) - self.day_ahead).tolist(),
            "real_time_price": self.usual_price(),
        }


@loop
def _start(
    fixed: Integers,
    max_rate: int,
    supply: Matrix,
    prices: Matrix,
    state: State,
    rows: Integers,
    day: Integers,
    key: Keys,
) -> None:
    horizon = supply.shape[1]
    for row in rows:
        for slot in range(horizon):
            state.waiting[row, slot] = 0.0
            state.supply[row, slot] = supply[day[row], slot]
            state.price[row, slot] = prices[day[row], slot]
        order, waiting = state.order[row], state.waiting[row]
        for service in range(len(order)):
            if len(fixed):
                energy, rate = fixed[service % len(fixed), 0], fixed[service % len(fixed), 1]
                slots, longer = divmod(energy, max(rate, 1))
            else:  # one number gives the rate, then the whole slots, then the units that last one slot more
                rate, rest = _digit(uniform(key[row], service, 0.0, 1.0), max_rate)
                slots, rest = _digit(rest, horizon)
                rate, longer = rate + 1, _digit(rest, rate + 1)[0] + 1
            order[service, 0], order[service, 1] = slots * rate + longer, rate
            waiting[np.uint64(min(horizon - slots, horizon - 1))] += (rate - longer) * (slots > 0)
            waiting[np.uint64(max(horizon - slots - 1, 0))] += longer


@inlined
def _digit(fraction: float, base: int) -> tuple[int, float]:
    digit = int(fraction * base)
    return digit, fraction * base - digit


@kernel
def _outlook(state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    for row in rows:
        rising = np.sort(state.supply[row, clock[row] :])
        pressing = gap = shortfall = 0.0
        for slack in range(len(rising)):
            pressing += state.waiting[row, slack]
            gap += pressing - rising[slack]
            shortfall = max(shortfall, gap)
        out[row] = -state.price[row, 0] * shortfall
