"""The ChargingLot task."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.core.chart import Chart
from flexgym.core.layout import entry, positions
from flexgym.core.task import Task, TaskOptions, read_days
from flexgym.data import arrivals
from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE, ENERGY, FIELDS, RATE, STEP_HOURS, STEPS
from flexgym.data.days import weekdays
from flexgym.data.sources import stays
from flexgym.envs.common import history
from flexgym.envs.common import options as common
from flexgym.envs.common.history import show_history
from flexgym.envs.site.cars import Traffic, draw_cars, expected_arrivals
from flexgym.envs.site.plans import LIMIT, NEED, STOP, Site, best_plan, list_jobs
from flexgym.jit import Bound, inlined, kernel, loop
from flexgym.schema import Amount, Positive

SPAN = 16  # steps: observations count time in four hours
LIMIT_EACH, PENALTY = 1.25, 10.0  # defaults: kW for each charger, and typical prices


class ChargingLotOptions(TaskOptions):
    n_chargers: int = Field(20, ge=1, le=500, description="Up to 500.")
    charger_power: Positive = Field(6.6, description="In kW.")
    site_limit: Amount | None = Field(None, description="The most that the grid gives, in kW. Default: 1.25 a charger.")
    peak_charge: Amount = Field(0.0, description="The charge on each kW of the day's highest import.")
    unmet_penalty: Positive | None = Field(None, description="For each kWh not delivered. Default: 10 typical prices.")
    sessions: Any = Field(
        "acn", description="`acn` draws from fitted statistics. [Your records](own-data.md) are replayed."
    )
    first_hour: int | None = Field(
        None, ge=0, le=23, description="When a day begins. Default: when the fewest cars stay."
    )
    supply: Any = common.supply("solar")
    renewable_share: float = common.renewable_share(0.5)
    demand_scale: float = common.demand_scale()
    prices: Any = history.prices_option()
    prices_published: bool = history.published_option()


class Charger(NamedTuple):
    waits: int = entry("1 if a car here wants energy. All its entries are 0 if none does.")
    hours_needed: int = entry("The time that it needs at full power.")
    hours_left: int = entry("The time until it leaves.")
    laxity: int = entry("The difference.")
    urgency: int = entry("Rises from 0 to 2 over the last hour of laxity.")
    max_power: int = entry("The car's rate limit, over the charger's.")
    later_sun: int = entry("On the mean training day: solar power over the rest of its stay, less that of now.")
    later_price: int = entry("The same for the price, times five.")


class Seen(NamedTuple):
    clock: int = entry("The share of the day gone.")
    weekend: int = entry("1 on a Saturday or Sunday.")
    peak: int = entry("The highest import so far.")
    wanted: int = entry("The energy that all cars still want.")
    pressure: int = entry("The power that would meet all needs evenly.")
    history: int = entry(history.History)
    charger: int = entry(Charger, "chargers")


class Action(NamedTuple):
    power: int = entry("Of that charger.", "chargers")


class Flow(NamedTuple):
    renewable_available: int = entry("The solar energy.")
    renewable_energy: int = entry("The part of it that is used.")
    grid_energy: int = entry("Imported.")
    unmet_energy: int = entry("What the cars that leave still wanted.")
    requested_energy: int = entry("Delivered and unmet energy together.")
    bill: int = entry("For imports and the peak, without the penalty.")
    peak_power: int = entry("The rise in the highest import, in kW.")


SEEN, CHARGER_SEEN, FLOW, FEATURES = positions(Seen), positions(Charger), positions(Flow), len(Charger._fields)


class World(NamedTuple):
    site: Site
    supply: Matrix  # (days, steps)
    prices: Matrix


class Shown(NamedTuple):
    unit: float  # of the site's power
    rate: float  # a charger's
    weekend: Integers
    known: Array  # (days, steps + 1, features)
    usual: Matrix  # running totals of the mean training day's sun and price
    prices: Matrix
    ahead: int
    first_charger: int


class State(NamedTuple):
    day: Integers
    cars: Array  # (episodes, cars, FIELDS), hidden until they arrive
    arrived: Integers
    chargers: Array  # (episodes, chargers, 3)
    peak: Vector
    best_peak: Vector  # with hindsight from the start; only the regret reward uses it


class ChargingLot(Task[ChargingLotOptions, State]):
    """## Description

    Cars arrive at a site through the day, each with an energy, a departure and a rate limit. The site has solar
    power, pays real prices, and may import only so much. Energy that a car leaves without is penalised. No optimal
    policy is known. The reference is the exact cost with hindsight, which is a bound, and `mpc` is the strongest
    causal baseline.

    ## Actions

    Entry c is charger c's power: 0 at -1, and its car's limit at 1. No car takes more than it wants. If the sum is
    more than the grid and the sun can give, all are scaled down alike.

    ## Observations

    Time is counted in four hours, and the site's power in a fifth of all chargers'. The typical price is the median
    size on training days.

    ## Reward

    Minus the cost of imports, the penalty, and any rise in the peak charge. Solar power is used first, except at a
    negative price, unless that would raise a charged peak. `regret` adds the change in the hindsight cost-to-go.

    ## Episode

    24 hours in steps of 15 minutes. They begin when the site is emptiest, so that overnight stays are whole. A stay
    that crosses that hour brings a share of its energy, by time. No car wants more than its rate and stay allow.
    `demand_scale` multiplies each car's energy.
    """

    Options = ChargingLotOptions
    Flows = Flow
    ratios: ClassVar = {
        "renewable_share_used": ("renewable_energy", "renewable_available"),
        "unmet_share": ("unmet_energy", "requested_energy"),
    }
    reference, rival, naive = "bound", "mpc", "at_once"
    steps = STEPS

    def __init__(self, options: ChargingLotOptions) -> None:
        records, count, rate = stays(options.sessions), options.n_chargers, options.charger_power * STEP_HOURS
        quiet = arrivals.QUIET_HOUR if records is None else arrivals.quietest_hour(records)
        first_hour, replayed = quiet if options.first_hour is None else options.first_hour, {}
        notes: list[str] = []
        if records is not None:
            replayed["sessions"], notes = arrivals.cut_into_days(records, first_hour, count, rate)
        super().__init__(options, read_days(options, first_hour, **replayed))
        self.stays, self.first_hour, self.rate = records, first_hour, rate
        self.notes += notes
        self.weekend = (weekdays(self.days.dates) >= 5).astype(np.int64)
        self.supply = common.supply_table(self, STEPS, self._prepare_cars() / STEPS)
        self.spot, self.unit = history.Prices(self, STEPS), self.rate * count / 5
        limit = LIMIT_EACH * count if options.site_limit is None else options.site_limit
        self.site = Site(
            limit * STEP_HOURS, options.unmet_penalty or PENALTY * self.spot.typical, options.peak_charge / STEP_HOURS
        )
        self.notes.append(
            f"The site limit is {limit:g} kW, and a kWh that is not delivered costs {self.site.penalty:.3g}."
        )
        self.implied = {
            "site_limit": LIMIT_EACH * count,
            "unmet_penalty": PENALTY * self.spot.typical,
            "first_hour": quiet,
        }
        self.known = np.concatenate([history.recent(self.supply / self.unit), history.recent(self.spot.shown)], axis=2)
        usual = self.known[self.days.splits["train"], :-1, :: history.RECENT].mean(axis=0) * (1, 5)
        totals = np.vstack([[0, 0], usual.cumsum(axis=0)])
        self.declare(Seen, Action, chargers=count, ahead=self.spot.ahead)
        self.items, first = self.like_items(may_idle=True), self.observation_layout.at.charger
        self.world = World(self.site, self.supply, self.spot.table)
        shown = Shown(self.unit, rate, self.weekend, self.known, totals, self.spot.shown, self.spot.ahead, first)
        self._advance, self._observe = Bound(_advance, self.world), Bound(_observe, shown)
        self.observation_bound = max(2 * np.abs(usual).max(), np.abs(self.known).max(), 5 * STEPS / SPAN)

    def _prepare_cars(self) -> float:
        """Returns the energy of a mean training day, before `demand_scale`."""
        if self.stays is None:
            fitted = arrivals.statistics()
            self.notes.append("Cars are drawn from statistics fitted to ACN-Data.")
            hour, count = self.first_hour, self.options.n_chargers
            expected = expected_arrivals(fitted, hour, count)
            self.traffic = Traffic(fitted, expected, hour, count, self.rate, self.options.demand_scale, self.weekend)
            self.max_cars = 2 * self.options.n_chargers + 12  # over eight standard deviations above a weekday's mean
            energy = np.trapezoid(fitted.energy, fitted.levels) / np.ptp(fitted.levels)
            return self.options.n_chargers * np.array([5, 2]) / 7 @ fitted.arrivals @ energy.repeat(3)
        self.cars = (
            self.days.profiles["sessions"].values[self.days.index["sessions"]].reshape(len(self.weekend), -1, FIELDS)
        )
        self.max_cars = self.cars.shape[1]
        mean = self.cars[self.days.splits["train"], :, ENERGY].sum(axis=1).mean()
        wanted = self.cars[..., ENERGY] * self.options.demand_scale
        self.cars[..., ENERGY] = np.minimum(wanted, self.rate * (self.cars[..., DEPARTURE] - self.cars[..., ARRIVAL]))
        lost = 1 - self.cars[..., ENERGY].sum() / wanted.sum()
        self.notes.append(
            f"{lost:.1%} of the energy is more than the stays allow at {self.options.charger_power:g} kW "
            "(charger_power), and is left out."
        )
        return mean

    def allocate(self, size: int) -> State:
        cars, chargers = np.zeros((size, self.max_cars, FIELDS)), np.zeros((size, self.action_size, 3))
        return State(np.zeros(size, np.int64), cars, np.zeros(size, np.int64), chargers, np.zeros(size), np.zeros(size))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        if self.stays is None:
            draw_cars(self.traffic, state.cars, rows, day, key)
        else:
            state.cars[rows] = self.cars[day[rows]]
        _start(state, rows, day)

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        self._advance(state, rows, clock, actions, rewards, flows)

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        self._observe(state, clock, out)

    def read(self, observations: Matrix) -> tuple[Integers, Vector, Array]:
        """Decode observations into the step, the present solar energy and the chargers."""
        seen = self.observation_layout.split(observations)
        now, rate = np.rint(seen.clock * STEPS).astype(np.int64), seen.charger.max_power * self.rate
        need, stop = seen.charger.hours_needed * SPAN * rate, now[:, None] + np.rint(seen.charger.hours_left * SPAN)
        return now, seen.supply_now * self.unit, np.stack([need, stop, rate], axis=2)

    def action(self, chargers: Array, energy: Matrix) -> Matrix:
        return 2 * energy / np.maximum(chargers[..., LIMIT], 1e-300) - 1

    def outlook(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _outlook(self.world, state, rows, clock, out)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        bars = {name: trace[f"{name}_energy"] / STEP_HOURS for name in ("renewable", "grid", "unmet")}
        lines = {"renewable available": trace["renewable_available"] / STEP_HOURS}
        prices = {"price": self.spot.table[state.day[row]] + 0 * bars["grid"]}
        return Chart(f"quarter hours from {self.first_hour}:00", "kW", bars, lines, prices)


@inlined
def _admit(cars: Matrix, arrived: int, now: int, chargers: Matrix) -> int:
    while arrived < len(cars) and cars[arrived, ARRIVAL] == now and cars[arrived, DEPARTURE] > 0:
        charger = chargers[int(cars[arrived, CHARGER])]
        charger[NEED] = cars[arrived, ENERGY]
        charger[STOP] = cars[arrived, DEPARTURE]
        charger[LIMIT] = cars[arrived, RATE]
        arrived += 1
    return arrived


@loop
def _start(state: State, rows: Integers, day: Integers) -> None:
    for row in rows:
        state.day[row], state.peak[row], state.chargers[row] = day[row], 0.0, 0.0
        state.arrived[row] = _admit(state.cars[row], 0, 0, state.chargers[row])


@loop
def _advance(
    world: World, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    limit, penalty, peak_charge, peak = world.site.limit, world.site.penalty, world.site.peak_charge, state.peak
    for row in rows:
        now, own, load, unmet = clock[row], state.chargers[row], 0.0, 0.0
        solar, price = world.supply[state.day[row], now], world.prices[state.day[row], now]
        for index in range(len(own)):
            load += min((actions[row, index] + 1.0) / 2 * own[index, LIMIT], own[index, NEED])
        share = (limit + solar) / load if load > limit + solar else 1.0
        for index in range(len(own)):
            need = own[index, NEED] - share * min((actions[row, index] + 1.0) / 2 * own[index, LIMIT], own[index, NEED])
            leaves = own[index, STOP] == now + 1
            own[index, NEED], unmet = 0.0 if leaves else need, unmet + (need if leaves else 0.0)
        load *= share
        imported = max(load - solar, 0.0)
        if price < 0:
            imported = max(imported, min(load, peak[row] if peak_charge > 0 else limit))
        rise = max(imported - peak[row], 0.0)
        peak[row], state.arrived[row] = peak[row] + rise, _admit(state.cars[row], state.arrived[row], now + 1, own)
        flows[row, FLOW.renewable_available], flows[row, FLOW.renewable_energy] = solar, load - imported
        flows[row, FLOW.grid_energy], flows[row, FLOW.peak_power] = imported, rise / STEP_HOURS
        flows[row, FLOW.unmet_energy], flows[row, FLOW.requested_energy] = unmet, load + unmet
        flows[row, FLOW.bill] = price * imported + peak_charge * rise
        rewards[row] = -flows[row, FLOW.bill] - penalty * unmet


@loop
def _observe(shown: Shown, state: State, clock: Integers, out: Singles) -> None:
    chargers, usual, at = state.chargers, shown.usual, CHARGER_SEEN
    for row in range(len(out)):
        now, day, seen, wanted, pressure = clock[row], state.day[row], out[row], 0.0, 0.0
        show_history(shown.known[day], shown.prices[day], now, shown.ahead, seen[SEEN.history :])
        items = seen[shown.first_charger :]
        for position in range(len(items)):
            items[position] = 0.0
        for index in range(chargers.shape[1]):
            need, limit = chargers[row, index, NEED], chargers[row, index, LIMIT]
            if need > 1e-6 * limit:
                item, left = items[index * FEATURES :], chargers[row, index, STOP] - now
                item[at.waits], item[at.hours_needed], item[at.hours_left] = 1.0, need / limit / SPAN, left / SPAN
                item[at.laxity], item[at.max_power] = (left - need / limit) / SPAN, limit / shown.rate
                item[at.urgency] = min(max(2 - (left - need / limit) / 2, 0.0), 2.0)
                for series in range(2):
                    mean = (usual[now + int(left), series] - usual[now, series]) / left
                    item[at.later_sun + series] = mean - (usual[now + 1, series] - usual[now, series])
                wanted, pressure = wanted + need, pressure + min(need / left, limit)
        seen[SEEN.clock], seen[SEEN.weekend] = now / STEPS, shown.weekend[day]
        seen[SEEN.peak], seen[SEEN.pressure] = state.peak[row] / shown.unit, pressure / shown.unit
        seen[SEEN.wanted] = wanted / shown.unit / SPAN


@kernel
def _outlook(world: World, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
    for row in rows:
        now, day = clock[row], state.day[row]
        jobs, rounds = list_jobs(state.chargers[row], state.cars[row], now), 0 if now else 55
        plan, cap = best_plan(
            world.site,
            jobs,
            world.supply[day, now:],
            world.prices[day, now:],
            state.peak[row],
            state.best_peak[row],
            rounds,
        )
        out[row], state.best_peak[row] = -plan.cost, cap
