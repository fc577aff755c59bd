"""Policies for a home battery."""

from functools import lru_cache
from typing import Any

import numpy as np

from flexgym.baselines.tuning import ramp, tuned
from flexgym.envs.site.home import Home
from flexgym.markets.site.battery import BUY, LOAD, SELL, SUPPLY
from flexgym.support.arrays import Matrix, Vector

LEAN = 1e-3


def self_consumption(task: Home, observations: Matrix) -> Matrix:
    """Store spare supply and cover any shortfall, as far as the battery can."""
    inputs = task.read_inputs(task.observation_layout.split(observations))
    return task.action(inputs[:, SUPPLY] - inputs[:, LOAD])


def idle(task: Home, observations: Matrix) -> Matrix:
    """Leave the battery alone, as if there were none."""
    return np.zeros((len(observations), 1))


@tuned(0.0, 0.15, 0.5, 0.7, 0.3, 0.8, 0.5, 0.0)
def rule(task: Any, observations: Matrix, constants: Vector) -> Matrix:
    """Store the energy that the dearer hours ahead will need, unless cheaper hours or the sun will supply it first.

    The rule's forecast is the mean training day, adjusted for how unusual prices and supply have lately been.
    """
    markup, softness, trend_weight, persistence, lasting, sun_share, sun_trend_weight, softness_ahead = constants
    seen = task.observation_layout.split(observations)
    store = task.store
    inputs = task.read_inputs(seen)
    time = task.read_time(seen)
    level = seen.level * store.capacity
    dear, bright, left = task.read_mood(seen)

    # A guess at the next day: the usual one, moved by how unusual the present is.
    usual, shown = _usual_day(task)
    lag = np.arange(1, task.meter.steps + 1)
    later = (time[:, None] + lag) % task.meter.steps
    fading = min(abs(persistence), 1) ** (lag * task.rules.hours)
    unusual = (seen.import_price - shown[time])[:, None]
    shift = unusual * (fading + lasting * (1 - fading)) + trend_weight * dear[:, None] * (1 - fading)
    buy = np.sinh(shown[later] + shift + markup) * task.typical
    sell = usual[later, SELL]
    if np.ptp(usual[:, SELL]) > 0:
        sell = sell + (buy - usual[later, BUY])
    sun = usual[later, SUPPLY] * (sun_share + sun_trend_weight * bright[:, None]).clip(min=0)
    spare = (sun - usual[later, LOAD]).clip(-store.power, store.power)
    shortfall = (-spare).clip(min=0)
    surplus = spare.clip(min=0)
    width = task.typical * (abs(softness) + abs(softness_ahead) * (1 - fading)) + 1e-12
    inward = store.charge_efficiency
    outward = store.discharge_efficiency

    def room_up_to(worth: Vector) -> Vector:
        """From the present level to the one at which a stored kWh is worth so much."""
        worth = worth[:, None]
        for_the_home = shortfall * ramp((buy * outward - worth) / width)
        for_export = (store.power - shortfall) * ramp((sell * outward - worth) / width)
        from_the_sun = surplus * ramp((worth - sell / inward) / width)
        from_the_grid = (store.power - surplus) * ramp((worth - buy / inward) / width)
        change = (for_the_home + for_export) / outward - (from_the_sun + from_the_grid) * inward
        need = (change * (lag < left[:, None])).cumsum(axis=1)
        before_full = np.minimum.accumulate(need, axis=1) > -store.capacity
        return np.where(before_full, need, 0).max(axis=1).clip(0, store.capacity) - level

    net = inputs[:, SUPPLY] - inputs[:, LOAD]
    to_buy = room_up_to(inputs[:, BUY] * (1 / inward)) / inward
    to_store = room_up_to(inputs[:, SELL] * (1 / inward)) / inward
    to_use = -room_up_to(inputs[:, BUY] * outward) * outward
    to_sell = -room_up_to(inputs[:, SELL] * outward) * outward
    charge = np.maximum(to_buy, np.minimum(to_store, net)).clip(min=0)
    discharge = np.maximum(to_sell, np.minimum(to_use, -net)).clip(min=0)
    return task.action(under_peak(task, seen, charge - discharge))


def under_peak(task: Home, seen: Any, flows: Vector) -> Vector:
    """Where the peak is charged, charging never raises it."""
    if task.rules.peak_charge == 0:
        return flows
    inputs = task.read_inputs(seen)
    return np.minimum(flows, (seen.peak * task.unit + inputs[:, SUPPLY] - inputs[:, LOAD]).clip(min=0))


@lru_cache(maxsize=4)
def _usual_day(task: Home) -> tuple[Matrix, Vector]:
    """The inputs of the usual day, whose import price is the mean of those that are shown; and that mean."""
    training = task.inputs[task.days.splits["train"]]
    usual = training.mean(axis=0)
    shown = task.shown(training).mean(axis=0)
    usual[:, BUY:] = task.unshown(shown)[:, BUY:]
    return usual, shown[:, BUY]
