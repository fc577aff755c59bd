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

    RateSupply at real prices that change through the day and may be negative. Buying early can now pay, and no
    optimal policy is known. The reference is the exact cost with perfect foresight, which is a bound. Model predictive
    control (`mpc`) is the strongest causal baseline, and `majorization`, optimal at a flat price, is the naive one.

    ## Actions

    Those of RateSupply.

    ## Observations

    Energy is divided by the mean demand of a step. The typical price is the median absolute price on training days.

    ## Reward

    Minus the cost. At a negative price only delivered energy earns. Emergency energy costs the price, or 0 if that is
    negative, plus a surcharge of (`premium` - 1) times the typical price. `regret` is potential-based shaping: it adds
    the fall in the cost-to-go under perfect foresight.

    ## Episode

    That of RateSupply, with one real day of prices.
    """

    Options = RateSupplySpotOptions
    demand_type = RateDemand
    naive = "majorization"
