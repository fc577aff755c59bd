"""The provider's costs and background load, which the household tasks share."""

from typing import Any, TypeVar

import numpy as np

from flexgym.core.task import State, Task, TaskOptions
from flexgym.data.appliances import COST_QUADRATIC, FIRST_HOUR
from flexgym.envs.common import inputs
from flexgym.envs.common import options as common

MEAN_LOAD = 17.0  # about what the paper's ten households use in a step
COST_LINEAR = 0.1


class NeighbourhoodOptions(TaskOptions):
    supply: Any = common.supply("solar")
    load: Any = common.load("The background load")
    renewable_share: float = common.renewable_share(0.3)
    demand_scale: float = common.demand_scale()


Opts = TypeVar("Opts", bound=NeighbourhoodOptions)


class Neighbourhood(Task[Opts, State]):
    """The base of the tasks in which households share one cost of energy."""

    first_hour = FIRST_HOUR

    def __init__(self, options: Opts, steps: int) -> None:
        super().__init__(options)
        load = inputs.load_shape(self, steps, MEAN_LOAD * options.demand_scale)
        supply = inputs.supply_table(self, steps, MEAN_LOAD)
        self.background = (load - supply).clip(min=0)
        self.cost_quadratic = np.repeat(COST_QUADRATIC, steps).reshape(steps, -1).mean(axis=1)
        self.cost_linear = np.full(steps, COST_LINEAR)
