"""The pricing of ramps (Tsitsiklis and Xu): consumers, costs, the weather tree, and the prices p, w and q.

p is the marginal cost of energy, and w that of the ramp from the step before. q is minus w, and is charged on the draw
of the step before. The paper calls a step a stage.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator

from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import inlined
from flexgym.support.schema import Amount, Schema, numbers, same_length


class Costs(NamedTuple):
    """The factors on the squares of net demand, of its rise and of its fall."""

    quadratic: float
    ramp_up: float
    ramp_down: float


@inlined
def energy_price(costs: Costs, net: float) -> float:
    """p of eq. 11."""
    return 2 * costs.quadratic * max(net, 0.0)


@inlined
def ramp_price(costs: Costs, rise: float) -> float:
    """w of eq. 12. q is its negative, and is charged on the draw of the step before."""
    return 2 * (costs.ramp_up if rise > 0 else costs.ramp_down) * rise


@inlined
def step_cost(costs: Costs, net: float, before: float) -> float:
    return (energy_price(costs, net) * net + ramp_price(costs, net - before) * (net - before)) / 2


def utility(amount: Array, value: Array | float, curvature: float) -> Array:
    """Quadratic, and flat past its peak."""
    useful = _useful(amount, value, curvature)
    return useful * (value - curvature * useful / 2)


def _useful(amount: Array | float, value: Array | float, curvature: float) -> Array:
    """The part of an amount that adds to utility."""
    return np.minimum(amount, value / curvature) if curvature else np.where(value > 0, amount, 0.0)


class Tree(NamedTuple):
    """A scenario tree: the weather's histories, step by step. The root's parent is -1."""

    parent: Integers
    stage: Integers
    weather: Integers
    chance: Vector

    @classmethod
    def grow(cls, transition: Matrix, initial: int, steps: int) -> Self:
        """Every history that can happen."""
        layers = [(np.array([-1]), np.array([0]), np.array([initial]), np.ones(1))]
        first = 0
        for step in range(1, steps):
            _, _, weather, chance = layers[-1]
            node, following = np.nonzero(transition[weather])
            chance = chance[node] * transition[weather[node], following]
            layers.append((first + node, np.full(len(node), step), following, chance))
            first += len(weather)
        return cls(*(np.concatenate(parts) for parts in zip(*layers, strict=True)))

    @classmethod
    def line(cls, weather: Integers) -> Self:
        """One history alone."""
        steps = np.arange(len(weather))
        return cls(steps - 1, steps, weather, np.ones(len(weather)))

    def before(self, values: Array, initial: float = 0.0) -> Array:
        """Each node's parent's value, along the last axis."""
        return np.where(self.parent >= 0, values[..., self.parent], initial)

    def expected_next(self, values: Vector) -> Vector:
        """At each node, the mean of the values of its children, or 0 if it has none."""
        return np.bincount(self.parent[1:], (self.chance * values)[1:], len(values)) / self.chance.clip(min=1e-300)

    def histories(self, step: int) -> Integers:
        """A row for each node of a step: the nodes that lead to it, from the root."""
        nodes = [np.flatnonzero(self.stage == step)]
        for _ in range(step):
            nodes.append(self.parent[nodes[-1]])
        return np.column_stack(nodes[::-1])


def tree_size(transition: Matrix, initial: int, steps: int, most: int) -> int:
    """The number of nodes, or a number above `most` as soon as there are more."""
    counts = np.zeros(len(transition), np.int64)  # of the nodes in each weather state
    counts[initial] = 1
    size = 0
    for _ in range(steps):
        size += int(counts.sum())
        if size > most:
            break
        counts = counts @ (transition > 0)
    return size


def _by_weather(dimensions: int) -> PlainValidator:
    """Numbers with that many dimensions, or with one more, which is the weather state."""

    def check(value: object) -> Array | float:
        if np.asarray(value, object).ndim > dimensions:
            return numbers(dimensions + 1)(value)
        return numbers(dimensions)(value) if dimensions else numbers(1)([value]).item()

    return PlainValidator(check)


class Elastic(Schema):
    """Gains from each step's draw on its own. Her value for a step is one number, or one for each weather state."""

    kind: Literal["elastic"] = "elastic"
    share: float = Field(ge=0, le=1)
    max_power: Amount
    value: Annotated[Any, _by_weather(1)]
    curvature: Amount

    @property
    def weathers(self) -> int:
        return self.value[0].size

    def value_in(self, step: int | Integers, weather: int | Integers) -> Array:
        return self.value.reshape(len(self.value), -1)[step, weather % self.weathers]

    def wanted(self) -> Vector:
        """The most that she gains from drawing, at each step."""
        highest = self.value.reshape(len(self.value), -1).max(axis=1)
        return _useful(self.max_power, highest, self.curvature)

    def expected_utility(self, tree: Tree, draws: Vector) -> float:
        return float(tree.chance @ utility(draws, self.value_in(tree.stage, tree.weather), self.curvature))


class Deferrable(Schema):
    """Gains from the total that she has drawn by her deadline (Example 2). Her value may go by the weather then."""

    kind: Literal["deferrable"] = "deferrable"
    share: float = Field(ge=0, le=1)
    max_power: Amount
    energy: Amount
    deadline: int = Field(ge=0)
    value: Annotated[Any, _by_weather(0)]
    curvature: Amount

    @property
    def weathers(self) -> int:
        return np.size(self.value)

    def value_in(self, step: int | Integers, weather: int | Integers) -> Array:
        return np.ravel(self.value)[weather % self.weathers]

    def wanted(self) -> Vector:
        """The most that she gains from drawing at any one step."""
        return _useful(min(self.max_power, self.energy), np.max(self.value), self.curvature)

    def expected_utility(self, tree: Tree, draws: Vector) -> float:
        histories = tree.histories(self.deadline)
        totals = np.minimum(draws[histories].sum(axis=1), self.energy)
        last = histories[:, -1]
        value = self.value_in(self.deadline, tree.weather[last])
        return float(tree.chance[last] @ utility(totals, value, self.curvature))


Consumer = Elastic | Deferrable


def check_consumers(consumers: Sequence[Consumer], steps: int, source: str, states: int) -> None:
    """`source` is the field that sets the number of steps."""
    for index, one in enumerate(consumers):
        if isinstance(one, Elastic):
            same_length(steps, source, **{f"consumers[{index}].value": one.value})
        elif one.deadline >= steps:
            raise ValueError(f"consumers[{index}].deadline is {one.deadline}, past the last step {steps - 1}")
        if one.weathers not in (1, states):
            raise ValueError(f"consumers[{index}].value is for {one.weathers} weather states, but there are {states}")


@dataclass(frozen=True)
class RampMarket:
    """Draws have a row for each kind of consumer and a column for each node of a tree."""

    consumers: tuple[Consumer, ...]
    costs: Costs
    transition: Matrix
    initial_state: int
    residual_load: Matrix  # (steps, weather states)
    initial_net_demand: float

    @property
    def shares(self) -> Vector:
        return np.array([consumer.share for consumer in self.consumers])

    def tree(self) -> Tree:
        return Tree.grow(self.transition, self.initial_state, len(self.residual_load))

    @property
    def top_value(self) -> float:
        return max((float(np.max(one.value)) for one in self.consumers if one.share > 0), default=0.0)

    def highest_net_demand(self) -> float:
        """No equilibrium needs more. At its peak no ramp is eased, so whoever draws then gains at least p by it."""
        fixed = self.residual_load.max(axis=1)
        top = np.max(fixed + sum(one.share * one.wanted() for one in self.consumers))
        if self.costs.quadratic > 0:
            top = min(top, self.top_value / (2 * self.costs.quadratic))
        return float(max(top, fixed.max(), self.initial_net_demand))

    def net_demand(self, tree: Tree, draws: Matrix) -> Vector:
        return self.shares @ draws + self.residual_load[tree.stage, tree.weather]

    def ramp_prices(self, rise: Vector) -> Vector:
        return 2 * np.where(rise > 0, self.costs.ramp_up, self.costs.ramp_down) * rise

    def prices(self, tree: Tree, net: Vector) -> tuple[Vector, Vector, Vector]:
        """p, w and q at each node."""
        w = self.ramp_prices(net - tree.before(net, self.initial_net_demand))
        return 2 * self.costs.quadratic * net.clip(min=0), w, np.where(tree.parent >= 0, -w, 0.0)

    def draw_prices(self, tree: Tree, net: Vector) -> Vector:
        """What a unit drawn at each node is expected to cost: p + w + E[q]."""
        p, w, q = self.prices(tree, net)
        return p + w + tree.expected_next(q)

    def payments(self, tree: Tree, draws: Array, net: Vector, with_q: bool = True) -> Array:
        """What each row of draws pays at each node (eq. 13)."""
        p, w, q = self.prices(tree, net)
        paid = (p + w) * draws
        return paid + q * tree.before(draws) if with_q else paid

    def expected_cost(self, tree: Tree, net: Vector) -> float:
        p, w, _ = self.prices(tree, net)
        rise = net - tree.before(net, self.initial_net_demand)
        return float(tree.chance @ (p * net + w * rise)) / 2

    def welfare(self, tree: Tree, draws: Matrix) -> float:
        gains = (one.share * one.expected_utility(tree, own) for one, own in zip(self.consumers, draws, strict=True))
        return sum(gains) - self.expected_cost(tree, self.net_demand(tree, draws))
