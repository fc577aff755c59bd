"""The HouseholdSchedule task."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pydantic import Field

from flexgym.core.chart import Chart, Clock
from flexgym.core.draws import integer, uniform
from flexgym.core.kernel_task import KernelTask
from flexgym.core.layout import Layout, entry, positions
from flexgym.data.appliances import CURVATURE, ENERGY_SPREAD, KINDS, SHIFT
from flexgym.envs.household.neighbourhood import Neighbourhood, NeighbourhoodOptions
from flexgym.markets.household.equilibria import utility
from flexgym.markets.numerics.water import fill_level
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, kernel, loop

STEPS = 24
ENERGY, LOWEST_VALUE, HIGHEST_VALUE, START, END, MIN_POWER, MAX_POWER = range(7)  # the fields of a kind
MONEY = 10.0  # observations divide money by this
NEED_SLOTS = 4.0  # and an appliance's need by this
OUTSIDE = -1.5  # what they show for a step outside the window


class HouseholdScheduleOptions(NeighbourhoodOptions):
    n_appliances: int = Field(
        6,
        ge=1,
        le=len(KINDS),
        description=f"The number of appliances, which are taken in order from this list: {', '.join(KINDS)}.",
    )
    premium: float = Field(
        2.0,
        gt=1,
        le=100,
        description="A forced kWh costs its price plus a surcharge of `premium - 1` times the mean price of the "
        "training days.",
    )


class Appliance(NamedTuple):
    """The entries of an observation for one appliance."""

    active: int = entry("1 while the appliance's window is open, and otherwise 0.")
    until_start: int = entry("The time until its window opens, as a share of the day.")
    until_end: int = entry("The time until its window has closed, as a share of the day.")
    need: int = entry("The number of steps at top power that it still needs, divided by 4.")
    net_value: int = entry(
        "Its value of a kWh in this step minus the price, divided by 10. It is 0 outside the window."
    )
    better: int = entry(
        "Entry j is how much higher `net_value` will be j + 1 steps from now, or -1.5 if that step is "
        "outside the window.",
        STEPS - 1,
    )


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The share of the day that has passed.")
    price: int = entry("Entry j is the price j steps from now, divided by 10, or 0 past the end of the day.", STEPS)
    appliance: int = entry(Appliance, "appliances")


class Action(NamedTuple):
    """The entries of an action."""

    power: int = entry("The power of each appliance.", "appliances")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    energy: int = entry("The energy that all appliances use.")
    forced_energy: int = entry("The part of that energy that was forced, because it could wait no longer.")
    utility: int = entry("The appliances' utility (eq. 19).")
    bill: int = entry("The cost of the energy, including the surcharge on forced energy.")


SEEN = positions(Seen)
APPLIANCE = positions(Appliance)
FLOW = positions(Flow)
FEATURES = Layout(Appliance).size


class Home(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    kinds: Matrix  # (appliances, fields of a kind)
    prices: Matrix  # (days, steps)
    markup: float


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    prices: Matrix
    values: Array  # (episodes, appliances, steps), drawn within the windows alone
    window: Integers  # (episodes, appliances, 2)
    spare: Matrix  # the energy above standby that is still to be used
    item_rewards: Matrix = np.zeros((0, 0))  # of the last step. It has no rows unless they are asked for


class HouseholdSchedule(Neighbourhood[HouseholdScheduleOptions, State], KernelTask[HouseholdScheduleOptions, State]):
    """## Description

    The agent is a household that knows the day's prices and decides when to run its appliances. Each appliance must use
    a given amount of energy within a window of time, at a power between its standby power and its top power. Its energy
    is worth more to the household in some steps than in others. If the agent waits so long that an appliance could no
    longer finish in its window, the env forces the appliance to run, and charges a premium on the forced energy.

    The optimal policy (`best_response`) is water-filling: it spreads each appliance's energy so that marginal utility
    minus price is equal in all steps where no power limit binds.

    ## Actions

    Entry a is the power of appliance a. A value of -1 is its standby power, and a value of 1 is its top power. An
    appliance never uses more energy than it still needs, and uses none outside its window.

    ## Observations

    The agent sees the prices of the rest of the day, and a block of entries for each appliance. Prices and values are
    divided by 10.

    ## Reward

    The reward is the appliances' utility (eq. 19) minus the bill. With `reward="regret"`, the reward is
    [shaped](training.md#the-regret-reward) by the best payoff that can still be earned in the rest of the day.

    ## Episode

    An episode is the 24 hours from 8:00. The price of each hour is the provider's marginal cost at a real day's
    background load. The appliances are those of the paper's section IV, and their energies, windows and values are
    drawn anew for each episode.
    """

    Options = HouseholdScheduleOptions
    Flows = Flow
    reference = "best_response"
    value_kind = "optimal"
    naive = "unscheduled"
    steps = STEPS

    def __init__(self, options: HouseholdScheduleOptions) -> None:
        super().__init__(options, STEPS)
        self.kinds = np.array(list(KINDS.values())[: options.n_appliances], float)
        self.prices = 2 * self.cost_quadratic * self.background + self.cost_linear
        markup = (options.premium - 1) * self.prices[self.days.splits["train"]].mean()
        self.penalised = "forced_energy"
        self.penalty = markup
        self.home = Home(self.kinds, self.prices, markup)
        self._advance = Bound(_advance, self.home)
        self._observe = Bound(_observe, self.home)
        self.declare(Seen, Action, appliances=options.n_appliances)
        self.items = self.like_items(may_idle=True)
        self.observation_bound = self.prices.max() / MONEY + 5

    def allocate(self, size: int) -> State:
        shape = (size, self.action_size)
        return State(
            prices=np.zeros((size, STEPS)),
            values=np.zeros((*shape, STEPS)),
            window=np.zeros((*shape, 2), np.int64),
            spare=np.zeros(shape),
            item_rewards=self.make_item_rewards(size),
        )

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        _start(self.home, state, rows, day, key)

    def read(self, observations: Matrix) -> State:
        """Decode observations into a state whose step 0 is the present. Idle appliances get an empty window."""
        seen = self.observation_layout.split(observations)
        prices = seen.price * MONEY
        own = seen.appliance
        better = np.pad(own.better, ((0, 0), (0, 0), (1, 0)))  # the present step is no better than itself
        values = (own.net_value[..., None] + better) * MONEY + prices[:, None]
        end = np.where(own.active > 0, np.rint(own.until_end * STEPS), 0).astype(np.int64) - 1
        spare = own.need * NEED_SLOTS * (self.kinds[:, MAX_POWER] - self.kinds[:, MIN_POWER])
        return State(prices, values, np.stack([np.zeros_like(end), end], axis=-1), spare)

    def best_actions(self, state: State) -> Matrix:
        rows = np.arange(len(state.prices))
        return _water_fill(self.kinds, state, rows, np.zeros_like(rows), np.zeros(len(rows)))

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _water_fill(self.kinds, state, rows, clock, out)

    def item_rewards(self, state: State) -> Matrix:
        return state.item_rewards

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        bars = {"chosen": trace["energy"] - trace["forced_energy"], "forced": trace["forced_energy"]}
        return Chart("time", "kWh", bars, prices={"price": state.prices[row].copy()}, clock=Clock(self.first_hour, 60))


@loop
def _start(home: Home, state: State, rows: Integers, day: Integers, key: Keys) -> None:
    kinds = home.kinds
    prices = state.prices
    values = state.values
    window = state.window
    spare = state.spare
    for row in rows:
        for step in range(STEPS):
            prices[row, step] = home.prices[day[row], step]
        for index in range(len(kinds)):
            kind = kinds[index]
            first = 32 * index  # of this appliance's random numbers
            start = int(kind[START]) + integer(key[row], first + STEPS, 0, SHIFT)
            end = int(kind[END]) - integer(key[row], first + STEPS + 1, 0, SHIFT)
            window[row, index, 0] = start
            window[row, index, 1] = end
            energy = kind[ENERGY] * uniform(key[row], first + STEPS + 2, 1 - ENERGY_SPREAD, 1 + ENERGY_SPREAD)
            spare[row, index] = energy - kind[MIN_POWER] * (end - start + 1)
            low = int(kind[LOWEST_VALUE]) // 2
            high = int(kind[HIGHEST_VALUE]) // 2
            for step in range(start, end + 1):
                values[row, index, step] = 2.0 * integer(key[row], first + step, low, high)


@loop
def _advance(
    home: Home, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    kinds = home.kinds
    prices = state.prices
    values = state.values
    window = state.window
    spare = state.spare
    for row in rows:
        now = clock[row]
        energy = 0.0
        forced = 0.0
        gain = 0.0
        for index in range(len(kinds)):
            own = 0.0
            if window[row, index, 0] <= now <= window[row, index, 1]:
                width = kinds[index, MAX_POWER] - kinds[index, MIN_POWER]
                left = spare[row, index]
                chosen = min((np.float64(actions[row, index]) + 1.0) / 2 * width, left)
                extra = max(chosen, left - width * (window[row, index, 1] - now))
                power = kinds[index, MIN_POWER] + extra
                spare[row, index] = left - extra
                energy += power
                forced = forced + extra - chosen
                used = utility(power, values[row, index, now], CURVATURE)
                gain += used
                own = used - prices[row, now] * power - home.markup * (extra - chosen)
            if len(state.item_rewards):
                state.item_rewards[row, index] = own
        bill = prices[row, now] * energy + home.markup * forced
        flows[row, FLOW.energy] = energy
        flows[row, FLOW.forced_energy] = forced
        flows[row, FLOW.utility] = gain
        flows[row, FLOW.bill] = bill
        rewards[row] = gain - bill


@loop
def _observe(home: Home, state: State, clock: Integers, out: Singles) -> None:
    for row in range(len(out)):
        now = clock[row]
        seen = out[row]
        prices = state.prices[row, now:]
        seen[SEEN.clock] = now / STEPS
        for later in range(STEPS):
            seen[SEEN.price + later] = 0.0
        for later in range(len(prices)):
            seen[SEEN.price + later] = prices[later] * (1 / MONEY)
        for index in range(len(home.kinds)):
            item = seen[SEEN.appliance + index * FEATURES :]
            values = state.values[row, index, now:]
            start = state.window[row, index, 0] - now
            end = state.window[row, index, 1] - now
            active = start <= 0 <= end
            width = home.kinds[index, MAX_POWER] - home.kinds[index, MIN_POWER]
            net = values[0] - prices[0] if active else 0.0
            item[APPLIANCE.active] = active
            item[APPLIANCE.net_value] = net * (1 / MONEY)
            item[APPLIANCE.until_start] = max(start, 0) * (1 / STEPS)
            item[APPLIANCE.until_end] = max(end + 1, 0) * (1 / STEPS)
            item[APPLIANCE.need] = state.spare[row, index] / (NEED_SLOTS * width)
            for later in range(STEPS - 1):
                item[APPLIANCE.better + later] = OUTSIDE
            for later in range(max(start, 1), end + 1):
                item[APPLIANCE.better + later - 1] = (values[later] - prices[later] - net) * (1 / MONEY)


@kernel
def _water_fill(kinds: Matrix, state: State, rows: Integers, clock: Integers, out: Vector) -> Matrix:
    """Fill in each row's best payoff from now on, and return the actions for each appliance's next step."""
    prices = state.prices
    values = state.values
    window = state.window
    spare = state.spare
    actions = np.zeros(spare.shape)
    powers = np.empty(STEPS)
    for row in rows:
        out[row] = 0.0
        for index in range(len(kinds)):
            first = max(window[row, index, 0], clock[row])
            stop = window[row, index, 1] + 1
            low = kinds[index, MIN_POWER]
            high = kinds[index, MAX_POWER]
            if first < stop:
                own = values[row, index]
                energy = spare[row, index] + low * (stop - first)
                limits = (low, high)
                fill_level(own[first:stop], prices[row, first:stop], CURVATURE, 0.0, limits, energy, powers[first:stop])
                actions[row, index] = 2 * (powers[first] - low) / (high - low) - 1
                for step in range(first, stop):
                    out[row] += utility(powers[step], own[step], CURVATURE) - prices[row, step] * powers[step]
    return actions
