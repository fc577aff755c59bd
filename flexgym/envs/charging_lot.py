"""The ChargingLot task."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.data import arrivals
from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE, ENERGY, FIELDS, RATE, STEP_HOURS, STEPS
from flexgym.data.days import weekdays
from flexgym.data.sources import stays
from flexgym.envs import history
from flexgym.envs import options as common
from flexgym.envs.cars import draw_cars, expected_arrivals
from flexgym.envs.chart import Chart
from flexgym.envs.site import LIMIT, NEED, STOP, Site, best_plan, list_jobs
from flexgym.envs.task import Items, Task, TaskOptions
from flexgym.jit import inlined, kernel, loop
from flexgym.schema import Amount, Positive

CLOCK, WEEKEND, PEAK, WANTED, PRESSURE, FIRST_KNOWN = range(6)  # positions in the observation
WAITS, HOURS_NEEDED, HOURS_LEFT, LAXITY, URGENCY, POWER, LATER_SUN, LATER_PRICE, FEATURES = range(9)  # of a charger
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


class State(NamedTuple):
    day: Integers
    cars: Array  # (episodes, cars, FIELDS), hidden until they arrive
    arrived: Integers
    chargers: Array  # (episodes, chargers, 3)
    peak: Vector
    best_peak: Vector  # with hindsight from the start; only the regret reward uses it


class ChargingLot(Task):
    """## Description

    Cars arrive at a site through the day, each with an energy, a departure and a rate limit. The site has solar
    power, pays real prices, and may import only so much. Energy that a car leaves without is penalised. No optimal
    policy is known. The reference is the exact cost with hindsight, which is a bound, and `mpc` is the strongest
    causal baseline.

    ## Actions

    Entry c is charger c's power: 0 at -1, and its car's limit at 1. No car takes more than it wants. If the sum is
    more than the grid and the sun can give, all are scaled down alike.

    ## Observations

    The share of the day gone, whether it is a weekend, the peak import so far, the energy wanted, and the power that
    would meet all needs evenly. Then solar power and prices, as in DeadlineSupplySpot. Then for each charger: whether
    a car waits; the time it needs at full power, the time it has, and the difference; an urgency that rises from 0 to
    2 over the last hour of that difference; its rate limit; and how the rest of its stay compares with the present on
    the mean training day, in solar power and in five times the price. Time is counted in four hours, and the site's
    power in a fifth of all chargers'.

    ## Reward

    Minus the cost of imports, the penalty, and any rise in the peak charge. Solar power is used first, except at a
    negative price, unless that would raise a charged peak. `regret` adds the change in the hindsight cost-to-go.

    ## Episode

    24 hours in steps of 15 minutes. They begin when the site is emptiest, so that overnight stays are whole. A stay
    that crosses that hour brings a share of its energy, by time. No car wants more than its rate and stay allow.
    `demand_scale` multiplies each car's energy.
    """

    Options = ChargingLotOptions
    flows = (
        "renewable_available",
        "renewable_energy",
        "grid_energy",
        "unmet_energy",
        "requested_energy",
        "bill",
        "peak_power",
    )
    ratios: ClassVar = {
        "renewable_share_used": ("renewable_energy", "renewable_available"),
        "unmet_share": ("unmet_energy", "requested_energy"),
    }
    reference, rival, naive = "bound", "mpc", "at_once"
    steps = STEPS

    def __init__(self, options: Any) -> None:
        self.stays, count = stays(options.sessions), options.n_chargers
        quiet = arrivals.QUIET_HOUR if self.stays is None else arrivals.quietest_hour(self.stays)
        self.first_hour = quiet if options.first_hour is None else options.first_hour
        self.rate = options.charger_power * STEP_HOURS
        super().__init__(options)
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
        self.known = np.concatenate([history.recent(self.supply / self.unit), history.recent(self.spot.shown)], axis=2)
        usual = self.known[self.days.splits["train"], :-1, :: history.RECENT].mean(axis=0) * (1, 5)
        self.usual = np.vstack([[0, 0], usual.cumsum(axis=0)])
        self.first_charger = FIRST_KNOWN + self.known.shape[2] + self.spot.ahead
        self.observation_size, self.action_size = self.first_charger + count * FEATURES, count
        self.items = Items(count, FEATURES, True)
        self.observation_bound = max(2 * np.abs(usual).max(), np.abs(self.known).max(), 5 * STEPS / SPAN)

    def other_sources(self) -> dict[str, Any]:
        if self.stays is None:
            return {}
        days, self.notes = arrivals.cut_into_days(self.stays, self.first_hour, self.options.n_chargers, self.rate)
        return {"sessions": days}

    def _prepare_cars(self) -> float:
        """Returns the energy of a mean training day, before `demand_scale`."""
        if self.stays is None:
            fitted = arrivals.statistics()
            self.notes.append("Cars are drawn from statistics fitted to ACN-Data.")
            self.expected = expected_arrivals(fitted, self.first_hour, self.options.n_chargers)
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
            scale, free = self.options.demand_scale, np.zeros(self.action_size, np.int64)
            draw_cars(
                arrivals.statistics(),
                self.expected,
                self.first_hour,
                self.rate,
                scale,
                self.weekend,
                free,
                state.cars,
                rows,
                day,
                key,
            )
        else:
            state.cars[rows] = self.cars[day[rows]]
        _start(*state[:5], rows, day)

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        arguments: Any = (*self.site, self.supply, self.spot.table, *state[:5], rows, clock, actions, rewards, flows)
        _advance(*arguments)

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        _observe(
            self.unit,
            self.rate,
            self.weekend,
            self.known,
            self.usual,
            self.spot.shown,
            state.day,
            state.chargers,
            state.peak,
            clock,
            out,
        )

    def read(self, observations: Matrix) -> tuple[Integers, Vector, Array]:
        """Decode observations into the step, the present solar energy and the chargers."""
        now = np.rint(observations[:, CLOCK] * STEPS).astype(np.int64)
        items = observations[:, self.first_charger :].reshape(len(now), -1, FEATURES)
        rate = items[..., POWER] * self.rate
        chargers = [items[..., HOURS_NEEDED] * SPAN * rate, now[:, None] + np.rint(items[..., HOURS_LEFT] * SPAN), rate]
        return now, observations[:, FIRST_KNOWN] * self.unit, np.stack(chargers, axis=2)

    def action(self, chargers: Array, energy: Matrix) -> Matrix:
        return 2 * energy / np.maximum(chargers[..., LIMIT], 1e-300) - 1

    def outlook(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        _outlook(self.site, self.supply, self.spot.table, state, rows, clock, out)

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
def _start(
    days: Integers, cars: Array, arrived: Integers, chargers: Array, peak: Vector, rows: Integers, day: Integers
) -> None:
    for row in rows:
        days[row], peak[row], chargers[row] = day[row], 0.0, 0.0
        arrived[row] = _admit(cars[row], 0, 0, chargers[row])


@loop
def _advance(
    limit: float,
    penalty: float,
    peak_charge: float,
    supply: Matrix,
    prices: Matrix,
    day: Integers,
    cars: Array,
    arrived: Integers,
    chargers: Array,
    peak: Vector,
    rows: Integers,
    clock: Integers,
    actions: Singles,
    rewards: Vector,
    flows: Matrix,
) -> None:
    for row in rows:
        now, own, load, unmet = clock[row], chargers[row], 0.0, 0.0
        solar, price = supply[day[row], now], prices[day[row], now]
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
        peak[row], arrived[row] = peak[row] + rise, _admit(cars[row], arrived[row], now + 1, own)
        flows[row, 0], flows[row, 1], flows[row, 2], flows[row, 3] = solar, load - imported, imported, unmet
        flows[row, 4] = load + unmet
        flows[row, 5] = price * imported + peak_charge * rise
        flows[row, 6] = rise / STEP_HOURS
        rewards[row] = -flows[row, 5] - penalty * unmet


@loop
def _observe(
    unit: float,
    rate: float,
    weekend: Integers,
    known: Array,
    usual: Matrix,
    shown: Matrix,
    day: Integers,
    chargers: Array,
    peak: Vector,
    clock: Integers,
    out: Singles,
) -> None:
    ahead, first = FIRST_KNOWN + known.shape[2], out.shape[1] - chargers.shape[1] * FEATURES
    for row in range(len(out)):
        now, wanted, pressure = clock[row], 0.0, 0.0
        for feature in range(known.shape[2]):
            out[row, FIRST_KNOWN + feature] = known[day[row], now, feature]
        for later in range(first - ahead):
            out[row, ahead + later] = shown[day[row], now + later] if now + later < STEPS else 0.0
        out[row, first:] = 0.0
        for index in range(chargers.shape[1]):
            need = chargers[row, index, NEED]
            left = chargers[row, index, STOP] - now
            limit = chargers[row, index, LIMIT]
            if need > 1e-6 * limit:
                item = out[row, first + index * FEATURES :]
                item[WAITS], item[HOURS_NEEDED], item[HOURS_LEFT] = 1.0, need / limit / SPAN, left / SPAN
                item[LAXITY], item[POWER] = (left - need / limit) / SPAN, limit / rate
                item[URGENCY] = min(max(2 - (left - need / limit) / 2, 0.0), 2.0)
                for series in range(2):
                    mean = (usual[now + int(left), series] - usual[now, series]) / left
                    item[LATER_SUN + series] = mean - (usual[now + 1, series] - usual[now, series])
                wanted, pressure = wanted + need, pressure + min(need / left, limit)
        out[row, CLOCK], out[row, WEEKEND], out[row, PEAK] = now / STEPS, weekend[day[row]], peak[row] / unit
        out[row, WANTED], out[row, PRESSURE] = wanted / unit / SPAN, pressure / unit


@kernel
def _outlook(
    site: Site, supply: Matrix, prices: Matrix, state: State, rows: Integers, clock: Integers, out: Vector
) -> None:
    for row in rows:
        now, day = clock[row], state.day[row]
        jobs, rounds = list_jobs(state.chargers[row], state.cars[row], now), 0 if now else 55
        plan, cap = best_plan(
            site, jobs, supply[day, now:], prices[day, now:], state.peak[row], state.best_peak[row], rounds
        )
        out[row], state.best_peak[row] = -plan.cost, cap
