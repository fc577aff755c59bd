"""The DeadlineSupplySpot task."""

from typing import Any

from flexgym.envs import history
from flexgym.envs.deadline_supply import DeadlineOptions, DeadlineSupply
from flexgym.envs.spot import Spot


class DeadlineSupplySpotOptions(DeadlineOptions):
    prices: Any = history.prices_option()
    prices_published: bool = history.published_option()


class DeadlineSupplySpot(Spot, DeadlineSupply):
    """## Description

    DeadlineSupply at real prices that change through the day and may be negative. Buying early can now pay, and no
    optimal policy is known. The reference is the exact cost with hindsight, which is a bound. `mpc` is the strongest
    causal baseline, and `edf`, which is optimal at a flat price, is the naive one.

    ## Actions

    Those of DeadlineSupply.

    ## Observations

    Those of DeadlineSupply. Then, for the supply and for the price: the present value, the value an hour before, and
    the mean so far. With `prices_published`, the price of each period from now follows. A price is shown as the
    inverse hyperbolic sine of its ratio to the typical price, which is the median size on training days.

    ## Reward

    Minus the cost. At a negative price only delivered energy earns. Emergency energy costs the price, or 0 if that is
    negative, plus `premium` less 1 typical prices. `regret` adds the change in the hindsight cost-to-go.

    ## Episode

    That of DeadlineSupply, with one real day of prices.
    """

    Options = DeadlineSupplySpotOptions
    naive = "edf"
