"""The `deadline_spot` problem."""

from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from flexgym.markets.deadline.spot import SpotMarket, on_tree, tree_nodes
from flexgym.markets.numerics.chains import ChainProblem, StepAmounts, StepNumbers
from flexgym.markets.numerics.piecewise import X, Y
from flexgym.markets.numerics.recursion import Curves, Stakes, curve_at, first_cost, recurse, solve
from flexgym.markets.numerics.scale import check_prices, ordinary
from flexgym.support.schema import Amount, Amounts

MAX_STEPS = 288
MAX_TREE = 200_000  # nodes times steps
PRECISION = 1e-7  # of all the money at stake, over the whole recursion


class Problem(ChainProblem):
    """The fields of the problem, and the limits on their size."""

    demand: Amounts
    supply: StepAmounts
    prices: StepNumbers
    max_purchase: Amount
    markup: Amount

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.check_chain(MAX_STEPS, MAX_STEPS, demand=self.demand[:, None], supply=self.supply, prices=self.prices)
        check_prices(self.prices, prices=self.prices, markup=self.markup)
        return self

    def market(self) -> SpotMarket:
        transition, (supply, prices) = self.chain(self.supply, self.prices)
        return SpotMarket(self.demand, supply, prices, transition, self.max_purchase, self.markup)


class Bracket(NamedTuple):
    """The recursion under EDF, and a lower bound from letting emergency energy be chosen."""

    later: Curves
    error: float
    cost: float
    bound: float
    proven: bool  # the two meet, so EDF is the best allocation


def bracket(market: SpotMarket, first: int) -> Bracket:
    steps = len(market.demand)
    total = market.demand.sum()
    prices = market.prices
    stakes = Stakes(total * (np.abs(prices).mean() + market.markup), total * (ordinary(prices) or market.markup))
    storage = market.storage()
    later, error, stake = solve(storage, 0.0, PRECISION / steps, stakes)
    cost = first_cost(storage, later, first, 0.0)
    relaxed = market.storage(emergency_pays=True)
    relaxed_later, relaxed_error = recurse(relaxed, PRECISION * stake / steps)
    bound = first_cost(relaxed, relaxed_later, first, 0.0)
    return Bracket(later, error, cost, bound, cost - bound <= error + relaxed_error + 1e-9 * stake)


def answer(problem: Problem) -> dict[str, Any]:
    market = problem.market()
    supply, prices = market.supply, market.prices
    steps = len(supply)
    first = problem.initial_state
    storage = market.storage()
    later, error, cost, bound, proven = bracket(market, first)
    if not proven and (nodes := tree_nodes(market, first, MAX_TREE // steps)) is not None:
        cost, plan = on_tree(market, nodes)
        result = {"expected_cost": cost, "optimal": True, "lower_bound": cost, "error": 0.0, "method": "tree"}
        return {**result, "first_purchase": plan["purchase"][0], "policy": {"tree": plan}}

    targets = np.empty(supply.shape)  # a base-stock policy: the levels to buy up to, and to use free supply up to
    room = np.empty(supply.shape)
    for step, state in np.ndindex(supply.shape):
        curve = curve_at(later, step, state)
        due = min(storage.least[step], curve[-1, X])
        curve = curve[curve[:, X] >= due - 1e-9 * storage.most]
        targets[step, state] = curve[np.argmin(curve[:, Y] + prices[step, state] * curve[:, X]), X]
        highest_first = curve[::-1]
        room[step, state] = highest_first[np.argmin(highest_first[:, Y]), X]
    wanted = targets[0, first]
    if prices[0, first] >= 0:  # free supply then goes first
        wanted -= supply[0, first]
    return {
        "expected_cost": cost,
        "optimal": bool(proven),
        "lower_bound": min(bound, cost),
        "error": error,
        "method": "recursion",
        "first_purchase": np.clip(wanted, 0, problem.max_purchase),
        "policy": {"buy_up_to": targets, "use_free_up_to": room},
    }
