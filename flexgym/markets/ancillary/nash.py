"""The Nash equilibrium of the ancillary market with a finite number of consumers, who know that they move prices."""

import cvxpy as cp
import numpy as np

from flexgym.errors import SolverError
from flexgym.markets.ancillary import tree as trees
from flexgym.markets.ancillary.model import RampMarket, Tree
from flexgym.markets.numerics.solvers import solve_convex
from flexgym.support.arrays import Matrix

CHECKS = 25
ROUNDS = 20  # between checks
DAMPING = 0.7
AIM = 1e-7  # the most that anyone gains by deviating, over the size of a payoff
ACCEPT = 1e-4


def nash_equilibrium(market: RampMarket, tree: Tree, n: int, with_q: bool) -> Matrix:
    """The draws of each kind among n consumers. The ramp costs must be equal.

    Each meets the prices and her own effect on them. Under p + w + q, while net demand is positive, that is the
    gradient of one concave potential. What else she meets is frozen, and sought as a fixed point.
    """
    market, energy, _ = trees.in_own_units(market)
    parts, gain, net, rules = trees.population(market, tree)
    quadratic, ramp, _ = market.costs
    parents = trees.parents(tree)
    frozen_net = cp.Parameter(net.size)
    frozen_next = cp.Parameter((len(parts), net.size))  # each kind's expected next draw
    priced = cp.Parameter(net.size, nonneg=True)  # the chance of each node at which p is above 0
    before = parents @ (net if with_q else frozen_net) + market.initial_net_demand * (tree.parent < 0)
    loss = trees.expected_cost(market, tree, net, before)
    for kind, (share, part) in enumerate(zip(market.shares, parts, strict=True)):
        draw = part.draw
        if with_q:
            own_ramp = tree.chance @ cp.square(draw - parents @ draw)
        else:
            own_ramp = tree.chance @ cp.square(draw) - 2 * cp.multiply(tree.chance, frozen_next[kind]) @ draw
        loss += share / n * (quadratic * priced @ cp.square(draw) + ramp * own_ramp)
    program = cp.Problem(cp.Maximize(gain - loss), rules)

    draws = np.zeros((len(parts), net.size))
    positive = np.ones(net.size)
    for _ in range(CHECKS):
        for _ in range(ROUNDS):
            frozen_net.value = market.net_demand(tree, draws)
            frozen_next.value = np.array([tree.expected_next(own) for own in draws])
            priced.value = tree.chance * positive
            solve_convex(program, "the Nash equilibrium")
            answer = trees.draws_of(market, tree, parts)
            draws += DAMPING * (answer - draws)
            positive = (positive + net.value).clip(0, 1)  # it stays between the two where net demand is just 0
        most = _most_gained(market, tree, answer, n, with_q)
        if most <= AIM:
            break
    if most > ACCEPT:
        raise SolverError(f"the Nash equilibrium was not found: a consumer still gains {most:.2g} of a usual payoff")
    return answer * energy


def _most_gained(market: RampMarket, tree: Tree, draws: Matrix, n: int, with_q: bool) -> float:
    net = market.net_demand(tree, draws)
    gains = []
    for consumer, own in zip(market.consumers, draws, strict=True):
        rest = net - own / n
        best = trees.best_deviation(market, tree, consumer, rest, n, with_q)
        then, now = (trees.payoff(market, tree, consumer, one, rest + one / n, with_q) for one in (best, own))
        gains.append(then - now)
    return max(gains)
