"""The least purchase with perfect foresight, by a network flow that knows nothing of the papers' rules."""

import numpy as np

from flexgym.markets.numerics.flow import Jobs, cheapest
from flexgym.support.arrays import Array


def least_purchase(stops: Array, energies: Array, rates: Array, supply: Array) -> float:
    jobs = Jobs(np.zeros(len(stops), np.int64), stops, energies.astype(float), rates.astype(float))
    return cheapest(jobs, np.zeros((len(supply), 1)), supply[:, None].astype(float), 1.0).cost
