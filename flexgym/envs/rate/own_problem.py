"""RateSupply on a user's own `rate` problem."""

from flexgym.envs.common.dispatch import State
from flexgym.envs.common.own_problem import OwnProblem, draw_paths
from flexgym.envs.rate.demand import MAX_UNITS
from flexgym.envs.rate.supply import RateSupply, RateSupplyOptions
from flexgym.markets.rate.problem import Problem
from flexgym.support.arrays import Integers, Keys, Matrix


class OwnRateSupply(OwnProblem[RateSupplyOptions, State], RateSupply):
    """The services are the problem's, and each episode has one of its paths of renewable supply."""

    market_name = "rate"
    open_options = ("allocation", "premium")

    def __init__(self, options: RateSupplyOptions) -> None:
        problem: Problem = self.read_problem(options)
        self.paths = problem.paths
        self.check_steps("renewable", self.paths.shape[1])
        if problem.real_time_price == 0:
            self.refuse("real_time_price", "is 0, so no decision would matter")
        if problem.services.reshape(-1, 2)[:, 1].sum() > MAX_UNITS:
            self.refuse("services", f"have rates that add up to more than this task's limit of {MAX_UNITS:,}")
        settled = {name: getattr(problem, name) for name in ("services", "day_ahead", "real_time_price")}
        super().__init__(options.model_copy(update={**settled, "horizon": self.paths.shape[1]}))
        self.note_draws(f"one of your {len(self.paths):,} equally likely paths of supply")

    def supply_table(self, mean_demand: float) -> Matrix:
        return self.paths.astype(float)

    def supply_rows(self, rows: Integers, day: Integers, key: Keys) -> Integers:
        return draw_paths(key, rows, len(self.paths))
