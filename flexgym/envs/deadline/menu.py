"""The deadline market on the day before delivery, which DeadlineReport and DeadlinePricing share."""

from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from flexgym.core.layout import entry
from flexgym.core.task import State, Task
from flexgym.envs.common import inputs
from flexgym.envs.common import options as common
from flexgym.envs.common.forecast import ForecastOptions, error_paths, fill_paths
from flexgym.envs.deadline.demand import DAILY_ENERGY, LARGEST_CLASS, Classes, draw_demand, drawn_classes
from flexgym.markets.deadline.supplier import fill_menu
from flexgym.support.arrays import Integers, Keys, Matrix
from flexgym.support.compiled.jit import kernel, loop
from flexgym.support.schema import Positive


class MenuOptions(ForecastOptions):
    load: Any = common.load("The shape of demand over the deadlines")
    firm_price: Positive = Field(0.2, description="The price of a kWh of firm energy, which the paper calls c0.")


class Market(NamedTuple):
    """Each episode's demand and forecast of supply."""

    demand: Matrix  # (episodes, horizon)
    forecast: Matrix


class SeenMarket(NamedTuple):
    """The entries of an observation that tell of the market."""

    demand: int = entry("The market's total order for each deadline, divided by the mean demand of a step.", "horizon")
    forecast: int = entry("The mean forecast of each step's supply, divided by the mean demand of a step.", "horizon")


Opts = TypeVar("Opts", bound=MenuOptions)


class DeadlineMenu(Task[Opts, State]):
    """The base of the tasks that turn on the menu of prices by deadline."""

    steps = 1

    def __init__(self, options: Opts) -> None:
        super().__init__(options)
        self.set_up_market()

    def set_up_market(self) -> None:
        """Set the distribution of demand, the forecasts and their errors, and the scale of observations."""
        options = self.options
        base = DAILY_ENERGY / options.horizon
        self.unit = base * options.demand_scale
        self.classes = drawn_classes(self, self.unit)
        self.supply = inputs.supply_table(self, options.horizon, base)
        self.errors = error_paths(options)
        most = max(self.supply.max(), self.classes.most(slice(None)))
        self.observation_bound = max(most / self.unit, LARGEST_CLASS) + 1

    def make_market(self, size: int) -> Market:
        return Market(*np.zeros((2, size, self.action_size)))

    def draw_market(self, market: Market, rows: Integers, day: Integers, key: Keys) -> None:
        _draw(self.classes, self.supply, market, rows, day, key)

    def show_market(self, market: Market, seen: SimpleNamespace) -> None:
        seen.demand[:] = market.demand / self.unit
        seen.forecast[:] = market.forecast / self.unit

    def read_market(self, observations: Matrix) -> Market:
        seen = self.observation_layout.split(observations)
        return Market(seen.demand * self.unit, seen.forecast * self.unit)

    def menus(self, market: Market, rows: Integers | slice = slice(None)) -> Matrix:
        return _menus(market.demand[rows], market.forecast[rows], self.errors, self.options.firm_price)


@loop
def _draw(classes: Classes, supply: Matrix, market: Market, rows: Integers, day: Integers, key: Keys) -> None:
    for row in rows:
        draw_demand(classes, day[row], key[row], market.demand[row])
        for step in range(supply.shape[1]):
            market.forecast[row, step] = supply[day[row], step]


@kernel
def _menus(demand: Matrix, forecast: Matrix, errors: Matrix, firm_price: float) -> Matrix:
    menus = np.empty(demand.shape)
    paths = np.empty(errors.shape)
    for row in range(len(demand)):
        fill_paths(forecast[row], errors, paths)
        fill_menu(demand[row], paths, firm_price, menus[row])
    return menus
