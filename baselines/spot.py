"""Policies for the supplier at prices that vary."""

import numpy as np

from flexgym.arrays import Array, Matrix
from flexgym.baselines.deadline import due_now, edf, no_purchase
from flexgym.baselines.forecasts import futures
from flexgym.baselines.rate import even, majorization
from flexgym.envs.common.dispatch import Rules
from flexgym.envs.common.spot import BOUGHT, Spot, best_plan
from flexgym.jit import kernel

__all__ = ["due_now", "edf", "even", "majorization", "mpc", "no_purchase"]

SCENARIOS = 16


def mpc(task: Spot, observations: Matrix) -> Matrix:
    """Plan the rest of the day in each scenario of supply and prices, and take the median first step."""
    now, supply, waiting = task.read(observations)
    first = np.zeros((len(now), 2))
    for step in np.unique(now[now < task.steps]).tolist():
        rows = now == step
        supplies, prices = futures(task, step, observations[rows], task.rules.unit, SCENARIOS)
        supplies = np.rint(supplies) if task.rules.rate_limited else supplies
        first[rows] = np.median(_first_steps(task.rules, waiting[rows], supplies, prices), axis=1)
    return follow(task, supply, waiting, *first.T)


def follow(task: Spot, supply: Array, waiting: Matrix, bought: Array, delivered: Array) -> Matrix:
    """The action that buys and delivers so much, the least slack first."""
    if task.rules.rate_limited:
        bought, delivered = np.ceil(bought), np.ceil(delivered)
    shares = (delivered[:, None] - (waiting.cumsum(axis=1) - waiting)) / np.maximum(waiting, 1e-300)
    emergency = (delivered - supply - bought).clip(min=0)  # in a spike, the purchase may be kept for later classes
    shares[:, 0] = 1 - emergency / np.maximum(waiting[:, 0], 1e-300)
    return task.action(bought, shares.clip(0, 1))


@kernel
def _first_steps(rules: Rules, waiting: Matrix, supplies: Array, prices: Array) -> Array:
    first = np.zeros((len(waiting), supplies.shape[1], 2))
    for row in range(len(waiting)):
        for scenario in range(supplies.shape[1]):
            taken = best_plan(rules, waiting[row], supplies[row, scenario], prices[row, scenario]).taken[0]
            first[row, scenario, 0], first[row, scenario, 1] = taken[BOUGHT], taken.sum()
    return first
