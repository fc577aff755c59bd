"""The ancillary market over one day, which AncillaryPricing and AncillaryConsumer share."""

from functools import cached_property
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from flexgym.core.draws import integer, uniform
from flexgym.core.layout import entry, positions
from flexgym.core.task import State, Task, TaskOptions
from flexgym.data.weather import fit_chain, mean_squared_ramp
from flexgym.envs.common import inputs
from flexgym.envs.common import options as common
from flexgym.markets.ancillary.model import Costs, Elastic, RampMarket
from flexgym.markets.ancillary.recursion import demand_curve, demand_without_ramps, recurse
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector
from flexgym.support.compiled.jit import inlined, loop
from flexgym.support.notes import Note, Topic

# Three equal groups of elastic consumers. At a price of 0, all draw their most.
VALUES = (0.3, 0.45, 0.6)
CURVATURE = 0.15
MAX_POWER = 2.0
TOP_PRICE = max(VALUES)
USUAL_DEMAND = 1.0  # elastic demand in the step before the day, and the mean of the fixed load
POINTS = 65  # of the grid along the demand curve
Cost = Annotated[float, Field(ge=0, le=100)]  # the error of the grid is measured up to here


class RampOptions(TaskOptions):
    horizon: int = common.horizon(24, most=96)
    supply: Any = common.supply("wind")
    load: Any = common.load("The fixed load")
    renewable_share: float = Field(
        0.8,
        ge=0,
        le=100,
        description="The mean supply on training days, divided by the mean fixed load. The consumers draw on top "
        "of that load, so at the defaults the supply's share of all demand is less than half of this "
        "number.",
    )
    demand_scale: float = common.demand_scale()
    weather_states: int = Field(
        3, ge=1, le=5, description="The number of weather states, up to 5. Each is an equally likely level of supply."
    )
    cost_quadratic: Cost = Field(
        0.08,
        description="A net demand of N costs this coefficient times N². All three cost coefficients may be up to 100.",
    )
    ramp_up_cost: Cost = Field(
        0.4, description="A rise in net demand costs this coefficient times the square of the rise."
    )
    ramp_down_cost: Cost = Field(
        0.2, description="A fall in net demand costs this coefficient times the square of the fall."
    )


class Day(NamedTuple):
    """The load and the weather of each episode."""

    number: Integers
    load: Matrix  # (episodes, steps)
    weather: Integers  # (episodes, steps), hidden after the present
    last_net: Vector


class SeenDay(NamedTuple):
    """The entries of an observation that tell of the market."""

    clock: int = entry("The share of the day that has passed.")
    weather: int = entry("The number of the weather state, counted from 0 and divided by the number of states.")
    last_net: int = entry("The net demand of the previous step.")
    residual: int = entry("The residual load: the present fixed load minus the present supply.")
    load: int = entry(
        "Entry j is the fixed load j steps from now. Past the end of the day, the entries wrap round to its start.",
        "horizon",
    )


DAY = positions(SeenDay)


class World(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    load: Matrix  # (days, steps)
    levels: Matrix  # (steps, weather states): the supply
    transition: Matrix
    costs: Costs
    unit: float  # observations count energy in this


class Present(NamedTuple):
    """What one observation tells of its day."""

    step: int
    weather: int
    last_net: float
    load: Vector  # the whole day's fixed load


Opts = TypeVar("Opts", bound=RampOptions)


class Ramps(Task[Opts, State]):
    """The base of the tasks whose supplier pays for ramps."""

    charges_q = True  # in the equilibrium that sets the prices

    def __init__(self, options: Opts) -> None:
        super().__init__(options)
        self.set_up_world()

    def set_up_world(self) -> None:
        """Set the load, the chain of the supply, the costs and the consumers from the data and the options."""
        options = self.options
        steps = self.steps = options.horizon
        self.costs = Costs(options.cost_quadratic, options.ramp_up_cost, options.ramp_down_cost)
        self.load = inputs.load_shape(self, steps, USUAL_DEMAND * options.demand_scale)
        training = inputs.supply_table(self, steps, USUAL_DEMAND)[self.days.splits["train"]]
        self.levels, self.transition = fit_chain(training, options.weather_states)
        self.notes.append(Note(Topic.INPUT, self._chain_in_words(training)))
        self.consumers: list[Any] = [
            Elastic(share=1 / len(VALUES), max_power=MAX_POWER, value=np.full(steps, value), curvature=CURVATURE)
            for value in VALUES
        ]
        self.curves = np.array([[demand_curve(self.consumers, 0, POINTS)]] * steps)
        self.unit = USUAL_DEMAND * max(options.demand_scale, 1)
        self.reach = self.load.max() + self.levels.max() + MAX_POWER  # no net demand or ramp is larger
        self.observation_bound = self.reach / self.unit + 1
        self.world = World(self.load, self.levels, self.transition, self.costs, self.unit)
        self._solved = np.zeros(len(self.load), bool)

    def _chain_in_words(self, training: Matrix) -> str:
        """These tasks price ramps, so the user needs to know how the chain's ramps compare with her data's."""
        text = f"supply is replaced by a Markov chain of {len(self.transition)} levels, fitted to the training days."
        if self.steps == 1:
            return text
        of_data = np.square(np.diff(training)).mean()
        of_chain = mean_squared_ramp(self.levels, self.transition)
        text += f" The mean squared ramp of the chain is {of_chain:.3g}, and that of the data is {of_data:.3g}"
        return f"{text}, a ratio of {of_chain / of_data:.3g}." if of_data > 0 else f"{text}."

    def note_share_of_demand(self) -> None:
        """`renewable_share` leaves the consumers out, so say what share of all demand the supply is."""
        load = self.load[self.days.splits["train"]].mean(axis=0)
        drawn = demand_without_ramps(self.market(load, 0))
        supply = self.levels.mean()
        if load.any():
            text = (
                f"The mean supply is {supply / load.mean():.2g} of the fixed load, which is what renewable_share "
                f"sets. With what the consumers draw, it is about {supply / (load.mean() + drawn):.2g} of all demand."
            )
            self.notes.append(Note(Topic.INPUT, text))

    def initial_net(self, load: Vector) -> float:
        """The net demand of the step before the day."""
        return load[0] - self.levels[0].mean() + USUAL_DEMAND

    def market(self, load: Vector, weather: int) -> RampMarket:
        residual = load[:, None] - self.levels
        return RampMarket(tuple(self.consumers), self.costs, self.transition, weather, residual, self.initial_net(load))

    @cached_property
    def relief(self) -> Array:
        """For each day that `solve_days` has seen, the table of its equilibrium under p + w + q."""
        return np.zeros((len(self.load), *self.levels.shape, self.curves.shape[3]))

    def solve_days(self, days: Integers) -> None:
        if not self._solved[days].all():
            for day in np.unique(days[~self._solved[days]]).tolist():
                self.solve_day(day)
                self._solved[day] = True

    def solve_day(self, day: int) -> None:
        residual = self.load[day, :, None] - self.levels
        self.relief[day] = recurse(self.costs, self.curves, self.transition, residual, self.charges_q).relief

    def make_day(self, size: int) -> Day:
        shape = (size, self.steps)
        return Day(np.zeros(size, np.int64), np.zeros(shape), np.zeros(shape, np.int64), np.zeros(size))

    def draw_day(self, state: Day, rows: Integers, day: Integers, key: Keys, weather: int = -1) -> None:
        """The first weather is uniform, unless it is given."""
        self.draw_weather(state, rows, day, key, weather, USUAL_DEMAND - self.levels[0].mean())

    def draw_weather(self, state: Day, rows: Integers, day: Integers, key: Keys, weather: int, lead: float) -> None:
        """The net demand before the day is its first fixed load plus `lead`."""
        _draw(self.world, weather, lead, state, rows, day, key)

    def read_days(self, observations: Matrix) -> tuple[Integers, Integers, Vector, Matrix]:
        """Decode observations into the step, the weather, the last net demand and the whole day's fixed load."""
        seen = self.observation_layout.split(observations)
        states = len(self.transition)
        step = np.rint(seen.clock * self.steps).astype(np.int64)
        weather = np.rint(seen.weather * states).astype(np.int64).clip(0, states - 1)
        lag = (np.arange(self.steps) - step[:, None]) % self.steps
        loads = np.take_along_axis(seen.load, lag, axis=1) * self.unit
        return step.clip(0, self.steps - 1), weather, seen.last_net * self.unit, loads

    def read_day(self, observation: Vector) -> Present:
        seen = self.observation_layout.split(observation)
        step = round(seen.clock * self.steps)
        return Present(
            step=min(step, self.steps - 1),
            weather=round(seen.weather * len(self.transition)),
            last_net=seen.last_net * self.unit,
            load=np.roll(seen.load, step) * self.unit,
        )


def rows_by_day(loads: Matrix) -> list[Integers]:
    """Group the rows that have the same load."""
    whole_rows = np.ascontiguousarray(loads).view(f"V{loads.itemsize * loads.shape[1]}")[:, 0]
    order = whole_rows.argsort()
    ordered = whole_rows[order]
    return np.split(order, 1 + np.flatnonzero(ordered[1:] != ordered[:-1])) if len(order) else []


@loop
def _draw(world: World, initial: int, lead: float, days: Day, rows: Integers, day: Integers, key: Keys) -> None:
    loads = world.load
    transition = world.transition
    for row in rows:
        days.number[row] = day[row]
        days.last_net[row] = loads[day[row], 0] + lead
        state = integer(key[row], 0, 0, len(transition) - 1) if initial < 0 else initial
        for step in range(loads.shape[1]):
            days.load[row, step] = loads[day[row], step]
            days.weather[row, step] = state
            chance = uniform(key[row], step + 1, 0.0, 1.0)
            following = 0
            for other in range(len(transition) - 1):
                chance -= transition[state, other]
                following += chance >= 0
            state = following


@inlined
def show_day(world: World, days: Day, row: int, now: int, out: Singles) -> None:
    load = days.load[row]
    weather = days.weather[row]
    steps = len(load)
    scale = 1 / world.unit
    step = min(now, len(load) - 1)
    out[DAY.clock] = now / steps
    out[DAY.weather] = weather[step] / world.levels.shape[1]
    out[DAY.last_net] = days.last_net[row] * scale
    out[DAY.residual] = (load[step] - world.levels[step, weather[step]]) * scale
    for later in range(now, steps):
        out[DAY.load + later - now] = load[later] * scale
    for earlier in range(now):
        out[DAY.load + steps - now + earlier] = load[earlier] * scale
