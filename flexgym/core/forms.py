"""Other forms of the same task: observations by name, and discrete actions. They change no dynamics."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete, Space

from flexgym.core.layout import Layout
from flexgym.core.task import Task
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Integers, Singles


class Form(NamedTuple):
    """How an agent meets a task."""

    named: bool = False  # observations are a dict
    discrete: bool = False
    item_rewards: bool = False

    @classmethod
    def of(cls, options: Mapping[str, object]) -> "Form":
        named = options.get("observations") == "dict"
        return cls(named, options.get("actions") == "discrete", options.get("item_rewards") is True)

    def __str__(self) -> str:
        words = ("named observations", "discrete actions", "item rewards")
        return ", ".join(word for word, used in zip(words, self, strict=True) if used)


PLAIN = Form()


class Translator:
    """Turns the task's own arrays into a form and back. Arrays may have any leading axes."""

    def __init__(self, task: Task, form: Form) -> None:
        self.task = task
        self.form = form
        self.entries = dict(_entries(task)) if form.named else {}
        self.tables = [table.astype(np.float32) for table in task.choices().tables] if form.discrete else []
        self.counts = np.array([len(table) for table in self.tables], np.int64)
        if self.tables:  # one flat table, so that a single look-up decodes a whole batch
            widths = [table.shape[1] for table in self.tables]
            self._choice_of_entry = np.arange(len(widths)).repeat(widths)
            columns = [column for table in self.tables for column in table.T]
            self._levels = np.concatenate(columns)
            self._first_level = np.cumsum([0, *map(len, columns)])[:-1]

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """One agent's observation space and action space."""
        seen, done = self.task.spaces()
        if self.form.named:
            assert isinstance(seen, Box)
            lows, highs = self.show(seen.low), self.show(seen.high)
            seen = Dict([(name, Box(lows[name], highs[name], dtype=np.float32)) for name in self.entries])
        if self.form.discrete:
            done = Discrete(int(self.counts[0])) if len(self.counts) == 1 else MultiDiscrete(self.counts)
        return seen, done

    def show(self, observations: Singles) -> Any:
        if not self.form.named:
            return observations
        leading = observations.shape[:-1]
        return {name: observations[..., cut].reshape(*leading, *shape) for name, (cut, shape) in self.entries.items()}

    def flatten(self, observations: Any) -> Any:
        """Undo `show`."""
        if not self.form.named:
            return observations
        if not isinstance(observations, Mapping) or observations.keys() != self.entries.keys():
            raise InputError(f"observations must be a dict with the keys {', '.join(self.entries)}")
        leading = np.shape(observations[next(iter(self.entries))])[: -len(next(iter(self.entries.values()))[1])]
        for name, (_, shape) in self.entries.items():
            if np.shape(observations[name]) != (*leading, *shape):
                raise InputError(f"{name} must have shape {(*leading, *shape)}, got {np.shape(observations[name])}")
        return np.concatenate([np.reshape(observations[name], (*leading, -1)) for name in self.entries], axis=-1)

    def decode(self, actions: Any, leading: tuple[int, ...]) -> Any:
        """The task's own actions for an agent's choices."""
        if not self.form.discrete:
            return actions
        shape = leading if len(self.counts) == 1 else (*leading, len(self.counts))
        try:
            chosen = np.asarray(actions)
        except ValueError:
            raise InputError(f"a discrete action must have shape {shape}, got rows of unequal length") from None
        if chosen.dtype.kind not in "iu" or chosen.shape != shape:
            raise InputError(
                f"a discrete action must be whole numbers of shape {shape}, got {chosen.dtype} of shape {chosen.shape}"
            )
        chosen = chosen.reshape(*leading, len(self.counts)).astype(np.int64)
        if (outside := (chosen < 0) | (chosen >= self.counts)).any():
            place = tuple(np.argwhere(outside)[0])
            raise InputError(f"choice {place[-1]} must be from 0 to {self.counts[place[-1]] - 1}, got {chosen[place]}")
        return self._levels[self._first_level + chosen[..., self._choice_of_entry]]

    def nearest(self, actions: Array) -> Array | Integers:
        """The choices that come nearest to the task's own actions."""
        if not self.form.discrete:
            return actions
        chosen = []
        for index, table in enumerate(self.tables):
            own = actions[..., None, self._choice_of_entry == index]
            chosen.append(np.square(own - table).sum(axis=-1).argmin(axis=-1))
        return chosen[0] if len(chosen) == 1 else np.stack(chosen, axis=-1)


def _entries(task: Task) -> list[tuple[str, tuple[slice, tuple[int, ...]]]]:
    layout = getattr(task, "observation_layout", None)
    if layout is None:
        raise InputError(f"{type(task).__name__} names no entries, so it has no observations='dict'. Call declare()")
    return _cuts(layout, 0)


def _cuts(layout: Layout, offset: int) -> list[tuple[str, tuple[slice, tuple[int, ...]]]]:
    """Each entry's place and shape. Like items are one array, with a row for each."""
    found = []
    for part in layout.parts:
        if part.inner and part.count is None:
            found += _cuts(part.inner, offset + part.start)
        elif part.stop > part.start:
            shape = (part.count or 1, part.inner.size) if part.inner else (part.count or 1,)
            found.append((part.name, (slice(offset + part.start, offset + part.stop), shape)))
    return found


def one_of(observations: Any, row: Any) -> Any:
    """One row of a batch of observations, in either form."""
    if isinstance(observations, dict):
        return {name: values[row] for name, values in observations.items()}
    return observations[row]


def each_of(observations: Any) -> Any:
    """The rows of a batch of observations, in either form."""
    if isinstance(observations, dict):
        return [dict(zip(observations, row, strict=True)) for row in zip(*observations.values(), strict=True)]
    return observations
