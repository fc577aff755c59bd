"""The Battery task."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.chart import Chart
from flexgym.core.kernel_task import KernelTask
from flexgym.core.layout import entry, positions
from flexgym.data.days import Days
from flexgym.envs.site import home, home_forecasts, meter
from flexgym.envs.site.home import Action, Home, HomeOptions, Present, Rules
from flexgym.envs.site.home_forecasts import PUBLISHED, SURPRISE_HOURS
from flexgym.envs.site.home_hindsight import Hindsight
from flexgym.envs.site.meter import MONTH, followed
from flexgym.markets.site.battery import BUY, INPUTS, LOAD
from flexgym.support.arrays import Integers, Keys, Mask, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound, loop
from flexgym.support.schema import Amount

AHEAD_HOURS = 36  # forecasts reach so far
FAR_HOURS = 48  # an end that is further off is shown as this far


class BatteryOptions(HomeOptions):
    days: int = Field(
        3,
        ge=1,
        le=14,
        description="The number of days in an episode. All of them must lie in one split, so an episode of test "
        "days can have at most 7.",
    )
    monthly_peak_charge: Amount = meter.monthly_peak_option()
    prices_published: bool | str = meter.published_option()
    metered: bool = Field(
        False,
        description="Whether `load` and `supply` are the import and export registers of a meter. If a step has "
        "both an import and an export, a backtest then bills both, as the meter does.",
    )

    @model_validator(mode="after")
    def _has_registers(self) -> Self:
        if self.metered and (meter.is_named(self.load, "household") or meter.is_named(self.supply, "solar")):
            raise ValueError("metered needs your meter's import as load, and its export as supply")
        return self


class Seen(NamedTuple):
    """The entries of an observation."""

    present: int = entry(Present)
    time_left: int = entry(f"The hours left in the episode, divided by {FAR_HOURS}, and at most 1.")
    peak: int = entry("The highest import of the billing period so far, divided by twice the mean load.")
    peak_time_left: int = entry("The time left in the billing period, in months.")
    trend: int = entry(
        "For the import price, the supply and the load in turn: a moving average of how far the "
        "series has been from the mean training day, in standard deviations.",
        3,
    )
    surprise: int = entry(
        "For `load`, `supply`, `import_price` and `export_price` in turn: a moving average of the "
        f"entry minus its forecast, with a half-life of {SURPRISE_HOURS:g} hours.",
        INPUTS,
    )
    load_ahead: int = entry("Entry j is the forecast of `load` j steps from now.", "ahead")
    supply_ahead: int = entry("Entry j is the forecast of `supply` j steps from now.", "ahead")
    import_price_ahead: int = entry(
        "Entry j is the forecast of `import_price` j steps from now, or the true price if that is known already.",
        "ahead",
    )
    export_price_ahead: int = entry(
        "Entry j is the forecast of `export_price` j steps from now, or the true price if that is known already.",
        "ahead",
    )


SEEN = positions(Seen)


class World(NamedTuple):
    """The task's constants, in the form that its kernels take."""

    rules: Rules
    inputs: Matrix  # a row for each step of each day
    shown: Singles  # and the trends and surprises after them
    forecasts: Singles  # (days, INPUTS + 2, steps of three days): the last two are the prices once published
    until: Integers  # for each step of a day: the first whose price is not published
    circle: Matrix  # the sine and the cosine of each step of a day
    steps: int  # of an episode
    end: float  # as in `Horizon`


class Horizon(NamedTuple):
    """How an episode lies in time."""

    end: float  # the step after which stored energy is worth nothing
    billed_share: float  # of the monthly demand charge
    can_start: Mask | None  # for each day. None for all


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    day: Integers  # the first
    level: Vector  # the stored energy, in kWh
    peak: Vector  # the highest import in one step, in kWh
    billed_steps: Integers  # from the start until the peak is charged


class Battery(Home[BatteryOptions, State], KernelTask[BatteryOptions, State]):
    """## Description

    The agent runs the battery of a home with solar panels, as in BatteryMarkov, but on real consecutive days and under
    real tariffs. No optimal policy is known. The reference is the exact least cost with perfect foresight, which is a
    bound on every policy, and which stays exact at negative prices. A result also reports the money saved against
    `mpc`, the causal baseline that does best on the training and validation days.

    ## Actions

    The action is the power into the battery, as in BatteryMarkov. A value of -1 discharges at full power, 0 leaves the
    battery idle, and 1 charges at full power.

    ## Observations

    Energy and prices are shown by their inverse hyperbolic sine (arcsinh), which tames spikes and keeps the sign. The
    typical price is the median absolute import price on the training days.

    The agent also sees forecasts for the next 36 hours. Only a tariff, a published price, or a source that is the same
    on every day is known in advance. Every other forecast is a moving average of earlier days. As in a real home, the
    average takes in all earlier days, whatever their split, so the observation on a training day may reflect an earlier
    test day. The baselines, however, are fitted on averages of training days alone.

    ## Reward

    The reward is minus the step's bill, which includes any rise in the demand charge, and minus a penalty on any load
    that the import limit leaves unserved. At a negative price the home curtails its own supply in order to import more,
    but only as far as that does not raise the demand charge. With `reward="regret"`, the reward is
    [shaped](training.md#the-regret-reward) by the least cost of the rest of the episode under perfect foresight.

    ## Episode

    At the default options, an episode is three consecutive real days, and begins at midnight. The test days of the
    bundled data contain 85 such runs of days.
    """

    Options = BatteryOptions
    reference = "bound"
    value_kind = "hindsight"
    rival = "mpc"
    rolling: ClassVar[bool] = False  # tells a planner whether the home goes on after the episode's last step

    def __init__(self, options: BatteryOptions, days: Days | None = None) -> None:
        """`days` takes the place of those that the options name."""
        super().__init__(options, days)
        self.steps = options.days * self.meter.steps
        self.ahead = AHEAD_HOURS * self.meter.steps // 24
        self.declare(Seen, Action, ahead=self.ahead)

        horizon = self._horizon()
        self.can_start = horizon.can_start
        peak_charge = options.monthly_peak_charge * horizon.billed_share / self.rules.hours
        self.rules = self.rules._replace(peak_charge=peak_charge)

        self.world = self._world(np.ones(len(self.days.dates), bool))
        highest_peak = (self.inputs[..., LOAD].max() + self.rules.reach) / self.unit
        self.observation_bound = max(
            np.abs(self.world.shown).max(), np.abs(self.world.forecasts).max(), highest_peak, 1
        )
        self._advance = Bound(_advance, self.world)
        self._observe = Bound(_observe, self.world)
        self._hindsight = Hindsight(self.rules, options.initial, self.inputs, self.steps)

    def _world(self, known: Mask) -> World:
        """The tables of the kernels, with forecasts and trends that take in the `known` days alone."""
        forecasts = home_forecasts.forecasts(self, known)
        return World(
            rules=self.rules,
            inputs=self.inputs.reshape(-1, INPUTS),
            shown=home_forecasts.with_trends_and_surprises(self, forecasts, known).astype(np.float32),
            forecasts=forecasts.astype(np.float32),
            until=self.meter.published_until(self.options.prices_published),
            circle=self.circle(),
            steps=self.steps,
            end=self._horizon().end,
        )

    def training_world(self) -> World:
        """The tables as they would be if there were no other days than training days, for baselines to fit on."""
        return self._world(self.days.splits["train"])

    def observations_in(self, world: World, days: Integers, step: int) -> Singles:
        """What an empty battery would see in that world, at one step of each of the days."""
        state = self.allocate(len(days))
        state.day[:] = days
        observations = np.zeros((len(days), self.observation_size), np.float32)
        _observe(world, state, np.full(len(days), step), observations)
        return observations

    def _horizon(self) -> Horizon:
        length = self.options.days
        can_start = None
        if len(self.days.dates) > 1:
            can_start = np.any([self.runs_of(split, length) for split in self.days.splits.values()], axis=0)
        return Horizon(float(self.steps), length / MONTH, can_start)

    def runs_of(self, chosen: Mask, length: int) -> Mask:
        """The days that begin so many chosen ones in a row."""
        run = chosen.copy()
        for _ in range(length - 1):
            run = chosen & followed(self.days.dates) & np.r_[run[1:], False]
        return run

    def allocate(self, size: int) -> State:
        return State(
            day=np.zeros(size, np.int64),
            level=np.zeros(size),
            peak=np.zeros(size),
            billed_steps=np.full(size, self.steps),
        )

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        state.day[rows] = day[rows]
        state.level[rows] = self.options.initial
        state.peak[rows] = 0.0

    def read_mood(self, seen: SimpleNamespace) -> tuple[Vector, Vector, Vector]:
        """How dear and how bright it has lately been, from -1 to 1, and the steps left."""
        dear, bright = np.tanh(seen.trend[:, :2].T)
        return dear, bright, np.rint(seen.time_left * FAR_HOURS / self.rules.hours)

    def episode_inputs(self, day: int) -> Matrix:
        return home.inputs_from(self.inputs, day, self.steps)

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        out[rows] = -self._hindsight.costs(state.day[rows], clock[rows], state.level[rows], state.peak[rows])

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        return self.picture(self.episode_inputs(state.day[row])[:, BUY], trace)

    def problem(self, state: State, row: int) -> dict[str, Any]:
        problem = self.as_problem(self.episode_inputs(state.day[row]))
        return problem | {"peak_charge": self.rules.peak_charge * self.rules.hours}


@loop
def _advance(
    world: World, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
) -> None:
    for row in rows:
        inputs = world.inputs[(state.day[row] * len(world.circle) + clock[row]) % len(world.inputs)]
        state.level[row], state.peak[row], rewards[row] = home.step(
            world.rules, inputs, actions[row, 0], state.level[row], state.peak[row], flows[row]
        )


@loop
def _observe(world: World, state: State, clock: Integers, out: Singles) -> None:
    day_steps = len(world.circle)
    rules = world.rules
    ahead = (out.shape[1] - SEEN.load_ahead) // INPUTS
    for row in range(len(out)):
        now = clock[row]
        seen = out[row]
        at = (state.day[row] * day_steps + min(now, world.steps - 1)) % len(world.inputs)
        day, time = divmod(at, day_steps)
        shown = world.shown[at]
        state_of_charge = state.level[row] / (rules.store.capacity or 1.0)
        home.show_present(world.circle[time], shown, now / world.steps, state_of_charge, seen)
        seen[SEEN.time_left] = min((world.end - now) * rules.hours / FAR_HOURS, 1.0)
        seen[SEEN.peak] = state.peak[row] / rules.unit
        seen[SEEN.peak_time_left] = (state.billed_steps[row] - now) / (day_steps * MONTH)
        for feature in range(len(shown) - INPUTS):
            seen[SEEN.trend + feature] = shown[INPUTS + feature]
        for series in range(INPUTS):
            entries = seen[SEEN.load_ahead + series * ahead :]
            forecast = world.forecasts[day, series, time:]
            for later in range(ahead):
                entries[later] = forecast[later]
        for series in range(BUY, INPUTS):
            entries = seen[SEEN.load_ahead + series * ahead :]
            published = world.forecasts[day, series + PUBLISHED, time:]
            for later in range(min(world.until[time] - time, ahead)):
                entries[later] = published[later]
