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
            "The kinds of household. Each is one appliance or a list of up to 10. An appliance has an "
            "`energy`, a `start`, an `end`, a `max_power` of up to 4, and a `value` from 2 to 10 for each "
            "step of its window. By default the households are drawn once."
        ),
    )
    n_agents: int | None = Field(
        None,
        ge=1,
        le=100,
        description="The number of agents, up to 100. By default there is one of each kind in `households`, or else 4.",
    )
    population_seed: int = Field(
        0, ge=0, lt=2**32, description="The seed from which the households are drawn, if `households` is not given."
    )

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

    The agents are householders, each of whom declares what a kWh is worth to her appliances in each step. The provider
    schedules all appliances so as to maximise the declared welfare, and charges each agent by the payment rule.
    Truthful declarations give the greatest welfare, and they are a dominant strategy under Vickrey-Clarke-Groves
    payments (Proposition 1). The same households play in every episode, whereas in HouseholdMarket-v1 they draw their
    appliances anew.

    ## Actions

    For each of her appliances, an agent declares a value for each step. An entry of -1 declares a value of 2, and an
    entry of 1 declares a value of 10. With the option `constraints`, four more entries declare the appliance's energy,
    window and top power. A declared energy is cut to the most that the declared window and power allow.

    ## Observations

    An agent sees only her own appliances. With `constraints`, the entries under `true` give each appliance's true
    limits on the scale of the actions. For a central critic, `state()` joins all the observations and adds the
    background load.

    ## Reward

    An agent's reward is her true utility minus her payment.

    If she declares false constraints, her schedule may break her true ones. She then uses only the energy that lies in
    her true window and under her true top power, scaled down if it exceeds her true energy. She still pays for the
    whole schedule, and she loses `shortfall_cost` for each kWh that she lacks. The default `shortfall_cost` is so high
    that going short never pays, just as if her constraints were hard.

    ## Episode

    An episode is one decision for the background load of a real day. Unless you give `households`, the appliances are
    drawn once, from the distribution of HouseholdReport.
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
