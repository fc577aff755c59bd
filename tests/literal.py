"""The papers' programs, written out in full. Nothing here shares code with the package."""

import numpy as np
from scipy.optimize import linprog


def delivery_cost(windows, rates, energies, supply, prices, cap=None):
    """The cheapest way to give each job its energy within its window, with hindsight, as one LP."""
    jobs, slots = len(energies), len(supply)
    bounds = [
        (0, rate if first <= t <= last else 0)
        for (first, last), rate in zip(windows, rates, strict=True)
        for t in range(slots)
    ]
    bounds += [(0, free) for free in supply] + [(0, cap)] * slots
    totals = np.hstack([np.kron(np.eye(jobs), np.ones(slots)), np.zeros((jobs, 2 * slots))])
    balance = np.hstack([np.kron(np.ones(jobs), np.eye(slots)), -np.eye(slots), -np.eye(slots)])
    cost = np.r_[np.zeros((jobs + 1) * slots), np.broadcast_to(prices, slots)]
    result = linprog(cost, A_eq=np.vstack([totals, balance]), b_eq=np.r_[energies, np.zeros(slots)], bounds=bounds)
    assert result.status == 0
    return result.fun


def deadline_cost(demand, supply, prices):
    return delivery_cost([(0, k) for k in range(len(demand))], [None] * len(demand), demand, supply, prices)


def rate_cost(services, supply, prices):
    energies, rates = np.reshape(services, (-1, 2)).T
    return delivery_cost([(0, len(supply))] * len(rates), rates, energies, supply, prices)
