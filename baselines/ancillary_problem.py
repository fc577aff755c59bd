"""The policies of the ancillary market on a user's own problem, where an action picks the demand."""

from functools import lru_cache

import numpy as np

from flexgym.envs.ancillary.own_pricing import OwnAncillaryPricing
from flexgym.markets.ancillary.problem import Grid, refined_grid
from flexgym.markets.ancillary.recursion import DEMAND, PRICE, UTILITY
from flexgym.support.arrays import Matrix

FLAT_PRICES = 801  # so many are tried


def ramp_pricing(task: OwnAncillaryPricing, observations: Matrix) -> Matrix:
    """Post p + w + E[q], the price of the dynamic oblivious equilibrium, which maximises welfare (Theorem 2)."""
    return _follow(task, task.optimum, observations)


def marginal_cost(task: OwnAncillaryPricing, observations: Matrix) -> Matrix:
    """Post p + w, the present marginal cost of energy and of the ramp."""
    return _follow(task, _without_q(task), observations)


def best_flat(task: OwnAncillaryPricing, observations: Matrix) -> Matrix:
    """Post at every step the one price that has the greatest expected welfare."""
    step, weather, _ = task.read(observations)
    return task.action(step, weather, _flat_demand(task)[step, weather])


def _follow(task: OwnAncillaryPricing, grid: Grid, observations: Matrix) -> Matrix:
    step, weather, last_net = task.read(observations)
    return task.action(step, weather, task.outcomes(grid, step, weather, last_net)[0])


@lru_cache(maxsize=4)
def _without_q(task: OwnAncillaryPricing) -> Grid:
    return refined_grid(task.market, with_q=False)


@lru_cache(maxsize=4)
def _flat_demand(task: OwnAncillaryPricing) -> Matrix:
    """(steps, weather states): the demand at the best flat price."""
    market = task.market
    curves = task.world.curves
    prices = np.linspace(0, market.top_value, FLAT_PRICES)
    demand = np.zeros((*market.residual_load.shape, len(prices)))
    gains = np.zeros_like(demand)
    for step, weather in np.ndindex(market.residual_load.shape):
        curve = curves[step, weather % curves.shape[1]]
        own = demand[step, weather] = np.interp(-prices, -curve[PRICE], curve[DEMAND])
        corner = (np.searchsorted(curve[DEMAND], own, side="right") - 1).clip(min=0)
        beyond = (own - curve[DEMAND, corner]) * (curve[PRICE, corner] + prices) / 2
        gains[step, weather] = curve[UTILITY, corner] + beyond

    net = demand + market.residual_load[..., None]
    welfare = np.zeros(len(prices))
    before = np.full_like(net[0], market.initial_net_demand)
    moves = np.diag(task.chain.first)  # the chance of each pair of the weather before and the weather now
    for step in range(task.steps):
        chances = moves.sum(axis=0)
        rise = net[step] - before[:, None]
        welfare += chances @ (gains[step] - market.costs.quadratic * net[step].clip(min=0) ** 2)
        welfare -= np.tensordot(moves, market.ramp_prices(rise) * rise / 2)
        before = net[step]
        moves = chances[:, None] * market.transition
    return demand[..., welfare.argmax()]
