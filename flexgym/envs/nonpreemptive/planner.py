"""The NonPreemptive task."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.chart import Chart, Clock
from flexgym.core.draws import integer, uniform
from flexgym.core.kernel_task import KernelTask
from flexgym.core.layout import Layout, entry, positions
from flexgym.core.task import Choices, TaskOptions
from flexgym.envs.common import inputs
from flexgym.envs.common import options as common
from flexgym.markets.nonpreemptive.relaxed import Loads, relax_from
from flexgym.markets.numerics.interior import AIM
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, inlined, kernel, loop
from flexgym.support.compiled.loops import assign, assign_rows
from flexgym.support.schema import Amount

WAITING, DURATION, POWER, VALUE, OPENS, CLOSES, EARLY, LATE, FIELDS = range(9)  # of a load type
AHEAD = 6  # the later starts that an observation shows one by one
GAIN_UNIT = 0.3  # observations divide a kWh's gain by this
CHANGE_UNIT = 0.1  # and its changes by this
CUT = 3.0  # and then clip both to this size
POWERS = (1.0, 4.0)  # kWh a step
VALUES = (0.25, 0.6)  # for each kWh
RATES = (0.002, 0.02)  # for each kWh and an hour squared
MEAN_POWER = sum(POWERS) / 2
SHAPING = 1e-5  # the duality gap of the values in mid-episode, which cancel out of an episode's regret
WHOLE_TYPES = 8
WHOLE_HORIZON = 24


class NonPreemptiveOptions(TaskOptions):
    horizon: int = common.horizon(24, most=96)
    supply: Any = common.supply("mixed")
    renewable_share: float = common.renewable_share(0.8)
    demand_scale: float = common.demand_scale()
    n_types: int = Field(6, ge=1, le=50, description="The number of load types, up to 50.")
    whole: bool = Field(
        False,
        description="Whether all the loads of a type must start together or not at all. The task is then limited "
        "to 8 types and 24 steps.",
    )
    cost_quadratic: Amount = Field(
        0.03, description="The coefficient a in the cost a q² + b q of a step's thermal energy q."
    )
    cost_linear: Amount = Field(
        0.1, description="The coefficient b in the cost a q² + b q of a step's thermal energy q."
    )

    @model_validator(mode="after")
    def _small(self) -> Self:
        if self.whole and (self.n_types > WHOLE_TYPES or self.horizon > WHOLE_HORIZON):
            raise ValueError(f"whole: the exact optimum is limited to {WHOLE_TYPES} types and {WHOLE_HORIZON} steps")
        return self


class LoadType(NamedTuple):
    """The first entries are a type's fields, in their order."""

    waiting: int = entry("The share of the type's loads that have not started.")
    duration: int = entry("The type's duration, divided by the longest possible one, which is a quarter of the day.")
    power: int = entry(
        "Its energy in a step, divided by the mean over all types, which is 2.5 kWh times `demand_scale`."
    )
    value: int = entry("Its utility of a kWh, divided by the highest possible utility, which is 0.6.")
    opens: int = entry("The time until its window opens, divided by a quarter of the day.")
    closes: int = entry("The time until the last step of its window, divided by a quarter of the day.")
    early_rate: int = entry("Its rate of disutility for running early, divided by the highest possible rate.")
    late_rate: int = entry("Its rate of disutility for running late, divided by the highest possible rate.")
    gain: int = entry("The gain for each kWh if the type starts now, divided by 0.3.")
    best_later: int = entry(
        "How much larger the gain is at the best later start, divided by 0.1. Never starting counts as a gain of 0."
    )
    later: int = entry(
        "Entry j is how much larger the gain is for a start j + 1 steps from now, divided by 0.1.", AHEAD
    )


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The share of the day that has passed.")
    spare: int = entry(
        "Entry j is the renewable output j steps from now, minus the loads already started that will "
        "be running then. It is divided by 2.5 kWh times `demand_scale`.",
        "horizon",
    )
    load: int = entry(LoadType, "types")


class Action(NamedTuple):
    """The entries of an action."""

    start: int = entry("The share of each type's waiting loads to start.", "types")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    renewable_available: int = entry("The renewable output.")
    renewable_energy: int = entry("The part of the renewable output that is used.")
    thermal_energy: int = entry("The thermal energy that covers the rest of the load.")
    disutility: int = entry("The disutility of the loads that start.")
    served_share: int = entry("The share of all loads that start.")


SEEN = positions(Seen)
TYPE = positions(LoadType)
FLOW = positions(Flow)
FEATURES = Layout(LoadType).size


class Rules(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    whole: bool
    cost_quadratic: float
    cost_linear: float
    inverse: Vector  # observations show a type's fields times these
    first_type: int


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    types: Array  # (episodes, types, FIELDS)
    worth: Array  # (episodes, types, starts): utility less disutility, for each kWh
    renewable: Matrix
    running: Matrix  # the power of the loads that have started
    day: Integers  # these two tell which rows are copies of one episode
    key: Keys
    plan: Array  # (episodes, types, starts): the last value's schedule, a warm start for the next. Only with `regret`
    prices: Matrix  # that schedule's
    paid: Vector  # scratch space
    item_rewards: Matrix = np.zeros((0, 0))  # of the last step. It has no rows unless they are asked for
    own_running: Array = np.zeros((0, 0, 0))  # (episodes, types, steps): each type's part of `running`, likewise


class NonPreemptive(KernelTask[NonPreemptiveOptions, State]):
    """## Description

    The agent is a planner who decides when to start loads that cannot be paused once they run. The loads come in types.
    Each type is a population of like loads, with a duration, a power, a utility and a preferred window of time. Running
    outside the window causes disutility, and a load that never starts earns nothing. As in the paper, the day's
    renewable output is known in advance, and thermal energy covers the rest of the load at a rising marginal cost.

    The reference `social_plan` is the optimum of the social planner's relaxed problem (SPP-R), in which any share of a
    type may start in a step. With the option `whole`, it is the optimum of the integer problem (SPP).

    ## Actions

    Entry i is the share of type i's waiting loads that start now, and a value of 0 or less starts none. With `whole`, a
    value above 0.5 starts the whole type. A start is ignored if the load could not finish by the end of the day.

    ## Observations

    The agent sees the spare renewable output of the rest of the day, and a block of entries for each type. The gain of
    a start is its utility, minus its disutility, minus a rough estimate of its thermal cost. The estimate supposes that
    all waiting loads are spread evenly over their windows. The entries `gain`, `best_later` and `later` are clipped to
    lie from -3 to 3.

    ## Reward

    The reward is the utility minus the disutility of the loads that start in the step, minus the step's thermal cost.
    With `reward="regret"`, the reward is [shaped](training.md#the-regret-reward) by the optimal welfare of the relaxed
    problem for the rest of the day.

    ## Episode

    An episode is one real day of supply, with newly drawn types. A type runs for up to a quarter of the day, and its
    window is longer than its run by up to a third of the day. The rate of disutility grows with the square of the
    distance from the window.
    """

    Options = NonPreemptiveOptions
    Flows = Flow
    ratios: ClassVar = {"renewable_share_used": ("renewable_energy", "renewable_available")}
    reference = "social_plan"
    value_kind = "optimal"
    naive = "window_start"

    def __init__(self, options: NonPreemptiveOptions) -> None:
        super().__init__(options)
        self.steps = options.horizon
        self.declare(Seen, Action, horizon=options.horizon, types=options.n_types)
        self.items = self.like_items(may_idle=True)
        longest = max(options.horizon // 4, 1)
        self.unit = MEAN_POWER * options.demand_scale
        mean_demand = options.n_types * MEAN_POWER * (1 + longest) / 2 / options.horizon
        self.supply = inputs.supply_table(self, options.horizon, mean_demand)
        rate = RATES[1] * (24 / options.horizon) ** 3  # so that finer steps leave the cost of an hour's delay alone
        quarter_day = options.horizon / 4
        self.scales = np.array([1, longest, self.unit, VALUES[1], quarter_day, quarter_day, rate, rate])
        self.observation_bound = max(self.supply.max() / self.unit, 2 * options.n_types, 4) + 1
        first = self.observation_layout.at.load
        self.rules = Rules(options.whole, options.cost_quadratic, options.cost_linear, 1 / self.scales, first)
        self._advance = Bound(_advance, self.rules)
        self._observe = Bound(_observe, self.rules)

    def allocate(self, size: int) -> State:
        planned = size if self.options.reward == "regret" else 0
        item_rewards = self.make_item_rewards(size)
        return State(
            types=np.zeros((size, self.action_size, FIELDS)),
            worth=np.zeros((size, self.action_size, self.steps)),
            renewable=np.zeros((size, self.steps)),
            running=np.zeros((size, self.steps)),
            day=np.zeros(size, np.int64),
            key=np.zeros(size, np.uint64),
            plan=np.zeros((planned, self.action_size, self.steps)),
            prices=np.zeros((planned, self.steps)),
            paid=np.zeros(self.steps + 1),
            item_rewards=item_rewards,
            own_running=np.zeros((*item_rewards.shape, self.steps)),
        )

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        state.day[rows] = day[rows]
        state.key[rows] = key[rows]
        if len(state.own_running):
            state.own_running[rows] = 0.0
        _start(self.supply, self.scales, state, rows, day, key)

    def read(self, observation: Vector) -> tuple[int, Matrix, Vector]:
        """Decode one observation into the step, the types, and the spare renewable output from then on."""
        now = round(observation[SEEN.clock] * self.steps)
        types = observation[self.rules.first_type :].reshape(-1, FEATURES)[:, :FIELDS] * self.scales
        types[:, [OPENS, CLOSES]] += now
        types[:, [DURATION, OPENS, CLOSES]] = np.rint(types[:, [DURATION, OPENS, CLOSES]])
        return now, types, observation[SEEN.spare :][: self.steps - now] * self.unit

    def loads(self, now: int, types: Matrix, spare: Vector) -> Loads:
        """The planner's problem from a step on."""
        return _loads(self.rules, now, types, spare)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _value_to_go(self.rules, state, rows, clock, out)

    def choices(self) -> Choices:
        """Each type waits, or starts whole."""
        return Choices.of_levels(*[(0, 1)] * self.action_size)

    def item_rewards(self, state: State) -> Matrix:
        return state.item_rewards

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        bars = {name: trace[f"{name}_energy"] for name in ("renewable", "thermal")}
        lines = {"renewable available": state.renewable[row].copy()}
        return Chart("step", "kWh", bars, lines, clock=Clock(0, 1440 / self.steps))

    def problem(self, state: State, row: int) -> dict[str, Any]:
        steps = np.arange(self.steps)
        loads = []
        for load in state.types[row].tolist():
            energy = load[DURATION] * load[POWER]
            early = (load[OPENS] - steps).clip(min=0)
            late = (steps - load[CLOSES]).clip(min=0)
            loads.append(
                {
                    "duration": int(load[DURATION]),
                    "power": load[POWER],
                    "utility": energy * load[VALUE],
                    "early_disutility": (energy * load[EARLY] * early**2).tolist(),
                    "late_disutility": (energy * load[LATE] * late**2).tolist(),
                }
            )
        costs = {"cost_quadratic": self.options.cost_quadratic, "cost_linear": self.options.cost_linear}
        return {"market": "nonpreemptive", "loads": loads, "renewable": state.renewable[row].tolist(), **costs}


@inlined
def _stacked(distance: float) -> float:
    """The sum, for n up to the distance, of the sum of the squares up to n."""
    distance = max(distance, 0.0)
    return distance * (distance + 1) ** 2 * (distance + 2) / 12


@inlined
def _worth(load: Vector, start: int) -> float:
    """Utility less the disutility of eq. 101, for each kWh, in closed form."""
    early = load[OPENS] - start
    late = start + load[DURATION] - 1 - load[CLOSES]
    length = load[DURATION]
    lost = load[EARLY] * (_stacked(early) - _stacked(early - length))
    return load[VALUE] - (lost + load[LATE] * (_stacked(late) - _stacked(late - length))) / length


@kernel
def _loads(rules: Rules, now: int, types: Matrix, spare: Vector) -> Loads:
    duration = np.zeros(len(types), np.int64)
    power = np.zeros(len(types))
    worth = np.zeros((len(types), len(spare)))
    for index in range(len(types)):
        load = types[index]
        duration[index] = load[DURATION]
        power[index] = load[POWER]
        for later in range(len(spare)):
            worth[index, later] = load[DURATION] * load[POWER] * _worth(load, now + later)
    return Loads(duration, power, worth, spare, rules.cost_quadratic, rules.cost_linear)


@kernel
def _value_to_go(rules: Rules, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    keeps_plans = len(state.plan) > 0
    waiting = np.zeros(state.types.shape[1])
    begun = -1  # the last row that was solved at its first step
    for row in rows:
        now = clock[row]
        if now == 0 and begun >= 0 and state.key[row] == state.key[begun] and state.day[row] == state.day[begun]:
            out[row] = out[begun]  # a copy, as in a recipe with `copies`
            assign_rows(state.plan[row], state.plan[begun])
            assign(state.prices[row], state.prices[begun])
            continue
        spare = np.zeros(state.renewable.shape[1] - now)
        for later in range(len(spare)):
            spare[later] = state.renewable[row, now + later] - state.running[row, now + later]
        for index in range(len(waiting)):
            waiting[index] = state.types[row, index, WAITING]
        loads = _loads(rules, now, state.types[row], spare)
        if keeps_plans and now > 0:
            last_plan = state.plan[row, :, now:]
            last_prices = state.prices[row, now:]
        else:
            last_plan = state.worth[row, :0, now:]  # empty, so that the solver starts cold
            last_prices = spare[:0]
        schedule, prices, welfare = relax_from(loads, waiting, SHAPING if now else AIM, last_plan, last_prices)
        out[row] = welfare
        if keeps_plans:
            assign_rows(state.plan[row, :, now:], schedule)
            assign(state.prices[row, now:], prices)
            if now == 0:
                begun = row


@loop
def _start(supply: Matrix, scales: Vector, state: State, rows: Integers, day: Integers, key: Keys) -> None:
    horizon = supply.shape[1]
    for row in rows:
        for step in range(horizon):
            state.renewable[row, step] = supply[day[row], step]
            state.running[row, step] = 0.0
        for index in range(state.types.shape[1]):
            load = state.types[row, index]
            first = 8 * index  # of this type's random numbers
            duration = integer(key[row], first, 1, int(scales[DURATION]))
            window = min(duration + integer(key[row], first + 1, 0, horizon // 3), horizon)
            load[WAITING] = 1.0
            load[DURATION] = duration
            load[OPENS] = integer(key[row], first + 2, 0, horizon - window)
            load[CLOSES] = load[OPENS] + window - 1
            load[POWER] = uniform(key[row], first + 3, *POWERS) * scales[POWER] / MEAN_POWER
            load[VALUE] = uniform(key[row], first + 4, *VALUES)
            load[EARLY] = uniform(key[row], first + 5, *RATES) * scales[EARLY] / RATES[1]
            load[LATE] = uniform(key[row], first + 6, *RATES) * scales[LATE] / RATES[1]
            for start in range(horizon):
                state.worth[row, index, start] = _worth(load, start)


@loop
def _advance(
    rules: Rules, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    types = state.types
    worth = state.worth
    renewable = state.renewable
    running = state.running
    splits = len(state.item_rewards) > 0
    for row in rows:
        now = clock[row]
        gain = 0.0
        lost = 0.0
        served = 0.0
        ahead = running[row, now : now + max(running.shape[1] // 4, 1)]
        for index in range(types.shape[1]):
            load = types[row, index]
            action = np.float64(actions[row, index])
            share = 1.0 * (action > 0.5) if rules.whole else max(action, 0.0)
            fits = load[DURATION] <= running.shape[1] - now
            share *= load[WAITING] * fits
            power = share * load[POWER]
            energy = share * load[POWER] * load[DURATION]
            own = worth[row, index, now]
            for step in range(len(ahead)):  # as long as any load, so that nothing branches
                ahead[step] += power * (step < load[DURATION])
            gain += energy * own
            lost += energy * (load[VALUE] - own)
            load[WAITING] -= share
            served += share
            if splits:
                state.item_rewards[row, index] = energy * own
                for step in range(now, min(now + int(load[DURATION]), running.shape[1])):
                    state.own_running[row, index, step] += power
        thermal = max(running[row, now] - renewable[row, now], 0.0)
        cost = thermal * (rules.cost_quadratic * thermal + rules.cost_linear)
        rewards[row] = gain - cost
        if splits and cost > 0:  # the cost is joint, and each type bears it in proportion to its running power
            for index in range(types.shape[1]):
                state.item_rewards[row, index] -= cost * state.own_running[row, index, now] / running[row, now]
        flows[row, FLOW.renewable_available] = renewable[row, now]
        flows[row, FLOW.renewable_energy] = running[row, now] - thermal
        flows[row, FLOW.thermal_energy] = thermal
        flows[row, FLOW.disutility] = lost
        flows[row, FLOW.served_share] = served / types.shape[1]


@loop
def _observe(rules: Rules, state: State, clock: Integers, out: Singles) -> None:
    types = state.types
    renewable = state.renewable
    running = state.running
    paid = state.paid
    horizon = running.shape[1]
    scale = rules.inverse[POWER]
    for row in range(len(out)):
        now = clock[row]
        seen = out[row]
        seen[SEEN.clock] = now / horizon
        free = renewable[row, now:]
        used = running[row, now:]
        for later in range(horizon):
            seen[SEEN.spare + later] = 0.0
        for later in range(len(free)):
            seen[SEEN.spare + later] = (free[later] - used[later]) * scale
        _guess_costs(rules.cost_quadratic, rules.cost_linear, types[row], renewable[row], running[row], now, paid)
        for index in range(types.shape[1]):
            own = seen[rules.first_type + index * FEATURES :]
            _show_type(rules.inverse, types[row, index], state.worth[row, index, now:], paid[now:], now, own)


@inlined
def _guess_costs(
    quadratic: float, linear: float, types: Matrix, renewable: Vector, running: Vector, now: int, paid: Vector
) -> None:
    """The running total, from now, of the marginal cost if all waiting loads were spread over their windows."""
    for step in range(len(paid)):  # until the last loop, it holds the changes of the spread load
        paid[step] = 0.0
    for index in range(len(types)):
        load = types[index]
        first = max(int(load[OPENS]), now)
        stop = min(max(int(load[CLOSES]) + 1, first + int(load[DURATION])), len(running))
        power = load[WAITING] * load[POWER] * load[DURATION] / max(stop - first, 1)
        paid[first] += power
        paid[stop] -= power
    spread = total = 0.0
    for step in range(now, len(running)):
        spread += paid[step]
        net = spread + running[step] - renewable[step]
        paid[step] = total
        total += 2 * quadratic * max(net, 0.0) + linear * min(max(0.5 + net, 0.0), 1.0)  # the jump at 0, smoothed
    paid[len(running)] = total


@inlined
def _show_type(inverse: Vector, load: Vector, worth: Vector, paid: Vector, now: int, out: Singles) -> None:
    """`worth` and `paid` begin at the present step."""
    for field in range(FIELDS):
        out[field] = load[field] * inverse[field]
    out[TYPE.opens] = (load[OPENS] - now) * inverse[OPENS]
    out[TYPE.closes] = (load[CLOSES] - now) * inverse[CLOSES]

    duration = int(load[DURATION])
    starts = len(worth) - duration + 1 if load[WAITING] > 0 else 0  # any other gains 0
    paid_after = paid[duration:]
    each = 1 / load[DURATION]
    present = worth[0] - (paid_after[0] - paid[0]) * each if starts > 0 else 0.0
    for later in range(AHEAD):
        out[TYPE.later + later] = _cut((0.0 - present) * (1 / CHANGE_UNIT))
    best = 0.0
    for start in range(1, starts):
        gain = worth[start] - (paid_after[start] - paid[start]) * each
        best = gain if gain > best else best
        if start <= AHEAD:
            out[TYPE.later + start - 1] = _cut((gain - present) * (1 / CHANGE_UNIT))
    out[TYPE.gain] = _cut(present * (1 / GAIN_UNIT))
    out[TYPE.best_later] = _cut((best - present) * (1 / CHANGE_UNIT))


@inlined
def _cut(value: float) -> float:
    value = value if value > -CUT else -CUT
    return value if value < CUT else CUT
