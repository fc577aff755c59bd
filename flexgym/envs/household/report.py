"""The HouseholdReport task."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pydantic import Field

from flexgym.core.chart import Chart
from flexgym.core.draws import uniforms
from flexgym.core.layout import entry, positions
from flexgym.data.appliances import CURVATURE
from flexgym.envs.common import options as common
from flexgym.envs.household.neighbourhood import MEAN_LOAD, Neighbourhood, NeighbourhoodOptions
from flexgym.markets.household.declarations import NOBODY, Declarations, Payment
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector

VALUES = (2.0, 10.0)
MAX_POWER = 4.0  # here the lowest value just reaches its peak
HER = np.array([0])  # her place among the households
NEEDS = (0.25, 0.6)  # as shares of the most that the window allows


class HouseholdReportOptions(NeighbourhoodOptions):
    horizon: int = common.horizon(12, most=48)
    n_households: int = Field(
        4, ge=1, le=100, description="The number of households in the market, including the agent, up to 100."
    )
    payment: Payment = Field(
        "vcg",
        description="The payment rule. `vcg` is the Vickrey-Clarke-Groves payment (eq. 18), and `marginal` "
        "charges the marginal cost for each kWh that she is scheduled.",
    )


class Slot(NamedTuple):
    """The entries of an observation for one step of the day."""

    inside: int = entry("1 if the step is in her window, and otherwise 0.")
    value: int = entry(
        "Her true value in that step, on the scale of the actions: -1 stands for 2, and 1 for 10. The "
        "entry is 0 outside her window."
    )
    background: int = entry(
        "The background load minus the renewable supply, divided by 17, which is the mean background load."
    )
    cost: int = entry("10 times that step's coefficient c1, where a load L costs the provider c1 L² + 0.1 L.")


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("0 before the decision, and 1 once the episode has ended.")
    need: int = entry("The energy that she needs, as a share of the most that her window allows.")
    slot: int = entry(Slot, "horizon")


class Action(NamedTuple):
    """The entries of an action."""

    declared_value: int = entry("Entry t is the value that she declares for step t.", "horizon")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    utility: int = entry("Her true utility.")
    payment: int = entry("What she pays under the payment rule.")
    misreport: int = entry("The standard deviation, over her window, of her declared values minus her true values.")


FLOW = positions(Flow)


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    markets: Declarations
    values: Array  # (episodes, households, steps); hers come first, and the rest are hidden
    declared: Matrix
    powers: Matrix


class HouseholdReport(Neighbourhood[HouseholdReportOptions, State]):
    """## Description

    The agent is a householder who declares to a provider what a kWh is worth to her appliance in each step. The
    provider then schedules all households so as to maximise the declared welfare.

    Under Vickrey-Clarke-Groves payments, each household pays the loss of welfare that its presence causes the others.
    Declaring her true values (`truthful`) is then best, whatever the others declare (Proposition 1). Under `marginal`
    payments a lie can pay, and the reference is a bound on what any declaration could earn.

    ## Actions

    Entry t is the value that she declares for step t. An entry of -1 declares a value of 2, and an entry of 1 declares
    a value of 10.

    ## Observations

    She sees her own needs, and the background load and the cost of each step. She does not see the other households.

    ## Reward

    The reward is her true utility minus her payment. With `reward="regret"`, the reference's reward is subtracted.

    ## Episode

    An episode is one decision for the whole day. The background load is that of a real day, and the provider knows it
    in advance. Each household has one appliance with a top power of 4, whose window leaves out up to a quarter of the
    day at each end. All true values are drawn uniformly from 2 to 10, and the other households declare theirs
    truthfully.
    """

    Options = HouseholdReportOptions
    Flows = Flow
    naive = "average"
    steps = 1

    def __init__(self, options: HouseholdReportOptions) -> None:
        super().__init__(options, options.horizon)
        if options.payment == "vcg":
            self.reference = "truthful"
            self.value_kind = "reference"
        else:
            self.reference = "bound"
            self.value_kind = "hindsight"
            self.rival = "truthful"
        self.declare(Seen, Action, horizon=options.horizon)
        self.items = self.like_items(may_idle=True)
        self.observation_bound = self.background.max() / MEAN_LOAD + 1

    def allocate(self, size: int) -> State:
        shape = (size, self.options.n_households)
        steps = self.action_size
        markets = Declarations(
            energy=np.zeros(shape),
            start=np.zeros(shape, np.int64),
            end=np.zeros(shape, np.int64),
            max_power=np.full(shape, MAX_POWER),
            background=np.zeros((size, steps)),
            curvature=CURVATURE,
            cost_quadratic=self.cost_quadratic,
            cost_linear=self.cost_linear,
        )
        return State(markets, np.zeros((*shape, steps)), np.zeros((size, steps)), np.zeros((size, steps)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        markets = state.markets
        count, steps = state.values.shape[1:]
        draws = uniforms(key[rows], count * (steps + 3)).reshape(len(rows), count, steps + 3)
        drawn = draw_households(draws)
        markets.energy[rows] = drawn.energy
        markets.start[rows] = drawn.start
        markets.end[rows] = drawn.end
        state.values[rows] = drawn.values
        markets.background[rows] = self.background[day[rows]]
        state.declared[rows] = state.powers[rows] = np.nan

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        markets = state.markets.select(rows)
        true = state.values[rows, 0]
        declared = state.values[rows]
        declared[:, 0] = declaration(actions[rows])
        vcg = self.options.payment == "vcg"
        schedules, welfare, without = markets.clear(declared, HER if vcg else NOBODY)
        powers = schedules[:, 0]
        state.declared[rows] = declared[:, 0]
        state.powers[rows] = powers
        if vcg:
            payment = without[:, 0] - welfare + markets.utility(powers, declared[:, 0])
        else:
            payment = (markets.prices(schedules) * powers).sum(axis=1)
        flows[rows, FLOW.utility] = markets.utility(powers, true)
        flows[rows, FLOW.payment] = payment
        # A shift of all her values changes nothing.
        flows[rows, FLOW.misreport] = np.std(declared[:, 0] - true, axis=1, where=markets.windows()[:, 0])
        rewards[rows] = flows[rows, FLOW.utility] - payment

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        markets = state.markets
        steps = np.arange(self.action_size)
        inside = (markets.start[:, :1] <= steps) & (steps <= markets.end[:, :1])
        seen = self.observation_layout.split(out)
        seen.clock[:] = clock
        seen.need[:] = markets.energy[:, 0] / (MAX_POWER * inside.sum(axis=1))
        seen.slot.inside[:] = inside
        seen.slot.value[:] = as_action(state.values[:, 0]) * inside
        seen.slot.background[:] = markets.background / MEAN_LOAD
        seen.slot.cost[:] = 10 * self.cost_quadratic

    def read(self, observations: Matrix) -> tuple[Matrix, Matrix]:
        """Decode her window, and her values on the scale of the actions."""
        steps = self.observation_layout.split(observations).slot
        return steps.inside, steps.value

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        markets = state.markets.select(rows)
        values = state.values[rows]
        if self.options.payment == "vcg":
            _, welfare, without = markets.clear(values, HER)
            out[rows] = welfare - without[:, 0]
        else:
            out[rows] = markets.marginal_bound(values, 0)

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        inside = np.where(state.markets.windows()[row, 0], 1, np.nan)
        values = {"true value": state.values[row, 0] * inside, "declared value": state.declared[row] * inside}
        return Chart("step", "kWh", {"her schedule": state.powers[row].copy()}, prices=values)


def declaration(actions: Array) -> Array:
    return common.spread(VALUES, (actions.astype(np.float64) + 1) / 2)


def as_action(values: Array) -> Array:
    return 2 * (values - VALUES[0]) / (VALUES[1] - VALUES[0]) - 1


class Appliances(NamedTuple):
    """One appliance for each household."""

    energy: Array
    start: Array
    end: Array  # included
    max_power: Array
    values: Array  # with a last axis for the steps


def draw_households(draws: Array) -> Appliances:
    """One appliance each, from three more uniform numbers than there are steps."""
    steps = draws.shape[-1] - 3
    start = (draws[..., 0] * (steps // 4 + 1)).astype(np.int64)
    margin = (draws[..., 1] * (steps // 4 + 1)).astype(np.int64)  # the steps after the window
    energy = MAX_POWER * (steps - margin - start) * common.spread(NEEDS, draws[..., 2])
    values = common.spread(VALUES, draws[..., 3:])
    return Appliances(energy, start, steps - 1 - margin, np.full(energy.shape, MAX_POWER), values)
