"""The supplier's real-time problem, which the deadline and the rate-constrained market share.

Demand waits in classes by slack, or laxity: the number of steps that it can still go unserved. Served deadline demand
is gone. A served unit-rate service keeps its slack, until its last step.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from flexgym.core.chart import Chart, Clock
from flexgym.core.kernel_task import KernelTask
from flexgym.core.layout import entry, positions
from flexgym.core.task import LEVELS, Choices, TaskOptions, crowded_levels
from flexgym.envs.common import inputs
from flexgym.envs.common import options as common
from flexgym.envs.common.markov import make_paths
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, inlined, loop
from flexgym.support.compiled.loops import assign
from flexgym.support.notes import Note, Topic

BAND = 0.5  # a priority within this of -1 lets only part of its class be served
MAX_CHOICES = 1000  # of whole units to buy
RANKS, WANTS, SERVED = range(3)  # the rows of the scratch space


class DispatchOptions(TaskOptions):
    horizon: int = common.horizon(24)
    supply: Any = common.supply("solar")
    renewable_share: float = common.renewable_share(1.0)
    demand_scale: float = common.demand_scale()
    premium: float = Field(
        2.0,
        gt=1,
        le=100,
        description="Emergency energy has a surcharge of `premium - 1` times the usual price. The usual price is "
        "the constant price if the task has one, and otherwise the typical price.",
    )
    allocation: Literal["agent", "fixed"] = Field(
        "agent",
        description="With `agent`, the action also decides which demand is served. With `fixed`, the most urgent "
        "demand is served first, and the action is the purchase alone. The naive baseline is then "
        "`no_purchase`, except in DeadlineSupplyMarkov.",
    )


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The share of the day that has passed.")
    supply: int = entry("The free supply of this step.")
    waiting: int = entry("Entry j is the demand that can go unserved for j more steps.", "horizon")


class Action(NamedTuple):
    """The entries of an action."""

    purchase: int = entry("The energy to buy.")
    priority: int = entry(
        "Entry j is the priority of the demand that can wait for j steps. These entries are absent "
        "with `allocation='fixed'`.",
        "classes",
    )


class Flow(NamedTuple):
    """What each step records beside its reward."""

    renewable_available: int = entry("The free supply.")
    renewable_energy: int = entry("The part of the free supply that is delivered.")
    firm_energy: int = entry("The energy that the agent chooses to buy.")
    emergency_energy: int = entry("The energy that is bought at the premium, for demand that could wait no longer.")
    delivered_energy: int = entry("The energy that is delivered from all three sources together.")


SEEN = positions(Seen)
ACTION = positions(Action)
FLOW = positions(Flow)


class Rules(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    rate_limited: bool
    unit: float  # observations count energy in this: the mean demand of a step
    max_purchase: float
    markup: float  # what emergency energy costs beyond a price that is not negative
    covers_due: bool = False  # the largest purchase grows to the demand that is due now, where that is more


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    waiting: Matrix  # (episodes, horizon), by slack
    supply: Matrix  # (episodes, horizon), hidden from the present on
    price: Matrix  # (episodes, horizon), likewise
    order: Array  # (episodes, ...): the demand as it was sold
    day: Integers
    path: Array  # (episodes, horizon + 1), hidden: the states of a chain, where there is one
    scratch: Matrix


class Demand:
    """What a market has sold: all that sets one market's task apart from the other's."""

    rate_limited: bool
    unit: float
    max_purchase: float
    most_waiting: float  # in one class
    supply: Matrix  # (days, horizon)

    def __init__(self, task: "Dispatch") -> None:
        raise NotImplementedError

    def make_orders(self, size: int) -> Array:
        raise NotImplementedError

    def draw(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        """Fill in `order` and `waiting`."""
        raise NotImplementedError


Opts = TypeVar("Opts", bound=DispatchOptions)


class Dispatch(KernelTask[Opts, State]):
    """The base of the tasks in which a supplier buys energy and shares it among waiting demand."""

    demand_type: ClassVar[type[Demand]]
    covers_due: ClassVar[bool] = False
    naive_if_fixed: ClassVar[str] = "no_purchase"
    Flows = Flow
    penalised = "emergency_energy"
    ratios: ClassVar = {"renewable_share_used": ("renewable_energy", "renewable_available")}

    def __init__(self, options: Opts) -> None:
        super().__init__(options)
        self.steps = options.horizon
        self.demand = self.demand_type(self)
        price = self.usual_price()
        self.supply = self.demand.supply
        unit = float(self.demand.unit)
        most = float(self.demand.max_purchase)
        self.prices = np.full_like(self.supply, price)
        self.rules = Rules(self.demand.rate_limited, unit, most, (options.premium - 1) * price, self.covers_due)
        self.observation_bound = max(most, self.demand.most_waiting, self.supply.max(), unit) / unit + 1
        self.lay_out(Seen)
        if options.allocation == "fixed":  # holding energy back is impossible, so the naive rule is another
            if self.naive != self.naive_if_fixed:
                text = f"With allocation='fixed', a score of 0 is {self.naive_if_fixed}, and not {self.naive}."
                self.notes.append(Note(Topic.REFERENCE, text))
            self.naive = self.naive_if_fixed
        self.bind()

    def bind(self) -> None:
        """Give the kernels the present `rules`."""
        self.penalty = self.rules.markup
        self._advance = Bound(_advance, self.rules)
        self._observe = Bound(_observe, self.rules)

    def usual_price(self) -> float:
        raise NotImplementedError

    def supply_table(self, mean_demand: float) -> Matrix:
        """A row of free supply for each day."""
        return inputs.supply_table(self, self.options.horizon, mean_demand)

    def lay_out(self, observation: type, **sizes: int) -> None:
        classes = self.steps if self.options.allocation == "agent" else 0
        self.declare(observation, Action, horizon=self.steps, classes=classes, **sizes)

    def allocate(self, size: int) -> State:
        waiting, supply, price = np.zeros((3, size, self.steps))
        scratch = np.zeros((3, self.steps + 3))  # `_allocate` works on four classes at a time
        orders = self.demand.make_orders(size)
        paths = make_paths(size, 0 if self.dated else self.steps)
        return State(waiting, supply, price, orders, np.zeros(size, np.int64), paths, scratch)

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        self.demand.draw(state, rows, day, key)
        _copy_days(self.supply, self.prices, state, rows, self.supply_rows(rows, day, key))

    def supply_rows(self, rows: Integers, day: Integers, key: Keys) -> Integers:
        """For each episode, its row of the supply table."""
        return day

    def choices(self) -> Choices:
        """Whole units to buy, where energy comes in those. All purchases below 0 are alike, so no level lies there."""
        whole = self.rules.rate_limited and self.rules.max_purchase <= MAX_CHOICES
        purchases = np.linspace(0, 1, round(self.rules.max_purchase) + 1) if whole else crowded_levels(0)
        return Choices.of_levels(purchases, *[np.linspace(-1, 1, LEVELS)] * (self.action_size - 1))

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        bars = {name: trace[f"{name}_energy"] for name in ("renewable", "firm", "emergency")}
        lines = {"renewable available": trace["renewable_available"]}
        return Chart("step", "energy", bars, lines, clock=Clock(0, 1440 / self.steps))

    def read(self, observations: Matrix) -> tuple[Integers, Vector, Matrix]:
        """Decode observations into the step, the present supply and the demand waiting in each class."""
        seen = self.observation_layout.split(observations)
        supply = seen.supply * self.rules.unit
        waiting = seen.waiting * self.rules.unit
        if self.rules.rate_limited:
            supply = np.rint(supply)
            waiting = np.rint(waiting)
        return np.rint(seen.clock * self.steps).astype(np.int64), supply, waiting

    def action(self, purchase: Vector, shares: Matrix | None = None, due: Vector | float = 0.0) -> Matrix:
        """Encode a purchase with least slack first, serving at most the given share of each class.

        `due` is the demand that can wait no longer. It matters where it exceeds the usual largest purchase.
        """
        most = np.maximum(self.rules.max_purchase, due if self.rules.covers_due else 0.0)
        priorities = np.broadcast_to(np.linspace(1, 0, self.steps), (len(purchase), self.steps))
        if shares is not None:
            priorities = np.where(shares >= 1, priorities, BAND * shares - 1)
        return np.column_stack([purchase / np.maximum(most, 1e-300), priorities])[:, : self.action_size]


@inlined
def _allocate(whole: bool, waiting: Vector, count: int, action: Singles, energy: float, scratch: Matrix) -> float:
    """Serve the first classes in order of priority, the least slack first among equals. Returns the energy used.

    Each class gets what those of higher rank leave. Comparing all pairs needs no branches, so it beats a sort. Loops
    run on to a multiple of 4 or 8 classes, which fills the processor's vectors. The classes past `count` are empty.
    """
    if energy == 0:  # as in most of a night
        scratch[SERVED] = 0.0
        return 0.0
    ranks = scratch[RANKS]
    wants = scratch[WANTS]
    served = scratch[SERVED]
    ranked = len(action) > ACTION.priority
    for slack in range(min(count + -count % 8, len(waiting))):
        priority = np.float64(action[ACTION.priority + slack]) + 1.0 if ranked else 2.0
        allowed = waiting[slack] * min(priority * (1 / BAND), 1.0)
        ranks[slack] = np.rint(priority * 2.0**40) * 1024 - slack
        wants[slack] = np.rint(allowed) if whole else allowed
    padded = count + -count % 4
    spare = energy
    for slack in range(count):
        spare -= wants[slack]
    if spare > 0:
        assign(served, wants[:padded])
        return energy - spare
    for slack in range(padded):
        served[slack] = energy
    for first in range(0, count, 4):
        _yield_to_four(ranks[first:], wants[first:], ranks, served[:padded])
    for slack in range(padded):
        served[slack] = max(min(served[slack], wants[slack]), 0.0)
    return energy


@inlined
def _yield_to_four(their_ranks: Vector, their_wants: Vector, ranks: Vector, left: Vector) -> None:
    """Take from what is left for each class the wants of those among four others that outrank it."""
    rank = (their_ranks[0], their_ranks[1], their_ranks[2], their_ranks[3])  # tuples stay in registers
    want = (their_wants[0], their_wants[1], their_wants[2], their_wants[3])
    for own in range(len(left)):
        rest = left[own]
        rest -= want[0] if ranks[own] < rank[0] else 0.0
        rest -= want[1] if ranks[own] < rank[1] else 0.0
        rest -= want[2] if ranks[own] < rank[2] else 0.0
        rest -= want[3] if ranks[own] < rank[3] else 0.0
        left[own] = rest


@loop
def _copy_days(supply: Matrix, prices: Matrix, state: State, rows: Integers, day: Integers) -> None:
    for row in rows:
        state.day[row] = day[row]
        for step in range(supply.shape[1]):
            state.supply[row, step] = supply[day[row], step]
            state.price[row, step] = prices[day[row], step]


@loop
def _advance(
    rules: Rules, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    rate_limited = rules.rate_limited
    scratch = state.scratch
    served = scratch[SERVED]
    kept = 1.0 if rate_limited else 0.0  # the share of what is served that keeps its slack
    for row in rows:
        now = clock[row]
        waiting = state.waiting[row]
        classes = len(waiting) - now  # those past the day's end are empty
        supply = state.supply[row, now]
        price = state.price[row, now]
        most = max(rules.max_purchase, waiting[0]) if rules.covers_due else rules.max_purchase
        bought = max(np.float64(actions[row, ACTION.purchase]), 0.0) * most
        if rate_limited:
            bought = np.rint(bought)
        delivered = _allocate(rate_limited, waiting, classes, actions[row], supply + bought, scratch)
        if price < 0:  # only delivered energy earns, so it goes first and the rest is never taken
            bought = min(bought, delivered)
        emergency = waiting[0] - served[0]
        stays = kept * waiting[0]
        for slack in range(1, classes):
            waiting[slack - 1] = waiting[slack] - served[slack] + stays
            stays = kept * served[slack]
        waiting[classes - 1] = 0.0
        rewards[row] = -price * bought - (max(price, 0.0) + rules.markup) * emergency
        flows[row, FLOW.renewable_available] = supply
        flows[row, FLOW.renewable_energy] = min(supply, delivered - bought if price < 0 else delivered)
        flows[row, FLOW.firm_energy] = bought
        flows[row, FLOW.emergency_energy] = emergency
        flows[row, FLOW.delivered_energy] = delivered + emergency


@loop
def _observe(rules: Rules, state: State, clock: Integers, out: Singles) -> None:
    waiting = state.waiting
    supply = state.supply
    horizon = state.waiting.shape[1]
    scale = 1 / rules.unit
    for row in range(len(out)):
        now = clock[row]
        out[row, SEEN.clock] = now / horizon
        out[row, SEEN.supply] = supply[row, now] * scale if now < horizon else 0.0
        for slack in range(horizon):
            out[row, SEEN.waiting + slack] = waiting[row, slack] * scale
