"""Turn the value of a `supply=`, `load=` or `prices=` option into a profile."""

from typing import Any

import numpy as np

from flexgym.data.days import FIRST_MONDAY
from flexgym.data.profiles import Profile, bundled
from flexgym.errors import InputError, unknown
from flexgym.schema import numbers

BUNDLED = {
    "supply": {"solar": "solar", "wind": "wind", "mixed": "mixed"},
    "load": {"simbench": "load"},
    "prices": {"ercot": "ercot"},
}


def profile(option: str, source: Any) -> Profile:
    if isinstance(source, str):
        if source in BUNDLED[option]:
            return bundled(BUNDLED[option][source])
        raise unknown(option, source, BUNDLED[option])
    return _from_numbers(option, source)


def _from_numbers(option: str, source: Any) -> Profile:
    """One number or one list stands for every day. A table has one row for each day."""
    try:
        depth = np.ndim(source)
        values = numbers(2, signed=option == "prices")(source if depth >= 2 else np.atleast_2d(source))
    except ValueError as error:
        reason = error if str(error).startswith("must") else "its rows must be equally long"
        raise InputError(f"{option}: {reason}") from None
    if values.size == 0:
        raise InputError(f"{option} is empty")
    if len(values) == 1:
        return Profile(values, None, "numbers", "the given numbers, on every day")
    return Profile(values, FIRST_MONDAY + np.arange(len(values)), "numbers", f"{len(values)} given days")


def stays(source: Any) -> Any:
    return None
