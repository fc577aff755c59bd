"""Policies for the pricing of ramps (Tsitsiklis and Xu)."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from flexgym.baselines.tuning import ramp, tuned
from flexgym.envs.ancillary.consumer import MAX_DRAW, SCALES, AncillaryConsumer
from flexgym.envs.ancillary.pricing import AncillaryPricing
from flexgym.envs.ancillary.ramps import Present, Ramps, rows_by_day
from flexgym.markets.ancillary.deferrable import best_draw
from flexgym.markets.ancillary.model import Tree
from flexgym.markets.ancillary.recursion import DEMAND, PRICE, UTILITY, demand_curve, follow, posted_prices, recurse
from flexgym.support.arrays import Array, Matrix, Vector


def ramp_pricing(task: AncillaryPricing, observations: Matrix) -> Matrix:
    """Post p + w + E[q], the price of the dynamic oblivious equilibrium, which maximises welfare (Theorem 2).

    The part p is the marginal cost of energy, and w is the marginal cost of the present ramp. The part q is what one
    more unit drawn now adds to the cost of the next ramp. Tsitsiklis and Xu charge q one step later, once the weather
    is known, so consumers respond to its expected value.
    """
    return task.action(_stage_prices(task, observations, with_q=True))


def marginal_cost(task: AncillaryPricing, observations: Matrix) -> Matrix:
    """Post p + w, the present marginal cost of energy and of the ramp, and ignore the effect on the next ramp."""
    return task.action(_stage_prices(task, observations, with_q=False))


def best_flat(task: AncillaryPricing, observations: Matrix) -> Matrix:
    """Post one price all day: the price that is best for the day's load before any weather is known."""
    seen = task.observation_layout.split(observations)
    stage = np.rint(seen.clock[:, None] * task.steps).astype(int)
    loads = np.take_along_axis(seen.load, (np.arange(task.steps) - stage) % task.steps, 1) * task.unit
    days, index = np.unique(loads, axis=0, return_inverse=True)
    curve = demand_curve(task.consumers, 0, 401)
    chances = [np.full(len(task.transition), 1 / len(task.transition))]
    for _ in range(1, task.steps):
        chances.append(chances[-1] @ task.transition)
    prices = []
    for load in days:  # a flat demand changes no ramp but the first
        net = curve[DEMAND, :, None, None] + load[:, None] - task.levels
        rise = net[:, 0] - task.initial_net(load)
        ramp = np.where(rise > 0, task.costs.ramp_up, task.costs.ramp_down) * rise**2
        cost = task.costs.quadratic * np.tensordot(net.clip(min=0) ** 2, chances) + ramp @ chances[0]
        prices.append(curve[PRICE, np.argmax(task.steps * curve[UTILITY] - cost)])
    return task.action(np.array(prices)[index.ravel()])


def equilibrium(task: AncillaryConsumer, observations: Matrix) -> Matrix:
    """Compute the prices for every possible course of the weather, and draw the best response to those prices."""
    draws = np.zeros((len(observations), 1))
    known = EquilibriumPrices(task, task.charges_q)
    for draw, observation in zip(draws, observations, strict=True):
        room, left, value, curvature, _ = task.read(observation)
        if room > 0 and left > 0:
            tree, prices = prices_until_deadline(task, known, observation, round(left))
            draw[0] = best_draw(tree, prices, MAX_DRAW, room, value, curvature)
    return 2 * draws / MAX_DRAW - 1


def prices_until_deadline(
    task: AncillaryConsumer, known: "EquilibriumPrices", observation: Vector, steps: int
) -> tuple[Tree, Vector]:
    """The tree of her remaining steps, and what a unit drawn at each node is expected to cost her."""
    day = task.read_day(observation)
    own = task.tree(day.weather, steps)
    prices = known.charged(day, task.tree(day.weather, min(steps + 1, task.steps - day.step)))
    return own, prices[: len(own.stage)]


def at_once(task: AncillaryConsumer, observations: Matrix) -> Matrix:
    """Draw at full power until the consumer has all the energy that she wants."""
    return np.ones((len(observations), 1))


@tuned(0.3, 0.3, -0.2, 0.0, 0.0, 0.0, 0.0, 0.0)
def linear_rule(task: AncillaryPricing, observations: Matrix, weights: Vector) -> Matrix:
    """Post a price that is linear in the residual load, the last net demand, the weather and the load to come."""
    seen = task.observation_layout.split(observations)
    rise = seen.load[:, 1 % task.steps] - seen.load[:, 0]
    last = seen.clock * task.steps > task.steps - 1.5
    terms = [
        np.ones_like(rise),
        seen.residual,
        seen.last_net,
        seen.weather,
        rise,
        seen.load[:, 0],
        last,
        last * seen.last_net,
    ]
    return (weights @ np.array(terms))[:, None]


@tuned(0.2, 0.0, 1.0, 0.0)
def count_rule(task: AncillaryConsumer, observations: Matrix, constants: Vector) -> Matrix:
    """Draw what the consumer wants at the present price, minus a full draw for each cheaper step still to come."""
    softness, margin, appetite, softness_per_step = constants
    seen = task.observation_layout.split(observations)
    at_this_price = appetite * (seen.value - seen.expected_price) / seen.curvature.clip(min=1e-9)
    wanted = np.minimum(seen.room * SCALES[0] / MAX_DRAW, at_this_price)
    width = abs(softness) + abs(softness_per_step) * np.arange(1, task.steps) + 1e-6
    cheaper = ramp((margin - seen.dearer) / width) * (seen.dearer < 2)
    return 2 * (wanted - cheaper.sum(axis=1))[:, None] - 1


class EquilibriumPrices:
    """Equilibrium prices from an observation on. Observations of one day and step share their recursion."""

    def __init__(self, task: Ramps, with_q: bool) -> None:
        self.task = task
        self.with_q = with_q
        self.reliefs: dict[bytes, Matrix] = {}

    def follow(self, day: Present, tree: Tree) -> Matrix:
        """At each node: the elastic demand, and the price that it answers."""
        task = self.task
        residual = (day.load[:, None] - task.levels)[day.step : None if self.with_q else day.step + tree.stage[-1] + 1]
        key = residual.tobytes()
        if key not in self.reliefs:
            self.reliefs[key] = recurse(task.costs, task.curves, task.transition, residual, self.with_q).relief
        return follow(task.costs, task.curves, self.reliefs[key], residual, tree, day.last_net)

    def charged(self, day: Present, tree: Tree) -> Vector:
        """p + w + E[q] by the q that is charged a step later. The grid's estimate is off where ramps are dear."""
        whole = self.task.market(day.load, day.weather)
        market = replace(whole, residual_load=whole.residual_load[day.step :], initial_net_demand=day.last_net)
        net = self.follow(day, tree)[0] + market.residual_load[tree.stage, tree.weather]
        if self.with_q:
            return market.draw_prices(tree, net)
        p, w, _ = market.prices(tree, net)
        return p + w


def _stage_prices(task: AncillaryPricing, observations: Matrix, with_q: bool) -> Vector:
    step, weather, last_net, loads = task.read_days(observations)
    prices = np.zeros(len(step))
    for rows in rows_by_day(loads):
        residual, relief = _tables_of_day(task, loads[rows[0]].tobytes(), with_q)
        prices[rows] = posted_prices(
            task.costs, task.curves, relief, residual, step[rows], weather[rows], last_net[rows]
        )
    return prices


@lru_cache(maxsize=1024)
def _tables_of_day(task: AncillaryPricing, load: bytes, with_q: bool) -> tuple[Matrix, Array]:
    """The residual load, and what a unit of demand is expected to save on the next ramp."""
    residual = np.frombuffer(load)[:, None] - task.levels
    return residual, recurse(task.costs, task.curves, task.transition, residual, with_q).relief
