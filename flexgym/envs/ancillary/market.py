"""The AncillaryMarket game."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.chart import Chart
from flexgym.core.game import Accounts, Game, by_agent, n_agents
from flexgym.core.layout import entry
from flexgym.core.rules import own_rule
from flexgym.envs.ancillary.ramps import CURVATURE, MAX_POWER, TOP_PRICE, Cost, Day, RampOptions, Ramps
from flexgym.envs.common import options as common
from flexgym.envs.common.own_problem import ProblemOption, problem_option
from flexgym.envs.common.traces import so_far
from flexgym.errors import InputError
from flexgym.markets.ancillary.model import Deferrable, Elastic, RampMarket, check_consumers, tree_size, utility
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Singles, Vector

RULES = ("ramp", "marginal")
MAX_TREE = 2000  # nodes times kinds


class ElasticKind(Elastic):
    """A kind of agent who gains from each step's draw."""

    share: float = Field(1.0, ge=1, le=1)  # the agents decide the shares


class DeferrableKind(Deferrable):
    """A kind of agent who gains from her total by a deadline."""

    share: float = Field(1.0, ge=1, le=1)


class AncillaryMarketOptions(RampOptions):
    horizon: int = common.horizon(6, most=96)
    weather_states: int = Field(
        2,
        ge=1,
        le=5,
        description="The number of weather states, each a level of supply. The number of nodes in the tree of "
        "weather histories, times the number of kinds, may be up to 2,000.",
    )
    ramp_down_cost: Cost = Field(
        0.4,
        description="A fall in net demand costs this coefficient times the square of the fall. An agent's best "
        "deviation is computed exactly only if the two ramp costs are equal.",
    )
    consumers: list[Annotated[ElasticKind | DeferrableKind, Field(discriminator="kind")]] | None = Field(
        None,
        min_length=1,
        max_length=100,
        description="The kinds of consumer, with the fields that `solve` takes except `share`. By default there "
        "is one elastic kind and one deferrable kind.",
    )
    n_agents: int | None = n_agents()
    pricing: Any = Field(
        "ramp",
        description="The pricing rule: `ramp` (p + w + q), `marginal` (p + w), or [your own "
        "function](audits.md#your-own-rule).",
    )
    problem: ProblemOption = problem_option("ancillary")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        check_consumers(self.consumers or (), self.horizon, "horizon", self.weather_states)
        return self


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The share of the day that has passed.")
    kind: int = entry("The number of her kind, counted from 0 and divided by the number of kinds.")
    defers: int = entry("1 if she is deferrable, and 0 if she is elastic.")
    value: int = entry("Her marginal utility, divided by 0.6 to bring it near 1.")
    room: int = entry("The share of her energy that she still wants. It is 0 for an elastic consumer.")
    time_left: int = entry("The share of the day in which she can still draw. It is 0 for an elastic consumer.")
    last_draw: int = entry("Her draw in the previous step, as a share of her `max_power`.")
    weather: int = entry(
        "Entry t is the weather state of step t, counted from 1 and divided by the number of states. "
        "It is 0 for a step that is still to come.",
        "horizon",
    )


class Action(NamedTuple):
    """The entries of an action."""

    draw: int = entry("The energy that she draws in this step.")


class State(NamedTuple):
    """All that changes during an episode. Each array has a row for each episode, unless it is scratch space."""

    accounts: Accounts
    day: Day
    draws: Array  # (episodes, agents, steps)


class AncillaryMarket(Game[AncillaryMarketOptions, State], Ramps[AncillaryMarketOptions, State]):
    """## Description

    The agents are consumers who draw energy in each step, and the prices of AncillaryPricing follow their mean draw. An
    elastic consumer gains utility from each step's draw, while a deferrable consumer gains it from the total that she
    has drawn by her deadline.

    The baseline `equilibrium` is the equilibrium of price takers under the chosen pricing rule. Under `ramp` pricing it
    is the paper's dynamic oblivious equilibrium, which is also the welfare `optimum`. Under `marginal` pricing it is
    the fixed point at which the draws are best responses to the prices that they cause. Under a rule of your own,
    `equilibrium` plays the optimum.

    ## Actions

    The action is a consumer's draw. A value of -1 draws nothing, and a value of 1 draws her `max_power`.

    ## Observations

    A consumer sees her own state and the weather so far. As in the paper, she does not see the other consumers. For a
    central critic, `state()` joins all the observations and adds the previous step's net demand.

    ## Reward

    A consumer's reward is her gain in utility minus her payment (eq. 13).

    ## Episode

    Every episode has the fixed load of the mean training day. The weather follows a Markov chain, as in
    AncillaryPricing, and always starts in the middle state.
    """

    Options = AncillaryMarketOptions
    reference = "optimum"
    naive = "at_once"
    dated = False

    def __init__(self, options: AncillaryMarketOptions) -> None:
        super().__init__(options)
        steps = self.steps
        self.whole = self.seat_agents()
        self.tree = self.whole.tree()
        self.rule = own_rule("pricing", options.pricing, RULES)
        self.children = np.zeros((len(self.tree.parent), len(self.transition)), np.int64)
        self.children[self.tree.parent[1:], self.tree.weather[1:]] = np.arange(1, len(self.children))
        self.most = np.array([one.max_power or 1.0 for one in self.consumers])
        self.declare(Seen, Action, horizon=steps)
        self.observation_bound = max(1, *(np.max(one.value) / TOP_PRICE for one in self.consumers))

    def seat_agents(self) -> RampMarket:
        """Give each agent her kind, and return the market that they make."""
        options = self.options
        steps = self.steps
        weather = len(self.transition) // 2
        kinds: Sequence[Elastic | Deferrable] = options.consumers or [
            Elastic(share=1, max_power=MAX_POWER, value=np.full(steps, 0.45), curvature=CURVATURE),
            Deferrable(
                share=1,
                max_power=MAX_POWER,
                energy=0.8 * steps,
                deadline=steps - 1,
                value=TOP_PRICE,
                curvature=0.1 / steps,
            ),
        ]
        self.seat(kinds, options.n_agents)
        shares = np.bincount(self.kinds) / self.agents
        self.consumers = [one.model_copy(update={"share": share}) for one, share in zip(kinds, shares, strict=False)]
        if tree_size(self.transition, weather, steps, MAX_TREE) * len(self.consumers) > MAX_TREE:
            raise InputError(
                f"the weather tree is past the limit of {MAX_TREE:,} nodes times kinds: lower horizon or weather_states"
            )
        self.load[:] = self.load[self.days.splits["train"]].mean(axis=0)
        self.note_share_of_demand()
        return self.market(self.load[0], weather)

    @cached_property
    def best_draws(self) -> Matrix:
        from flexgym.markets.ancillary.tree import oblivious_equilibrium

        return oblivious_equilibrium(self.whole, self.tree)[0]

    @cached_property
    def usual_draws(self) -> Matrix:
        from flexgym.markets.ancillary.tree import marginal_cost_equilibrium

        if self.rule is None and self.options.pricing == "marginal":
            return marginal_cost_equilibrium(self.whole, self.tree, self.best_draws)[0]
        return self.best_draws

    def why_no_nash(self) -> str | None:
        if self.rule is None and self.costs.ramp_up == self.costs.ramp_down:
            return None
        return "it needs built-in prices and equal ramp costs"

    @cached_property
    def nash_draws(self) -> Matrix:
        from flexgym.markets.ancillary.nash import nash_equilibrium

        return nash_equilibrium(self.whole, self.tree, self.agents, self.options.pricing == "ramp")

    def read_kinds(self, observations: Matrix) -> Integers:
        return np.rint(self.observation_layout.split(observations).kind * len(self.consumers)).astype(np.int64)

    def follow(self, draws: Matrix, observations: Matrix) -> Matrix:
        """The actions of agents who keep to a table of draws, with a row for each kind and a column for each node."""
        kind = self.read_kinds(observations)
        node = np.zeros(len(observations), int)
        seen = self.observation_layout.split(observations)
        for weather in np.rint(seen.weather[:, 1:].T * len(self.transition)).astype(int):
            node = np.where(weather > 0, self.children[node, weather - 1], node)
        return (2 * draws[kind, node] / self.most[kind] - 1)[:, None]

    def situation(self, state: State, row: int) -> Vector:
        return state.day.last_net[row : row + 1] / self.unit

    def strategy(self, observations: Matrix) -> Matrix:
        return self.follow(self.usual_draws, observations)

    def space(self) -> str:
        return "every draw up to her max_power, at each node of the weather tree"

    def allocate(self, size: int) -> State:
        return State(self.make_accounts(size), self.make_day(size), np.zeros((size, self.agents, self.steps)))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        self.draw_day(state.day, rows, day, key, self.whole.initial_state)
        state.draws[:] = 0

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        now = int(clock[0])
        seen = self.observation_layout.split(out.reshape(len(clock), self.agents, -1))
        out[:] = 0
        step = min(now, self.steps - 1)
        seen.clock[:] = now / self.steps
        seen.kind[:] = self.kinds / len(self.consumers)
        seen.last_draw[:] = state.draws[..., now - 1] / self.most[self.kinds]
        seen.weather[..., : step + 1] = (state.day.weather[:, None, : step + 1] + 1) / len(self.transition)
        for kind, one in enumerate(self.consumers):
            own = self.kinds == kind
            value = one.value_in(step, state.day.weather[:, step, None])
            if isinstance(one, Elastic):
                seen.value[:, own] = value / TOP_PRICE
            else:
                held = state.draws[:, own].sum(axis=2).clip(max=one.energy)
                seen.defers[:, own] = 1
                seen.time_left[:, own] = max(one.deadline + 1 - now, 0) / self.steps
                seen.value[:, own] = (value - one.curvature * held).clip(min=0) / TOP_PRICE
                seen.room[:, own] = 1 - held / (one.energy or 1)

    def unit_prices(self, net: Vector, last_net: Vector) -> Matrix:
        """The prices of this step's draw and of the last one's."""
        if self.rule is not None:
            return self.rule((2, len(net)), net, last_net)
        w = self.whole.ramp_prices(net - last_net)
        p = 2 * self.costs.quadratic * net.clip(min=0)
        q = -w if self.options.pricing == "ramp" else np.zeros_like(w)
        return np.array([p + w, q])

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        now = int(clock[0])
        day = state.day
        gains = np.zeros((len(rows), self.agents))
        before = state.draws[..., now - 1].copy()
        held = state.draws.sum(axis=2)
        limits = np.array([one.max_power for one in self.consumers])[self.kinds]
        draws = (by_agent(self, actions)[..., 0] + 1) / 2 * limits
        state.draws[..., now] = draws
        for kind, one in enumerate(self.consumers):
            own = self.kinds == kind
            value = one.value_in(now, day.weather[:, now, None])
            if isinstance(one, Elastic):
                gains[:, own] = utility(draws[:, own], value, one.curvature)
            elif now <= one.deadline:  # what she holds is valued anew in each weather
                totals = np.array([held[:, own], held[:, own] + draws[:, own]]).clip(max=one.energy)
                earlier = utility(totals[0], one.value_in(now, day.weather[:, now - 1, None]), one.curvature)
                gains[:, own] = utility(totals[1], value, one.curvature) - earlier
        net = draws.mean(axis=1) + self.whole.residual_load[now, day.weather[:, now]]
        price, late = self.unit_prices(net, day.last_net)
        rise = net - day.last_net
        revenue = price * draws.sum(axis=1) + late * before.sum(axis=1)
        cost = self.agents * (self.costs.quadratic * net.clip(min=0) ** 2 + self.whole.ramp_prices(rise) * rise / 2)
        payments = price[:, None] * draws + late[:, None] * before
        self.book(state.accounts, gains, payments, revenue, cost, rewards, flows)
        day.last_net[:] = net

    def tree_payoff(self, draws: Matrix, agent: int, own: Vector) -> float:
        """Her exact expected payoff from her own draws, given a row of draws for each agent."""
        tree = self.tree
        net = self.rest(draws, agent) + own / self.agents
        price, late = self.unit_prices(net, tree.before(net, self.whole.initial_net_demand))
        payments = price * own + late * tree.before(own)
        return self.consumers[self.kinds[agent]].expected_utility(tree, own) - tree.chance @ payments

    def rest(self, draws: Matrix, agent: int) -> Vector:
        """Net demand without her."""
        others = (draws.sum(axis=0) - draws[agent]) / self.agents
        return self.whole.residual_load[self.tree.stage, self.tree.weather] + others

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        bars = {
            f"{one.kind} {kind}": state.draws[row, self.kinds == kind].sum(axis=0) / self.agents
            for kind, one in enumerate(self.consumers)
        }
        residual = so_far(self.whole.residual_load[np.arange(self.steps), state.day.weather[row]], trace["utility"])
        return Chart("step", "energy for each consumer", bars, {"net demand": residual + sum(bars.values())})
