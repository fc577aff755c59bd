"""The best response of a deferrable consumer who takes the prices on a weather tree as given."""

import numpy as np

from flexgym.markets.ancillary.model import Tree
from flexgym.support.arrays import Matrix, Vector
from flexgym.support.compiled.jit import kernel, loop

FULL = -1e30  # the marginal value of energy that she has no room for
CELLS = 16  # of `holding_values`, on each side of the jump


@kernel
def best_draw(tree: Tree, prices: Vector, max_power: float, room: float, value: float, curvature: float) -> float:
    """Her draw at the root of a tree that ends at her deadline. `value` is her marginal utility now.

    At each node she draws until the expected marginal value of what she holds meets the price. Going back one step,
    that value at one amount depends only on its values at that amount and at one full draw more. So it is exact on a
    lattice of full draws, and the root's draw is found by bisection.
    """
    low = 0.0
    high = min(max_power, room)
    values = np.empty((len(prices), int(room / max_power) + 2))
    if _marginal_value(tree, prices, max_power, room, value, curvature, values) <= prices[0]:
        return 0.0
    middle = high * (1 - 1e-9)  # most often she draws all that she can
    while high - low > 2e-9 * max_power:
        rest = room - middle
        marginal = value - curvature * middle
        worthwhile = _marginal_value(tree, prices, max_power, rest, marginal, curvature, values) > prices[0]
        if worthwhile:
            low = middle
        else:
            high = middle
        middle = (low + high) / 2
    return high


@loop
def _marginal_value(
    tree: Tree, prices: Vector, max_power: float, room: float, value: float, curvature: float, values: Matrix
) -> float:
    """Entry (node, j) is the expected marginal value after that node's draw, for one who holds j full draws more."""
    count = int(np.ceil(room / max_power))
    last = tree.stage[-1]
    for node in range(len(prices)):
        for j in range(count):
            values[node, j] = value - curvature * j * max_power if tree.stage[node] == last else 0.0
        values[node, count] = FULL
    for node in range(len(prices) - 1, 0, -1):
        parent = tree.parent[node]
        chance = tree.chance[node] / tree.chance[parent]
        for j in range(count):
            values[parent, j] += chance * min(max(prices[node], values[node, j + 1]), values[node, j])
    return values[0, 0]


@kernel
def holding_values(tree: Tree, prices: Vector, max_power: float, room: float, value: float, curvature: float) -> Matrix:
    """Two rows: draws at the root from 0 to the most, and what she then earns in all, if she goes on at her best.

    Holding all that she has room for is worth its utility. Holding less is worth less by the integral of the marginal
    value, which is taken by the midpoint rule. The marginal value jumps only where the room is a whole number of full
    draws, so that place is an edge of the cells.
    """
    jump = room % max_power
    edges = np.concatenate((np.linspace(0, jump, CELLS + 1), np.linspace(jump, max_power, CELLS + 1)[1:]))
    edges = np.minimum(edges, room)
    values = np.empty((len(prices), int(room / max_power) + 2))
    first = np.zeros(len(edges))  # the integral from 0 to each edge
    whole = 0.0  # and from 0 to all her room
    for cell in range(len(edges) - 1):
        width = edges[cell + 1] - edges[cell]
        first[cell + 1] = first[cell]
        if width > 0:
            held = edges[cell] + width / 2
            marginal = _marginal_value(
                tree, prices, max_power, room - held, value - curvature * held, curvature, values
            )
            first[cell + 1] += width * marginal
            whole += width * values[0, : int(np.ceil((room - held) / max_power))].sum()
    found = np.empty((2, len(edges)))
    found[0] = edges
    found[1] = room * (value - curvature * room / 2) - (whole - first) - prices[0] * edges
    return found
