"""The household of Samadi, Schober and Wong, section IV. Its day begins at 8:00 and has 24 steps.

Energy, the values of omega, the curvature and the costs are the paper's. It gives no windows, no power limits and no
omega for the dryer, so those are ours.
"""

from typing import Any, NamedTuple

import numpy as np

FIRST_HOUR = 8
CURVATURE = 0.5
COST_QUADRATIC = np.repeat([0.07, 0.04, 0.1, 0.03, 0.04], [6, 5, 5, 5, 3])


class Kind(NamedTuple):
    """A kind of household appliance."""

    energy: float  # kWh a day
    lowest_value: int  # omega runs in steps of 2
    highest_value: int
    start: int  # steps
    end: int
    min_power: float
    max_power: float


KINDS = {
    "car": Kind(9.9, 2, 8, 10, 23, 0.0, 3.3),
    "heating": Kind(7.1, 2, 12, 0, 23, 0.05, 2.0),
    "washer": Kind(3.4, 4, 10, 0, 14, 0.0, 2.0),
    "dryer": Kind(2.5, 4, 10, 4, 18, 0.0, 2.5),
    "dishwasher": Kind(1.44, 4, 10, 11, 22, 0.0, 1.2),
    "stove": Kind(4.0, 10, 18, 3, 12, 0.0, 2.5),
    "entertainment": Kind(9.0, 6, 20, 4, 16, 0.05, 1.5),
    "lighting": Kind(2.0, 2, 12, 9, 16, 0.05, 0.6),
    "refrigerator": Kind(2.32, 2, 10, 0, 23, 0.05, 0.2),
}
ENERGY_SPREAD = 0.2  # households differ by up to this share of the energy
SHIFT = 2  # and by up to this many steps at each end of a window


def neighbourhood(users: int, generator: np.random.Generator, by_slot: bool = True) -> dict[str, Any]:
    """A `household` problem in which every user has every appliance, with an omega for each step or one for all."""

    def appliance(kind: Kind) -> dict[str, Any]:
        start = kind.start + int(generator.integers(SHIFT + 1))
        end = kind.end - int(generator.integers(SHIFT + 1))
        energy = kind.energy * generator.uniform(1 - ENERGY_SPREAD, 1 + ENERGY_SPREAD)
        values = generator.choice(range(kind.lowest_value, kind.highest_value + 1, 2), end - start + 1).tolist()
        return {
            "energy": energy,
            "start": start,
            "end": end,
            "min_power": kind.min_power,
            "max_power": kind.max_power,
            "value": values if by_slot else values[:1] * len(values),
        }

    return {
        "market": "household",
        "users": [[appliance(kind) for kind in KINDS.values()] for _ in range(users)],
        "curvature": CURVATURE,
        "cost_quadratic": COST_QUADRATIC.tolist(),
        "cost_linear": [0.0] * len(COST_QUADRATIC),
    }
