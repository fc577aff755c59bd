"""Fleet on a user's own `fleet` problem."""

from flexgym.core.task import Task
from flexgym.envs.common.own_problem import OwnChain, chain_of
from flexgym.envs.fleet.kernels import State
from flexgym.envs.fleet.task import Fleet, FleetOptions
from flexgym.markets.fleet.problem import Problem
from flexgym.markets.numerics.scale import ordinary


class OwnFleet(OwnChain[FleetOptions, State], Fleet):
    """The chargers, the cars and the chain are the problem's. Observations count each of its steps as an hour."""

    market_name = "fleet"

    def __init__(self, options: FleetOptions) -> None:
        problem: Problem = self.read_problem(options)
        fleet = problem.fleet()
        if len(fleet.cars) == 1:
            self.refuse("cars", "need no energy and can give none back, so no decision would matter")
        settled = {"n_chargers": fleet.chargers, "charger_power": problem.unit, "discharge": fleet.terms.max_need > 0}
        Task.__init__(self, options.model_copy(update=settled))
        self.steps = fleet.steps
        self.hours = 1.0
        self.unit = problem.unit
        self.penalty = problem.unmet_penalty
        self.chain = chain = chain_of(problem, fleet.transition, self.steps, classes=2)
        self.lay_out(fleet, ordinary(problem.prices) or self.penalty or 1.0)
        self.note_chain(chain)
