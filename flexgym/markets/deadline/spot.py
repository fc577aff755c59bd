"""Deadline demand at prices that vary (Bitar and Xu's first open problem), by recursion on the energy delivered.

EDF is the best allocation unless emergency energy can pay. It can where `max_purchase` binds and a far higher price is
to come: leaving a class to its deadline then frees the purchase for later ones. `emergency_pays` relaxes the problem
to allow for that, so the two recursions bracket the optimum, and they meet wherever EDF is best.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from flexgym.errors import SolverError
from flexgym.markets.numerics.piecewise import through
from flexgym.markets.numerics.recursion import Curves, Storage, append, no_curves
from flexgym.markets.numerics.scale import ordinary
from flexgym.support.arrays import Array, Matrix, Vector
from flexgym.support.compiled.jit import kernel
from flexgym.support.compiled.loops import total


class SpotMarket(NamedTuple):
    """A sold bundle, with supply and prices that follow a Markov chain."""

    demand: Vector
    supply: Matrix  # (steps, states)
    prices: Matrix
    transition: Array
    max_purchase: float
    markup: float

    def storage(self, emergency_pays: bool = False) -> Storage:
        due = self.demand.cumsum()
        emergency = self.prices.clip(min=0) + self.markup
        if emergency_pays:  # it is one more source to choose, so nothing may be left short
            moves = _deliveries(self, emergency, self.demand.astype(float))
            shortfall = np.full(emergency.shape, np.inf)
        else:
            moves = _deliveries(self, emergency, np.zeros(len(due)))
            shortfall = emergency
        return Storage(moves, self.transition, due, float(due[-1]), shortfall)

    def safe_markup(self) -> float:
        """With this markup emergency energy never pays, if `max_purchase` covers the largest class.

        A unit delivered early then saves one purchase at some later stopping time, and so no more than their best.
        """
        dearest = self.prices[-1].clip(min=0)
        markup = 0.0
        for step in range(len(self.demand) - 2, -1, -1):
            later = self.transition[step] @ dearest
            now = self.prices[step].clip(min=0)
            markup = max(markup, (later - now).max())
            dearest = np.maximum(later, now)
        return float(markup)


@kernel
def _deliveries(market: SpotMarket, emergency: Matrix, chosen: Vector) -> Curves:
    """The cost of delivering an amount, from the cheaper source first, and then by up to so much emergency energy."""
    curves = no_curves(*market.supply.shape)
    used = 0
    demand = total(market.demand)
    most = min(market.max_purchase, demand)
    amounts = np.zeros(4)
    costs = np.zeros(4)
    for step in range(len(market.demand)):
        for state in range(market.supply.shape[1]):
            free = min(market.supply[step, state], demand)
            price = market.prices[step, state]
            amounts[1] = most if price < 0 else free
            costs[1] = min(price, 0.0) * most
            amounts[2] = free + most
            costs[2] = price * most
            amounts[3] = amounts[2] + chosen[step]
            costs[3] = costs[2] + emergency[step, state] * chosen[step]
            curves, used = append(curves, used, step, state, through(amounts, costs))
    return curves


def tree_nodes(market: SpotMarket, first: int, most: int) -> Array | None:
    """(step, state, parent, chance) of each history, unless there are more than so many."""
    levels = [np.array([[0, first, -1, 1.0]])]
    count = 1
    for step in range(1, len(market.demand)):
        last = levels[-1]
        chances = market.transition[(step - 1) % len(market.transition)][last[:, 1].astype(int)]
        parent, state = np.nonzero(chances)
        if count + len(state) > most:
            return None
        chance = last[parent, 3] * chances[parent, state]
        levels.append(np.column_stack([np.full(len(state), step), state, count - len(last) + parent, chance]))
        count += len(state)
    return np.vstack(levels)


def on_tree(market: SpotMarket, nodes: Array) -> tuple[float, dict[str, Array]]:
    """The linear program over all histories, which assumes no order of service."""
    step, state, parent = nodes[:, :3].astype(int).T
    chance = nodes[:, 3]
    classes = len(market.demand)
    count = len(nodes)
    price = market.prices[step, state]
    energy = market.demand.max() or 1.0
    money = ordinary(price) or market.markup or 1.0
    # Variables: each node's waiting demand after it, by class; its purchase; and the free supply that it uses.
    own = sparse.eye_array(count)
    before = sparse.csr_array((np.ones(count - 1), (np.arange(1, count), parent[1:])), (count, count))
    live = np.arange(classes) >= step[:, None]
    kept = sparse.diags_array(live.ravel().astype(float))
    served = kept @ sparse.kron(before - own, sparse.eye_array(classes))  # less the demand, at the root
    start = np.r_[market.demand / energy, np.zeros((count - 1) * classes)]
    totals = sparse.kron(own, np.ones((1, classes)))
    due = (np.arange(classes) == step[:, None]) * (chance * (price.clip(min=0) + market.markup))[:, None]
    upper = np.r_[(live * market.demand).ravel(), np.full(count, market.max_purchase), market.supply[step, state]]
    found = linprog(
        c=np.r_[due.ravel(), chance * price, np.zeros(count)] / money,
        A_ub=sparse.hstack([-served, sparse.csr_array((count * classes, 2 * count))]),  # no class is served below 0
        b_ub=start,
        A_eq=sparse.hstack([totals @ served, -own, -own]),  # what is served is bought or free
        b_eq=-totals @ start,
        bounds=np.column_stack([np.zeros_like(upper), upper / energy]),
        options={"dual_feasibility_tolerance": 1e-10},
    )
    if found.status != 0:
        raise SolverError(f"the program on the tree could not be solved: {found.message}")
    waiting = found.x[: count * classes]
    bought, _ = found.x[count * classes :].reshape(2, -1)
    delivered = (served @ waiting + start).reshape(count, classes).clip(min=0)
    plan = {
        "period": step,
        "state": state,
        "parent": parent,
        "purchase": bought * energy,
        "delivered": delivered * energy,
    }
    return found.fun * energy * money, plan
