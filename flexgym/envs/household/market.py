"""HouseholdMarket-v0: the same households in every episode."""

from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from flexgym.core.draws import uniforms
from flexgym.core.game import Curve, repeated
from flexgym.envs.household.mechanism import HouseholdMechanism, MechanismOptions
from flexgym.envs.household.report import MAX_POWER, VALUES, Appliances, as_action, draw_households
from flexgym.markets.household.declarations import Declarations
from flexgym.markets.household.nash import nash_declarations
from flexgym.markets.household.problem import Appliance
from flexgym.support.arrays import Array, Matrix, Vector

USUAL_COUNT = 4


class Household(Appliance):
    """One agent of the game."""

    min_power: float = Field(0.0, ge=0, le=0)
    max_power: float = Field(MAX_POWER, gt=0, le=MAX_POWER)


def _listed(appliances: object) -> object:
    return appliances if isinstance(appliances, list | tuple) else [appliances]


Kind = Annotated[list[Household], BeforeValidator(_listed), Field(min_length=1, max_length=10)]


def _as_arrays(kinds: list[Kind], each: int, steps: int) -> Appliances:
    """A row for each appliance. Kinds with fewer than `each` are filled up with ones that want nothing."""
    idle = Household.model_validate({"energy": 0, "start": 0, "end": 0, "value": [VALUES[0]]})
    listed = []
    for own in kinds:
        listed += own + [idle] * (each - len(own))
    return Appliances(
        energy=np.array([one.energy for one in listed]),
        start=np.array([one.start for one in listed]),
        end=np.array([one.end for one in listed]),
        max_power=np.array([one.max_power for one in listed]),
        values=np.array([np.pad(one.value, (one.start, steps - 1 - one.end), "edge") for one in listed]),
    )


class HouseholdMarketOptions(MechanismOptions):
    households: list[Kind] | None = Field(
        None,
        min_length=1,
        max_length=100,
        description=(
            "Kinds, each one appliance or a list of up to 10: `energy`, `start`, `end`, `max_power` (up to 4), and a "
            "`value` from 2 to 10 for each step of the window. Default: drawn."
        ),
    )
    n_agents: int | None = Field(None, ge=1, le=100, description="Up to 100. Default: one of each kind, or 4 drawn.")
    population_seed: int = Field(0, ge=0, lt=2**32, description="Chooses the drawn households.")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for index, own in enumerate(self.households or ()):
            for one in own:
                if one.end >= self.horizon:
                    raise ValueError(f"households[{index}].end is {one.end}, past the last step {self.horizon - 1}")
                if one.value.min() < VALUES[0] or one.value.max() > VALUES[1]:
                    raise ValueError(f"households[{index}].value must lie from {VALUES[0]:g} to {VALUES[1]:g}")
        return self


class HouseholdMarket(HouseholdMechanism[HouseholdMarketOptions]):
    """## Description

    Households declare what their appliances are worth in each step. The provider schedules them for the greatest
    declared welfare, and charges them by the payment rule. The truth gives the greatest welfare, and is a dominant
    strategy under Vickrey-Clarke-Groves payments (Proposition 1).

    ## Actions

    For each appliance, the declared value of each step: 2 at -1, and 10 at 1. With `constraints`, four more entries. A
    declared energy is cut to what the declared window and power allow.

    ## Observations

    Her own appliances alone. `state()` adds the background load.

    ## Reward

    Her true utility less her payment. Where a schedule breaks her true constraints, she uses only what lies in the true
    window and under the true power, scaled down to the true energy. She pays for the rest too, and loses
    `shortfall_cost` for each kWh that is missing. By default no such schedule pays, as under hard constraints.

    ## Episode

    One decision for a real day's background load. Drawn appliances are those of HouseholdReport.
    """

    Options = HouseholdMarketOptions

    def __init__(self, options: HouseholdMarketOptions) -> None:
        steps = options.horizon
        super().__init__(options, steps)
        kinds = options.households
        each = max(map(len, kinds)) if kinds else options.n_appliances
        if kinds:
            appliances = _as_arrays(kinds, each, steps)
        else:
            count = (options.n_agents or USUAL_COUNT) * each
            keys = 1000 * options.population_seed + np.arange(count, dtype=np.uint64)
            appliances = draw_households(uniforms(keys, steps + 3))
        self.seat(appliances.energy[::each], options.n_agents)
        rows = each * self.kinds[:, None] + np.arange(each)
        self.types = Appliances(*(part[rows][None] for part in appliances))
        self.furnish(each)
        self.seen = self.show(self.types)[0]

    def first_types(self, size: int) -> Appliances:
        return repeated(self.types, size)

    def why_no_nash(self) -> str | None:
        simple = self.options.payment == "marginal" and self.each == 1 and not self.options.constraints
        if self.proven or simple:
            return None
        return "it is known under vcg, and computed under marginal payments for one appliance each and true constraints"

    @cached_property
    def nash_actions(self) -> Matrix:
        """Each agent's, in the equilibrium for the days that the game draws from."""
        if self.proven:
            return self.strategy(self.seen)
        days = self.days.select(self.options.split, self.options.season)
        markets, values = self.markets(self.first_types(len(days)), self.background[days])
        return as_action(nash_declarations(markets, values[0], VALUES))

    def space(self) -> str:
        limits = "any window, any top power up to 4, and up to twice the true energy"
        return "values from 2 to 10 for each step, with " + (limits if self.options.constraints else "true constraints")

    def curve(self, agent: int) -> Curve:
        stretch = np.linspace(0.5, 1.5, 21)
        reports = self.strategy(np.tile(self.seen[agent], (len(stretch), 1)))
        truth = as_action(self.types.values[0, agent])
        declared = self.action_layout.split(reports).appliance
        if self.options.constraints:
            declared.declared.energy[:] = stretch[:, None, None] - 1
            return Curve("declared energy, over the true one", stretch, reports)
        mean = truth.mean(axis=1, where=self.windows(self.types)[0, agent], keepdims=True)
        declared.declared_value[:] = (mean + stretch[:, None, None] * (truth - mean)).clip(-1, 1)
        return Curve("declared spread of her values, over the true one", stretch, reports)

    def describe(self, agent: int, action: Vector) -> dict[str, Any]:
        own = slice(agent * self.each, (agent + 1) * self.each)

        def own_payoff(markets: Declarations, values: Array) -> Vector:
            in_windows = values[0, own][self.windows(self.types)[0, agent]]
            if not self.options.constraints:
                return in_windows
            limits = np.column_stack([markets.energy[0], markets.start[0], markets.end[0], markets.max_power[0]])
            return np.r_[in_windows, limits[own].ravel()]

        true, values = self.markets(self.types, self.background[:1])
        report = own_payoff(*self.declared(true, np.tile(action, (1, self.agents, 1))))
        truth = own_payoff(true, values)
        ends = zip(true.start[0, own], true.end[0, own], strict=True)
        windows = ", ".join(f"{first} to {last}" for first, last in ends)
        unit = f"value in steps {windows}"
        if self.options.constraints:
            unit += "; then energy, start, end and top power"
        return {"unit": unit, "report": report, "truth": truth}
