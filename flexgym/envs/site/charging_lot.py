"""The ChargingLot task: its options, and the tables that its kernels read."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.chart import Chart, Clock
from flexgym.core.kernel_task import KernelTask
from flexgym.core.task import Choices
from flexgym.data import arrivals
from flexgym.data.arrivals import ENERGY, FIELDS
from flexgym.data.dates import weekdays
from flexgym.data.days import Days
from flexgym.data.sources import stays
from flexgym.envs.common import history, inputs
from flexgym.envs.common import options as common
from flexgym.envs.site import lot_kernels, meter
from flexgym.envs.site.cars import DrawnCars, RecordedCars, Traffic, expected_arrivals
from flexgym.envs.site.lot_kernels import Shown, State, World
from flexgym.envs.site.lot_layout import PRICE_GAIN, SPAN_HOURS, Action, Flow, Seen
from flexgym.envs.site.meter import MONTH, Meter, SiteOptions, read_sources
from flexgym.envs.site.plans import LIMIT, Site
from flexgym.markets.numerics.flow import Circuits, nest
from flexgym.markets.numerics.scale import check_prices
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Vector
from flexgym.support.compiled.jit import Bound
from flexgym.support.notes import Note, Topic
from flexgym.support.released import former_names
from flexgym.support.schema import Amount, Positive, Schema

__getattr__ = former_names(__name__)

LIMIT_EACH = 1.25  # the default site limit, in kW for each charger
PENALTY = 10.0  # the default for a kWh not delivered, in typical prices


class Circuit(Schema):
    """Chargers that share a limit."""

    chargers: list[Annotated[int, Field(ge=0)]]
    limit: Amount


class ChargingLotOptions(SiteOptions):
    step_minutes: int = meter.step_option(15)
    n_chargers: int = Field(20, ge=1, le=500, description="The number of chargers, up to 500.")
    charger_power: Positive = Field(6.6, description="The most power that one charger gives, in kW.")
    site_limit: Amount | None = Field(
        None,
        description=f"The most power that the site may import, in kW. The default is {LIMIT_EACH} kW for each charger.",
    )
    circuits: list[Circuit] = Field(
        [],
        max_length=100,
        description="Groups of chargers that share a limit. Each group has a list of `chargers`, numbered from 0, "
        "and a `limit` in kW. Two groups must either share no charger, or one must contain the other.",
    )
    min_power: Amount = Field(
        0.0,
        description="The least power, in kW, that a charger gives when it is on. A least current of 6 A means 1.4 "
        "kW on one phase, or 4.1 kW on three.",
    )
    monthly_peak_charge: Amount = meter.monthly_peak_option()
    peak_charge: Amount = Field(
        0.0, description="A daily demand charge: the price of each kW of a day's highest import."
    )
    unmet_penalty: Positive | None = Field(
        None,
        description=f"The penalty for each kWh that is not delivered. The default is {PENALTY:g} times the typical "
        "price.",
    )
    sessions: Any = Field(
        "acn",
        description="The source of the cars. With `acn`, each episode draws cars from statistics fitted to "
        "ACN-Data. With [your records](files.md), each episode replays one recorded day.",
    )
    first_hour: int | None = Field(
        None,
        ge=0,
        le=23,
        description="The hour at which an episode begins. The default is the hour when the fewest cars are parked.",
    )
    supply: Any = common.supply("solar")
    renewable_share: float = common.renewable_share(0.5)
    demand_scale: float = common.demand_scale()
    prices_published: bool | str = meter.published_option()

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.min_power > self.charger_power:
            raise ValueError(f"min_power {self.min_power:g} is above charger_power {self.charger_power:g}")
        self.nested()
        return self

    @property
    def rate(self) -> float:
        """A charger's power, in kWh a step."""
        return self.charger_power * self.step_hours

    def nested(self) -> tuple[Circuits, Integers]:
        """The circuits as a tree, and each charger's innermost one."""
        limits = [circuit.limit * self.step_minutes / 60 for circuit in self.circuits]
        return nest([circuit.chargers for circuit in self.circuits], limits, self.n_chargers)


class LotDays(NamedTuple):
    """A site's data, cut into days."""

    days: Days  # with the source `sessions`, unless cars are drawn
    first_hour: int  # at which each begins
    quiet_hour: int  # what `first_hour=None` stands for
    notes: Sequence[str] = ()


def read_lot_days(options: ChargingLotOptions) -> LotDays:
    """Days that stand alone: a stay that crosses from one into the next is cut in two."""
    records = stays(options.sessions, **options.file_defaults)
    quiet_hour = arrivals.QUIET_HOUR if records is None else arrivals.quietest_hour(records)
    first_hour = quiet_hour if options.first_hour is None else options.first_hour
    sources = read_sources(options, first_hour, own_size=False)
    notes: Sequence[str] = ()
    if records is not None:
        sources["sessions"], notes = arrivals.cut_into_days(
            records, first_hour, options.day_steps, options.n_chargers, options.rate
        )
    return LotDays(options.line_up(sources), first_hour, quiet_hour, notes)


class ChargingLot(KernelTask[ChargingLotOptions, State]):
    """## Description

    The agent runs a charging site, at which electric vehicles arrive through the day. Each car has an amount of energy
    that it wants, a time of departure, and a limit on its power. The site has solar panels, pays real prices and any
    demand charge for its imports, and has a limit on the power that it may import. The agent pays a penalty for each
    kWh that a car still wants when it leaves.

    No optimal policy is known. The reference is the exact least cost with perfect foresight, which is a bound on every
    policy. A result also reports the money saved against model-predictive control (`mpc`).

    ## Actions

    Entry c is the power of charger c. A value of -1 switches the charger off, and a value of 1 asks for the most power
    that its car can take. No car takes more energy than it wants.

    If the chargers together ask for more than the grid and the solar panels can give, all of them are scaled down by
    the same factor. The chargers of a circuit that would exceed its limit are scaled down in the same way. A charger
    that would give less than `min_power` is switched off, unless its car can take no more than that. The bound ignores
    `min_power`.

    ## Observations

    Powers, including the supply, are divided by the power unit, which is a fifth of the total power of all chargers, or
    26.4 kW at the default options. The typical price is the median absolute price on the training days.

    ## Reward

    The reward is minus the sum of three costs: the step's imports, any rise in the demand charge, and the penalty on
    unmet energy. The site normally uses its solar power before it imports. At a negative price it imports first, but
    only as far as that does not raise the demand charge. With `reward="regret"`, the reward is
    [shaped](training.md#the-regret-reward) by the least cost of the rest of the day under perfect foresight.

    ## Episode

    An episode is the 24 hours from the time when the site is emptiest, so that most overnight stays lie within one
    episode. A stay that crosses that time is cut, and its energy is reduced in proportion. No car wants more energy
    than its power and its stay allow. The option `demand_scale` multiplies the energy that each car wants.
    """

    Options = ChargingLotOptions
    Flows = Flow
    ratios: ClassVar = {
        "renewable_share_used": ("renewable_energy", "renewable_available"),
        "unmet_share": ("unmet_energy", "requested_energy"),
    }
    reference = "bound"
    value_kind = "hindsight"
    alter_cars: Callable[[Array], Array] | None = None  # a learner may set it, so as to meet made-up traffic
    rival = "mpc"
    naive = "at_once"
    penalised = "unmet_energy"
    rolling: ClassVar[bool] = False  # tells a planner whether the site goes on after the day's last step
    longest_stay: ClassVar[int] = 1  # a drawn car leaves within so many days from the start of its own

    def __init__(
        self, options: ChargingLotOptions, data: LotDays | None = None, alter: Callable[[Days], Days] | None = None
    ) -> None:
        """`data` takes the place of what `read_lot_days` would give.

        A learner may `alter` the days, so as to meet others than its data has.
        """
        data = data or read_lot_days(options)
        super().__init__(options, alter(data.days) if alter else data.days)
        self.first_hour = data.first_hour
        self.steps = options.day_steps
        self.hours = options.step_hours
        self.rate = options.rate
        self.unit = self.rate * options.n_chargers / 5
        self.weekend = (weekdays(self.days.dates) >= 5).astype(np.int64)

        self.meter = Meter(options, self.days, self.first_hour)
        self.currency = self.meter.currency
        self.notes += [*data.notes, *self.meter.notes]
        self.prices_fixed = "prices" in self.meter.tariffs and self.meter.sure("import_fee")
        self.spot = history.Prices(self, self._prices(), bool(options.prices_published) or self.prices_fixed)

        self.traffic = self._recorded_cars() if "sessions" in self.days.profiles else self._drawn_cars()
        self.supply = inputs.supply_table(self, self.steps, self.traffic.mean_energy / self.steps)

        self.implied = {
            "site_limit": LIMIT_EACH * options.n_chargers,
            "unmet_penalty": PENALTY * self.spot.typical,
            "first_hour": data.quiet_hour,
        }
        self.penalty = options.unmet_penalty or self.implied["unmet_penalty"]
        self.site = self._make_site()
        check_prices(self.spot.table, prices=self.spot.table, unmet_penalty=self.penalty)
        self.world = World(self.site, self.supply, self.spot.table, self.hours)
        self._advance = Bound(lot_kernels.advance, self.world)
        self._observe = Bound(lot_kernels.observe, self._lay_out())

    def _prices(self, days_later: int = 0) -> Matrix:
        return self.meter.table("prices", days_later) + self.meter.table("import_fee", days_later)

    def _publishable_prices(self) -> Matrix:
        """For each day: all prices that an observation could come to show, in the form in which it does."""
        return self.spot.shown

    def _drawn_cars(self) -> DrawnCars:
        self.notes.append(Note(Topic.MODEL, "Cars are drawn from statistics fitted to ACN-Data."))
        fitted = arrivals.statistics()
        traffic = Traffic(
            fitted=fitted,
            expected=expected_arrivals(fitted, self.first_hour, self.options.n_chargers, self.steps),
            first_hour=self.first_hour,
            chargers=self.options.n_chargers,
            rate=self.rate,
            scale=self.options.demand_scale,
            weekend=self.weekend,
            last=self.steps * self.longest_stay,
        )
        return DrawnCars(traffic)

    def _recorded_cars(self) -> RecordedCars:
        recorded = RecordedCars(self.days, self.rate, self.options.demand_scale)
        left_out = 1 - recorded.cars[..., ENERGY].sum() / recorded.asked.sum()
        text = (
            f"{left_out:.1%} of the energy is more than the stays allow at {self.options.charger_power:g} kW "
            "(charger_power), and is left out."
        )
        self.notes.append(Note(Topic.INPUT, text))
        return recorded

    def _make_site(self) -> Site:
        options = self.options
        limit = self.implied["site_limit"] if options.site_limit is None else options.site_limit
        text = f"The site limit is {limit:g} kW, and a kWh that is not delivered costs {self.penalty:.3g}."
        self.notes.append(Note(Topic.MODEL, text))
        if options.min_power > 0:
            text = "The bound is a relaxation: it lets chargers give less than min_power."
            self.notes.append(Note(Topic.REFERENCE, text))
        circuits, seat = options.nested()
        return Site(
            limit=limit * self.hours,
            penalty=self.penalty,
            peak_charge=(options.peak_charge + options.monthly_peak_charge / MONTH) / self.hours,
            least=options.min_power * self.hours,
            circuits=circuits,
            seat=seat,
            reach=2 * options.n_chargers * self.rate,
        )

    def _lay_out(self) -> Shown:
        """Declare the observation, and work out the tables that it is made from."""
        self.declare(Seen, Action, chargers=self.options.n_chargers, ahead=self.spot.ahead)
        self.items = self.like_items(may_idle=True)

        self.known = np.concatenate([history.recent(self.supply / self.unit), history.recent(self.spot.shown)], axis=2)
        sun_and_price = self.known[self.days.splits["train"], :-1, :: history.RECENT]
        usual = sun_and_price.mean(axis=0) * (1, PRICE_GAIN)
        self.observation_bound = max(2 * np.abs(usual).max(), np.abs(self.known).max(), 5 * 24 / SPAN_HOURS)

        prices = self._publishable_prices()
        if self.prices_fixed:
            self.until = np.full(self.steps + 1, prices.shape[1])
        else:
            self.until = self.meter.published_until(self.options.prices_published).clip(max=prices.shape[1])
        return Shown(
            unit=self.unit,
            rate=self.rate,
            weekend=self.weekend,
            known=self.known,
            usual=np.vstack([[0, 0], np.tile(usual, (2, 1)).cumsum(axis=0)]),
            prices=prices,
            until=self.until,
            ahead=self.spot.ahead,
            first_charger=self.observation_layout.at.charger,
        )

    def allocate(self, size: int) -> State:
        chargers = self.options.n_chargers
        return State(
            day=np.zeros(size, np.int64),
            cars=np.zeros((size, self.traffic.max_cars, FIELDS)),
            arrived=np.zeros(size, np.int64),
            chargers=np.zeros((size, chargers, 3)),
            delivered=np.zeros((size, chargers)),
            idle_from=np.full(size, chargers),
            peak=np.zeros(size),
            best_peak=np.zeros(size),
            best_value=np.full(size, np.nan),
            asked=np.zeros(chargers),
            shares=np.zeros(len(self.site.circuits.limit)),
            listed=np.zeros(chargers, np.uint64),
            item_rewards=self.make_item_rewards(size),
        )

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        self.traffic.fill(state.cars, rows, day, key)
        if self.alter_cars is not None:
            state.cars[rows] = self.alter_cars(state.cars[rows])
        self.open(state, rows, day)

    def open(self, state: State, rows: Integers, day: Integers) -> None:
        """Begin the day with the cars that the state holds."""
        lot_kernels.start(state, rows, day)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        lot_kernels.value_to_go(self.world, state, rows, clock, out)

    def read(self, observations: Matrix) -> tuple[Integers, Vector, Array]:
        """Decode observations into the step, the present solar energy and the chargers."""
        seen = self.observation_layout.split(observations)
        now = np.rint(seen.clock * self.steps).astype(np.int64)
        rate = seen.charger.max_power * self.rate
        span = SPAN_HOURS / self.hours
        need = seen.charger.hours_needed * span * rate
        stop = now[:, None] + np.rint(seen.charger.hours_left * span)
        return now, seen.supply_now * self.unit, np.stack([need, stop, rate], axis=2)

    def action(self, chargers: Array, energy: Matrix) -> Matrix:
        """The actions that ask for so many kWh at each charger."""
        return 2 * energy / np.maximum(chargers[..., LIMIT], 1e-300) - 1

    def choices(self) -> Choices:
        """Each charger is off or on."""
        return Choices.of_levels(*[(-1, 1)] * self.action_size)

    def item_rewards(self, state: State) -> Matrix:
        return state.item_rewards

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        bars = {name: trace[f"{name}_energy"] / self.hours for name in ("renewable", "grid", "unmet")}
        lines = {"renewable available": trace["renewable_available"] / self.hours}
        prices = {"price": np.where(np.isnan(bars["grid"]), np.nan, self.spot.table[state.day[row]])}
        return Chart("time", "kW", bars, lines, prices, Clock(self.first_hour, self.options.step_minutes))
