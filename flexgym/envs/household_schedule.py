"""The HouseholdSchedule task."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.data.appliances import CURVATURE, ENERGY_SPREAD, KINDS, SHIFT
from flexgym.envs.chart import Chart
from flexgym.envs.draws import integer, uniform
from flexgym.envs.neighbourhood import Neighbourhood, NeighbourhoodOptions
from flexgym.envs.task import Items
from flexgym.jit import kernel, loop
from flexgym.markets.household import utility
from flexgym.markets.water import fill_level

SLOTS = 24
ENERGY, LOWEST_VALUE, HIGHEST_VALUE, START, END, MIN_POWER, MAX_POWER = range(7)  # the fields of a kind
ACTIVE, UNTIL_START, UNTIL_END, NEED, NET_VALUE, FIRST_LATER = range(6)  # the observation of an appliance
FEATURES = FIRST_LATER + SLOTS - 1
MONEY, NEED_SLOTS, OUTSIDE = 10.0, 4.0, -1.5


class HouseholdScheduleOptions(NeighbourhoodOptions):
    n_appliances: int = Field(6, ge=1, le=len(KINDS), description=f"The first so many of: {', '.join(KINDS)}.")
    premium: float = Field(
        2.0, gt=1, le=100, description="Forced energy costs this less 1, times the mean price, extra."
    )


class State(NamedTuple):
    prices: Matrix
    values: Array  # (episodes, appliances, slots)
    window: Integers  # (episodes, appliances, 2)
    spare: Matrix  # the energy above standby that is still to be used


class HouseholdSchedule(Neighbourhood):
    """## Description

    A household knows the day's prices and runs its appliances. Each must use a given energy within a window, between
    a standby and a top power, and is worth more in some slots than in others. What could no longer be used in time is
    forced on it at a premium. Water-filling (`best_response`) is optimal.

    ## Actions

    Entry a is appliance a's power: standby at -1, and its top at 1. It never uses more than it has left.

    ## Observations

    The share of the day gone, and the price of each slot from now on. Then for each appliance: whether its window is
    open, the share of the day until it starts and ends, the slots at top power that it still needs (in fours), its
    value less the price now, and by how much each later slot is better (-1.5 outside the window). Money is counted in
    tens.

    ## Reward

    Utility (eq. 19) less the bill. `regret` adds the change in the best payoff from then on.

    ## Episode

    24 hours from 8:00. Prices are the marginal costs of a real day's background load. Appliances are those of the
    paper's section IV, with energy, window and values drawn for each episode.
    """

    Options = HouseholdScheduleOptions
    flows = ("energy", "forced_energy", "utility", "bill")
    reference, naive = "best_response", "unscheduled"
    steps = SLOTS

    def __init__(self, options: Any) -> None:
        super().__init__(options, SLOTS)
        self.kinds = np.array(list(KINDS.values())[: options.n_appliances], float)
        self.prices = 2 * self.cost_quadratic * self.background + self.cost_linear
        self.markup = (options.premium - 1) * self.prices[self.days.splits["train"]].mean()
        self.action_size, self.items = options.n_appliances, Items(options.n_appliances, FEATURES, True)
        self.observation_size = 1 + SLOTS + options.n_appliances * FEATURES
        self.observation_bound = self.prices.max() / MONEY + 5

    def allocate(self, size: int) -> State:
        shape = (size, self.action_size)
        return State(
            np.zeros((size, SLOTS)), np.zeros((*shape, SLOTS)), np.zeros((*shape, 2), np.int64), np.zeros(shape)
        )

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        _start(self.kinds, self.prices, *state, rows, day, key)

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        _advance(self.kinds, self.markup, *state, rows, clock, actions, rewards, flows)

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        _observe(self.kinds, *state, clock, out)

    def read(self, observations: Matrix) -> State:
        """Decode observations into a state whose slot 0 is the present. Idle appliances get an empty window."""
        prices = observations[:, 1 : 1 + SLOTS] * MONEY
        items = observations[:, 1 + SLOTS :].reshape(len(observations), -1, FEATURES)
        better = np.pad(items[..., FIRST_LATER:], ((0, 0), (0, 0), (1, 0)))
        values = (items[..., NET_VALUE, None] + better) * MONEY + prices[:, None]
        end = np.where(items[..., ACTIVE] > 0, np.rint(items[..., UNTIL_END] * SLOTS), 0).astype(np.int64) - 1
        spare = items[..., NEED] * NEED_SLOTS * (self.kinds[:, MAX_POWER] - self.kinds[:, MIN_POWER])
        return State(prices, values, np.stack([0 * end, end], axis=-1), spare)

    def best_actions(self, state: State) -> Matrix:
        rows = np.arange(len(state.prices))
        return _water_fill(self.kinds, *state, rows, 0 * rows, np.zeros(len(rows)))

    def outlook(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _water_fill(self.kinds, *state, rows, clock, out)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        bars = {"chosen": trace["energy"] - trace["forced_energy"], "forced": trace["forced_energy"]}
        return Chart("hours from 8:00", "kWh", bars, prices={"price": state.prices[row].copy()})


@loop
def _start(
    kinds: Matrix,
    days: Matrix,
    prices: Matrix,
    values: Array,
    window: Integers,
    spare: Matrix,
    rows: Integers,
    day: Integers,
    key: Keys,
) -> None:
    for row in rows:
        for slot in range(SLOTS):
            prices[row, slot] = days[day[row], slot]
        for index in range(len(kinds)):
            kind, first = kinds[index], 32 * index
            start = window[row, index, 0] = int(kind[START]) + integer(key[row], first + SLOTS, 0, SHIFT)
            end = window[row, index, 1] = int(kind[END]) - integer(key[row], first + SLOTS + 1, 0, SHIFT)
            energy = kind[ENERGY] * uniform(key[row], first + SLOTS + 2, 1 - ENERGY_SPREAD, 1 + ENERGY_SPREAD)
            spare[row, index] = energy - kind[MIN_POWER] * (end - start + 1)
            low, high = int(kind[LOWEST_VALUE]) // 2, int(kind[HIGHEST_VALUE]) // 2
            for slot in range(SLOTS):
                values[row, index, slot] = 2.0 * integer(key[row], first + slot, low, high)


@loop
def _advance(
    kinds: Matrix,
    markup: float,
    prices: Matrix,
    values: Array,
    window: Integers,
    spare: Matrix,
    rows: Integers,
    clock: Integers,
    actions: Singles,
    rewards: Vector,
    flows: Matrix,
) -> None:
    for row in rows:
        now, energy, forced, gain = clock[row], 0.0, 0.0, 0.0
        for index in range(len(kinds)):
            if window[row, index, 0] <= now <= window[row, index, 1]:
                width, left = kinds[index, MAX_POWER] - kinds[index, MIN_POWER], spare[row, index]
                chosen = min((actions[row, index] + 1.0) / 2 * width, left)
                extra = max(chosen, left - width * (window[row, index, 1] - now))
                power, spare[row, index] = kinds[index, MIN_POWER] + extra, left - extra
                energy, forced = energy + power, forced + extra - chosen
                gain += utility(power, values[row, index, now], CURVATURE)
        flows[row, 0], flows[row, 1], flows[row, 2] = energy, forced, gain
        flows[row, 3] = prices[row, now] * energy + markup * forced
        rewards[row] = gain - flows[row, 3]


@loop
def _observe(
    kinds: Matrix, prices: Matrix, values: Array, window: Integers, spare: Matrix, clock: Integers, out: Singles
) -> None:
    for row in range(len(out)):
        now = clock[row]
        out[row, 0], out[row, 1 : 1 + SLOTS] = now / SLOTS, 0.0
        for slot in range(now, SLOTS):
            out[row, 1 + slot - now] = prices[row, slot] * (1 / MONEY)
        for index in range(len(kinds)):
            item, start, end = out[row, 1 + SLOTS + index * FEATURES :], window[row, index, 0], window[row, index, 1]
            active = start <= now <= end
            net = values[row, index, now] - prices[row, now] if active else 0.0
            item[ACTIVE] = active
            item[UNTIL_START] = max(start - now, 0) / SLOTS
            item[UNTIL_END] = max(end + 1 - now, 0) / SLOTS
            item[NEED] = spare[row, index] / (NEED_SLOTS * (kinds[index, MAX_POWER] - kinds[index, MIN_POWER]))
            item[NET_VALUE], item[FIRST_LATER:FEATURES] = net * (1 / MONEY), OUTSIDE
            for slot in range(max(start, now + 1), end + 1):
                item[FIRST_LATER + slot - now - 1] = (values[row, index, slot] - prices[row, slot] - net) * (1 / MONEY)


@kernel
def _water_fill(
    kinds: Matrix,
    prices: Matrix,
    values: Array,
    window: Integers,
    spare: Matrix,
    rows: Integers,
    clock: Integers,
    out: Vector,
) -> Matrix:
    """Fill in each row's best payoff from now on, and return the actions for each appliance's next slot."""
    actions, powers = np.zeros(spare.shape), np.empty(SLOTS)
    for row in rows:
        out[row] = 0.0
        for index in range(len(kinds)):
            first, stop = max(window[row, index, 0], clock[row]), window[row, index, 1] + 1
            low, high = kinds[index, MIN_POWER], kinds[index, MAX_POWER]
            if first < stop:
                own, energy = values[row, index], spare[row, index] + low * (stop - first)
                fill_level(
                    own[first:stop], prices[row, first:stop], CURVATURE, 0.0, (low, high), energy, powers[first:stop]
                )
                actions[row, index] = 2 * (powers[first] - low) / (high - low) - 1
                for slot in range(first, stop):
                    out[row] += utility(powers[slot], own[slot], CURVATURE) - prices[row, slot] * powers[slot]
    return actions
