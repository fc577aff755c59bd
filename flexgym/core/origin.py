"""What an env says of itself, so that a model trained on it can be told from one that was not.

Stable-Baselines3 keeps an env's spaces with the model, in its zip too. So each space carries an `Origin`, as plain text
that loads without flexgym.
"""

import copy
import hashlib
import json
import multiprocessing
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Space
from pydantic import BaseModel

from flexgym.data.sources import anchored

FORMAT = 1
LONGEST = 200


class Mark(dict[str, Any]):
    """What a space carries: an origin, the `days` that were chosen by date, and any registered `wrappers`.

    Pickled, it is a plain dict, which says when it was `saved`. A model that is loaded keeps the spaces of its first
    env, so only that time can show that the model has learned again since.
    """

    def __reduce__(self) -> tuple[object, ...]:
        fields = {**self, "days": sorted(self["days"])}
        if multiprocessing.parent_process() is None:  # a worker pickles its spaces before any training
            fields["saved"] = time.time_ns()
        return dict, (fields,)

    def __deepcopy__(self, memo: dict[int, object]) -> "Mark":
        return Mark(copy.deepcopy(dict(self), memo))


def mark_on(*spaces: object) -> dict[str, Any]:
    """The first mark that these spaces carry, or an empty one."""
    for space in spaces:
        mark = getattr(space, "flexgym", None)
        if mark and mark["format"] <= FORMAT:
            return mark
    return {}


class Origin(NamedTuple):
    """A task with its options. A policy carries the one that it was trained on."""

    task: str  # its id
    options: dict[str, str]  # all of them, each as JSON, or as a digest where that would be long

    @classmethod
    def of(cls, task_id: str, options: Iterable[tuple[str, object]]) -> Self:
        return cls(task_id, {name: _text(value) for name, value in anchored(dict(options), Path()).items()})

    @classmethod
    def with_defaults(cls, task_id: str, schema: type[BaseModel], given: Mapping[str, object]) -> Self:
        usual = {name: field.get_default(call_default_factory=True) for name, field in schema.model_fields.items()}
        return cls.of(task_id, {**usual, **given}.items())

    def mark(self, space: Space[Any], chosen_days: set[str], wrappers: tuple[str, ...] = ()) -> None:
        """The space shares the set with its env, so it also learns of days that are chosen later."""
        vars(space)["flexgym"] = Mark(format=FORMAT, **self._asdict(), days=chosen_days, wrappers=wrappers)

    def value(self, name: str) -> Any:
        return json.loads(self.options.get(name, "null"))

    def differences(self, other: "Origin", implied: dict[str, Any]) -> dict[str, tuple[str, str]]:
        """The options that both have and that differ. `implied` holds what None stands for."""

        def meant(origin: Origin, name: str) -> object:
            value = origin.value(name)
            return implied.get(name) if value is None else value

        def same(name: str) -> bool:
            ours = meant(self, name)
            theirs = meant(other, name)
            if isinstance(ours, int | float) and isinstance(theirs, int | float):
                return bool(np.isclose(ours, theirs, rtol=1e-9, atol=0))
            return ours == theirs

        shared = [name for name in self.options if name in other.options]
        return {name: (self.options[name], other.options[name]) for name in shared if not same(name)}


def _text(value: object) -> str:
    text = json.dumps(value, default=_plain, ensure_ascii=False)
    return text if len(text) <= LONGEST else json.dumps(f"data {hashlib.sha256(text.encode()).hexdigest()[:8]}")


def _plain(value: object) -> object:
    if hasattr(value, "iloc"):
        import pandas as pd

        return f"table {pd.util.hash_pandas_object(value).sum():x}"
    if hasattr(value, "model_dump"):
        return value.model_dump()
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "__qualname__", str(value))
