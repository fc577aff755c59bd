"""Policies for the deadline market that clears as consumers arrive."""

import numpy as np
from scipy.special import ndtr

from flexgym.baselines.tuning import ahead, tuned
from flexgym.envs.deadline.arrivals import DeadlineArrivals
from flexgym.markets.deadline.arrivals import best_prices, marginal_costs
from flexgym.support.arrays import Matrix, Vector


def dp(task: DeadlineArrivals, observations: Matrix) -> Matrix:
    """Price each deadline from its opportunity cost: the fall in the optimal value if one more unit is sold for it."""
    period, offer, state, backlog = task.read(observations)
    costs = marginal_costs(task.values, task.backlogs, period, offer, state, task.backlogs.row_of(backlog))
    return task.action(best_prices(task.market, costs))


def best_flat(task: DeadlineArrivals, observations: Matrix) -> Matrix:
    """Post one price for all deadlines and all days: the price with the best expected return."""
    return task.action(np.full((len(observations), task.action_size), task.flat_price))


@tuned(0.5, 1.0, 1.0, 0.5, 0.5, 0.0, 0.5, 0.0)
def rule(task: DeadlineArrivals, observations: Matrix, constants: Vector) -> Matrix:
    """Price each deadline from the probability that supply will fall short at that deadline or later.

    The rule estimates the probability with a normal distribution. Its mean is the backlog plus the usual sales until
    the deadline, minus the usual supply until then, which is adjusted for the present weather.
    """
    sales, sales_spread, sun_spread, sun_share, sun_now_weight, sun_trend_weight, later_offers, far_sales = constants
    period, offer, state, backlog = task.read(observations)
    market = task.market
    lag = np.arange(task.action_size)
    usual = task.chain.factors[0].usual
    sun = ahead(usual, period)[:, lag]
    bright = (market.supply[period, state] + 0.5) / (sun[:, 0] + 0.5)
    trend = task.observation_layout.split(observations).supply_trend - 0.5
    sun = sun * (sun_share + sun_now_weight * bright + sun_trend_weight * trend).clip(min=0)[:, None]
    sun[:, 0] = market.supply[period, state]
    offers = np.where(lag > 0, market.offers * later_offers, market.offers - offer[:, None] - 1)
    arrivals = offers * ahead(market.arrival[:, 0], period)[:, lag]
    coming = arrivals.cumsum(axis=1) * (sales + far_sales * (lag + 1) / len(lag))
    short = (backlog - sun).cumsum(axis=1) + coming + 0.5
    variance = sales_spread**2 * (coming + 1e-3).clip(min=1e-3) + sun_spread**2 * lag
    chance = ndtr(short / np.sqrt(variance))
    worst_from_then = np.maximum.accumulate(chance[:, ::-1], axis=1)[:, ::-1]
    return task.action(best_prices(market, market.firm_price * worst_from_then))
