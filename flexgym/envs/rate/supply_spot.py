"""The RateSupplySpot task."""

from typing import Any

from flexgym.envs.common import history
from flexgym.envs.common.spot import Spot
from flexgym.envs.rate.demand import RateDemand, RateOptions


class RateSupplySpotOptions(RateOptions):
    prices: Any = history.prices_option()
    prices_published: bool = history.published_option()


class RateSupplySpot(Spot[RateSupplySpotOptions]):
    """## Description

    This task is RateSupply with real prices, which change through the day and may be negative. Buying before a service
    runs out of laxity can then save money, and no optimal policy is known. The reference is the exact least cost with
    perfect foresight, which is a bound on every policy. Model-predictive control (`mpc`) is the strongest causal
    baseline. The naive baseline is `majorization`, which would be optimal at a constant price.

    ## Actions

    The action is a purchase and a priority for each laxity, as in RateSupply.

    ## Observations

    Amounts of energy are divided by the mean demand of a step. The typical price is the median absolute price on the
    training days.

    ## Reward

    The reward is minus the cost of the energy that is bought in the step. At a negative price, the supplier is paid
    only for energy that it delivers. A unit of emergency energy costs `max(price, 0)` plus a surcharge of `premium - 1`
    times the typical price. With `reward="regret"`, the reward is [shaped](training.md#the-regret-reward) by the least
    cost of the rest of the day under perfect foresight.

    ## Episode

    An episode has the supply and the services of RateSupply, together with one real day of prices.
    """

    Options = RateSupplySpotOptions
    demand_type = RateDemand
    naive = "majorization"
