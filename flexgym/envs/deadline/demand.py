"""The bundle that a supplier has sold by deadline."""

from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.draws import uniform
from flexgym.core.task import Task
from flexgym.envs.common import inputs
from flexgym.envs.common import options as common
from flexgym.envs.common.dispatch import Demand, Dispatch, DispatchOptions, State
from flexgym.support.arrays import Array, Integers, Keys, Mask, Matrix, Vector
from flexgym.support.compiled.jit import inlined, loop
from flexgym.support.schema import Amounts, same_length

DAILY_ENERGY = 240.0  # kWh sold on a mean day
LARGEST_CLASS = 4.0  # times the mean demand of a step


class DeadlineOptions(DispatchOptions):
    load: Any = common.load("The shape of demand over the deadlines")
    demand: Amounts | None = Field(
        None,
        description="The kWh that fall due in each step. If given, this bundle replaces the random one in every "
        "episode.",
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.demand is not None:
            same_length(self.horizon, "horizon", demand=self.demand)
        return self


class Classes(NamedTuple):
    """The distribution of the demand that is due at each deadline."""

    shape: Matrix  # (days, horizon): the mean size of each class
    spread: float  # a class is its mean times 1, give or take up to this
    largest: float  # a larger class is cut to this

    def most(self, days: Mask | slice) -> float:
        """The largest class that those days can draw."""
        return min(float(self.shape[days].max()) * (1 + self.spread), self.largest)


def drawn_classes(task: Task, unit: float) -> Classes:
    """Classes in the shape of the load, with a mean of `unit`. Only those of a bundled load have a largest size."""
    shape = inputs.load_shape(task, task.options.horizon, unit)
    if not task.days.profiles["load"].is_bundled:
        return Classes(shape, 1.0, np.inf)
    largest = LARGEST_CLASS * unit
    excess = (2 * shape - largest).clip(min=0)
    cut = np.divide(excess**2, 4 * shape, np.zeros_like(shape), where=excess > 0)  # the mean over the uniform draw
    text = f"With a bundled load no class is above {LARGEST_CLASS:g} times the mean, which cuts {{}} of the demand."
    inputs.note_change(task, "load", cut.sum() / shape.sum(), text)
    return Classes(shape, 1.0, largest)


class DeadlineDemand(Demand):
    """Energy that is due by each step."""

    rate_limited = False

    def __init__(self, task: Dispatch[DeadlineOptions]) -> None:
        options = task.options
        bundle = task.options.demand
        base = DAILY_ENERGY / options.horizon if bundle is None else (bundle.mean() or 1.0)
        self.unit = base * options.demand_scale
        if bundle is None:
            self.classes = drawn_classes(task, self.unit)
        else:
            inputs.note_unused(task, "load", "demand takes its place")
            self.classes = Classes(np.tile(bundle * options.demand_scale, (len(task.days.dates), 1)), 0.0, np.inf)
        # The action's scale may not depend on held-out days.
        self.max_purchase = max(LARGEST_CLASS * self.unit, self.classes.most(task.days.splits["train"]))
        self.most_waiting = self.classes.most(slice(None))
        self.supply = task.supply_table(base)

    def make_orders(self, size: int) -> Array:
        return np.zeros((size, self.supply.shape[1]))

    def draw(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        _draw(self.classes, state, rows, day, key)


@inlined
def draw_demand(classes: Classes, day: int, key: np.uint64, demand: Vector) -> None:
    for step in range(len(demand)):
        factor = uniform(key, step, 1 - classes.spread, 1 + classes.spread)
        demand[step] = min(classes.shape[day, step] * factor, classes.largest)


@loop
def _draw(classes: Classes, state: State, rows: Integers, day: Integers, key: Keys) -> None:
    for row in rows:
        draw_demand(classes, day[row], key[row], state.order[row])
        for step in range(state.order.shape[1]):
            state.waiting[row, step] = state.order[row, step]
