"""The size of a problem's ordinary numbers, and the range of sizes that the solvers can resolve.

Users say "never" with a very large price. A tolerance that grew with that price would hide all the ordinary ones, so
tolerances are set by the ordinary numbers instead. Double precision limits how far apart the two kinds may lie.
"""

import numpy as np
from numpy.typing import ArrayLike

from flexgym.errors import InputError
from flexgym.support.arrays import Vector

PRICE_RANGE = 1e9
ENERGY_RANGE = 1e7
NOISE = 1e-15  # a number this small beside the largest is a rounded zero


def ordinary(*numbers: ArrayLike) -> float:
    """The mean size of the numbers, unless a few very large ones inflate it. It is 0 if they all are."""
    sizes = _sizes(*numbers)
    if not sizes.any():
        return 0.0
    return float(min(sizes.mean(), 100 * _lower_quartile(sizes)))


def check_prices(usual: ArrayLike, **fields: ArrayLike | None) -> None:
    """Refuse a price or a penalty that lies too far above the `usual` prices."""
    _check(PRICE_RANGE, "prices", usual, fields)


def check_energies(usual: ArrayLike, most: float = ENERGY_RANGE, **fields: ArrayLike | None) -> None:
    """Refuse an amount of energy that lies too far above the `usual` amounts."""
    _check(most, "amounts of energy", usual, fields)


def _check(most: float, kind: str, usual: ArrayLike, fields: dict[str, ArrayLike | None]) -> None:
    sizes = _sizes(usual)
    if not sizes.any():
        return
    small = _lower_quartile(sizes)
    for name, values in fields.items():
        largest = 0.0 if values is None else _sizes(values).max(initial=0.0)
        if largest > most * small:
            raise InputError(
                f"{name} reaches {largest:g}, which is out of range: the ordinary {kind} are about {small:.3g}, and "
                f"an exact answer allows up to {most:g} times as much, or {most * small:.3g}"
            )


def _sizes(*numbers: ArrayLike) -> Vector:
    return np.abs(np.concatenate([np.ravel(part) for part in numbers], dtype=float))


def _lower_quartile(sizes: Vector) -> float:
    """Of the sizes that are not 0."""
    return float(np.quantile(sizes[sizes > NOISE * sizes.max()], 0.25, method="lower"))
