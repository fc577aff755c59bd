"""Policies for BatteryMarkov that know its chain: the optimum, and certainty-equivalent model-predictive control."""

from functools import lru_cache

import numpy as np

from flexgym.baselines.battery import LEAN
from flexgym.envs.site.battery_markov import BatteryMarkov
from flexgym.markets.numerics.piecewise import X, Y
from flexgym.markets.numerics.recursion import Curves, append, curve_at, decide, no_curves, recurse
from flexgym.markets.site import battery
from flexgym.markets.site.battery import BUY, Store
from flexgym.support.arrays import Array, Matrix
from flexgym.support.compiled.jit import kernel

PLAN_HOURS = 36


def dp(task: BatteryMarkov, observations: Matrix) -> Matrix:
    """Move to the state of charge with the least expected cost for the rest of the episode."""
    storage, later, _ = task.solution
    return task.action(battery.flows_of(task.store, decide(storage.moves, later, *task.read(observations))[0]))


def mean_mpc(task: BatteryMarkov, observations: Matrix) -> Matrix:
    """Plan the next 36 hours on the chain's exact mean forecasts, and take the first step."""
    now, state, level = task.read(observations)
    changes = np.zeros(len(observations))
    for step in np.unique(now).tolist():
        rows = now == step
        length = min(task.steps - step, round(PLAN_HOURS / task.rules.hours))
        moves, later = _mean_plans(task, task.world.time[step], length)
        changes[rows] = decide(moves, later, 0 * now[rows], state[rows], level[rows])[0]
    return task.action(battery.flows_of(task.store, changes))


@lru_cache(maxsize=1024)
def _mean_plans(task: BatteryMarkov, time: int, length: int) -> tuple[Curves, Curves]:
    means = task.chain.forecasts(task.world.inputs, time, length)
    return battery.step_curves(task.store, means[:1], np.full(1, np.inf)), _after_first(
        task.store, means.transpose(1, 0, 2).copy()
    )


@kernel
def _after_first(store: Store, paths: Array) -> Curves:
    """For each path of inputs: the least cost after its first step. Among equal plans, a fuller battery is safer."""
    curves = no_curves(1, len(paths))
    used = 0
    for index in range(len(paths)):
        inputs = paths[index]
        later = recurse(
            battery.known(store, inputs, np.full(len(inputs), np.inf), 0.0), battery.rounding(store, inputs)
        )[0]
        curve = curve_at(later, 0, 0)
        curve[:, Y] -= LEAN * np.abs(inputs[:, BUY]).mean() * curve[:, X]
        curves, used = append(curves, used, 0, index, curve)
    return curves
