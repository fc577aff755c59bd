"""The supplier's real-time problem, which the deadline and the rate-constrained market share.

Demand waits in classes by slack: the number of periods that it can still go unserved. Served deadline demand is gone.
A served unit-rate service keeps its slack, until its last slot.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.arrays import Array, Integers, Matrix, Singles, Vector
from flexgym.envs import options as common
from flexgym.envs.chart import Chart
from flexgym.envs.ranking import WIDTH, share_out
from flexgym.envs.task import Task, TaskOptions
from flexgym.jit import inlined, loop

BAND = 0.5  # a priority within this of -1 lets only part of its class be served
CLOCK, SUPPLY, FIRST_CLASS = 0, 1, 2  # positions in the observation
RANKS, WANTS, SERVED = range(3)  # the rows of the scratch space


class DispatchOptions(TaskOptions):
    horizon: int = common.horizon(24)
    supply: Any = common.supply("solar")
    renewable_share: float = common.renewable_share(1.0)
    demand_scale: float = common.demand_scale()
    premium: float = Field(2.0, gt=1, le=100, description="Emergency energy costs this many times the usual price.")
    allocation: Literal["agent", "fixed"] = Field(
        "agent", description="`fixed` serves the least slack first, so that the action is the purchase alone."
    )


class Rules(NamedTuple):
    rate_limited: bool
    unit: float  # observations count energy in this: the mean demand of a period
    max_purchase: float
    markup: float  # what emergency energy costs beyond a price that is not negative


class State(NamedTuple):
    waiting: Matrix  # (episodes, horizon), by slack
    supply: Matrix  # (episodes, horizon), hidden from the present on
    price: Matrix  # (episodes, horizon), likewise
    order: Array  # (episodes, ...): the demand as it was sold
    scratch: Matrix


class Dispatch(Task):
    flows = ("renewable_available", "renewable_energy", "firm_energy", "emergency_energy", "delivered_energy")
    ratios: ClassVar = {"renewable_share_used": ("renewable_energy", "renewable_available")}

    def configure(self, rate_limited: bool, unit: float, max_purchase: float, supply: Matrix, price: float) -> None:
        horizon = self.steps = self.options.horizon
        self.supply = supply
        self.prices = np.full_like(supply, price)
        self.rules = Rules(rate_limited, float(unit), float(max_purchase), (self.options.premium - 1) * price)
        self.observation_size = FIRST_CLASS + horizon
        self.observation_bound = max(max_purchase, supply.max(), unit) / unit + 1
        self.action_size = 1 + horizon
        if self.options.allocation == "fixed":  # holding energy back is impossible, so the naive rule is another
            self.action_size, self.naive = 1, "no_purchase"

    def make_state(self, size: int, order: Array) -> State:
        waiting, supply, price = np.zeros((3, size, self.steps))
        return State(waiting, supply, price, order, np.zeros((3, self.steps + WIDTH)))

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        _advance(
            *self.rules,
            state.waiting,
            state.supply,
            state.price,
            state.scratch,
            rows,
            clock,
            actions,
            rewards,
            flows,
        )

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        _observe(self.rules.unit, state.waiting, state.supply, clock, out)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        bars = {name: trace[f"{name}_energy"] for name in ("renewable", "firm", "emergency")}
        return Chart("period", "energy", bars, {"renewable available": trace["renewable_available"]})

    def read(self, observations: Matrix) -> tuple[Integers, Vector, Matrix]:
        """Decode observations into the period, the present supply and the demand waiting in each class."""
        energy = observations[:, SUPPLY : FIRST_CLASS + self.steps] * self.rules.unit
        if self.rules.rate_limited:
            energy = np.rint(energy)
        return np.rint(observations[:, CLOCK] * self.steps).astype(np.int64), energy[:, 0], energy[:, 1:]

    def action(self, purchase: Vector, shares: Matrix | None = None) -> Matrix:
        """Encode a purchase with least slack first, serving at most the given share of each class."""
        priorities = np.broadcast_to(np.linspace(1, 0, self.steps), (len(purchase), self.steps))
        if shares is not None:
            priorities = np.where(shares >= 1, priorities, BAND * shares - 1)
        return np.column_stack([purchase / self.rules.max_purchase, priorities])[:, : self.action_size]


@inlined
def _allocate(whole: bool, waiting: Vector, count: int, action: Singles, energy: float, scratch: Matrix) -> float:
    """Serve the first classes in order of priority, the least slack first among equals. Returns the energy used."""
    ranks, wants, ranked = scratch[RANKS], scratch[WANTS], len(action) > 1
    for slack in range(min(count + -count % WIDTH, len(waiting))):  # whole vectors are quicker, and the rest are empty
        priority = action[1 + slack] + 1.0 if ranked else 2.0
        allowed = waiting[slack] * min(priority * (1 / BAND), 1.0)
        ranks[slack], wants[slack] = np.rint(priority * 2.0**40) * 1024 - slack, np.rint(allowed) if whole else allowed
    return energy - share_out(ranks, wants, count, energy, scratch[SERVED])


@loop
def _advance(
    rate_limited: bool,
    unit: float,
    max_purchase: float,
    markup: float,
    classes: Matrix,
    supplies: Matrix,
    prices: Matrix,
    scratch: Matrix,
    rows: Integers,
    clock: Integers,
    actions: Singles,
    rewards: Vector,
    flows: Matrix,
) -> None:
    served, kept = scratch[SERVED], 1.0 if rate_limited else 0.0
    for row in rows:
        now, waiting = clock[row], classes[row]  # the classes past the day's end are empty
        supply, price = supplies[row, now], prices[row, now]
        bought = max(actions[row, 0], 0.0) * max_purchase
        if rate_limited:
            bought = np.rint(bought)
        delivered = _allocate(rate_limited, waiting, len(waiting) - now, actions[row], supply + bought, scratch)
        if price < 0:  # only delivered energy earns, so it goes first and the rest is never taken
            bought = min(bought, delivered)
        emergency = waiting[0] - served[0]
        stays = kept * waiting[0]
        for slack in range(1, len(waiting) - now):
            waiting[slack - 1], stays = waiting[slack] - served[slack] + stays, kept * served[slack]
        waiting[len(waiting) - now - 1] = 0.0
        rewards[row] = -price * bought - (max(price, 0.0) + markup) * emergency
        flows[row, 0] = supply
        flows[row, 1] = min(supply, delivered - bought if price < 0 else delivered)
        flows[row, 2] = bought
        flows[row, 3] = emergency
        flows[row, 4] = delivered + emergency


@loop
def _observe(unit: float, waiting: Matrix, supply: Matrix, clock: Integers, out: Singles) -> None:
    horizon, scale = waiting.shape[1], 1 / unit
    for row in range(len(out)):
        now = clock[row]
        out[row, CLOCK] = now / horizon
        out[row, SUPPLY] = supply[row, now] * scale if now < horizon else 0.0
        for slack in range(horizon):
            out[row, FIRST_CLASS + slack] = waiting[row, slack] * scale
