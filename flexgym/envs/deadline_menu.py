"""The deadline market on the day before delivery, which DeadlineReport and DeadlinePricing share."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.arrays import Integers, Keys, Matrix, Singles
from flexgym.envs import options as common
from flexgym.envs.deadline_supply import DAILY_ENERGY, LARGEST_CLASS, draw_demand
from flexgym.envs.forecast import ForecastOptions, error_paths, fill_paths
from flexgym.envs.task import Task
from flexgym.jit import kernel, loop
from flexgym.markets.deadline import fill_menu
from flexgym.schema import Positive


class MenuOptions(ForecastOptions):
    load: Any = common.load("The shape of demand over the deadlines")
    firm_price: Positive = Field(0.2, description="The price of a kWh of firm energy (c0).")


class Market(NamedTuple):
    demand: Matrix  # (episodes, horizon)
    forecast: Matrix


class DeadlineMenu(Task):
    steps = 1

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self.action_size = options.horizon
        base = DAILY_ENERGY / options.horizon
        self.unit = base * options.demand_scale
        self.shape = self.days.scaled("load", options.horizon, self.unit)
        self.supply = common.supply_table(self, options.horizon, base)
        self.errors = error_paths(options)
        self.observation_bound = max(self.supply.max() / self.unit, LARGEST_CLASS) + 1

    def make_market(self, size: int) -> Market:
        return Market(*np.zeros((2, size, self.action_size)))

    def draw_market(self, market: Market, rows: Integers, day: Integers, key: Keys) -> None:
        _draw(self.shape, LARGEST_CLASS * self.unit, self.supply, market, rows, day, key)

    def show_market(self, market: Market, out: Singles) -> None:
        """Fill in the end of the observation."""
        periods = self.action_size
        out[:, -2 * periods : -periods], out[:, -periods:] = market.demand / self.unit, market.forecast / self.unit

    def read_market(self, observations: Matrix) -> Market:
        return Market(*(part * self.unit for part in np.hsplit(observations[:, -2 * self.action_size :], 2)))

    def menus(self, market: Market, rows: Integers | slice = slice(None)) -> Matrix:
        return _menus(market.demand[rows], market.forecast[rows], self.errors, self.options.firm_price)


@loop
def _draw(
    shape: Matrix, largest: float, supply: Matrix, market: Market, rows: Integers, day: Integers, key: Keys
) -> None:
    for row in rows:
        draw_demand(shape[day[row]], 1.0, largest, key[row], market.demand[row])
        for period in range(shape.shape[1]):
            market.forecast[row, period] = supply[day[row], period]


@kernel
def _menus(demand: Matrix, forecast: Matrix, errors: Matrix, firm_price: float) -> Matrix:
    menus, paths = np.empty(demand.shape), np.empty(errors.shape)
    for row in range(len(demand)):
        fill_paths(forecast[row], errors, paths)
        fill_menu(demand[row], paths, firm_price, menus[row])
    return menus
