"""Fleet's observations and dynamics. Needs and amounts are in units: what one charger gives in one step."""

from typing import NamedTuple

import numpy as np

from flexgym.core.draws import derive, uniform
from flexgym.core.layout import entry, positions
from flexgym.data.chains import Sampler, next_state
from flexgym.markets.fleet.model import Terms
from flexgym.markets.fleet.policy import EMPTY
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import inlined, loop

SPAN_HOURS = 4  # observations divide times by this
TIME = f"in hours, divided by {SPAN_HOURS}"
FULL = 1e-6  # float32 actions leave a car short of so many units
FIRST_DRAW = 2**24  # the counters below it draw the chain's path


class Charger(NamedTuple):
    """The entries of an observation for one charger."""

    active: int = entry(
        "1 if this charger's action has any effect, because its car wants energy or may give some back."
    )
    hours_needed: int = entry(f"The time for which the car still needs full power, {TIME}.")
    hours_left: int = entry(f"The time until the car's announced departure, {TIME}. It is 0 if the charger is empty.")
    laxity: int = entry("The time for which the car could still wait: `hours_left` minus `hours_needed`.")


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The share of the day that has passed.")
    price_now: int = entry("This step's price, as arcsinh(price / typical price).")
    chain: int = entry(
        "The state of the chain, as two classes from 0 to 1: the recent trend of the price, and the "
        "rank of the present price.",
        2,
    )
    parked: int = entry("The share of chargers that have a car.")
    wanted: int = entry("The mean of `hours_needed` over all chargers.")
    pressure: int = entry(
        "The power that would charge every car evenly until it leaves, as a share of the total power of all chargers."
    )
    charger: int = entry(Charger, "chargers")


class Action(NamedTuple):
    """The entries of an action."""

    power: int = entry("The power of each charger.", "chargers")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    charged_energy: int = entry("The kWh that go into the cars.")
    discharged_energy: int = entry("The kWh that the cars give back.")
    unmet_energy: int = entry("The kWh that departing cars still wanted.")
    requested_energy: int = entry("The charged energy, minus the discharged energy, plus the unmet energy.")
    bill: int = entry("The cost of the net import and of wear, without the penalty.")


SEEN = positions(Seen)
CHARGER = positions(Charger)
FLOW = positions(Flow)
FEATURES = len(Charger._fields)


class World(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    terms: Terms
    limit: float
    unit: float  # in kWh
    prices: Matrix  # (steps, states), for a unit
    arrival: Vector
    kinds: Integers  # (kinds of car, 2): the need and the later steps
    sampler: Sampler  # draws a kind


class Shown(NamedTuple):
    """The tables and scales from which observations are made."""

    prices: Matrix  # (steps + 1, states)
    classes: Matrix  # (states, 2)
    hours: float  # of a step
    discharge: bool


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    path: Array  # (episodes, steps + 1), hidden after the present
    key: Keys  # draws the arrivals and the early departures, each when its time comes
    need: Matrix  # (episodes, chargers)
    later: Integers  # the steps that a car stays after the present one, or EMPTY
    idle_from: Integers  # this charger and all after it are empty
    listed: Array  # scratch: the chargers of one episode whose action does anything
    asked: Vector  # and the amount that each asks for
    item_rewards: Matrix = np.zeros((0, 0))  # of the last step. It has no rows unless they are asked for


@loop
def start(world: World, state: State, rows: Integers) -> None:
    for row in rows:
        for charger in range(state.need.shape[1]):
            state.need[row, charger] = 0.0
            state.later[row, charger] = EMPTY
        state.idle_from[row] = 0
        _arrive(world, state, row, 0, state.need.shape[1])


@loop
def advance(
    world: World, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    terms = world.terms
    for row in rows:
        step = clock[row]
        need = state.need[row]
        later = state.later[row]
        busy = 0
        for charger in range(state.idle_from[row]):  # with no branch, since no processor could predict one
            state.listed[busy] = charger
            busy += (need[charger] > 0) | ((terms.max_need > 0) & (later[charger] != EMPTY))
        taken = 0.0
        given = 0.0
        for place in range(busy):
            own = state.listed[place]
            amount = _asked(terms, need[own], actions[row, own])
            state.asked[place] = amount
            taken += max(amount, 0.0)
            given -= min(amount, 0.0)
        taking = min((world.limit + given) / taken, 1.0) if taken > 0 else 1.0
        giving = min((world.limit + taken) / given, 1.0) if given > 0 else 1.0

        leave_early(terms, state, row, step)
        if len(state.item_rewards):
            _split(world, state, row, step, busy, taking, giving)
        unmet = 0.0
        for place in range(busy):
            own = state.listed[place]
            amount = state.asked[place]
            left = need[own] - amount * (taking if amount >= 0 else giving)
            need[own] = left * (later[own] > 0)
            unmet += left - need[own]
        empty = len(need)
        for charger in range(state.idle_from[row]):
            empty -= later[charger] > 0
            later[charger] -= later[charger] != EMPTY
        while state.idle_from[row] > 0 and later[state.idle_from[row] - 1] == EMPTY:
            state.idle_from[row] -= 1
        if step + 1 < len(world.arrival):
            _arrive(world, state, row, step + 1, empty)

        taken *= taking
        given *= giving
        bill = world.prices[step, state.path[row, step]] * (taken - given) + terms.wear * given
        rewards[row] = -bill - terms.penalty * unmet
        flows[row, FLOW.charged_energy] = taken * world.unit
        flows[row, FLOW.discharged_energy] = given * world.unit
        flows[row, FLOW.unmet_energy] = unmet * world.unit
        flows[row, FLOW.requested_energy] = (taken - given + unmet) * world.unit
        flows[row, FLOW.bill] = bill


@inlined
def _split(world: World, state: State, row: int, step: int, busy: int, taking: float, giving: float) -> None:
    """Each charger pays for its own energy and wear, and for what its own car leaves without."""
    price = world.prices[step, state.path[row, step]]
    for charger in range(state.need.shape[1]):
        state.item_rewards[row, charger] = 0.0
    for place in range(busy):
        own = state.listed[place]
        amount = state.asked[place] * (taking if state.asked[place] >= 0 else giving)
        unmet = (state.need[row, own] - amount) * (state.later[row, own] <= 0)
        state.item_rewards[row, own] = (
            -price * amount + world.terms.wear * min(amount, 0.0) - world.terms.penalty * unmet
        )


@inlined
def _asked(terms: Terms, need: float, action: float) -> float:
    """The amount that the action stands for, within what the car can take or give."""
    if terms.max_need == 0:
        return np.fmin((np.float64(action) + 1) / 2, need)
    return np.fmax(np.fmin(np.float64(action), need), min(need - terms.max_need, 0.0))


@loop
def leave_early(terms: Terms, state: State, row: int, step: int) -> None:
    """Make this step the last of the cars that will leave after it without notice."""
    key = derive(state.key[row], FIRST_DRAW + 2 * step)
    charger = _next_chosen(key, -1, terms.early, state.idle_from[row])
    while charger < state.idle_from[row]:
        state.later[row, charger] = min(state.later[row, charger], 0)
        charger = _next_chosen(key, charger, terms.early, state.idle_from[row])


@inlined
def _arrive(world: World, state: State, row: int, step: int, empty: int) -> None:
    """Each empty charger brings a car with the step's chance. Chargers are all alike, so cars take the first free."""
    key = derive(state.key[row], FIRST_DRAW + 2 * step + 1)
    charger = 0
    chosen = _next_chosen(key, -1, world.arrival[step], empty)
    while chosen < empty:
        while state.later[row, charger] != EMPTY:
            charger += 1
        kind = next_state(world.sampler, 0, 0, uniform(key, FIRST_DRAW + chosen, 0.0, 1.0))
        state.need[row, charger] = world.kinds[kind, 0]
        state.later[row, charger] = min(world.kinds[kind, 1], len(world.arrival) - 1 - step)
        state.idle_from[row] = max(state.idle_from[row], charger + 1)
        chosen = _next_chosen(key, chosen, world.arrival[step], empty)


@inlined
def _next_chosen(key: np.uint64, last: int, chance: float, count: int) -> int:
    """Each of `count` places is chosen with that chance. Returns the next after the `last`, or `count` if none is.

    The gaps between them are geometric, which saves most of the draws.
    """
    draw = uniform(key, last + 1, 0.0, 1.0)
    if draw >= chance * (count - last - 1):  # none is, and that spares the logarithms
        return count
    if chance >= 1:
        return last + 1
    return min(last + 1 + int(np.log(1 - draw) / np.log1p(-chance)), count)


@loop
def observe(shown: Shown, state: State, clock: Integers, out: Singles) -> None:
    chargers = state.need.shape[1]
    span = shown.hours / SPAN_HOURS
    for row in range(len(out)):
        parked = 0.0
        wanted = 0.0
        pressure = 0.0
        own_entries = out[row, SEEN.charger :]
        for index in range(len(own_entries)):
            own_entries[index] = 0.0
        for charger in range(state.idle_from[row]):
            need = state.need[row, charger]
            left = state.later[row, charger] + 1
            own_entries[FEATURES * charger + CHARGER.active] = (need > FULL) | (shown.discharge & (left > 0))
            own_entries[FEATURES * charger + CHARGER.hours_needed] = need * span
            own_entries[FEATURES * charger + CHARGER.hours_left] = left * span
            own_entries[FEATURES * charger + CHARGER.laxity] = (left - need) * span
            parked += left > 0
            wanted += need
            pressure += np.fmin(need / max(left, 1), 1.0)
        own = state.path[row, clock[row]]
        out[row, SEEN.clock] = clock[row] / (len(shown.prices) - 1)
        out[row, SEEN.price_now] = shown.prices[clock[row], own]
        out[row, SEEN.chain] = shown.classes[own, 0]
        out[row, SEEN.chain + 1] = shown.classes[own, 1]
        out[row, SEEN.parked] = parked / chargers
        out[row, SEEN.wanted] = wanted * span / chargers
        out[row, SEEN.pressure] = pressure / chargers


@loop
def cost_to_come(values: Array, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    """Add up the chargers' values, by step, state, need and stay. An empty one counts as a full car that leaves."""
    for row in rows:
        table = values[clock[row], state.path[row, clock[row]]]
        total = 0.0
        for charger in range(state.need.shape[1]):
            need = state.need[row, charger]
            later = max(state.later[row, charger], 0)
            below = min(int(need), len(table) - 2)
            total += table[below, later] + (need - below) * (table[below + 1, later] - table[below, later])
        out[row] = total
