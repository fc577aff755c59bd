"""Model-predictive control for the supplier at prices that vary.

With deadlines, all that a step leaves behind is the energy delivered so far. So each scenario gives the least cost to
come as a curve in that energy, and `mpc` delivers the amount whose mean cost over the scenarios is least. This is a
two-stage stochastic program. It does not plan to use emergency energy.

Rate-limited services leave more than one number behind. There each scenario is planned whole, as a minimum-cost flow,
and `mpc` takes the median of the first steps.
"""

from functools import lru_cache

import numpy as np

from flexgym.baselines.forecasts import Futures, futures, narrowed
from flexgym.envs.common.dispatch import Dispatch, Rules
from flexgym.envs.common.spot import BOUGHT, Spot, best_plan
from flexgym.envs.deadline.supply_markov import DeadlineSupplyMarkov
from flexgym.markets.numerics.piecewise import X, Y, best_move, least_sum, through
from flexgym.markets.numerics.recursion import mean_curves
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import kernel

DEADLINE_SCENARIOS = 32
RATE_SCENARIOS = 16
TIE_BREAK = 1e-5  # of the mean price: above the rounding of float32 observations, and below any real difference
ROOM = 1 + 1e-9  # on later purchases, so that rounding never leaves the largest class without a plan


def deadline_mpc(task: Spot, observations: Matrix) -> Matrix:
    """Plan the rest of the day in 32 scenarios of supply and prices, and deliver the amount of least mean cost."""
    now, supply, waiting = task.read(observations)
    first = np.zeros((len(now), 2))
    for step in np.unique(now[now < task.steps]).tolist():
        rows = now == step
        future = futures(task, step, observations[rows], DEADLINE_SCENARIOS)
        first[rows] = _two_stage(task.rules, waiting[rows], future)
    return follow(task, supply, waiting, *first.T)


def markov_mpc(task: DeadlineSupplyMarkov, observations: Matrix) -> Matrix:
    """Plan the rest of the day on 32 paths of the chain, and deliver the amount of least mean cost."""
    now, state, _ = task.read_world(observations)
    _, supply, waiting = task.read(observations)
    first = np.zeros((len(now), 2))
    for step in np.unique(now).tolist():
        rows = now == step
        first[rows] = _two_stage(task.rules, waiting[rows], chain_futures(task, step, state[rows]))
    return follow(task, supply, waiting, *first.T)


def rate_mpc(task: Spot, observations: Matrix) -> Matrix:
    """Plan the rest of the day in 16 scenarios of supply and prices, and take the median first step."""
    now, supply, waiting = task.read(observations)
    first = np.zeros((len(now), 2))
    for step in np.unique(now[now < task.steps]).tolist():
        rows = now == step
        future = futures(task, step, observations[rows], RATE_SCENARIOS)
        first[rows] = np.median(_first_steps(task.rules, waiting[rows], np.rint(future.supply), future.prices), axis=1)
    return follow(task, supply, waiting, *first.T)


def follow(task: Dispatch, supply: Array, waiting: Matrix, bought: Array, delivered: Array) -> Matrix:
    """The action that buys and delivers so much, the least slack first."""
    if task.rules.rate_limited:
        bought = np.ceil(bought)
        delivered = np.ceil(delivered)
    more_pressing = waiting.cumsum(axis=1) - waiting
    shares = (delivered[:, None] - more_pressing) / np.maximum(waiting, 1e-300)
    emergency = (delivered - supply - bought).clip(min=0)  # in a spike, the purchase may be kept for later classes
    shares[:, 0] = 1 - emergency / np.maximum(waiting[:, 0], 1e-300)
    return task.action(bought, shares.clip(0, 1))


def purchase(rules: Rules, delivered: Vector, supply: Vector, price: Vector) -> Vector:
    """What to buy for a delivery. The free supply goes first, unless the price is negative."""
    free = np.where(price >= 0, supply, 0.0)
    return (delivered - free).clip(0, rules.max_purchase)


def chain_futures(task: DeadlineSupplyMarkov, step: int, state: Integers) -> Futures:
    """Paths of the chain from each state, shifted so that their mean is the chain's exact one."""
    distinct, index = np.unique(state, return_inverse=True)
    steps = np.arange(step, task.steps)
    paths = _chain_paths(task.chain.transition, step, distinct, _chances(task.steps))

    def along_paths(table: Matrix, means: Array) -> Array:
        drawn = table[steps, paths]
        return (means.T[distinct, None] + drawn - drawn.mean(axis=1, keepdims=True))[index]

    mean_supply, mean_prices = _chain_means(task, step)
    supply = along_paths(task.market.supply, mean_supply)
    return Futures(supply.clip(min=0), along_paths(task.market.prices, mean_prices))


@lru_cache(maxsize=128)
def _chain_means(task: DeadlineSupplyMarkov, step: int) -> tuple[Array, Array]:
    length = task.steps - step
    return task.chain.forecasts(task.market.supply, step, length), task.chain.forecasts(
        task.market.prices, step, length
    )


@lru_cache(maxsize=4)
def _chances(steps: int) -> Matrix:
    """(steps, scenarios): a fixed Latin hypercube sample. Each step has all the even quantiles, in its own order."""
    ranks = np.random.RandomState(0).random((steps, DEADLINE_SCENARIOS)).argsort(axis=1)  # its stream never changes
    return (ranks + 0.5) / DEADLINE_SCENARIOS


@kernel
def _chain_paths(transition: Array, step: int, states: Integers, chances: Matrix) -> Array:
    steps, scenarios = chances.shape
    paths = np.empty((len(states), scenarios, steps - step), np.int64)
    for case in range(len(states)):
        for scenario in range(scenarios):
            path = paths[case, scenario]
            path[0] = states[case]
            for ahead in range(1, len(path)):
                odds = transition[step + ahead - 1, path[ahead - 1]]
                state = 0
                below = odds[0]
                while below < chances[step + ahead, scenario] and state < len(odds) - 1:
                    state += 1
                    below += odds[state]
                path[ahead] = state
    return paths


def _two_stage(rules: Rules, waiting: Matrix, future: Futures) -> Matrix:
    """For each case: the energy to buy now, and that to deliver."""
    due = waiting.clip(0, rules.max_purchase).cumsum(axis=1)
    supply = np.ascontiguousarray(future.supply)
    prices = np.ascontiguousarray(narrowed(future.prices))
    ties = TIE_BREAK * (np.abs(prices).mean(axis=(1, 2)) + 1e-9)
    delivered = _best_deliveries(rules.max_purchase, due, supply, prices, ties)
    return np.column_stack([purchase(rules, delivered, supply[:, 0, 0], prices[:, 0, 0]), delivered])


@kernel
def _best_deliveries(most: float, due: Matrix, supply: Array, prices: Array, ties: Vector) -> Vector:
    """`due` is the energy that must be delivered by the end of each step, and `most` the largest purchase."""
    cases, scenarios, steps = supply.shape
    delivered = np.zeros(cases)
    for case in range(cases):
        if due[case, steps - 1] == 0:
            continue
        curves = [_cost_to_come(most, due[case], supply[case, one], prices[case, one]) for one in range(scenarios)]
        later = mean_curves(curves, np.full((1, scenarios), 1 / scenarios))[0].copy()
        # Among equal plans: deliver what is free, and buy no sooner than need be.
        for corner in range(len(later)):
            later[corner, Y] -= ties[case] * later[corner, X]
        present = _delivery_cost(most, supply[case, 0, 0], prices[case, 0, 0] + 2 * ties[case])
        delivered[case] = best_move(present, later, 0.0)[0]
    return delivered


@kernel
def _cost_to_come(most: float, due: Vector, supply: Vector, prices: Vector) -> Matrix:
    """The least cost after the first step, as a curve in the energy that the first step delivers."""
    total = due[len(supply) - 1]
    later = np.zeros((1, 2))
    later[0, X] = total
    for step in range(len(supply) - 1, 0, -1):
        later = least_sum(_delivery_cost(ROOM * most, supply[step], prices[step]), later, due[step - 1], total)
    return later


@kernel
def _delivery_cost(most: float, free: float, price: float) -> Matrix:
    """One step's cost, as a curve in the energy that it delivers from the cheaper source first."""
    amounts = np.array([0.0, most if price < 0 else free, free + most])
    return through(amounts, np.array([0.0, min(price, 0.0) * most, price * most]))


@kernel
def _first_steps(rules: Rules, waiting: Matrix, supply: Array, prices: Array) -> Array:
    """(cases, scenarios, 2): what each scenario's best plan buys now, and what it delivers."""
    first = np.zeros((len(waiting), supply.shape[1], 2))
    for case in range(len(waiting)):
        for scenario in range(supply.shape[1]):
            taken = best_plan(rules, waiting[case], supply[case, scenario], prices[case, scenario]).taken[0]
            first[case, scenario, 0] = taken[BOUGHT]
            first[case, scenario, 1] = taken.sum()
    return first
