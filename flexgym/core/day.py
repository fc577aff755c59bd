"""The date in an `info`. It is a string, and yet the libraries that turn infos into tensors must take it."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from flexgym.support.arrays import Array

TORCHRL = "FLEXGYM_UNDER_TORCHRL"


class Day(str):
    """A date under TorchRL, which holds tensors alone and gets the days since 1970."""

    __slots__ = ()

    def __array_function__(
        self, function: Callable[..., object], types: object, args: Sequence[Any], kwargs: Mapping[str, object]
    ) -> object:
        """TorchRL stacks a vector env's infos, with a blank for each env that has no date. All else sees a string."""
        if function is np.stack:
            args = ([_number(one) if isinstance(one, Day) else 0 for one in args[0]], *args[1:])
        return np.empty(0).__array_function__(function, (np.ndarray,), tuple(args), dict(kwargs))


class UnlistedDay(dict[str, object]):
    """An info in which `day` can be looked up, but is not among the keys. torch makes no tensor of any string."""

    def __init__(self, info: Mapping[str, object]) -> None:
        super().__init__(info)
        self.day = self.pop("day")

    def __missing__(self, key: str) -> object:
        if key != "day":
            raise KeyError(key)
        return self.day

    def __contains__(self, key: object) -> bool:
        return key == "day" or super().__contains__(key)

    def get(self, key: str, default: object = None) -> object:
        return self.day if key == "day" else super().get(key, default)


def under_torchrl() -> bool:
    """TorchRL needs things that no other program should have to meet.

    It lays a vector env's tensors out by the infos of a reset and of the first step, which must have the same keys and
    hold numbers. So the date is a `Day`, and the first step repeats it. In a game's info, it is an `UnlistedDay`.
    """
    if "torchrl" in sys.modules:
        os.environ.setdefault(TORCHRL, "1")  # for the workers of an `AsyncVectorEnv`, which never import it
    return TORCHRL in os.environ


def _number(day: str) -> np.int64:
    return np.datetime64(str(day), "D").astype(np.int64)


@cache
def let_strings_pass() -> None:
    """Tell Gymnasium's `NumpyToTorch` and its like to leave strings as they are. It garbles one, and fails on many.

    `SyncVectorEnv` puts them into a plain array of objects, so a type of our own for that array would not do.
    """
    if not find_spec("array_api_compat"):  # without it, those wrappers do not exist
        return
    from gymnasium.wrappers.array_conversion import array_conversion

    convert = array_conversion.dispatch(np.ndarray)

    def convert_unless_strings(value: Array, *args: object, **kwargs: object) -> object:
        if value.dtype == object and all(isinstance(one, str | None) for one in value.flat):
            return value
        return convert(value, *args, **kwargs)

    array_conversion.register(str, lambda text, *args, **kwargs: text)
    array_conversion.register(np.ndarray, convert_unless_strings)
