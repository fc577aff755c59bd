"""Scenarios of a home's load, supply and prices, for Battery's `mpc`.

The observation has a forecast: a running mean of earlier days, or the true price where that is published. For each time
of day and each step ahead, a ridge regression on the training days corrects it from how it misses the present, and how
it has lately missed. Each scenario then adds the residuals that one training day had. Prices are regressed as they are
shown, by their inverse hyperbolic sine, which tames spikes.
"""

from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from flexgym.baselines.forecasts import evenly, narrowed
from flexgym.envs.site.battery import Battery
from flexgym.markets.site.battery import BUY, INPUTS, LOAD, SUPPLY
from flexgym.support.arrays import Array, Integers, Matrix

SCENARIOS = 12
FEATURES = 2
RIDGE = 3.0  # each weight is pulled towards 0 as if by so many more days
LARGEST_ERROR = 5.0  # in a forecast's `scale`
DAYS_FOR_BIAS = 200  # with no more training days than this, their mean error is taken for noise


class Forecast(NamedTuple):
    """The forecast in an observation, with energy in kWh and prices as shown."""

    values: Array  # (cases, steps ahead, INPUTS)
    scale: Array  # likewise. Errors are counted in this: for energy it grows with the forecast
    features: Array  # (cases, INPUTS, FEATURES): what foretells the errors


class Correction(NamedTuple):
    """How the forecasts of one time of day went wrong on training days."""

    weights: Array  # (INPUTS, FEATURES, steps ahead)
    residuals: Array  # (scenarios, steps ahead, INPUTS)


def scenarios(task: Battery, time: int, observations: Matrix) -> Array:
    """(cases, scenarios, steps ahead, INPUTS), for observations of one time of day. The present is known."""
    seen = task.observation_layout.split(observations)
    forecast = read_forecast(task, seen)
    correction = _corrections(task)[time]
    errors = _foretold(forecast, correction.weights)[:, None] + correction.residuals
    paths = forecast.values[:, None] + forecast.scale[:, None] * errors
    paths[..., :BUY] = paths[..., :BUY].clip(min=0)
    paths[..., BUY:] = narrowed(np.sinh(paths[..., BUY:]) * task.typical)
    paths[:, :, 0] = task.read_inputs(seen)[:, None]
    return paths


def read_forecast(task: Battery, seen: SimpleNamespace) -> Forecast:
    values = np.stack([seen.load_ahead, seen.supply_ahead, seen.import_price_ahead, seen.export_price_ahead], axis=2)
    present = np.stack([seen.load, seen.supply, seen.import_price, seen.export_price], axis=1)
    # A price's first entry is the true one. The running mean repeats daily, so that of this step stands a day ahead.
    missed = present - values[:, task.meter.steps]
    values[..., :BUY] = np.sinh(values[..., :BUY]) * task.unit
    scale = np.ones_like(values)
    scale[..., :BUY] = values[..., :BUY] + 0.1 * values[..., :BUY].mean(axis=1, keepdims=True)
    return Forecast(values, scale, np.stack([missed, seen.surprise], axis=2))


def _foretold(forecast: Forecast, weights: Array) -> Array:
    return np.einsum("cif,ifa->cai", forecast.features, weights)


@lru_cache(maxsize=2)
def _corrections(task: Battery) -> list[Correction]:
    """One for each time of day."""
    steps = task.meter.steps
    days = np.flatnonzero(task.runs_of(task.days.splits["train"], 3))
    days = days[days > task.days.splits["train"].argmax()]  # the first has no forecast
    if len(days) <= 2:
        return [Correction(np.zeros((INPUTS, FEATURES, task.ahead)), np.zeros((1, task.ahead, INPUTS)))] * steps

    # The ridge is set by the whole day's errors, so that a small one at night foretells little.
    world = task.training_world()
    missed = task.shown(task.inputs[days]) - world.forecasts[days, :INPUTS, :steps].mT
    ridge = (RIDGE * np.square(missed).mean(axis=(0, 1)) + 1e-6)[:, None, None] * np.eye(FEATURES)
    inputs = task.inputs.reshape(-1, INPUTS)
    corrections = []
    for time in range(steps):
        observations = task.observations_in(world, days, time)
        forecast = read_forecast(task, task.observation_layout.split(observations.astype(np.float64)))
        true = inputs[(days * steps + time)[:, None] + np.arange(task.ahead)]
        true[..., BUY:] = np.arcsinh(true[..., BUY:] / task.typical)
        corrections.append(_fit(forecast, true, ridge))
    return corrections


def _fit(forecast: Forecast, true: Array, ridge: Array) -> Correction:
    errors = np.divide(true - forecast.values, forecast.scale, np.zeros_like(true), where=forecast.scale > 0)
    errors = errors.clip(-LARGEST_ERROR, LARGEST_ERROR)
    squares = np.einsum("cif,cig->ifg", forecast.features, forecast.features)
    weights = np.linalg.solve(squares + ridge, np.einsum("cif,cai->ifa", forecast.features, errors))
    residuals = errors - _foretold(forecast, weights)
    chosen = residuals[_spanning_days(residuals * forecast.scale)]
    chosen -= chosen.mean(axis=0)
    if len(true) > DAYS_FOR_BIAS:
        chosen += residuals.mean(axis=0)
    return Correction(weights, chosen)


def _spanning_days(errors: Array) -> Integers:
    """Days at even quantiles of the error in net load over the next 24 of the 36 hours."""
    days, ahead, _ = errors.shape
    net = errors[..., LOAD] - errors[..., SUPPLY]
    order = net[:, : 2 * ahead // 3].sum(axis=1).argsort(kind="stable")
    return evenly(order, min(SCENARIOS, days))
