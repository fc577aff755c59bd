"""Grade each step of a policy by the best value function that its task has."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from flexgym.baselines.ancillary import EquilibriumPrices, prices_until_deadline
from flexgym.core.batch import Batch
from flexgym.core.game import Game
from flexgym.core.task import Task
from flexgym.envs.ancillary.consumer import MAX_DRAW, AncillaryConsumer
from flexgym.envs.ancillary.ramps import TOP_PRICE
from flexgym.envs.deadline.pricing import DeadlinePricing
from flexgym.envs.household.report import HouseholdReport
from flexgym.errors import InputError
from flexgym.markets.ancillary.deferrable import holding_values
from flexgym.scoring.oracles.base import Oracle
from flexgym.scoring.oracles.choosing import OWN_REWARD, is_changed, tables_of
from flexgym.scoring.oracles.fleet import FleetOracle
from flexgym.support.arrays import Array, Integers, Mask, Matrix, Singles, Vector

Kind = Literal["exact", "hindsight", "bound"]
KINDS: dict[str, Kind] = {"optimal": "exact", "hindsight": "hindsight", "relaxation": "bound", "reference": "bound"}


class Grading(NamedTuple):
    """How a task's steps are graded."""

    kind: Kind
    meaning: str  # what a step's regret is, and what it does not show
    # From observations and actions to V and Q. Without it, the values come from the state as the episodes are played.
    values: Callable[[Singles, Singles], Array] | None = None
    oracle: Oracle | None = None


def grading_of(task: Task) -> Grading:
    if isinstance(task, Game):
        raise InputError("diagnose is for tasks with one agent. For a game, evaluate gives each agent's best deviation")
    if is_changed(task):
        raise InputError(f"this task cannot be diagnosed: {OWN_REWARD}. evaluate scores it against its baselines")
    if oracle := tables_of(task):
        exact = task.value_kind != "relaxation" and (not isinstance(oracle, FleetOracle) or oracle.interpolates_exactly)
        return Grading("exact" if exact else "bound", EXACT if exact else _bound(task), oracle._evaluate, oracle)
    if isinstance(task, AncillaryConsumer):
        return Grading("exact", EXACT, partial(_consumer_values, task))
    if isinstance(task, DeadlinePricing):
        return Grading("exact", EXACT, partial(_pricing_values, task))
    if isinstance(task, HouseholdReport):
        return Grading("exact", GIVEN_THE_OTHERS) if task.reference == "truthful" else Grading("bound", _bound(task))
    kind = KINDS[task.value_kind]
    if kind == "hindsight":
        return Grading(kind, OPEN_HINDSIGHT if task.reference == "bound" else HINDSIGHT)
    return Grading(kind, FROM_THE_STATE if kind == "exact" else _bound(task))


EXACT = (
    "Each step is graded by the exact optimal value. Its regret is the expected return that its action gives up if "
    "all later actions are optimal, so luck plays no part in it. It does not show what one step does to the policy's "
    "own later choices."
)
FROM_THE_STATE = (
    "Each step is graded by the exact optimal value of the env's state. Its regret is the return that its action gives "
    "up if all later actions are optimal. It does not show what one step does to the policy's own later choices."
)
GIVEN_THE_OTHERS = (
    "The step is graded exactly, against the true report, which is best whatever the others declare. The regret is "
    "that in the market which was drawn, and not its mean over the others' hidden values."
)
HINDSIGHT = (
    "Each step is graded with hindsight. Its regret is the loss in what perfect foresight of this episode could still "
    "earn. Here the paper's policy earns that much without foresight, so the steps add up to the true regret. A risky "
    "step that luck forgave shows no regret."
)
OPEN_HINDSIGHT = (
    "Each step is graded with hindsight. Its regret is the loss in what perfect foresight of this episode could still "
    "earn. That includes the price of not knowing the future, which the best possible policy would pay too, so a "
    "costly step need not be a mistake."
)


def _bound(task: Task) -> str:
    text = "Each step is graded by the value of a relaxed problem, which is an upper bound on the optimal value. "
    if task.reference == "bound":
        return text + "The steps add up to the gap to that bound, and even the optimal policy may leave a part of it."
    return text + (
        "The bound is exact at the start, so the steps add up to the true regret on average. But a mistake may be "
        "charged only at the later step at which the bound first feels it."
    )


class Valued(Batch):
    """A batch that records its episodes, and also the task's value to go before each step."""

    def __init__(self, task: Task, size: int, record: bool = True) -> None:
        super().__init__(task, size, record)
        self.values = np.zeros((size, task.steps + 1))

    def advance(self, actions: Singles, rows: Integers) -> tuple[Vector, Mask]:
        values = np.zeros(self.size)
        self.value_to_go(rows, values)
        self.values[rows, self.clock[rows]] = values[rows]
        return super().advance(actions, rows)


def _pricing_values(task: DeadlinePricing, observations: Singles, actions: Singles) -> Matrix:
    """A realised cost is the firm price or 0, and the menu is its mean. So the squared error has a known mean."""
    price = task.options.firm_price
    menus = task.menus(task.read_market(observations.astype(np.float64)))
    value = -(menus * (price - menus)).sum(axis=1)
    posted = (actions.astype(np.float64) + 1) * price / 2
    return np.array([value, value - np.square(posted - menus).sum(axis=1)])


def _consumer_values(task: AncillaryConsumer, observations: Singles, actions: Singles) -> Matrix:
    """Her best response on the tree of the weather, from each state, with the q that her last draw still owes."""
    known = EquilibriumPrices(task, task.charges_q)
    seen = observations.astype(np.float64)
    found = np.zeros((2, len(seen)))
    for case, observation in enumerate(seen):
        room, left, value, curvature, last_draw = task.read(observation)
        found[:, case] = -task.observation_layout.split(observation).late_price * TOP_PRICE * last_draw
        if room > 0 and left > 0:
            tree, prices = prices_until_deadline(task, known, observation, round(left))
            draws, earned = holding_values(tree, prices, MAX_DRAW, room, value, curvature)
            found[:, case] += earned.max(), np.interp((actions[case, 0] + 1.0) * MAX_DRAW / 2, draws, earned)
    return found
