"""ChargingLot's state and kernels. Energy is in kWh, and power in kWh a step."""

from typing import NamedTuple

import numpy as np

from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE, ENERGY, RATE
from flexgym.envs.common.history import show_history
from flexgym.envs.site.limits import keep_within
from flexgym.envs.site.lot_layout import CHARGER_SEEN, FEATURES, FLOW, SEEN, SPAN_HOURS
from flexgym.envs.site.plans import LIMIT, NEED, STOP, Site, best_plan, list_jobs, tightest_first
from flexgym.support.arrays import Array, Integers, Matrix, Singles, Vector
from flexgym.support.compiled.jit import inlined, kernel, loop

NEGLIGIBLE = 1e-6  # of a step's charge: a car that wants no more than this is not shown
PEAK_ROUNDS = 55  # of the search for the best peak, which then is exact to rounding


class World(NamedTuple):
    """The constants of the dynamics."""

    site: Site
    supply: Matrix  # (days, steps)
    prices: Matrix  # (days, steps)
    hours: float  # of a step


class Shown(NamedTuple):
    """The constants of observations."""

    unit: float  # the power unit
    rate: float  # a charger's power
    weekend: Integers  # for each day
    known: Array  # (days, steps + 1, features): the recent supply and prices
    usual: Matrix  # running totals of the mean training day's sun and price, over two days
    prices: Matrix  # for each day, as they are shown once published
    until: Integers  # for each step: the first whose price is not known
    ahead: int  # how many published prices an observation holds
    first_charger: int  # where the chargers' entries begin


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    day: Integers
    cars: Array  # (episodes, cars, FIELDS), in order of arrival and hidden until then
    arrived: Integers  # how many of those have come
    chargers: Array  # (episodes, chargers, 3): NEED, STOP and LIMIT of the car at each
    delivered: Matrix  # (episodes, chargers): the energy that each gave in the last step
    idle_from: Integers  # no car waits at this charger or a later one. Cars take the first that is free
    peak: Vector  # the highest import in one step
    best_peak: Vector  # with hindsight from the start; only the regret reward uses it
    best_value: Vector  # the last value to go, or NaN. It holds until a step in which a car waits
    # Scratch space, which all episodes share:
    asked: Vector  # for each charger
    shares: Vector  # for each circuit
    listed: Array  # the numbers of the chargers at which a car waits
    item_rewards: Matrix = np.zeros((0, 0))  # of the last step. It has no rows unless they are asked for


@loop
def start(state: State, rows: Integers, day: Integers) -> None:
    """Begin the day with the cars that the state holds."""
    for row in rows:
        chargers = state.chargers[row]
        for index in range(len(chargers)):
            chargers[index, NEED] = chargers[index, STOP] = chargers[index, LIMIT] = 0.0
            state.delivered[row, index] = 0.0
        state.day[row] = day[row]
        state.peak[row] = 0.0
        state.best_value[row] = np.nan
        state.arrived[row] = _admit(state.cars[row], 0, 0, chargers)
        state.idle_from[row] = len(chargers)


@loop
def advance(
    world: World, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    site = world.site
    asked = state.asked
    only_site_limit = len(state.shares) == 1 and site.least == 0
    for row in rows:
        now = clock[row]
        chargers = state.chargers[row]
        delivered = state.delivered[row]
        solar = world.supply[state.day[row], now]
        price = world.prices[state.day[row], now]
        busy = _list_waiting(chargers, state.idle_from[row], 0.0, state.listed)
        waiting = state.listed[:busy]
        if busy:
            state.best_value[row] = np.nan

        # What the actions ask for.
        for index in range(len(chargers)):
            asked[index] = delivered[index] = 0.0
        load = 0.0
        for index in waiting:
            asked[index] = min((actions[row, index] + 1.0) / 2 * chargers[index, LIMIT], chargers[index, NEED])
            load += asked[index]

        # What the limits allow.
        available = site.limit + solar
        if only_site_limit:  # `keep_within` then comes to one scaling, which is quicker here
            share = available / load if load > available else 1.0
            load *= share
            for index in waiting:
                delivered[index] = share * asked[index]
        else:
            keep_within(site, chargers, available, asked, delivered, state.shares)
            load = 0.0
            for index in waiting:
                load += delivered[index]

        # Cars charge, leave and arrive.
        splits = len(state.item_rewards) > 0
        if splits:
            for index in range(len(chargers)):
                state.item_rewards[row, index] = 0.0
        unmet = 0.0
        idle_from = 0
        for index in waiting:
            need = chargers[index, NEED] - delivered[index]
            leaves = chargers[index, STOP] == now + 1
            chargers[index, NEED] = 0.0 if leaves else need
            unmet += need if leaves else 0.0
            if splits and leaves:
                state.item_rewards[row, index] = -site.penalty * need
            idle_from = int(np.int64(index)) + 1
        earlier = state.arrived[row]
        state.arrived[row] = _admit(state.cars[row], earlier, now + 1, chargers)
        for car in range(earlier, state.arrived[row]):
            idle_from = max(idle_from, int(state.cars[row, car, CHARGER]) + 1)
        state.idle_from[row] = idle_from

        # The meter. At a negative price imports replace solar power, up to any peak that is paid for already.
        imported = max(load - solar, 0.0)
        if price < 0:
            welcome = state.peak[row] if site.peak_charge > 0 else site.limit
            imported = max(imported, min(load, welcome))
        rise = max(imported - state.peak[row], 0.0)
        state.peak[row] += rise
        flows[row, FLOW.renewable_available] = solar
        flows[row, FLOW.renewable_energy] = load - imported
        flows[row, FLOW.grid_energy] = imported
        flows[row, FLOW.peak_power] = rise / world.hours
        flows[row, FLOW.unmet_energy] = unmet
        flows[row, FLOW.requested_energy] = load + unmet
        flows[row, FLOW.bill] = price * imported + site.peak_charge * rise
        rewards[row] = -flows[row, FLOW.bill] - site.penalty * unmet
        if splits and load > 0:  # the bill is joint, and each charger bears it by its share of the step's energy
            for index in waiting:
                state.item_rewards[row, index] -= flows[row, FLOW.bill] * delivered[index] / load


@loop
def observe(shown: Shown, state: State, clock: Integers, out: Singles) -> None:
    usual = shown.usual
    at = CHARGER_SEEN
    steps = shown.known.shape[1] - 1
    per_span = 24 / SPAN_HOURS / steps
    per_half_hour = 48 / steps
    for row in range(len(out)):
        now = clock[row]
        day = state.day[row]
        chargers = state.chargers[row]
        seen = out[row]
        show_history(shown.known[day], shown.prices[day, : shown.until[now]], now, shown.ahead, seen[SEEN.history :])

        items = seen[shown.first_charger :]
        for position in range(len(items)):
            items[position] = 0.0
        wanted = 0.0
        pressure = 0.0
        busy = _list_waiting(chargers, state.idle_from[row], NEGLIGIBLE, state.listed)
        for index in state.listed[:busy]:
            need = chargers[index, NEED]
            limit = chargers[index, LIMIT]
            steps_left = chargers[index, STOP] - now
            steps_needed = need / limit
            laxity = steps_left - steps_needed
            item = items[index * np.uint64(FEATURES) :]
            item[at.waits] = 1.0
            item[at.hours_needed] = steps_needed * per_span
            item[at.hours_left] = steps_left * per_span
            item[at.laxity] = laxity * per_span
            item[at.max_power] = limit / shown.rate
            item[at.urgency] = min(max(2 - laxity * per_half_hour, 0.0), 2.0)
            window = min(int(steps_left), steps)
            for series in range(2):  # the sun, and then the price
                later = (usual[now + window, series] - usual[now, series]) / window
                present = usual[now + 1, series] - usual[now, series]
                item[at.later_sun + series] = later - present
            wanted += need
            pressure += min(need / steps_left, limit)

        seen[SEEN.clock] = now / steps
        seen[SEEN.weekend] = shown.weekend[day]
        seen[SEEN.peak] = state.peak[row] / shown.unit
        seen[SEEN.pressure] = pressure / shown.unit
        seen[SEEN.wanted] = wanted / shown.unit * per_span


@kernel
def value_to_go(world: World, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    """Minus the least cost to come, with perfect foresight. The best peak is searched for at the first step alone."""
    site = world.site
    for row in rows:
        if np.isnan(state.best_value[row]):
            now = clock[row]
            solar = world.supply[state.day[row], now:]
            prices = world.prices[state.day[row], now:]
            rounds = 0 if now else PEAK_ROUNDS
            jobs = tightest_first(list_jobs(site, state.chargers[row], site.seat, state.cars[row], now, len(prices)))
            plan, cap = best_plan(site, jobs, solar, prices, state.peak[row], state.best_peak[row], rounds)
            state.best_value[row] = -plan.cost
            state.best_peak[row] = cap
        out[row] = state.best_value[row]


@inlined
def _admit(cars: Matrix, arrived: int, now: int, chargers: Matrix) -> int:
    """Plug in the cars that come now. Returns how many have then arrived."""
    while arrived < len(cars) and cars[arrived, ARRIVAL] == now and cars[arrived, DEPARTURE] > 0:
        charger = chargers[int(cars[arrived, CHARGER])]
        charger[NEED] = cars[arrived, ENERGY]
        charger[STOP] = cars[arrived, DEPARTURE]
        charger[LIMIT] = cars[arrived, RATE]
        arrived += 1
    return arrived


@inlined
def _list_waiting(chargers: Matrix, idle_from: int, least_steps: float, listed: Array) -> int:
    """List the chargers whose cars need more than so many steps, and count them. This takes no branch, for speed."""
    count = 0
    for index in range(idle_from):
        listed[count] = index
        count += chargers[index, NEED] > least_steps * chargers[index, LIMIT]
    return count
