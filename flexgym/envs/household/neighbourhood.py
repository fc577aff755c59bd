"""The provider's costs and background load, which the household tasks share."""

from typing import Any, TypeVar

import numpy as np

from flexgym.core.task import State, Task, TaskOptions
from flexgym.data.appliances import COST_QUADRATIC, FIRST_HOUR
from flexgym.envs.common import options as common

MEAN_LOAD, COST_LINEAR = 17.0, 0.1  # about what the paper's ten households use in a slot


class NeighbourhoodOptions(TaskOptions):
    supply: Any = common.supply("solar")
    load: Any = common.load("The background load")
    renewable_share: float = common.renewable_share(0.3)
    demand_scale: float = common.demand_scale()


Opts = TypeVar("Opts", bound=NeighbourhoodOptions)


class Neighbourhood(Task[Opts, State]):
    first_hour = FIRST_HOUR

    def __init__(self, options: Opts, slots: int) -> None:
        super().__init__(options)
        net = self.days.scaled("load", slots, MEAN_LOAD * options.demand_scale) - common.supply_table(
            self, slots, MEAN_LOAD
        )
        self.background = net.clip(min=0)
        self.cost_quadratic = np.repeat(COST_QUADRATIC, slots).reshape(slots, -1).mean(axis=1)
        self.cost_linear = np.full(slots, COST_LINEAR)
