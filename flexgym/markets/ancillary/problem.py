"""The `ancillary` problem."""

from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.errors import SolverError
from flexgym.markets.ancillary import recursion
from flexgym.markets.ancillary.model import (
    Consumer,
    Costs,
    Deferrable,
    Elastic,
    RampMarket,
    Tree,
    check_consumers,
    tree_size,
)
from flexgym.support.arrays import Array, Integers, Matrix
from flexgym.support.schema import Amount, AmountTable, Counts, Number, NumberTable, Schema, same_length, within

MAX_STEPS = 2000
MAX_STATES = 50
MAX_CONSUMERS = 100
MAX_TREE = 20_000  # nodes times consumers
MAX_MOVES = 60_000  # steps times the weather's possible moves
GRIDS = (257, 1025, 4097, 16385)
MAX_GRID_ENTRIES = 15_000_000
AIM = 2e-5  # the relative change from the grid before
ACCEPT = 1e-4  # that change, absolute or relative


class Problem(Schema):
    """The fields of the problem, and the limits on their size."""

    transition: AmountTable
    initial_state: int = Field(ge=0)
    residual_load: NumberTable
    initial_net_demand: Number
    cost_quadratic: Amount
    ramp_up_cost: Amount
    ramp_down_cost: Amount
    consumers: list[Annotated[Consumer, Field(discriminator="kind")]] = Field(max_length=MAX_CONSUMERS)
    weather: Counts | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        steps = len(self.residual_load)
        states = len(self.transition)
        within("residual_load: steps", steps, MAX_STEPS)
        within("transition: weather states", states, MAX_STATES)
        first_rows = {"transition[0]": self.transition[0], "residual_load[0]": self.residual_load[0]}
        same_length(states, "transition", **first_rows)
        for state, total in enumerate(self.transition.sum(axis=1)):
            if abs(total - 1) > 1e-5:
                raise ValueError(f"transition[{state}] adds up to {total:g}, not to 1")
        if self.initial_state >= states:
            raise ValueError(f"initial_state is {self.initial_state}, but the last weather state is {states - 1}")
        if (total := sum(one.share for one in self.consumers)) > 1.01:
            raise ValueError(f"consumers: each share is a part of the population, but they add up to {total:g}")
        check_consumers(self.consumers, steps, "residual_load", states)
        if self.deferrable and not self.small:
            raise ValueError(
                f"the weather tree is past the limit of {MAX_TREE:,} nodes times consumers. Use fewer steps in "
                "residual_load or fewer states in transition, or elastic consumers alone, who need no tree"
            )
        moves = int(np.count_nonzero(self.transition))
        within("residual_load: steps times the moves in transition", steps * moves, MAX_MOVES)
        if (path := self.weather) is not None:
            same_length(steps, "residual_load", weather=path)
            if path[0] != self.initial_state or path.max() >= states or not self.transition[path[:-1], path[1:]].all():
                raise ValueError("weather must begin at initial_state and make only moves that transition allows")
        return self

    @property
    def deferrable(self) -> bool:
        return any(isinstance(one, Deferrable) for one in self.consumers)

    @property
    def small(self) -> bool:
        size = tree_size(self.transition, self.initial_state, len(self.residual_load), MAX_TREE)
        return size * max(len(self.consumers), 1) <= MAX_TREE

    def market(self) -> RampMarket:
        costs = Costs(self.cost_quadratic, self.ramp_up_cost, self.ramp_down_cost)
        transition = self.transition / self.transition.sum(axis=1, keepdims=True)
        return RampMarket(
            tuple(self.consumers), costs, transition, self.initial_state, self.residual_load, self.initial_net_demand
        )


class Equilibrium(NamedTuple):
    """The draws under one pricing rule, and their welfare."""

    welfare: float
    draws: Matrix
    error: float  # on a tree, the proved gap or the fixed point's residual; on a grid, the last refinement's change


def answer(problem: Problem) -> dict[str, Any]:
    market = problem.market()
    weather = _likeliest(market) if problem.weather is None else problem.weather
    tree = market.tree() if problem.small else Tree.line(weather)
    method, both = _equilibria(problem, market, tree)
    histories = tree.histories(len(weather) - 1)
    shown = histories[(tree.weather[histories] == weather).all(axis=1).argmax()]
    result: dict[str, Any] = {"method": method}
    for found, with_q in zip(both, (True, False), strict=True):
        prefix = "" if with_q else "marginal_cost_"
        net = market.net_demand(tree, found.draws)
        p, w, q = market.prices(tree, net)
        nodes = {"weather": tree.weather, "demand": market.shares @ found.draws, "net_demand": net, "p": p, "w": w}
        if with_q:
            nodes["q"] = q
        nodes["draws"] = found.draws
        nodes["payments"] = market.payments(tree, found.draws, net, with_q)
        result |= {
            f"{prefix}welfare": found.welfare,
            f"{prefix}first_demand": nodes["demand"][0],
            f"{prefix}error": found.error,
            f"{prefix}path": {name: values[..., shown] for name, values in nodes.items()},
        }
        if problem.small:
            result[f"{prefix}tree"] = {**tree._asdict(), **nodes}
    return result


def _equilibria(problem: Problem, market: RampMarket, tree: Tree) -> tuple[str, list[Equilibrium]]:
    if not problem.deferrable:
        try:
            return "recursion", [on_grid(market, tree, with_q) for with_q in (True, False)]
        except SolverError:
            if not problem.small:
                raise
    return "tree", on_tree(market, tree)


def on_tree(market: RampMarket, tree: Tree) -> list[Equilibrium]:
    from flexgym.markets.ancillary.tree import marginal_cost_equilibrium, oblivious_equilibrium

    best = oblivious_equilibrium(market, tree)
    found = [best, marginal_cost_equilibrium(market, tree, best[0])]
    return [Equilibrium(market.welfare(tree, draws), draws, error) for draws, error in found]


class Grid(NamedTuple):
    """The recursion on a grid along the demand curves."""

    curves: Array
    tables: recursion.Tables
    welfare: float
    error: float  # how far the last refinement moved the welfare or the first demand


def curves_of(market: RampMarket, points: int) -> Array:
    """(steps, weathers, 3, points): the demand curves of elastic consumers, as far as any equilibrium can go."""
    consumers = [one for one in market.consumers if isinstance(one, Elastic)]
    residual = market.residual_load
    each = max((one.weathers for one in consumers), default=1)  # demand curves for each step
    most = market.highest_net_demand() - residual.min(axis=1)
    cells = np.ndindex(len(residual), each)
    curves = np.array([recursion.demand_curve(consumers, step, points, most[step], weather) for step, weather in cells])
    return curves.reshape(len(residual), each, *curves.shape[1:])


def refined_grid(market: RampMarket, with_q: bool) -> Grid:
    """Refine the grid until welfare and first demand stand still."""
    costs = market.costs
    residual = market.residual_load
    initial = market.initial_net_demand
    previous = change = np.full(2, np.inf)
    grids = [points for points in GRIDS if points * residual.size <= MAX_GRID_ENTRIES or points <= GRIDS[1]]
    for points in grids:
        curves = curves_of(market, points)
        tables = recursion.recurse(costs, curves, market.transition, residual, with_q)
        figures = np.array(recursion.outcome(costs, curves, tables, residual, 0, market.initial_state, initial))
        change = np.abs(figures - previous)
        previous = figures
        if (change <= AIM * np.abs(figures)).all():
            break
    if (change > ACCEPT * np.abs(figures).clip(min=1)).any():
        raise SolverError(f"the finest grid still moves the answer by {change.max():.2g}: lower each max_power")
    return Grid(curves, tables, float(figures[1]), float(change.max()))


def on_grid(market: RampMarket, tree: Tree, with_q: bool) -> Equilibrium:
    consumers = [one for one in market.consumers if isinstance(one, Elastic)]
    costs = market.costs
    residual = market.residual_load
    initial = market.initial_net_demand
    curves, tables, welfare, error = refined_grid(market, with_q)
    each = curves.shape[1]
    demand = recursion.follow(costs, curves, tables.relief, residual, tree, initial)[0]
    draws = np.zeros((len(consumers), len(demand)))
    for step, weather in np.ndindex(len(residual), each):
        own = recursion.corners(consumers, step, weather)[1]
        nodes = (tree.stage == step) & (tree.weather % each == weather)
        for row, values in zip(draws, own, strict=True):
            row[nodes] = np.interp(demand[nodes], market.shares @ own, values)
    return Equilibrium(welfare, draws, error)


def _likeliest(market: RampMarket) -> Integers:
    """The weather that takes the likeliest move at each step."""
    path = [market.initial_state]
    for _ in market.residual_load[1:]:
        path.append(int(market.transition[path[-1]].argmax()))
    return np.array(path)
