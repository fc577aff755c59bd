"""DeadlineSupply and DeadlineReport on a user's own `deadline` problem."""

from types import SimpleNamespace

import numpy as np

from flexgym.core.task import Opts, State
from flexgym.envs.common import dispatch
from flexgym.envs.common.own_problem import OwnProblem, draw_paths
from flexgym.envs.deadline import report
from flexgym.envs.deadline.menu import Market
from flexgym.envs.deadline.report import DeadlineReport, DeadlineReportOptions
from flexgym.envs.deadline.supply import DeadlineSupply, DeadlineSupplyOptions
from flexgym.markets.deadline.problem import Problem
from flexgym.support.arrays import Integers, Keys, Matrix


class OnPaths(OwnProblem[Opts, State]):
    """A task on a sold bundle and equally likely paths of supply."""

    market_name = "deadline"

    def settle(self, options: Opts) -> Opts:
        """Keep the problem's bundle and paths, and return the options as the problem has them."""
        problem: Problem = self.read_problem(options)
        if problem.path:
            self.refuse("path", "picks one path for `solve` to show, but an episode draws any. Leave it out")
        if problem.firm_price == 0:
            self.refuse("firm_price", "is 0, so no decision would matter")
        self.paths = problem.supply
        self.bundle = problem.total_demand()
        self.check_steps("supply", len(self.bundle))
        return options.model_copy(update={"horizon": len(self.bundle), "firm_price": problem.firm_price})


class OwnDeadlineSupply(OnPaths[DeadlineSupplyOptions, dispatch.State], DeadlineSupply):
    """The bundle is the problem's, and each episode has one of its paths of supply."""

    open_options = ("allocation", "premium")

    def __init__(self, options: DeadlineSupplyOptions) -> None:
        options = self.settle(options)
        super().__init__(options.model_copy(update={"demand": self.bundle}))
        self.note_draws(f"one of your {len(self.paths):,} equally likely paths of supply")

    def supply_table(self, mean_demand: float) -> Matrix:
        return self.paths

    def supply_rows(self, rows: Integers, day: Integers, key: Keys) -> Integers:
        return draw_paths(key, rows, len(self.paths))


class OwnDeadlineReport(OnPaths[DeadlineReportOptions, report.State], DeadlineReport):
    """The market, and so the menu, is the same in every episode. Only the consumer's type is drawn."""

    open_options = ("min_value", "max_value", "utility")

    def __init__(self, options: DeadlineReportOptions) -> None:
        super().__init__(self.settle(options))
        self.note_draws("the consumer's type, while the menu is that of your problem")

    def set_up_market(self) -> None:
        """A path is a forecast times its errors. With a forecast of 1, the paths are played without rounding."""
        self.errors = self.paths
        self.mean_supply = self.paths.mean(axis=0)
        self.unit = float(self.bundle.mean() or 1.0)
        self.observation_bound = max(self.bundle.max(), self.mean_supply.max()) / self.unit + 2
        self.menu = super().menus(self.make_market(1))[0]

    def make_market(self, size: int) -> Market:
        return Market(np.tile(self.bundle, (size, 1)), np.ones((size, len(self.bundle))))

    def draw_market(self, market: Market, rows: Integers, day: Integers, key: Keys) -> None:
        """There is nothing to draw."""

    def show_market(self, market: Market, seen: SimpleNamespace) -> None:
        seen.demand[:] = self.bundle / self.unit
        seen.forecast[:] = self.mean_supply / self.unit

    def read_market(self, observations: Matrix) -> Market:
        return self.make_market(len(observations))

    def menus(self, market: Market, rows: Integers | slice = slice(None)) -> Matrix:
        return np.tile(self.menu, (len(market.demand[rows]), 1))
