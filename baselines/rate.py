"""Policies for rate-constrained services (Nayyar, Negrete-Pincetic, Poolla and Varaiya)."""

import numpy as np

from flexgym.baselines.tuning import tuned
from flexgym.envs.common.dispatch import Dispatch
from flexgym.envs.rate.forward import RateForward
from flexgym.markets.rate.forward import Planner, rounded
from flexgym.support.arrays import Matrix, Vector


def majorization(task: Dispatch, observations: Matrix) -> Matrix:
    """Serve the least laxity first (Theorem 2), and buy the least that keeps the supply adequate (eq. 16, Theorem 3).

    This is the purchase policy `g*` of Nayyar, Negrete-Pincetic, Poolla and Varaiya. A supply is adequate if it can
    serve all the services, which Theorem 1 states as a condition of majorization. When the least laxity is served
    first, only one part of that condition can fail in a step: the services with no laxity left must be served. The
    policy therefore buys the energy that those services lack, and buys nothing ahead of time.
    """
    _, supply, waiting = task.read(observations)
    without_laxity = waiting[:, 0]
    return task.action(np.maximum(without_laxity - supply, 0), due=without_laxity)


def even(task: Dispatch, observations: Matrix) -> Matrix:
    """Spread every service evenly over the steps left, whatever the supply."""
    now, supply, waiting = task.read(observations)
    left = np.maximum(task.steps - now, 1)[:, None]
    wanted = (waiting * np.clip(1 - np.arange(task.steps) / left, 0, 1)).cumsum(axis=1)
    served = np.diff(np.floor(wanted + 0.5), axis=1, prepend=0)  # whole units that keep the total
    return task.action(np.maximum(served.sum(axis=1) - supply, 0), served / np.maximum(waiting, 1))


def convex_plan(task: RateForward, observations: Matrix) -> Matrix:
    """Solve the convex program of Theorem 4. With the option `whole`, round the solution by eqs. 23 and 24."""
    return _plans(task, observations, task.errors)


def best_plan(task: RateForward, observations: Matrix) -> Matrix:
    """Play the integer optimum if the option `whole` is set, and otherwise play as `convex_plan` does."""
    markets = (task.read(observation, task.errors) for observation in observations)
    return np.array([task.action(market, task.best_plan(market)) for market in markets])


def mean_plan(task: RateForward, observations: Matrix) -> Matrix:
    """Plan as if the mean forecast were certain to come true."""
    return _plans(task, observations, task.errors.mean(axis=0, keepdims=True))


@tuned(0.75, 0.2)
def shaded_plan(task: RateForward, observations: Matrix, constants: Vector) -> Matrix:
    """Plan for two equally likely days of supply, each a fixed multiple of the mean forecast."""
    share, gap = constants
    return _plans(task, observations, np.abs([[share - gap / 2], [share + gap / 2]]))


def _plans(task: RateForward, observations: Matrix, errors: Matrix) -> Matrix:
    markets = (task.read(observation, errors) for observation in observations)
    plans = ((market, Planner(market).relaxed()) for market in markets)
    return np.array([task.action(market, rounded(plan) if task.options.whole else plan) for market, plan in plans])
