"""The forward plan for rate-constrained services: which to sell, and what to buy a day ahead (eq. 22).

A plan is one vector: the number of unit-rate services of each duration, then the day-ahead energy of each step.
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexgym.errors import SolverError
from flexgym.markets.numerics.solvers import FEASIBLE, MAX_SECONDS, Found, Linear
from flexgym.markets.rate.adequacy import demand_duration, shortfall
from flexgym.support.arrays import Matrix, Vector

MAX_BUNDLES = 400  # paths share cuts beyond this many
ROUNDING = 10 * FEASIBLE  # a smaller shortfall, in units of energy, is the solver's rounding


@dataclass(frozen=True)
class ForwardMarket:
    """What a supplier knows a day ahead."""

    service_prices: Vector
    max_services: Vector
    day_ahead_price: float
    real_time_price: float
    renewable: Matrix  # equally likely paths

    @property
    def gains(self) -> Vector:
        return np.r_[self.service_prices, np.full(len(self.service_prices), -self.day_ahead_price)]

    def shortfalls(self, plan: Vector) -> Vector:
        services, day_ahead = plan.reshape(2, -1)
        missing = shortfall(demand_duration(services), self.renewable + day_ahead)
        return np.where(missing > ROUNDING, missing, 0.0)

    def profit(self, plan: Vector) -> float:
        return float(self.gains @ plan - self.real_time_price * self.shortfalls(plan).mean())


def rounded(plan: Vector) -> Vector:
    """Services down and energy up (eqs. 23 and 24). What is within rounding of a whole number is that number."""
    services, day_ahead = plan.reshape(2, -1)
    return np.r_[np.floor(services + 1e-7), np.ceil(day_ahead - 1e-7)] + 0.0


class Planner:
    """Cutting planes. The shortfall is the largest of many linear terms, and only those that bind are ever added."""

    def __init__(self, market: ForwardMarket) -> None:
        self.market = market
        paths, steps = market.renewable.shape
        bundles = min(paths, MAX_BUNDLES)
        self.edges = np.arange(bundles) * paths // bundles  # each bundle's first path
        self.upper = np.r_[market.max_services, np.full(steps, market.max_services.sum())].astype(float)
        if market.day_ahead_price > market.real_time_price:
            self.upper[steps:] = 0.0
        self.money = float(market.service_prices[market.max_services > 0].max(initial=0.0)) or 1.0
        # Selling one service less removes a unit of shortfall from every path. So the relaxed plan buys nothing in
        # real time at this price, and a higher one would only drown the others in the solver's tolerance.
        self.real_time_price = min(market.real_time_price, 2 * paths * self.money)
        self.model = Linear(self._gains(), np.r_[self.upper, np.full(len(self.edges), np.inf)])
        self._cuts: set[bytes] = set()

    def _gains(self) -> Vector:
        """The objective, in units of the best service's price. The last variables are the bundles' shortfalls."""
        of_plan = np.where(self.upper > 0, self.market.gains, 0.0)
        of_shortfalls = np.full(len(self.edges), -self.real_time_price / len(self.market.renewable))
        return np.r_[of_plan, of_shortfalls] / self.money

    def relaxed(self) -> Vector:
        """The optimum of the convex relaxation (Theorem 4)."""
        deadline = time.monotonic() + MAX_SECONDS
        size = len(self.upper)
        while time.monotonic() < deadline:
            point, _ = self.model.solve("the relaxed plan")
            if not self._cut(point):
                return point[:size].clip(0, self.upper)
        raise SolverError(f"the relaxed plan was not found within the limit of {MAX_SECONDS:.0f} s")

    def integer(self, relaxed: Vector, seconds: float) -> Found:
        deadline = time.monotonic() + seconds
        market = self.market
        size = len(self.upper)
        plan = self._polish(max(rounded(relaxed), np.rint(relaxed), key=market.profit), deadline)
        best = Found(plan, market.profit(plan), market.profit(relaxed), self.money)
        self.model.make_whole(size)
        while not best.optimal and time.monotonic() < deadline:
            start = np.r_[best.plan, np.add.reduceat(market.shortfalls(best.plan), self.edges)]
            point, bound = self.model.search(start, deadline)
            point[:size] = np.rint(point[:size]) + 0.0
            plan = max(best.plan, point[:size], key=market.profit)
            best = Found(plan, market.profit(plan), min(best.bound, bound * self.money), self.money)
            if not self._cut(point) and not self._raise_price():
                break
        return best

    def _raise_price(self) -> bool:
        """A whole plan may accept a small shortfall at the capped price. False if the price is the true one already."""
        if self.real_time_price == self.market.real_time_price:
            return False
        self.real_time_price = min(100 * self.real_time_price, self.market.real_time_price)
        self.model.set_gains(self._gains())
        return True

    def _polish(self, plan: Vector, deadline: float) -> Vector:
        """Move single entries up or down by 1 while that pays."""
        value = self.market.profit(plan)
        improved = True
        while improved:
            improved = False
            for move in np.r_[np.eye(len(plan)), -np.eye(len(plan))]:
                if time.monotonic() >= deadline:
                    return plan
                other = (plan + move).clip(0, self.upper)
                if (earned := self.market.profit(other)) > value + 1e-12 * abs(value):
                    plan = other
                    value = earned
                    improved = True
        return plan

    def _cut(self, point: Vector) -> bool:
        """Add each path's binding term of eq. 10 where the point understates it. False if it understates none."""
        renewable = self.market.renewable
        steps = renewable.shape[1]
        plan = point[: 2 * steps]
        believed = point[2 * steps :]
        supply = renewable + plan[steps:]
        order = supply.argsort(axis=1)
        rising_supply = np.take_along_axis(supply, order, 1)
        gaps = (demand_duration(plan[:steps])[::-1] - rising_supply).cumsum(axis=1)
        count = np.where(gaps.max(axis=1) > 0, gaps.argmax(axis=1) + 1, 0)[:, None]  # so many of the leanest steps
        lean = order.argsort(axis=1) < count
        needs = (np.arange(1, steps + 1) - steps + count).clip(min=0)  # what each duration must get within them
        rows = np.add.reduceat(np.hstack([needs, -1.0 * lean]), self.edges)
        free = np.add.reduceat((lean * renewable).sum(axis=1), self.edges)
        understated = rows @ plan - free - believed > 2 * FEASIBLE + 1e-11 * free
        cuts = np.column_stack([rows, free, np.arange(len(rows))])
        # A cut that the model has already is broken only within the solver's tolerance, and adding it changes nothing.
        new = [bundle for bundle in np.flatnonzero(understated) if cuts[bundle].tobytes() not in self._cuts]
        self._cuts.update(cuts[bundle].tobytes() for bundle in new)
        if new:
            self.model.require(sparse.csr_array(np.hstack([rows[new], -np.eye(len(rows))[new]])), free[new])
        return bool(new)
