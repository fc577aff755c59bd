"""What the index policy costs under a site limit, by simulation.

The relaxed policy plays the same episodes, without the limit and at the prices on it. Its cost has the bound as its
mean, so it is a control variate: only the difference between the two has to be sampled.
"""

from typing import NamedTuple

import numpy as np

from flexgym.markets.fleet.bound import Bound
from flexgym.markets.fleet.model import Fleet
from flexgym.markets.fleet.policy import EMPTY, Ranking, serve
from flexgym.support.arrays import Matrix, Vector

SIZE = 12_000_000  # chargers times steps times episodes
EPISODES = (100, 50_000)  # the fewest and the most


class Estimate(NamedTuple):
    """A simulated mean, with its uncertainty."""

    mean: float
    standard_error: float


def policy_cost(fleet: Fleet, bound: Bound, ranking: Ranking) -> Estimate:
    episodes = int(np.clip(SIZE // (fleet.chargers * fleet.steps), *EPISODES))
    relaxed = fleet._replace(limit=np.inf, prices=fleet.prices + bound.limit_prices)
    worth = fleet.limit * np.abs(bound.limit_prices)
    excess = play(fleet, ranking, episodes) - play(relaxed, ranking, episodes, worth)
    return Estimate(bound.value + excess.mean(), excess.std(ddof=1) / np.sqrt(episodes))


def play(fleet: Fleet, ranking: Ranking, episodes: int, refunds: Matrix | None = None) -> Vector:
    """Each episode's cost, less any `refunds` by step and state. Every call meets the same cars and states."""
    generator = np.random.default_rng(0)
    terms = fleet.terms
    shape = (episodes, fleet.chargers)
    need = np.zeros(shape)
    later = np.full(shape, EMPTY)
    costs = np.zeros(episodes)
    chances = np.tile(fleet.first, (episodes, 1))
    for step in range(fleet.steps):
        state = (generator.random((episodes, 1)) >= chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        comes = (later == EMPTY) & (generator.random(shape) < fleet.arrival[step])
        kinds = generator.choice(fleet.cars.size, comes.sum(), p=fleet.cars.ravel())
        need[comes], later[comes] = np.unravel_index(kinds, fleet.cars.shape)

        prices = fleet.prices[step, state]
        now = Ranking(ranking.worth[step], ranking.order[step])
        amounts = serve(terms, fleet.limit, now, state, prices, need, later)
        need = (need - amounts).clip(0, len(fleet.cars) - 1)
        costs += prices * amounts.sum(axis=1) - terms.wear * amounts.clip(max=0).sum(axis=1)
        if refunds is not None:
            costs -= refunds[step, state]

        last = step == fleet.steps - 1
        gone = (later <= 0) | (generator.random(shape) < terms.early) | last
        costs += terms.penalty * (need * gone).sum(axis=1)
        need[gone] = 0
        later = np.where(gone, EMPTY, later - 1)
        if not last:
            chances = fleet.transition[step, state]
    return costs
