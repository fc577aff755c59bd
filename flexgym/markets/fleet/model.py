"""A car park, and the recursion for one of its cars.

Energy is counted in units, of which a charger gives one in a step, and money is for one unit. Without a site limit the
cars share nothing but the price, so the best policy for the site is the best policy for each car. A car's cost to come
has its kinks at whole units, so a recursion on whole units is exact.

Tables of cars end with two axes: the need, from 0, and the steps that the car stays after the present one.
"""

from typing import NamedTuple

import numpy as np

from flexgym.support.arrays import Array, Matrix, Vector
from flexgym.support.compiled.jit import inlined, loop

GIVE, WAIT, TAKE = range(3)  # a car's moves; each less WAIT is the energy that it takes
NEGLIGIBLE = 30.0  # a move that costs so many temperatures more than the best has no chance


class Terms(NamedTuple):
    """What holds for every car."""

    early: float  # the chance of leaving unannounced after a step
    penalty: float  # for each unit that a car still needs when it leaves
    max_need: int  # a car may give energy back while its need stays at most this. With 0 it cannot
    wear: float  # for each unit that it gives back


class Fleet(NamedTuple):
    """Identical chargers, with cars and prices that follow a Markov chain."""

    chargers: int
    limit: float  # on the site's net import and export in a step, or inf
    terms: Terms
    cars: Matrix  # the share of each kind among the cars that arrive
    arrival: Vector  # for each step: the chance that an empty charger gets a car
    prices: Matrix  # (steps, states)
    transition: Array  # (steps - 1 or more, states, states)
    first: Vector  # the chance of each state at the first step

    @property
    def steps(self) -> int:
        return len(self.prices)

    def state_chances(self) -> Matrix:
        chances = [self.first]
        for step in range(self.steps - 1):
            chances.append(chances[-1] @ self.transition[step])
        return np.array(chances)

    def arrivals(self, step: int = 0, present: Vector | None = None) -> Vector:
        """How many cars are expected to arrive at each step from `step` on. No action changes that.

        `present` counts the cars that are there before that step's arrivals, by their later steps.
        """
        stays = self.cars.sum(axis=0)
        present = np.zeros(len(stays)) if present is None else present
        expected = []
        for chance in self.arrival[step:]:
            expected.append(chance * (self.chargers - present.sum()))
            present = present + expected[-1] * stays
            present = np.r_[present[1:], 0.0] * (1 - self.terms.early)
        return np.array(expected)

    def parked(self) -> Vector:
        """How many cars are expected to be there in each step."""
        announced = self.cars.sum(axis=0)[::-1].cumsum()[::-1]  # the share that means to stay so many steps more
        staying = announced * (1 - self.terms.early) ** np.arange(len(announced))
        return np.convolve(self.arrivals(), staying)[: self.steps]


class Plan(NamedTuple):
    """One car's best play at given prices. Each table begins with (steps, states)."""

    before: Array  # the cost to come, before the step's move
    after: Array  # and after it
    moves: Array  # the chance of each move, on a last axis

    @classmethod
    def empty(cls, prices: Matrix, cars: Matrix) -> "Plan":
        shape = (*prices.shape, *cars.shape)
        return cls(np.zeros(shape), np.zeros(shape), np.zeros((*shape, 3)))


def best_plan(fleet: Fleet, prices: Matrix, temperature: float = 0.0) -> Plan:
    plan = Plan.empty(prices, fleet.cars)
    recurse(fleet.terms, prices, fleet.transition, temperature, plan)
    return plan


def expected_cost(fleet: Fleet, plan: Plan) -> float:
    """Of all the cars that will come, if each follows the plan at the plan's prices."""
    each = np.tensordot(plan.before, fleet.cars, axes=2)
    return float(fleet.arrivals() @ (fleet.state_chances() * each).sum(axis=1))


def charger_values(fleet: Fleet, plan: Plan, refunds: Matrix) -> Array:
    """As `plan.before`, with the cost of the charger's later cars, and less the refunds of this and later steps."""
    rest = np.zeros((*refunds.shape, fleet.cars.shape[1]))  # all but the present car, by that car's later steps
    rest[-1] = -refunds[-1][:, None]
    for step in range(fleet.steps - 1, 0, -1):
        with_car = np.tensordot(plan.before[step] + rest[step][:, None], fleet.cars, axes=2)
        empty = fleet.arrival[step] * with_car + (1 - fleet.arrival[step]) * rest[step, :, 0]
        staying = np.column_stack([empty, rest[step, :, :-1]])
        following = fleet.terms.early * empty[:, None] + (1 - fleet.terms.early) * staying
        rest[step - 1] = fleet.transition[step - 1] @ following - refunds[step - 1][:, None]
    return plan.before + rest[:, :, None]


@loop
def recurse(terms: Terms, prices: Matrix, transition: Array, temperature: float, plan: Plan) -> None:
    """Fill in the plan, backwards. Above a temperature of 0, a soft minimum makes the costs smooth in the prices."""
    steps, states = prices.shape
    needs, stays = plan.before.shape[2:]
    for step in range(steps - 1, -1, -1):
        for state in range(states):
            after = plan.after[step, state]
            for need in range(needs):
                for later in range(stays):
                    leaves = 1.0 if later == 0 or step == steps - 1 else terms.early
                    after[need, later] = leaves * terms.penalty * need
            for following in range(states if step < steps - 1 else 0):
                chance = transition[step, state, following] * (1 - terms.early)
                if chance > 0:
                    ahead = plan.before[step + 1, following]
                    for need in range(needs):
                        for later in range(1, stays):
                            after[need, later] += chance * ahead[need, later - 1]
            price = prices[step, state]
            for need in range(needs):
                for later in range(stays):
                    give = terms.wear - price + after[need + 1, later] if need < terms.max_need else np.inf
                    take = price + after[need - 1, later] if need > 0 else np.inf
                    moves = plan.moves[step, state, need, later]
                    plan.before[step, state, need, later] = _choose(give, after[need, later], take, temperature, moves)


@inlined
def _choose(give: float, wait: float, take: float, temperature: float, moves: Vector) -> float:
    """The soft minimum of three costs. It fills in the chance of each."""
    least = min(give, wait, take)
    if temperature == 0:
        moves[TAKE] = take == least
        moves[WAIT] = wait == least and take != least
        moves[GIVE] = 1 - moves[TAKE] - moves[WAIT]
        return least
    moves[GIVE] = _weight((give - least) / temperature)
    moves[WAIT] = _weight((wait - least) / temperature)
    moves[TAKE] = _weight((take - least) / temperature)
    total = moves[GIVE] + moves[WAIT] + moves[TAKE]
    if total == 1:
        return least
    for move in range(3):
        moves[move] /= total
    return least - temperature * np.log(total)


@inlined
def _weight(excess: float) -> float:
    if excess == 0:
        return 1.0
    return np.exp(-excess) if excess < NEGLIGIBLE else 0.0
