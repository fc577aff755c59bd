"""Scenarios of supply and prices for the `mpc` of the Spot tasks and of ChargingLot, and what all scenarios share.

For each step of the day, a linear regression on the training days forecasts the rest of a series from its present
value, that of an hour before, and its mean so far. Each scenario then adds the residuals that one training day had.
Prices are regressed as they are shown, by their inverse hyperbolic sine, which tames spikes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flexgym.envs.common.history import RECENT
from flexgym.envs.common.spot import Spot
from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.envs.site.meter import followed
from flexgym.support.arrays import Array, Integers, Matrix

RIDGE = 1e-4  # of a feature's sum of squares
PRICE_SPREAD = 0.5  # see `narrowed`


class Futures(NamedTuple):
    """Each is (cases, scenarios, steps from the present on). The present is known."""

    supply: Array  # kWh a step
    prices: Array


class Forecaster:
    """The rest of one series as a linear function of its recent values, plus residuals that real training days had."""

    def __init__(self, known: Array, scenarios: int, next_days: Matrix | None = None) -> None:
        """With the day after each, forecasts reach a whole day ahead. Those are for a backtest, and may be few."""
        shrink = RIDGE if next_days is None else max(RIDGE, 4 / len(known) ** 2)
        self.weights = []
        self.residuals = []
        for step in range(known.shape[1] - 1):
            features = _with_intercept(known[:, step])
            later = known[:, step:-1, 0]
            if next_days is not None:
                later = np.hstack([later, next_days[:, :step]])
            ridge = shrink * np.square(features).sum(axis=0) + 1e-12
            ridge[-1] = 0.0  # the intercept is free
            weights = np.linalg.solve(features.T @ features + np.diag(ridge), features.T @ later)
            residuals = later - features @ weights
            chosen = residuals[evenly(residuals.sum(axis=1).argsort(), scenarios)]
            self.weights.append(weights)
            self.residuals.append(chosen - chosen.mean(axis=0))

    def scenarios(self, step: int, recent: Matrix) -> Array:
        """(cases, scenarios, steps from the present on), from the lowest residuals to the highest."""
        # A matrix product would round by the size of the batch.
        forecast = (_with_intercept(recent)[:, :, None] * self.weights[step]).sum(axis=1)
        paths = forecast[:, None] + self.residuals[step]
        paths[:, :, 0] = recent[:, :1]
        return paths


def futures(task: Spot | ChargingLot, step: int, observations: Matrix, scenarios: int) -> Futures:
    """For observations of one step. Prices that are published are the true ones."""
    supply_model, price_model = _forecasters(task, scenarios)
    recent_supply, recent_prices = read_recent(task, observations)
    shown = price_model.scenarios(step, recent_prices)
    # Both series are ordered by their residuals. Mixing the order keeps high supply from always meeting high prices.
    stride = scenarios // 2 | 1
    shown = shown[:, (np.arange(scenarios) * stride + 1) % scenarios]
    if task.spot.ahead:
        published = shown.shape[2]
        if isinstance(task, ChargingLot):
            published = min(task.until[step] - step, published)
        shown[..., :published] = task.observation_layout.split(observations).price_ahead[:, None, :published]
    unit = task.unit if isinstance(task, ChargingLot) else task.rules.unit
    supply = supply_model.scenarios(step, recent_supply).clip(min=0) * unit
    return Futures(supply, np.ascontiguousarray(task.spot.money(shown)))


def read_recent(task: Spot | ChargingLot, observations: Matrix) -> tuple[Matrix, Matrix]:
    """The features of the supply's regression, and those of the price's."""
    seen = task.observation_layout.split(observations)
    supply = np.column_stack([seen.supply_now, seen.supply_before, seen.supply_mean])
    prices = np.column_stack([seen.price_now, seen.price_before, seen.price_mean])
    return supply, prices


def narrowed(prices: Array) -> Array:
    """Draw scenarios of prices, on axis 1, towards their mean.

    The plan of each scenario foresees its prices, and picks the very cheapest steps. So the mean cost of such plans
    makes waiting look better than it is. A plan on the mean prices errs the other way, and half way did best on
    validation days.
    """
    mean = prices.mean(axis=1, keepdims=True)
    return mean + PRICE_SPREAD * (prices - mean)


def evenly(ordered: Integers, count: int) -> Integers:
    """So many of the entries, at even quantiles. They repeat if there are too few."""
    return ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)]


@lru_cache(maxsize=4)
def _forecasters(task: Spot | ChargingLot, scenarios: int) -> tuple[Forecaster, Forecaster]:
    """Of the supply, and of the prices."""
    rows = np.flatnonzero(task.days.splits["train"])

    def fit(known: Array) -> Forecaster:
        if not (isinstance(task, ChargingLot) and task.rolling):
            return Forecaster(known[rows], scenarios)
        next_rows = rows + followed(task.days.dates[rows])
        return Forecaster(known[rows], scenarios, known[next_rows, :-1, 0])

    return fit(task.known[..., :RECENT]), fit(task.known[..., RECENT:])


def _with_intercept(values: Matrix) -> Matrix:
    return np.column_stack([values, np.ones(len(values))])
