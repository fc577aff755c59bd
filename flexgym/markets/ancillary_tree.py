"""Equilibria of the ancillary market as convex programs on the weather tree."""

import time
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from flexgym.arrays import Matrix, Vector
from flexgym.errors import InputError, SolverError
from flexgym.markets.ancillary import Consumer, Elastic, RampMarket, Tree
from flexgym.markets.solvers import MAX_SECONDS, solve_convex

THRIFT = 1e-8  # a token cost of drawing, so that those who are indifferent draw the least
AIM, GOOD, ACCEPT = 1e-9, 2e-6, 1e-4  # the fixed point's residual, over the size of the prices
INERTIA = 1e-3  # a cost of leaving the last guess, which keeps the indifferent from wandering and ends at 0
MEMORY = 12


def oblivious_equilibrium(market: RampMarket, tree: Tree) -> Matrix:
    """The draws under p + w + q, which are those of greatest welfare (Theorem 2)."""
    draws, gain, net, rules = _population(market, tree)
    cost = _cost(market, tree, net, _parents(tree) @ net + market.initial_net_demand * (tree.parent < 0))
    solve_convex(cp.Problem(cp.Maximize(gain - cost), rules), "the social optimum")
    return _values(market, tree, draws)


def marginal_cost_equilibrium(market: RampMarket, tree: Tree, start: Matrix) -> tuple[Matrix, float]:
    """The draws under p + w alone, and the residual: how far the prices that they answer are from those they cause.

    With the net demand of the stage before frozen, the equilibrium is an optimum. Anderson's method seeks the net
    demand that reproduces itself.
    """
    draws, gain, net, rules = _population(market, tree)
    guess, weights = market.net_demand(tree, start), np.sqrt(tree.chance / tree.chance.sum())
    size = max(market.costs) * (np.linalg.norm(weights * guess) + np.linalg.norm(weights * (market.shares @ start)))
    frozen, inertia = cp.Parameter(len(guess)), INERTIA * max(market.costs)
    before = _parents(tree) @ frozen + market.initial_net_demand * (tree.parent < 0)
    cost = _cost(market, tree, net, before) + inertia * tree.chance @ cp.square(net - frozen)
    program = cp.Problem(cp.Maximize(gain - cost), rules)
    answers: list[Vector] = []
    errors: list[Vector] = []
    best, least, stalled, deadline = start, np.inf, 0, time.monotonic() + MAX_SECONDS
    while least > AIM * size and stalled < (3 if least <= GOOD * size else 100) and time.monotonic() < deadline:
        frozen.value = guess
        solve_convex(program, "the marginal-cost equilibrium")
        found = _values(market, tree, draws)
        answer = market.net_demand(tree, found)
        answered = market.ramp_prices(answer - before.value) + 2 * inertia * (answer - guess)
        residual = float(np.linalg.norm(weights * (answered - market.prices(tree, answer)[1])))
        stalled = 0 if residual < 0.98 * least else stalled + 1
        if residual < least:
            best, least = found, residual
        elif residual > 3 * least:  # the extrapolation crossed a kink, so what it remembers misleads
            answers, errors = [], []
        answers, errors = [*answers[-MEMORY:], answer], [*errors[-MEMORY:], weights * (answer - guess)]
        mix = np.linalg.lstsq(np.diff(errors, axis=0).T, errors[-1], rcond=1e-7)[0]
        guess = answer - mix @ np.diff(answers, axis=0)
    if least > ACCEPT * size + 1e-9:
        raise SolverError(f"the marginal-cost equilibrium was not found: the residual stopped at {least:.2g}")
    return best, least


def best_deviation(
    market: RampMarket, tree: Tree, consumer: Consumer, others: Vector, n: float, with_q: bool
) -> Vector:
    """The best draws for one of n consumers, who knows that she moves prices. `others` is the rest of net demand."""
    if market.costs.ramp_up != market.costs.ramp_down:
        raise InputError("an exact deviation needs equal ramp costs: with others her problem is not concave")
    draw, gain, rules = _consumer(consumer, tree)
    parents = _parents(tree)
    rise, step = others - tree.before(others, market.initial_net_demand), draw - parents @ draw
    energy = tree.chance @ cp.pos(cp.multiply(others, draw) + cp.square(draw) / n)
    if (others >= 0).all():  # the same, in a form that the solver takes more exactly
        energy = (tree.chance * others) @ draw + tree.chance @ cp.square(draw) / n
    if with_q:
        ramp = (tree.chance * rise) @ step + tree.chance @ cp.square(step) / n
    else:  # the sum of draw x step, as squares
        last = tree.chance * (tree.stage == tree.stage[-1])
        ramp = (tree.chance * rise) @ draw + (tree.chance @ cp.square(step) + last @ cp.square(draw)) / (2 * n)
    paid = 2 * market.costs.quadratic * energy + 2 * market.costs.ramp_up * ramp
    solve_convex(cp.Problem(cp.Maximize(gain - paid), rules), "the best deviation")
    return draw.value.clip(0, consumer.max_power)


def payoff(market: RampMarket, tree: Tree, consumer: Consumer, draws: Vector, net: Vector, with_q: bool) -> float:
    return consumer.expected_utility(tree, draws) - float(tree.chance @ market.payments(tree, draws, net, with_q))


def _parents(tree: Tree) -> sparse.csr_array:
    nodes = np.flatnonzero(tree.parent >= 0)
    return sparse.csr_array((np.ones(len(nodes)), (nodes, tree.parent[nodes])), (len(tree.parent),) * 2)


def _consumer(consumer: Consumer, tree: Tree) -> tuple[Any, Any, list[Any]]:
    """Her draws, her expected utility and her limits. She enjoys as much of what she draws as she cares to."""
    draw = cp.Variable(len(tree.chance), nonneg=True)
    if isinstance(consumer, Elastic):
        value: Vector | float
        enjoyed, chance, value = cp.Variable(len(tree.chance)), tree.chance, consumer.value[tree.stage]
        rules = [enjoyed <= draw]
    else:
        histories = tree.histories(consumer.deadline)
        enjoyed, chance, value = cp.Variable(len(histories)), tree.chance[histories[:, -1]], consumer.value
        rows = np.repeat(np.arange(len(histories)), histories.shape[1])
        totals = sparse.csr_array((np.ones(histories.size), (rows, histories.ravel())), (len(histories), draw.size))
        rules = [enjoyed <= totals @ draw, enjoyed <= consumer.energy]
    gain = (chance * value) @ enjoyed - consumer.curvature / 2 * chance @ cp.square(enjoyed)
    return draw, gain, [*rules, enjoyed >= 0, draw <= consumer.max_power]


def _population(market: RampMarket, tree: Tree) -> tuple[list[Any], Any, Any, list[Any]]:
    net = cp.Variable(len(tree.chance))
    draws: list[Any] = []
    rules: list[Any] = []
    gain, demand = 0.0, market.residual_load[tree.stage, tree.weather]
    for consumer in market.consumers:
        draw, own, limits = _consumer(consumer, tree)
        gain += consumer.share * (own - THRIFT * np.max(consumer.value) * tree.chance @ draw)
        draws, demand, rules = [*draws, draw], demand + consumer.share * draw, rules + limits
    return draws, gain, net, [*rules, net == demand]


def _cost(market: RampMarket, tree: Tree, net: Any, before: Any) -> Any:
    quadratic, up, down = market.costs
    both = min(up, down)  # the part that has no kink
    terms = (
        (quadratic, cp.pos(net)),
        (both, net - before),
        (up - both, cp.pos(net - before)),
        (down - both, cp.neg(net - before)),
    )
    return sum(weight * tree.chance @ cp.square(term) for weight, term in terms if weight > 0)


def _values(market: RampMarket, tree: Tree, draws: list[Any]) -> Matrix:
    rows = [
        draw.value.clip(0, one.max_power * (one.share > 0)) for one, draw in zip(market.consumers, draws, strict=True)
    ]
    return np.reshape(rows, (len(rows), len(tree.chance)))
