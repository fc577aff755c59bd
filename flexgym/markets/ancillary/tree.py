"""Equilibria of the ancillary market as convex programs on the weather tree."""

import time
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from flexgym.errors import InputError, SolverError
from flexgym.markets.ancillary.model import Consumer, Costs, Deferrable, Elastic, RampMarket, Tree, utility
from flexgym.markets.numerics.solvers import MAX_SECONDS, solve_convex
from flexgym.support.arrays import Matrix, Vector

THRIFT = 1e-8  # a token cost of drawing, so that those who are indifferent draw the least
# The fixed point's residual, over the size of the prices. ACCEPT also bounds the duality gap, over the welfare.
AIM = 1e-9
GOOD = 2e-6
ACCEPT = 1e-4
INERTIA = 1e-3  # a cost of leaving the last guess, which keeps the indifferent from wandering and ends at 0
MEMORY = 12


class Part(NamedTuple):
    """One consumer in a program. She enjoys as much of what she draws as she cares to."""

    draw: cp.Variable
    gain: cp.Expression
    rules: list[cp.Constraint]  # the first says that she enjoys no more than her totals
    totals: sparse.csr_array  # a row for each amount that she values, and a column for each node
    chance: Vector  # of each row
    value: Vector
    most: float  # of each amount


def oblivious_equilibrium(market: RampMarket, tree: Tree) -> tuple[Matrix, float]:
    """The draws under p + w + q, which have the greatest welfare (Theorem 2), and the most that they miss it by."""
    market, energy, money = in_own_units(market)
    parts, gain, net, rules = population(market, tree)
    cost = expected_cost(market, tree, net, parents(tree) @ net + market.initial_net_demand * (tree.parent < 0))
    solve_convex(cp.Problem(cp.Maximize(gain - cost), rules), "the social optimum")
    draws = draws_of(market, tree, parts)
    gap = _gap(market, tree, parts, draws)
    welfare = market.welfare(tree, draws)
    if gap > ACCEPT * max(abs(welfare), min(1 / money, 1.0)):
        raise SolverError(f"the social optimum could not be proved: welfare may be short by {gap * money:.2g}")
    return draws * energy, gap * money


def marginal_cost_equilibrium(market: RampMarket, tree: Tree, start: Matrix) -> tuple[Matrix, float]:
    """The draws under p + w alone, and the residual: how far the prices that they answer are from those they cause.

    With the net demand of the step before frozen, the equilibrium is an optimum. Anderson acceleration seeks the
    net demand that reproduces itself.
    """
    market, energy, money = in_own_units(market)
    parts, gain, net, rules = population(market, tree)
    start = start / energy
    guess = market.net_demand(tree, start)
    weights = np.sqrt(tree.chance / tree.chance.sum())
    size = max(market.costs) * (np.linalg.norm(weights * guess) + np.linalg.norm(weights * (market.shares @ start)))
    frozen = cp.Parameter(len(guess))
    inertia = INERTIA * max(market.costs)
    before = parents(tree) @ frozen + market.initial_net_demand * (tree.parent < 0)
    cost = expected_cost(market, tree, net, before) + inertia * tree.chance @ cp.square(net - frozen)
    program = cp.Problem(cp.Maximize(gain - cost), rules)
    answers: list[Vector] = []
    errors: list[Vector] = []
    best = start
    least = np.inf
    stalled = 0
    deadline = time.monotonic() + MAX_SECONDS
    while least > AIM * size and time.monotonic() < deadline:
        if stalled >= (3 if least <= GOOD * size else 100):
            break
        frozen.value = guess
        solve_convex(program, "the marginal-cost equilibrium")
        found = draws_of(market, tree, parts)
        answer = market.net_demand(tree, found)
        answered = market.ramp_prices(answer - before.value) + 2 * inertia * (answer - guess)
        residual = float(np.linalg.norm(weights * (answered - market.prices(tree, answer)[1])))
        stalled = 0 if residual < 0.98 * least else stalled + 1
        if residual < least:
            best = found
            least = residual
        elif residual > 3 * least:  # the extrapolation crossed a kink, so what it remembers misleads
            answers = []
            errors = []
        answers = [*answers[-MEMORY:], answer]
        errors = [*errors[-MEMORY:], weights * (answer - guess)]
        mix = np.linalg.lstsq(np.diff(errors, axis=0).T, errors[-1], rcond=1e-7)[0]
        guess = answer - mix @ np.diff(answers, axis=0)
    residual = least * money / energy
    if least > ACCEPT * size + 1e-9:
        raise SolverError(f"the marginal-cost equilibrium was not found: the residual stopped at {residual:.2g}")
    return best * energy, residual


def best_deviation(
    market: RampMarket, tree: Tree, consumer: Consumer, others: Vector, n: float, with_q: bool
) -> Vector:
    """The best draws for one of n consumers, who knows that she moves prices. `others` is the rest of net demand."""
    if market.costs.ramp_up != market.costs.ramp_down:
        raise InputError("an exact deviation needs equal ramp costs: with others her problem is not concave")
    draw, gain, rules, *_ = _consumer(consumer, tree)
    rise = others - tree.before(others, market.initial_net_demand)
    change = draw - parents(tree) @ draw
    energy = tree.chance @ cp.pos(cp.multiply(others, draw) + cp.square(draw) / n)
    if (others >= 0).all():  # the same, in a form that the solver takes more exactly
        energy = (tree.chance * others) @ draw + tree.chance @ cp.square(draw) / n
    if with_q:
        ramp = (tree.chance * rise) @ change + tree.chance @ cp.square(change) / n
    else:  # the sum of draw x change, as squares
        last = tree.chance * (tree.stage == tree.stage[-1])
        ramp = (tree.chance * rise) @ draw + (tree.chance @ cp.square(change) + last @ cp.square(draw)) / (2 * n)
    paid = 2 * market.costs.quadratic * energy + 2 * market.costs.ramp_up * ramp
    solve_convex(cp.Problem(cp.Maximize(gain - paid), rules), "the best deviation")
    return draw.value.clip(0, consumer.max_power)


def payoff(market: RampMarket, tree: Tree, consumer: Consumer, draws: Vector, net: Vector, with_q: bool) -> float:
    return consumer.expected_utility(tree, draws) - float(tree.chance @ market.payments(tree, draws, net, with_q))


def parents(tree: Tree) -> sparse.csr_array:
    nodes = np.flatnonzero(tree.parent >= 0)
    return sparse.csr_array((np.ones(len(nodes)), (nodes, tree.parent[nodes])), (len(tree.parent),) * 2)


def in_own_units(market: RampMarket) -> tuple[RampMarket, float, float]:
    """The market with its largest energy and price near 1, which the solver's tolerances need, and those two units."""
    top = market.highest_net_demand()
    bottom = min(market.residual_load.min(), market.initial_net_demand)
    energy = max(top, -bottom) or 1.0
    price = market.top_value or max(market.costs) * energy or 1.0
    consumers = []
    for one in market.consumers:
        most = min(one.max_power, 2 * (top - bottom) / one.share) if one.share else 0.0
        own = {"max_power": most / energy, "value": one.value / price, "curvature": one.curvature * energy / price}
        if isinstance(one, Deferrable):
            own["energy"] = min(one.energy, 2 * most * (one.deadline + 1)) / energy
        consumers.append(one.model_copy(update=own))
    scaled = replace(
        market,
        consumers=tuple(consumers),
        costs=Costs(*(cost * energy / price for cost in market.costs)),
        residual_load=market.residual_load / energy,
        initial_net_demand=market.initial_net_demand / energy,
    )
    return scaled, energy, energy * price


def _consumer(consumer: Consumer, tree: Tree) -> Part:
    draw = cp.Variable(len(tree.chance), nonneg=True)
    if isinstance(consumer, Elastic):
        histories = np.arange(draw.size)[:, None]
        most = consumer.max_power
    else:
        histories = tree.histories(consumer.deadline)
        most = consumer.energy
    value = consumer.value_in(tree.stage[histories[:, -1]], tree.weather[histories[:, -1]])
    enjoyed = cp.Variable(len(histories), nonneg=True)
    chance = tree.chance[histories[:, -1]]
    rows = np.repeat(np.arange(len(histories)), histories.shape[1])
    totals = sparse.csr_array((np.ones(histories.size), (rows, histories.ravel())), (len(histories), draw.size))
    rules = [enjoyed <= totals @ draw, draw <= consumer.max_power]
    if isinstance(consumer, Deferrable):
        rules.append(enjoyed <= most)
    gain = (chance * value) @ enjoyed - consumer.curvature / 2 * chance @ cp.square(enjoyed)
    return Part(draw, gain, rules, totals, chance, value, most)


def population(market: RampMarket, tree: Tree) -> tuple[list[Part], cp.Expression, cp.Variable, list[cp.Constraint]]:
    """The consumers' parts, their mean gain, the net demand, and all constraints."""
    net = cp.Variable(len(tree.chance))
    parts = [_consumer(one, tree) for one in market.consumers]
    gain = 0.0
    demand = market.residual_load[tree.stage, tree.weather]
    for consumer, part in zip(market.consumers, parts, strict=True):
        gain += consumer.share * (part.gain - THRIFT * np.max(consumer.value) * tree.chance @ part.draw)
        demand = demand + consumer.share * part.draw
    return parts, gain, net, [*(rule for part in parts for rule in part.rules), net == demand]


def _gap(market: RampMarket, tree: Tree, parts: list[Part], draws: Matrix) -> float:
    """Costs are convex, so welfare can rise by no more than price takers could gain at the present prices.

    Any worth of each amount that she enjoys bounds what a consumer could earn. The solver's duals give a tight one.
    """
    prices = tree.chance * market.draw_prices(tree, market.net_demand(tree, draws))
    gap = 0.0
    for one, part, own in zip(market.consumers, parts, draws, strict=True):
        if one.share > 0:
            worth = part.rules[0].dual_value.clip(min=0) / one.share
            margin = (part.value - worth / part.chance.clip(min=1e-300)).clip(min=0)
            best = part.chance @ utility(np.full(len(margin), part.most), margin, one.curvature)
            best += one.max_power * (part.totals.T @ worth - prices).clip(min=0).sum()
            gap += one.share * (best - one.expected_utility(tree, own) + prices @ own)
    return max(float(gap), 0.0)


def expected_cost(market: RampMarket, tree: Tree, net: cp.Expression, before: cp.Expression) -> cp.Expression:
    quadratic, up, down = market.costs
    both = min(up, down)  # the part that has no kink
    terms = (
        (quadratic, cp.pos(net)),
        (both, net - before),
        (up - both, cp.pos(net - before)),
        (down - both, cp.neg(net - before)),
    )
    return sum(weight * tree.chance @ cp.square(term) for weight, term in terms if weight > 0)


def draws_of(market: RampMarket, tree: Tree, parts: list[Part]) -> Matrix:
    rows = [part.draw.value.clip(0, one.max_power) for one, part in zip(market.consumers, parts, strict=True)]
    return np.reshape(rows, (len(rows), len(tree.chance)))
