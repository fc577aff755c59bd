"""Keep flexgym's own work from moving the random generators that a user's program draws on."""

import random
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np


@contextmanager
def generators_kept(others: Iterable[object] = ()) -> Iterator[None]:
    """After the block, put back the global generators of Python, numpy and torch, and any among `others`."""
    generators = [random, np.random, *others]
    if torch := sys.modules.get("torch"):
        generators.append(torch.default_generator)
    with ExitStack() as stack:
        for restore in filter(None, map(_restorer, generators)):
            stack.callback(restore)
        yield


def _restorer(value: object) -> Callable[[], object] | None:
    torch = sys.modules.get("torch")
    if value is random or type(value) is random.Random:
        return partial(value.setstate, value.getstate())
    if value is np.random or isinstance(value, np.random.RandomState) or (torch and isinstance(value, torch.Generator)):
        return partial(value.set_state, value.get_state())
    if isinstance(value, np.random.Generator):
        return partial(setattr, value.bit_generator, "state", value.bit_generator.state)
    return None


def seed_everything(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
