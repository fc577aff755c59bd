"""NonPreemptiveMarket-v1: loads draw their types."""

import numpy as np
from pydantic import Field

from flexgym.core.game import DrawnGame, drawn_agents, type_draws
from flexgym.envs.common import options as common
from flexgym.envs.nonpreemptive.mechanism import LoadMechanism, MechanismOptions, State, Types
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Vector
from flexgym.support.schema import Positive

LONGEST = 3 / 8  # of the day
POWERS = (2.0, 4.0)
VALUES = (0.4, 0.8)  # of a kWh
TOP_VALUE = 1.2
RATES = (2.0, 6.0)  # the disutility of a kWh for a day, at a distance of a day from her window
WINDOW = 1.5  # times her duration
CROWD = 64
DRAWS = 5


class DrawnOptions(MechanismOptions):
    n_agents: int = drawn_agents(3, most=100)
    cost_quadratic: Positive = Field(
        0.15,
        description="The coefficient a of the thermal cost is this number divided by `n_agents`, so that prices "
        "keep their size as agents are added.",
    )


class DrawnLoadMarket(DrawnGame[DrawnOptions, State], LoadMechanism[DrawnOptions]):
    """## Description

    This game is NonPreemptiveMarket with private types, which the agents draw anew in each episode. Each agent owns a
    load that cannot be paused, and declares her utility and her disutilities to the paper's mechanism, FLEX-SCHED.
    Truthful declarations give the greatest welfare. They are a best response for price takers whose flexibility is
    metered.

    ## Actions

    The actions are scaled so that a load is served when its actions are near 0, which gives a new learner a signal. The
    entry `utility` declares 0 at -1, and 1.2 for each kWh of her load at 1. An entry of `early` or `late` declares no
    disutility at 0 or less. Above 0, the declared disutility grows with the square of the entry, and reaches `6 /
    horizon` for each kWh of her load at 1.

    The flow `misreport` is the sum of the absolute differences between her declared and her true amounts, divided by
    the sum of the true amounts.

    ## Observations

    An agent sees only her own type. For a central critic, `state()` joins all the observations and adds the renewable
    output.

    ## Reward

    An agent's reward is her true utility, minus her true disutility, minus her net payment, as in NonPreemptiveMarket.

    ## Episode

    An episode is one decision for a real day of supply. Each agent uniformly draws a duration of up to three eighths of
    the day, a power from 2 to 4, a value from 0.4 to 0.8 for each kWh, and the start of a window that is 1.5 times as
    long as her run. Outside the window her disutility rises linearly, at a slope that she also draws. With
    `price_takers`, the prices are set by a crowd of 64 loads that is drawn once.
    """

    Options = DrawnOptions

    def __init__(self, options: DrawnOptions) -> None:
        super().__init__(options)
        self.seat([options.horizon], options.n_agents)
        crowd = self._drawn(type_draws(np.zeros(1, np.uint64), CROWD, DRAWS))
        share = self.agents / CROWD
        crowd = Types(crowd.duration, share * crowd.power, share * crowd.true)
        self.open_market(crowd, POWERS[1], options.cost_quadratic / self.agents)

    def first_types(self, size: int) -> Types:
        return self._drawn(np.zeros((size, self.agents, DRAWS)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        super().start(state, rows, day, key)
        for table, drawn in zip(state.types, self._drawn(type_draws(key, self.agents, DRAWS)), strict=True):
            table[:] = drawn

    def _drawn(self, draws: Array) -> Types:
        steps = self.options.horizon
        length, strength, keenness, place, slope = np.split(draws, DRAWS, axis=-1)
        duration = 1 + (length * max(round(LONGEST * steps), 1)).astype(np.int64)
        power = common.spread(POWERS, strength)
        window = WINDOW * duration / steps
        opens = place * (1 - window).clip(min=0)
        time = np.arange(steps) / steps
        rate = common.spread(RATES, slope) / steps
        early = rate * (opens - time).clip(min=0)
        late = rate * (time - opens - window).clip(min=0)
        true = duration * power * np.concatenate([common.spread(VALUES, keenness), early, late], axis=-1)
        return Types(duration[..., 0].copy(), power[..., 0].copy(), true)

    def _top(self, types: Types) -> Array:
        """What an action of 1 declares."""
        steps = self.options.horizon
        return (types.duration * types.power)[..., None] * np.r_[TOP_VALUE, np.full(2 * steps, RATES[1] / steps)]

    def declared(self, types: Types, actions: Array) -> Array:
        shares = actions.clip(min=0) ** 2
        shares[..., 0] = (actions[..., 0] + 1) / 2
        return shares * self._top(types)

    def true_actions(self, types: Types) -> Array:
        shares = types.true / self._top(types)
        actions = np.sqrt(shares)
        actions[..., 0] = 2 * shares[..., 0] - 1
        return actions

    def lies(self, truth: Vector) -> Matrix:
        """Less utility, other slopes, and the most disutility wherever she has any."""
        shaded = [np.r_[share * (truth[0] + 1) - 1, truth[1:]] for share in (0.5, 0.7, 0.85)]
        sloped = [np.r_[truth[0], factor * truth[1:]] for factor in (0, 0.7, 1.4)]
        return np.array([*shaded, *sloped, np.r_[1, truth[1:] > 0]]).clip(-1, 1)

    def misreports(self, types: Types, actions: Array) -> Matrix:
        return np.abs(self.declared(types, actions) - types.true).sum(axis=2) / types.true.sum(axis=2)
