"""AncillaryMarket on a user's own `ancillary` problem."""

import numpy as np

from flexgym.core.game import MAX_AGENTS
from flexgym.envs.ancillary.market import MAX_TREE, AncillaryMarket, AncillaryMarketOptions, State
from flexgym.envs.ancillary.ramps import World
from flexgym.envs.common.own_problem import OwnProblem
from flexgym.markets.ancillary.model import RampMarket, tree_size
from flexgym.markets.ancillary.problem import Problem
from flexgym.support.arrays import Integers, Keys

EXACT = 1e-6  # by how much a share may miss a whole number of agents, as a share of them all


class OwnAncillaryMarket(OwnProblem[AncillaryMarketOptions, State], AncillaryMarket):
    """The agents are the problem's consumers, in the numbers that their shares give."""

    market_name = "ancillary"
    open_options = ("n_agents", "pricing")

    def __init__(self, options: AncillaryMarketOptions) -> None:
        problem: Problem = self.read_problem(options)
        if problem.weather is not None:
            self.refuse("weather", "picks one path for `solve` to show, but an episode draws its own. Leave it out")
        self.given = market = problem.market()
        steps = len(market.residual_load)
        if tree_size(market.transition, market.initial_state, steps, MAX_TREE) * len(market.consumers) > MAX_TREE:
            self.refuse(
                "residual_load", f"makes a weather tree past this game's limit of {MAX_TREE:,} nodes times kinds"
            )
        super().__init__(options.model_copy(update={"horizon": steps}))
        self.note_draws(f"a path of your weather. Its return is the welfare of {self.agents:,} agents together")

    def set_up_world(self) -> None:
        market = self.given
        self.steps = len(market.residual_load)
        self.costs = market.costs
        self.transition = market.transition
        self.consumers = list(market.consumers)
        self.unit = float(np.abs(market.residual_load).max() or 1.0)
        self.world = World(np.zeros((1, self.steps)), -market.residual_load, self.transition, self.costs, self.unit)

    def seat_agents(self) -> RampMarket:
        shares = self.given.shares
        if abs(shares.sum() - 1) > EXACT:
            self.refuse("consumers", f"have shares that add up to {shares.sum():g}. The agents of a game need 1")
        sizes = np.arange(1, MAX_AGENTS + 1)[:, None]
        misses = np.abs(np.rint(sizes * shares) / sizes - shares).max(axis=1)
        fitting = sizes[misses <= EXACT, 0].tolist()
        self.agents = self.options.n_agents or min(fitting, default=0)
        if self.agents not in fitting:
            remedy = f"The least n_agents that can is {fitting[0]:,}" if fitting else "Round the shares"
            self.refuse("consumers", f"have shares that n_agents={self.options.n_agents} cannot seat exactly. {remedy}")
        self.implied = {"n_agents": fitting[0]}
        self.kinds = np.arange(len(shares)).repeat(np.rint(self.agents * shares).astype(int))
        return self.given

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        self.draw_weather(state.day, rows, day, key, self.given.initial_state, self.given.initial_net_demand)
        state.draws[:] = 0
