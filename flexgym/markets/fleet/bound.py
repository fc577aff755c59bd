"""A lower bound on the cost of every causal policy under a site limit, by Lagrangian relaxation.

Put a price on the limit for each step and state. Cars that pay it on top of the market are independent again, and their
least cost, less what the limit is worth at those prices, is a bound whatever the prices are. The best prices give the
optimum of a site that must keep the limit only on average in each step and state.

They are found by L-BFGS on the soft recursion, whose temperature falls. The soft policy, cut back where it breaks the
average limit, is feasible for that site. So its cost proves how near to the best prices' bound the search has come.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from flexgym.markets.fleet.model import GIVE, TAKE, Fleet, Plan, Terms, best_plan, expected_cost, recurse
from flexgym.markets.numerics.scale import ordinary
from flexgym.support.arrays import Array, Matrix, Vector
from flexgym.support.compiled.jit import loop

AIM = 5e-4  # the gap at which the search ends, as a share of the bound
TEMPERATURES = 0.1 * 0.3 ** np.arange(12)  # in mean prices
ITERATIONS = 150  # at each temperature


class Bound(NamedTuple):
    """The Lagrangian relaxation of the site limit."""

    value: float
    gap: float  # the best prices' bound is at most this much higher
    limit_prices: Matrix  # (steps, states): above 0 on imports, and below 0 on exports


def relaxed_cost(fleet: Fleet, limit_prices: Matrix) -> float:
    """The bound that these prices give."""
    cars = expected_cost(fleet, best_plan(fleet, fleet.prices + limit_prices))
    if not limit_prices.any():
        return cars
    return cars - fleet.limit * float((fleet.state_chances() * np.abs(limit_prices)).sum())


def lower_bound(fleet: Fleet, seconds: float = np.inf) -> Bound:
    """A search that is cut short by `seconds` still gives a true bound, with a wider gap."""
    free = np.zeros(fleet.prices.shape)
    best = Bound(relaxed_cost(fleet, free), 0.0, free)
    if fleet.limit >= fleet.chargers:
        return best
    dual = _SoftDual(fleet)
    deadline = time.monotonic() + seconds

    def heed_the_time(_: Vector) -> None:
        if time.monotonic() > deadline:
            raise StopIteration

    point = np.zeros(2 * free.size)
    feasible = dual.feasible_cost(point, 0.0)
    for temperature in dual.price_scale * TEMPERATURES:
        if feasible - best.value <= AIM * abs(best.value) or time.monotonic() > deadline:
            break
        point = minimize(
            dual.loss,
            point,
            args=(temperature,),
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None)] * len(point),
            callback=heed_the_time,
            options={"maxiter": ITERATIONS, "ftol": 1e-14, "gtol": 1e-8},
        ).x
        limit_prices = dual.limit_prices(point)
        best = max(best, Bound(relaxed_cost(fleet, limit_prices), 0.0, limit_prices), key=lambda bound: bound.value)
        feasible = min(feasible, dual.feasible_cost(point, temperature))
    return best._replace(gap=max(feasible - best.value, 0.0))


class _SoftDual:
    """The bound as a smooth function of a point: the prices on imports, then those on exports, all 0 or more.

    A point's entries are scaled by the root of their state's chance, so that rare states converge with the others.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.chances = fleet.state_chances()
        self.joining = fleet.arrivals()[:, None] * self.chances
        self.price_scale = ordinary(fleet.prices) or fleet.terms.penalty or 1.0
        self.scales = self.price_scale / np.sqrt(self.chances.clip(min=1e-12))
        self.plan = Plan.empty(fleet.prices, fleet.cars)
        self.crowd = np.zeros((2, *self.plan.before.shape[1:]))
        self.net = np.zeros(fleet.prices.shape)

    def limit_prices(self, point: Vector) -> Matrix:
        imports, exports = point.reshape(2, *self.scales.shape) * self.scales
        return imports - exports

    def loss(self, point: Vector, temperature: float) -> tuple[float, Vector]:
        """Minus the soft bound, and its gradient, for one charger and in mean prices."""
        fleet = self.fleet
        self._play(point, temperature, np.full(self.chances.shape, np.inf))
        room = fleet.limit * self.chances
        cars = (self.joining * np.tensordot(self.plan.before, fleet.cars, axes=2)).sum()
        worth = (point.reshape(2, *room.shape) * self.scales * room).sum()
        slopes = np.array([room - self.net, room + self.net]) * self.scales
        size = fleet.chargers * self.price_scale
        return (worth - cars) / size, slopes.ravel() / size

    def feasible_cost(self, point: Vector, temperature: float) -> float:
        others = self._play(point, temperature, self.fleet.limit * self.chances)
        return float((self.net * self.fleet.prices).sum() + others)

    def _play(self, point: Vector, temperature: float, room: Matrix) -> float:
        fleet = self.fleet
        recurse(fleet.terms, fleet.prices + self.limit_prices(point), fleet.transition, temperature, self.plan)
        self.crowd[0] = 0
        return follow(fleet.terms, fleet.cars, self.joining, fleet.transition, self.plan, room, self.crowd, self.net)


@loop
def follow(
    terms: Terms, cars: Matrix, joining: Matrix, transition: Array, plan: Plan, room: Matrix, crowd: Array, net: Matrix
) -> float:
    """Carry the expected number of cars of each kind forwards, and return their expected wear and penalties.

    `joining`, `room` and `net` are the arrivals, the limit and the net import, each times its state's chance. Moves
    are cut back alike where the net import or export would pass the room. `crowd[0]` has the cars that are there at
    first, by state and kind, and `crowd[1]` is scratch.
    """
    steps, states = net.shape
    needs, stays = cars.shape
    present = crowd[0]
    moved = crowd[1]
    cost = 0.0
    for step in range(steps):
        for state in range(states):
            moves = plan.moves[step, state]
            taken = 0.0
            given = 0.0
            for need in range(needs):
                for later in range(stays):
                    present[state, need, later] += joining[step, state] * cars[need, later]
                    taken += present[state, need, later] * moves[need, later, TAKE]
                    given += present[state, need, later] * moves[need, later, GIVE]
                    moved[state, need, later] = 0.0
            taking = min(1.0, (room[step, state] + given) / taken) if taken > 0 else 1.0
            giving = min(1.0, (room[step, state] + taken) / given) if given > 0 else 1.0
            net[step, state] = taking * taken - giving * given
            cost += terms.wear * giving * given
            for need in range(needs):
                for later in range(stays):
                    count = present[state, need, later]
                    present[state, need, later] = 0.0
                    if count > 0:
                        take = count * taking * moves[need, later, TAKE]
                        give = count * giving * moves[need, later, GIVE]
                        moved[state, need, later] += count - take - give
                        moved[state, max(need - 1, 0), later] += take
                        moved[state, min(need + 1, needs - 1), later] += give
                        leaves = 1.0 if later == 0 or step == steps - 1 else terms.early
                        cost += leaves * terms.penalty * (count * need - take + give)
        for state in range(states if step < steps - 1 else 0):
            for following in range(states):
                chance = transition[step, state, following] * (1 - terms.early)
                if chance > 0:
                    for need in range(needs):
                        for later in range(1, stays):
                            present[following, need, later - 1] += chance * moved[state, need, later]
    return cost
