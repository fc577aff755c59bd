"""The index policy: rank every unit of energy by what it takes from its car's cost to come, and serve the best.

Units are served while they are worth more than the price and the site limit allows. Without a limit that is optimal.
With one, the costs to come are those at the market's price plus a price on the limit.
"""

from typing import NamedTuple

import numpy as np

from flexgym.markets.fleet.model import Fleet, Terms, best_plan
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import inlined, loop

KEEP, TAKE = range(2)  # a unit is one that a car keeps instead of giving it back, or one that it takes
EMPTY = -1  # the later steps of a charger without a car


class Ranking(NamedTuple):
    """Each begins with (steps, states), or with other axes that tell cases apart."""

    worth: Array  # then (2, needs, stays): of the unit that lowers a need to the whole number below it
    order: Integers  # then the places in that table, flattened, from the most worth to the least

    @classmethod
    def of(cls, after: Array, wear: float) -> "Ranking":
        """From the costs to come after a move. Of units that are worth the same, the soonest to leave is first."""
        falls = np.diff(after, axis=-2, prepend=after[..., :1, :])
        worth = np.stack([falls + wear, falls], axis=-3)
        flat = worth.reshape(*after.shape[:-2], -1)
        later = np.broadcast_to(np.arange(flat.shape[-1]) % after.shape[-1], flat.shape)
        return cls(worth, np.lexsort((later, -flat)))


def ranking_at(fleet: Fleet, limit_prices: Matrix) -> Ranking:
    return Ranking.of(best_plan(fleet, fleet.prices + limit_prices).after, fleet.terms.wear)


def serve(
    terms: Terms, limit: float, ranking: Ranking, which: Integers, prices: Vector, need: Matrix, later: Integers
) -> Matrix:
    """One step of many sites: the units that each car takes, or below 0 gives back.

    `which` has each site's place along the ranking's first axis. `need` and `later` are (sites, chargers).
    """
    amounts = np.zeros(need.shape)
    _serve(terms.max_need, limit, ranking, which, prices, need, later, np.zeros(ranking.worth.shape[1:]), amounts)
    return amounts


@loop
def _serve(
    max_need: int,
    limit: float,
    ranking: Ranking,
    which: Integers,
    prices: Vector,
    need: Matrix,
    later: Integers,
    table: Array,
    amounts: Matrix,
) -> None:
    """Begin with every car giving back all that it may. `table` holds the units on offer, then the shares served."""
    for case in range(len(need)):
        net = 0.0
        for place in range(table.size):
            table.flat[place] = 0.0
        for charger in range(need.shape[1]):
            stay = later[case, charger]
            if stay != EMPTY:
                own = need[case, charger]
                highest = max(min(own + 1, max_need), own)
                net -= highest - own
                _offer(table[KEEP], highest, own, stay)
                _offer(table[TAKE], own, max(own - 1, 0.0), stay)
        worths = ranking.worth[which[case]]
        for place in ranking.order[which[case]]:
            offered = table.flat[place]
            if offered > 0:
                # A unit that is not worth its price is served only as far as the limit on exports forces it.
                most = limit if worths.flat[place] >= prices[case] else -limit
                served = min(max(most - net, 0.0), offered)
                net += served
                table.flat[place] = served / offered
        for charger in range(need.shape[1]):
            stay = later[case, charger]
            if stay != EMPTY:
                own = need[case, charger]
                highest = max(min(own + 1, max_need), own)
                kept = _served(table[KEEP], highest, own, stay)
                taken = _served(table[TAKE], own, max(own - 1, 0.0), stay)
                amounts[case, charger] = kept + taken - (highest - own)


@inlined
def _offer(table: Matrix, high: float, low: float, stay: int) -> None:
    """The energy between two needs, which are at most a unit apart, lies in one whole unit or in two."""
    if high > low:
        top = int(np.ceil(high))
        table[top, stay] += high - max(top - 1, low)
        table[top - 1, stay] += max(top - 1 - low, 0.0)


@inlined
def _served(shares: Matrix, high: float, low: float, stay: int) -> float:
    if high <= low:
        return 0.0
    top = int(np.ceil(high))
    return shares[top, stay] * (high - max(top - 1, low)) + shares[top - 1, stay] * max(top - 1 - low, 0.0)
