"""NonPreemptiveMarket-v0: the same loads in every episode."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.game import Curve, n_agents, repeated
from flexgym.envs.nonpreemptive.mechanism import LoadMechanism, MechanismOptions, Types
from flexgym.markets.nonpreemptive.problem import Load, check_loads
from flexgym.support.arrays import Array, Matrix, Vector
from flexgym.support.schema import Positive

USUAL = ((0.25, 3.0, 0.1), (0.25, 2.0, 0.4), (0.125, 4.0, 0.7))  # duration, power and opening; times are in days


class NonPreemptiveMarketOptions(MechanismOptions):
    loads: list[Load] | None = Field(
        None,
        min_length=1,
        max_length=100,
        description="The kinds of load, with the fields that `solve` takes. By default there are three, with "
        "staggered windows.",
    )
    n_agents: int | None = n_agents(100)
    cost_quadratic: Positive = Field(
        0.05, description="The coefficient a in the cost a q² + b q of a step's thermal energy q."
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        check_loads(self.loads or (), self.horizon, "horizon")
        return self


class NonPreemptiveMarket(LoadMechanism[NonPreemptiveMarketOptions]):
    """## Description

    Each agent owns a load that cannot be paused. She declares her utility of being served, and her disutilities of
    running early or late, to the paper's mechanism, FLEX-SCHED. The mechanism solves the social planner's relaxed
    problem (SPP-R) for the declarations, and sets the competitive equilibrium prices of Theorem 1. These prices pay an
    agent for her declared disutility, and add the same amount to the price of her start.

    Truthful declarations give the greatest welfare. They are a best response for price takers whose flexibility is
    metered. The same loads play in every episode, whereas in NonPreemptiveMarket-v1 they draw their types anew.

    ## Actions

    An entry of -1 declares an amount of 0. An entry of 1 declares twice the largest true utility of any agent, or twice
    the largest true disutility. Actions near the middle of this space declare so much disutility that no load is
    served, so a learner that starts there gets no signal. For training, use NonPreemptiveMarket-v1.

    ## Observations

    An agent sees only her own kind. For a central critic, `state()` joins all the observations and adds the renewable
    output.

    ## Reward

    An agent's reward is her true utility, minus her true disutility, minus her net payment. The schedule gives her a
    probability for each start, and the reward is the mean over those starts. With `flexibility='claimed'`, she also
    claims flexibility in every step where its price is above her true disutility, and keeps the difference.

    ## Episode

    An episode is one decision for a real day of supply. Each agent stands for many identical loads that draw their
    starts independently, so the total load equals the planned load.
    """

    Options = NonPreemptiveMarketOptions

    def __init__(self, options: NonPreemptiveMarketOptions) -> None:
        super().__init__(options)
        steps = options.horizon
        kinds = options.loads or [_usual(options.horizon, *kind) for kind in USUAL]
        self.seat(kinds, options.n_agents)
        loads = [kinds[kind] for kind in self.kinds]
        self.duration = np.array([one.duration for one in loads])
        self.power = np.array([one.power for one in loads])
        self.early = np.array([one.early_disutility for one in loads])
        self.late = np.array([one.late_disutility for one in loads])
        utility = np.array([one.utility for one in loads])
        self.true = np.column_stack([utility, self.early, self.late])
        top_utility = utility.max() or 1.0
        top_disutility = self.true[:, 1:].max() or top_utility
        self.top = 2 * np.r_[top_utility, np.full(2 * steps, top_disutility)]  # what an action of 1 declares
        crowd = Types(self.duration[None], self.power[None], self.true[None])
        self.open_market(crowd, self.power.max() or 1.0, options.cost_quadratic)

    def first_types(self, size: int) -> Types:
        return repeated(self.crowd, size)

    def declared(self, types: Types, actions: Array) -> Array:
        return (actions + 1) / 2 * self.top

    def true_actions(self, types: Types) -> Array:
        return 2 * types.true / self.top - 1

    def space(self) -> str:
        return f"any utility up to {self.top[0]:.3g}, and any disutility up to {self.top[1]:.3g} in each step"

    def _scaled(self, agent: int, utility: Vector | float, rates: Vector | float) -> Matrix:
        """Reports that multiply her true utility, and her true disutilities, by these factors."""
        factors = np.column_stack(np.broadcast_arrays(utility, rates)).repeat([1, self.action_size - 1], axis=1)
        return (2 * factors * self.true[agent] / self.top - 1).clip(max=1)

    def curve(self, agent: int) -> Curve:
        factors = np.linspace(0, 2, 21)
        return Curve("declared disutility, over the true one", factors, self._scaled(agent, 1.0, factors))

    def starts(self, agent: int) -> Matrix:
        return np.vstack([self.curve(agent).reports, self._scaled(agent, np.linspace(0.2, 1.2, 21), 1.0)])

    def describe(self, agent: int, action: Vector) -> dict[str, Any]:
        unit = "utility; then the early disutility of each step; then the late"
        return {"unit": unit, "report": (action + 1) / 2 * self.top, "truth": self.true[agent]}


def _usual(steps: int, lasts: float, power: float, opens: float) -> Load:
    """A kWh is worth 0.6. The window is half as long again as the run, and disutility rises in line outside it."""
    duration = max(round(lasts * steps), 1)
    time = np.arange(steps) / steps
    rate = 4 * duration * power / steps
    early = (opens - time).clip(min=0)
    late = (time - opens - 1.5 * lasts).clip(min=0)
    return Load(
        duration=duration,
        power=power,
        utility=0.6 * duration * power,
        early_disutility=rate * early,
        late_disutility=rate * late,
    )
