"""DeadlineMarket-v1: consumers draw their types."""

import numpy as np
from pydantic import Field

from flexgym.core.game import DrawnGame, drawn_agents, type_draws
from flexgym.envs.common import options as common
from flexgym.envs.deadline.mechanism import DeadlineMechanism, MechanismOptions, State, Types
from flexgym.markets.deadline import consumers
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Vector

QUANTITIES = (5.0, 15.0)
VALUE_RANGE = 0.5  # in firm prices


class DrawnOptions(MechanismOptions):
    n_agents: int = drawn_agents(6, most=1000)
    lowest_value: float = Field(
        1.0,
        ge=0,
        le=5,
        description="The lowest value of a kWh that a consumer can draw, divided by the firm price. Theorem 3 "
        "needs 1 or more.",
    )
    utility: consumers.Utility = Field(
        "linear",
        description="The utility function of every agent: one of those of DeadlineReport, or `staircase`, which "
        "rises in four equal stairs.",
    )


class DrawnDeadlineMarket(DrawnGame[DrawnOptions, State], DeadlineMechanism[DrawnOptions]):
    """## Description

    This game is DeadlineMarket with private types, which the consumers draw anew in each episode. Each consumer orders
    an amount for each deadline, and the supplier computes its menu of prices from the sum of the orders. Under the
    conditions of Theorem 3, ordering truthfully is a dominant strategy for price takers. When there are only a few
    agents, however, each of them can also move the menu.

    ## Actions

    Entry k is a consumer's order for delivery by step k, as a share of her quantity. A value of 0 or less orders
    nothing for that step. If the shares add up to more than 1, they are scaled down so that they add up to 1. The flow
    `misreport` measures the share of her quantity that she does not order at her true deadline.

    ## Observations

    A consumer sees only her own type. For a central critic, `state()` joins all the observations and adds the mean
    supply of each step.

    ## Reward

    A consumer's reward is her utility, averaged over the episode's paths of supply, minus her payment.

    ## Episode

    An episode is one decision for the whole day. Each consumer uniformly draws a deadline, a quantity from 5 to 15 kWh,
    and a value from `lowest_value` to `lowest_value + 0.5` times the firm price. With `price_takers`, the menu is
    computed from the expected demand instead of the orders. The paths of supply are real days that are drawn anew for
    each episode, and each path is scaled by its own lognormal factor.
    """

    Options = DrawnOptions

    def __init__(self, options: DrawnOptions) -> None:
        super().__init__(options)
        self.seat([options.utility], options.n_agents)
        self.utility = np.full(self.agents, consumers.UTILITIES.index(options.utility))
        self.reach = np.ones(self.agents)
        self.mean_quantity = sum(QUANTITIES) / 2
        needs = np.full(options.horizon, self.agents * self.mean_quantity / options.horizon)
        self.meet_demand(needs, consumers.truthful_is_dominant(options.utility, options.lowest_value, 1.0))
        self.exact_reports = options.price_takers and options.utility != "staircase"
        self.observation_bound = max(options.lowest_value + VALUE_RANGE, QUANTITIES[1] / self.mean_quantity)

    def first_types(self, size: int) -> Types:
        return Types(np.zeros((size, self.agents), np.int64), *np.zeros((2, size, self.agents)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        super().start(state, rows, day, key)
        draws = type_draws(key, self.agents, 3)
        state.types.deadline[:] = draws[..., 0] * self.action_size
        state.types.value[:] = (self.options.lowest_value + VALUE_RANGE * draws[..., 1]) * self.options.firm_price
        state.types.quantity[:] = common.spread(QUANTITIES, draws[..., 2])

    def lies(self, truth: Vector) -> Matrix:
        """She may move any part of her order to another deadline, or drop it. An earlier one can lower her price."""
        targets = np.vstack([np.eye(self.action_size)[truth < 1], 0 * truth])
        return np.vstack([truth + share * (targets - truth) for share in (0.25, 0.5, 1.0)])

    def misreports(self, types: Types, actions: Array) -> Matrix:
        return 1 - np.take_along_axis(self.bundles(actions), types.deadline[..., None], axis=2)[..., 0]
