"""Policies for the supplier at prices that vary."""

from functools import lru_cache
from typing import Any

import numpy as np

from flexgym.baselines.spot_mpc import follow, purchase
from flexgym.baselines.tuning import ahead, ramp, tuned
from flexgym.envs.deadline.supply_markov import DeadlineSupplyMarkov
from flexgym.markets.numerics.recursion import decide
from flexgym.support.arrays import Matrix, Vector


def dp(task: DeadlineSupplyMarkov, observations: Matrix) -> Matrix:
    """Deliver the amount with the least expected cost for the rest of the day, the earliest deadline first."""
    now, state, delivered = task.read_world(observations)
    amount = decide(task.storage.moves, task.solution[0], now, state, delivered)[0]
    _, supply, waiting = task.read(observations)
    bought = purchase(task.rules, amount, supply, task.market.prices[now, state])
    return follow(task, supply, waiting, bought, amount)


@tuned(0.0, 0.1, 0.5, 0.7, 0.5, 0.8, 0.0, 0.0)
def buy_ahead(task: Any, observations: Matrix, constants: Vector) -> Matrix:
    """Buy now the energy that neither the expected supply nor a cheaper later step can provide in time.

    The rule's forecast is the mean training day, adjusted for how unusual prices and supply have lately been.
    """
    patience, softness, trend_weight, persistence, sun_trend_weight, sun_share, patience_if_dear, lasting = constants
    now, supply, waiting = task.read(observations)
    seen = task.observation_layout.split(observations)
    usual_price, usual_sun = _usual_day(task)
    lag = np.arange(task.steps)
    price = ahead(usual_price, now, np.inf)
    sun = ahead(usual_sun, now)
    if task.dated:
        so_far = (np.cumsum([usual_price, usual_sun], axis=1) / (lag + 1))[:, now.clip(max=task.steps - 1)]
        dear = seen.price_mean - so_far[0]
        bright = (seen.supply_mean * task.rules.unit - so_far[1]) / (so_far[1] + 0.05 * task.rules.unit)
    else:
        dear = seen.price_trend - 0.5
        bright = 2 * seen.supply_trend - 1
    fading = np.abs(persistence).clip(max=1) ** (lag * 24 / task.steps)
    with np.errstate(invalid="ignore"):  # past the day's end
        unusual = (seen.price_now - price[:, 0])[:, None]
        later = price + unusual * (fading + lasting * (1 - fading)) + trend_weight * dear[:, None] * (1 - fading)
        saving = seen.price_now[:, None] - later + patience + patience_if_dear * dear[:, None]
        cheaper = np.nan_to_num(ramp(saving / (abs(softness) + 1e-6))) * (lag > 0)
    sun = sun * (sun_share + sun_trend_weight * bright[:, None]).clip(min=0)
    sun[:, 0] = supply
    room = sun + cheaper * task.rules.max_purchase
    if not task.rules.rate_limited:
        return task.action((waiting - room).cumsum(axis=1).max(axis=1).clip(min=0))
    # Buy until more would not lower the shortfall of eq. 10.
    left = np.sort(np.where((lag > 0) & (lag < task.steps - now[:, None]), room, np.inf), axis=1)
    pressing = waiting.cumsum(axis=1)
    short = np.c_[0 * supply, (pressing - left).cumsum(axis=1)[:, :-1]]
    wanted = (pressing + short).max(axis=1) - short.max(axis=1)
    return task.action(np.ceil(wanted - supply - 1e-9).clip(min=0))


@lru_cache(maxsize=4)
def _usual_day(task: Any) -> tuple[Vector, Vector]:
    training = task.days.splits["train"]
    return task.spot.shown[training].mean(axis=0), task.supply[training].mean(axis=0)
