"""Keep what chargers ask for within the circuits, the site's limit, and the least power that a charger can give."""

from flexgym.envs.site.plans import LIMIT, NEED, Site
from flexgym.support.arrays import Matrix, Vector
from flexgym.support.compiled.jit import inlined

SLACK = 1 - 1e-6  # a float32 action for just the least power may miss it by this factor


@inlined
def floor_of(site: Site, charger: Vector) -> float:
    """A car may take less than the least power where that is its own limit, or all that it still wants."""
    return min(site.least, charger[LIMIT], charger[NEED])


@inlined
def keep_within(site: Site, chargers: Matrix, available: float, asked: Vector, given: Vector, shares: Vector) -> None:
    """Scale each circuit down alike, from the inside out, and then the whole site.

    If that leaves chargers under their floor, the one furthest under it is switched off, and the rest are tried again.
    This fills in `given` for each charger. It changes `asked`, and uses `shares` as scratch space for each circuit.
    """
    parent = site.circuits.parent
    for index in range(len(asked)):
        if asked[index] < SLACK * floor_of(site, chargers[index]):
            asked[index] = 0.0
    while True:
        for group in range(len(shares)):
            shares[group] = 0.0
        for index in range(len(asked)):
            shares[site.seat[index]] += asked[index]
        for group in range(len(shares) - 1, -1, -1):  # each entry holds the circuit's load, and then its share
            load = shares[group]
            limit = site.circuits.limit[group] if group else available
            shares[parent[group]] += min(load, limit)
            shares[group] = limit / load if load > limit else 1.0
        for group in range(1, len(shares)):
            shares[group] *= shares[parent[group]]
        worst = -1  # the charger that is furthest under its floor
        lowest = SLACK * SLACK  # the share of the floor that it gets
        for index in range(len(asked)):
            given[index] = asked[index] * shares[site.seat[index]]
            floor = floor_of(site, chargers[index])
            if asked[index] > 0 and floor > 0 and given[index] <= lowest * floor:
                worst = index
                lowest = given[index] / floor
        if worst < 0:
            return
        asked[worst] = 0.0
