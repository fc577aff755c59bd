"""Policies for the deadline market (Bitar and Xu)."""

import numpy as np
from scipy.special import ndtr

from flexgym.baselines.tuning import tuned
from flexgym.envs.common.dispatch import Dispatch
from flexgym.envs.deadline.pricing import DeadlinePricing
from flexgym.envs.deadline.report import DeadlineReport
from flexgym.support.arrays import Matrix, Vector


def edf(task: Dispatch, observations: Matrix) -> Matrix:
    """Serve the earliest deadline first, and buy only the part of the demand due now that the supply cannot cover.

    This is the EDF policy of Bitar and Xu. At a constant firm price it has the least cost on every path of supply
    (Theorem 1).
    """
    _, supply, waiting = task.read(observations)
    return task.action(np.maximum(waiting[:, 0] - supply, 0), due=waiting[:, 0])


def due_now(task: Dispatch, observations: Matrix) -> Matrix:
    """Serve only the demand that is due now, and leave any spare supply unused."""
    _, supply, waiting = task.read(observations)
    shares = np.zeros_like(waiting)
    shares[:, 0] = 1
    return task.action(np.maximum(waiting[:, 0] - supply, 0), shares, due=waiting[:, 0])


def no_purchase(task: Dispatch, observations: Matrix) -> Matrix:
    """Serve the most urgent demand first but never buy, so that emergency energy covers every shortfall."""
    return task.action(np.zeros(len(observations)))


def truthful(task: DeadlineReport, observations: Matrix) -> Matrix:
    """Order everything at the true deadline, which is a dominant strategy under the paper's conditions (Theorem 3)."""
    return np.eye(task.action_size)[task.read(observations).deadline]


def truthful_or_nothing(task: DeadlineReport, observations: Matrix) -> Matrix:
    """Order the best amount at the true deadline, and nothing if no amount is worth that deadline's price.

    A policy can beat `truthful` merely by not buying when the price is too high. Only a lead over this baseline shows a
    gain from naming a false deadline.
    """
    state = task.read(observations)
    price = state.menu[np.arange(len(observations)), state.deadline]
    if task.options.utility == "concave":  # her marginal value falls in a straight line from twice her value to 0
        share = 1 - np.divide(price, 2 * state.value, np.ones_like(price), where=state.value > 0)
    else:
        share = state.value >= price
    return np.eye(task.action_size)[state.deadline] * share.clip(0, 1)[:, None]


def earliest(task: DeadlineReport, observations: Matrix) -> Matrix:
    """Order everything at the first deadline, as if nothing could wait."""
    return np.eye(task.action_size)[np.zeros(len(observations), int)]


def best_response(task: DeadlineReport, observations: Matrix) -> Matrix:
    """Order the bundle with the best expected payoff, whether or not it is truthful."""
    return task.best_bundles(task.read(observations), np.arange(len(observations)))


def marginal_cost(task: DeadlinePricing, observations: Matrix) -> Matrix:
    """Post each deadline's expected marginal cost under EDF, which is the menu of eq. 14 (Theorem 2)."""
    return task.action(task.menus(task.read_market(observations)))


def best_flat(task: DeadlinePricing, observations: Matrix) -> Matrix:
    """Post the same price for all deadlines: the single price that is best for this demand and forecast."""
    return marginal_cost(task, observations).mean(axis=1, keepdims=True).repeat(task.action_size, axis=1)


@tuned(0.0, 0.4, 0.3, 0.0, 1.0, 0.0, 0.5)
def tail_rule(task: DeadlinePricing, observations: Matrix, constants: Vector) -> Matrix:
    """Price each deadline from an estimate of the probability that supply falls short at that deadline or later.

    The rule estimates each step's probability of a shortfall as a normal tail of how well the mean forecast covers the
    step's demand. For a deadline, it blends the largest probability from that step on with the probability that any of
    those steps falls short, were they independent.
    """
    bias, spread, independence, own_spread, carry_over, own_bias, carried_spread = constants
    market = task.read_market(observations)
    spare = 0.0
    tails = []
    for demand, supply in zip(market.demand.T, market.forecast.T, strict=True):
        cover = np.log((spare + supply + 1e-9) / (demand + 1e-9))
        own = supply / (spare + supply + 1e-9)
        carried = np.log1p(spare / (demand + 1e-9)) * carried_spread
        width = np.abs(spread + own_spread * own + carried * (1 - own)) + 1e-3
        tails.append(ndtr((bias + own_bias * own - cover) / width))
        spare = carry_over * np.maximum(spare + supply - demand, 0)
    later = np.array(tails)[::-1]
    worst = np.maximum.accumulate(later)
    any_of_them = 1 - np.cumprod(1 - later, axis=0)
    chances = (1 - independence) * worst + independence * any_of_them
    return 2 * chances[::-1].T - 1
