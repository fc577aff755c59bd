"""DeadlineSupplyMarkov and DeadlineArrivals on a user's own chain."""

from flexgym.data.chains import Chain
from flexgym.envs.common import dispatch
from flexgym.envs.common.own_problem import OwnChain, chain_of
from flexgym.envs.deadline import arrivals
from flexgym.envs.deadline.arrivals import DeadlineArrivals, DeadlineArrivalsOptions
from flexgym.envs.deadline.supply_markov import FEATURES, DeadlineSupplyMarkov, DeadlineSupplyMarkovOptions
from flexgym.markets.deadline.arrivals import ArrivalMarket
from flexgym.markets.deadline.spot import SpotMarket
from flexgym.markets.deadline.spot_problem import bracket
from flexgym.markets.numerics.scale import ordinary
from flexgym.support.arrays import Matrix


class OwnDeadlineSupplyMarkov(OwnChain[DeadlineSupplyMarkovOptions, dispatch.State], DeadlineSupplyMarkov):
    """The bundle, the chain, the largest purchase and the markup are those of a `deadline_spot` problem."""

    market_name = "deadline_spot"
    open_options = ("allocation",)

    def __init__(self, options: DeadlineSupplyMarkovOptions) -> None:
        self.given = self.read_problem(options)
        self.given_market: SpotMarket = self.given.market()
        demand = self.given_market.demand
        super().__init__(options.model_copy(update={"horizon": len(demand), "demand": demand}))

    def usual_price(self) -> float:
        return ordinary(self.given_market.prices) or self.given_market.markup or 1.0

    def supply_table(self, mean_demand: float) -> Matrix:
        return self.given_market.supply.T.copy()

    def make_market(self) -> tuple[Chain, SpotMarket]:
        market = self.given_market
        chain = chain_of(self.given, market.transition, self.steps, FEATURES - 1)
        # No step can use more than the whole bundle, and a wider action would only be harder to learn.
        most = float(min(market.max_purchase, market.demand.sum()))
        market = market._replace(transition=chain.transition, max_purchase=most)
        # Where the agent does not allocate, EDF is the only order, and so it is the best.
        if self.options.allocation == "agent" and not bracket(market, self.given.initial_state).proven:
            safe = {"markup": 1.01 * market.safe_markup(), "max_purchase": market.demand.max()}
            low = {name: value for name, value in safe.items() if getattr(market, name) < value} or safe
            remedy = " and ".join(f"{name} to {value:.6g}" for name, value in low.items())
            reason = "is so low that emergency energy can pay, and `dp` would then not be optimal"
            self.refuse(next(iter(low)), f"{reason}. Raise {remedy}, or more")
        self.note_chain(chain)
        return chain, market


class OwnDeadlineArrivals(OwnChain[DeadlineArrivalsOptions, arrivals.State], DeadlineArrivals):
    """The consumers, the supply and the chain are those of a `deadline_arrivals` problem."""

    market_name = "deadline_arrivals"

    def __init__(self, options: DeadlineArrivalsOptions) -> None:
        self.given = self.read_problem(options)
        super().__init__(options.model_copy(update={"horizon": len(self.given.supply)}))

    def make_market(self) -> tuple[Chain, ArrivalMarket]:
        market: ArrivalMarket = self.given.market()
        chain = chain_of(self.given, market.transition, len(market.supply), classes=2)
        self.note_chain(chain)
        return chain, market._replace(transition=chain.transition)
