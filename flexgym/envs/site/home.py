"""A home with solar power and a battery: the options, the days and the step that both battery tasks share."""

from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.chart import Chart, Clock
from flexgym.core.layout import entry, positions
from flexgym.core.task import Choices, State, Task, crowded_levels
from flexgym.data.days import Days
from flexgym.envs.common.inputs import note_other_steps, note_unused
from flexgym.envs.site.meter import Meter, SiteOptions, is_named, own_days, read_sources
from flexgym.markets.site import battery
from flexgym.markets.site.battery import BUY, INPUTS, LOAD, SELL, SUPPLY, Store
from flexgym.support.arrays import Array, Matrix, Singles, Vector
from flexgym.support.compiled.jit import inlined
from flexgym.support.notes import Note, Topic, warning
from flexgym.support.schema import Amount, Positive

YEAR_HOURS = 8784  # of the bundled year
MEAN_LOAD = 4500 / YEAR_HOURS  # kW, of the bundled household
USUAL_FEE = 0.05  # the default for a kWh on the bundled prices
PENALTY = 100.0  # the default for a kWh not served, in typical prices
UNLIKE = 30.0  # a supply of so many times the load is warned of
ROUNDING = 1e-6  # float32 actions miss by less than this share of the load


class HomeOptions(SiteOptions):
    load: Any = Field(
        "household",
        description="The home's demand: the bundled `household`, which uses 4,500 kWh a year, or [your own "
        "data](files.md), which is not rescaled. Your data may come from a net meter, whose negative "
        "values are exports.",
    )
    supply: Any = Field(
        "solar",
        description="The home's own generation: `solar`, `wind`, `mixed`, 0 for none, or your own data, which is "
        "not rescaled.",
    )
    renewable_share: float = Field(
        1.0, ge=0, le=100, description="The yearly energy of a bundled supply, as a multiple of 4,500 kWh."
    )
    demand_scale: float = Field(1.0, ge=0.01, le=100, description="A factor that multiplies the load.")
    import_fee: Any = Field(
        None,
        description="A fee that is added to the price of each imported kWh: a number, a tariff or a file. The "
        f"default is {USUAL_FEE} with the `ercot` prices, and otherwise 0.",
    )
    export_prices: Any = Field(
        None,
        description="The price that an exported kWh earns: a number, a feed-in tariff, a file, or `market` for "
        "the option `prices`. The default is `market` with the `ercot` prices, and otherwise 0.",
    )
    capacity: Amount = Field(10.0, description="The energy that the battery can hold, in kWh.")
    power: Amount = Field(
        3.0, description="The most power that goes into or out of the battery, in kW at its terminals."
    )
    charge_efficiency: float = Field(
        0.95, ge=0.01, le=1, description="The share of the energy going into the battery that is stored."
    )
    discharge_efficiency: float = Field(
        0.95, ge=0.01, le=1, description="The share of the energy taken from storage that comes out of the battery."
    )
    initial: Amount = Field(
        0.0,
        description="The stored energy at the start of an episode, in kWh. Energy that is left at the end is "
        "worth nothing.",
    )
    import_limit: Amount | None = Field(
        None, description="The most power that the home can import, in kW. By default there is no limit."
    )
    export_limit: Amount | None = Field(
        None,
        description="The most power that the home can export, in kW. Supply that can go nowhere is curtailed. By "
        "default there is no limit.",
    )
    unmet_penalty: Positive | None = Field(
        None,
        description="The penalty for each kWh of load that the import limit leaves unserved. The default is "
        f"{PENALTY:g} times the typical price.",
    )

    @model_validator(mode="after")
    def _holds(self) -> Self:
        if self.initial > self.capacity:
            raise ValueError(f"initial is {self.initial:g} kWh, above the capacity of {self.capacity:g}")
        return self


class Present(NamedTuple):
    """The entries of an observation that tell of the present step."""

    clock: int = entry("The share of the episode that has passed.")
    hour_sine: int = entry("The sine of the time of day, taken as an angle from midnight.")
    hour_cosine: int = entry("The cosine of the same angle.")
    level: int = entry("The state of charge: the stored energy, divided by `capacity`.")
    load: int = entry("This step's load, as arcsinh(load / twice the mean load of the training days).")
    supply: int = entry("This step's supply, as arcsinh(supply / twice the mean load of the training days).")
    import_price: int = entry("This step's import price with its fee, as arcsinh(price / typical price).")
    export_price: int = entry("This step's export price, as arcsinh(price / typical price).")


class Action(NamedTuple):
    """The entries of an action."""

    power: int = entry(
        "The power into the battery, as a share of its full power. A negative value discharges the battery."
    )


class Flow(NamedTuple):
    """What each step records beside its reward."""

    load_energy: int = entry("The home's demand, in kWh.")
    renewable_available: int = entry("The supply, in kWh.")
    curtailed_energy: int = entry("The kWh of supply that are let go unused.")
    charged_energy: int = entry("The kWh that go into the battery's terminals.")
    discharged_energy: int = entry("The kWh that come out of the battery's terminals.")
    grid_energy: int = entry("The kWh that are imported.")
    export_energy: int = entry("The kWh that are exported.")
    unmet_energy: int = entry("The kWh of load that the connection cannot serve.")
    bill: int = entry(
        "The cost of imports and the demand charge, minus the earnings from exports. It leaves out the penalty."
    )
    peak_power: int = entry("The rise in the highest import, in kW.")


PRESENT = positions(Present)
FLOW = positions(Flow)


class Rules(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    store: Store
    hours: float  # of a step
    peak_charge: float  # for each kWh of the highest import in one step
    reach: float  # the flow at an action of 1
    unit: float  # observations divide energy by this


Opts = TypeVar("Opts", bound=HomeOptions)


class Home(Task[Opts, State]):
    """`inputs` is (days, steps, INPUTS): the load and the supply in kWh, and the prices to buy and to sell at."""

    Flows = Flow
    naive = "self_consumption"
    penalised = "unmet_energy"

    def __init__(self, options: Opts, days: Days | None = None) -> None:
        super().__init__(options, days or own_days(read_sources(options, 0, own_size=True), options))
        self.meter = Meter(options, self.days)
        self.currency = self.meter.currency
        if is_named(options.prices, "ercot"):
            self.implied = {"import_fee": USUAL_FEE, "export_prices": "market"}
        else:
            self.implied = {"import_fee": 0.0, "export_prices": 0}
        export = self.implied["export_prices"] if options.export_prices is None else options.export_prices
        self.exports_at = "prices" if is_named(export, "market") else "export_prices"  # the option that exports earn
        self.exported = self._energy("load", MEAN_LOAD, sign=-1) * options.demand_scale  # by a net meter
        self.inputs = self._tabulate_inputs()
        self.notes += [*self._warnings(), *self.meter.notes, *self._default_notes()]

        # Each scale falls back on the next where it would be 0.
        hours = options.step_hours
        training = self.inputs[self.days.splits["train"]]
        self.typical = float(np.median(np.abs(training[..., BUY])) or np.abs(training[..., BUY:]).mean() or 1.0)
        self.unit = float(2 * training[..., LOAD].mean() or options.power * hours or 1.0)

        self.penalty = options.unmet_penalty or PENALTY * self.typical
        self.store = Store(
            capacity=options.capacity,
            power=options.power * hours,
            charge_efficiency=options.charge_efficiency,
            discharge_efficiency=options.discharge_efficiency,
            import_limit=np.inf if options.import_limit is None else options.import_limit * hours,
            export_limit=np.inf if options.export_limit is None else options.export_limit * hours,
            penalty=self.penalty,
        )
        battery.check_range(self.store, self.inputs, getattr(options, "monthly_peak_charge", 0.0) / hours)
        # No step can use more than fills the battery, and an action would resolve less finely if it could ask for it.
        reach = min(self.store.power, options.capacity / options.charge_efficiency)
        self.rules = Rules(self.store, hours, peak_charge=0.0, reach=reach, unit=self.unit)

    def _tabulate_inputs(self) -> Array:
        fee = self.meter.table("import_fee", otherwise=self.implied["import_fee"])
        inputs = np.zeros((len(self.days.dates), self.meter.steps, INPUTS))
        inputs[..., LOAD] = self._energy("load", MEAN_LOAD) * self.options.demand_scale
        inputs[..., SUPPLY] = self._energy("supply", MEAN_LOAD * self.options.renewable_share) + self.exported
        inputs[..., BUY] = self.meter.table("prices") + fee
        inputs[..., SELL] = self.meter.table(self.exports_at)
        return inputs

    def _default_notes(self) -> list[Note]:
        texts = []
        if self.options.import_fee is None and self.implied["import_fee"]:
            texts.append(f"Imports carry a fee of {USUAL_FEE} for a kWh (import_fee).")
        if self.options.export_prices is None:
            earnings = "the market price" if self.exports_at == "prices" else "nothing"
            texts.append(f"Exports earn {earnings} (export_prices).")
        return [Note(Topic.MODEL, text) for text in texts]

    def _warnings(self) -> list[Note]:
        """Of data that is likely not what the user meant."""
        texts = []
        load = 24 * self.inputs[..., LOAD].mean() / self.options.step_hours
        supply = 24 * self.inputs[..., SUPPLY].mean() / self.options.step_hours
        has_supply = self.days.profiles["supply"].values.any()
        if self.days.profiles["load"].origin != "simbench" and "supply" not in self.options.model_fields_set:
            texts.append("The load is yours, but the supply is bundled German sun. Give your own, or supply=0.")
        elif self.exported.any() and has_supply:
            texts.append("A net meter's load has its own sun in it already, and the supply is added to that.")
        if load > 0 and supply > 0 and not UNLIKE**-2 < supply / load < UNLIKE:
            texts.append(
                f"The supply is {supply:,.4g} kWh a day and the load {load:,.4g}. Check their units and their scale."
            )
        elif self.options.capacity > 0 and load > 0 and not UNLIKE**-2 < load / self.options.capacity < UNLIKE**2:
            texts.append(
                f"The load is {load:,.4g} kWh a day and the capacity {self.options.capacity:,.4g}. Check its unit."
            )
        return [warning(Topic.DATA, text) for text in texts]

    def _energy(self, name: str, mean_power: float, sign: int = 1) -> Matrix:
        """The kWh of each step that have that sign. Bundled data is scaled to `mean_power`, in kW."""
        source = self.days.profiles[name]
        steps = self.meter.steps
        part = replace(source, values=(sign * source.values).clip(min=0))  # before steps are joined, as a meter counts
        table = part.rows(self.days.index[name]).energy(steps)
        if sign < 0:
            return table
        note_other_steps(self, name, steps)
        if source.origin == "simbench":
            text = f"{name} is bundled data, scaled to {YEAR_HOURS * mean_power:,.0f} kWh a year."
            self.notes.append(Note(Topic.DATA, text))
            return table * (mean_power / source.values.mean())
        if name == "supply":
            note_unused(self, "renewable_share", "your supply is taken at its own size")
        return table

    def shown(self, inputs: Array) -> Array:
        """Inputs as observations hold them."""
        return np.arcsinh(inputs / [self.unit, self.unit, self.typical, self.typical])

    def read_inputs(self, seen: SimpleNamespace) -> Matrix:
        return self.unshown(np.stack([seen.load, seen.supply, seen.import_price, seen.export_price], axis=-1))

    def unshown(self, shown: Array) -> Array:
        return np.sinh(shown) * [self.unit, self.unit, self.typical, self.typical]

    def read_time(self, seen: SimpleNamespace) -> Array:
        """The step of the day."""
        turn = np.arctan2(seen.hour_sine, seen.hour_cosine) / (2 * np.pi)
        return np.rint(turn * self.meter.steps).astype(np.int64) % self.meter.steps

    def circle(self) -> Matrix:
        """The sine and the cosine of the time, at each step of a day."""
        angles = 2 * np.pi * np.arange(self.meter.steps) / self.meter.steps
        return np.column_stack([np.sin(angles), np.cos(angles)])

    def action(self, flow: Vector) -> Matrix:
        """The actions that ask for so many kWh into the battery."""
        return flow[:, None] / (self.rules.reach or 1.0)

    def choices(self) -> Choices:
        """The levels lie closer together near 0, since a home's load is small beside its battery's power."""
        return Choices.of_levels(crowded_levels(-1))

    def picture(self, price: Vector, trace: Mapping[str, Vector]) -> Chart:
        power = {
            name: trace[f"{name}_energy"] / self.rules.hours
            for name in ("load", "charged", "discharged", "grid", "export")
        }
        lines = {
            "import less export": power["grid"] - power["export"],
            "load less supply": power["load"] - trace["renewable_available"] / self.rules.hours,
        }
        bars = {"into the battery": power["charged"] - power["discharged"]}
        prices = {"import price": np.where(np.isnan(power["load"]), np.nan, price)}
        return Chart("time", "kW", bars, lines, prices, Clock(0, self.options.step_minutes))

    def as_problem(self, inputs: Array) -> dict[str, Any]:
        """The `solve` problem of this home with these inputs."""
        series = {"load": LOAD, "supply": SUPPLY, "import_prices": BUY, "export_prices": SELL}
        alike = {
            "capacity",
            "power",
            "charge_efficiency",
            "discharge_efficiency",
            "initial",
            "import_limit",
            "export_limit",
        }
        problem: dict[str, Any] = {"market": "battery", "step_hours": self.rules.hours}
        problem |= {name: inputs[..., column].tolist() for name, column in series.items()}
        problem |= self.options.model_dump(include=alike, exclude_none=True)
        if self.options.import_limit is not None:
            problem["unmet_penalty"] = self.penalty
        return problem


def inputs_from(inputs: Array, day: int, steps: int) -> Matrix:
    """The inputs of so many steps from the start of a day. Where all sources are single days, that day repeats."""
    flat = inputs.reshape(-1, INPUTS)
    return flat[(day * inputs.shape[1] + np.arange(steps)) % len(flat)]


@inlined
def step(
    rules: Rules, inputs: Vector, action: float, level: float, peak: float, flows: Vector
) -> tuple[float, float, float]:
    """Fill in the flows. Returns the new level, the new peak and the reward."""
    store = rules.store
    flow = battery.allowed(store, inputs, level, action * rules.reach)
    grid, unmet = battery.exchange(store, inputs, flow, peak if rules.peak_charge > 0 else np.inf)
    if unmet <= ROUNDING * inputs[LOAD]:
        unmet = 0.0
    rise = max(grid - peak, 0.0)
    flows[FLOW.load_energy] = inputs[LOAD]
    flows[FLOW.renewable_available] = inputs[SUPPLY]
    flows[FLOW.curtailed_energy] = max(grid + unmet + inputs[SUPPLY] - inputs[LOAD] - flow, 0.0)
    flows[FLOW.charged_energy] = max(flow, 0.0)
    flows[FLOW.discharged_energy] = max(-flow, 0.0)
    flows[FLOW.grid_energy] = max(grid, 0.0)
    flows[FLOW.export_energy] = max(-grid, 0.0)
    flows[FLOW.unmet_energy] = unmet
    flows[FLOW.bill] = battery.bill(inputs, grid) + rules.peak_charge * rise
    flows[FLOW.peak_power] = rise / rules.hours
    level = min(max(level + battery.rise(store, flow), 0.0), store.capacity)
    return level, peak + rise, -flows[FLOW.bill] - store.penalty * unmet


@inlined
def show_present(circle: Vector, shown: Singles, clock: float, level: float, out: Singles) -> None:
    out[PRESENT.clock] = clock
    out[PRESENT.level] = level
    out[PRESENT.hour_sine] = circle[0]
    out[PRESENT.hour_cosine] = circle[1]
    for series in range(INPUTS):
        out[PRESENT.load + series] = shown[series]
