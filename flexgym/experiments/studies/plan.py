"""What a study varies. All of it is checked before anything trains."""

import copy
import json
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

from flexgym.core.cache import data_digest
from flexgym.core.making import variant_options
from flexgym.core.task import FOR_TRAINING, FORMS
from flexgym.data.sources import anchored
from flexgym.errors import InputError
from flexgym.registry import find
from flexgym.scoring.evaluation import make_trial
from flexgym.support.storage import plain

MAX_VALUES = 100
LONGEST_LABEL = 24


class Plan:
    """The task at each value of the option. `trials` has each value's test episodes, in the order of `values`."""

    def __init__(self, task: str, vary: object, options: Mapping[str, Any], episodes: int) -> None:
        self.entry = find(task)
        self.option, self.values = _one_option(vary)
        if self.option in options:
            raise InputError(f"{self.option} is both varied and set: give it in vary alone")
        for name in {"split", "reward"} & options.keys():
            raise InputError(f"a study trains on the plain reward of training days, and scores test days: drop {name}")
        fixed = anchored(variant_options(self.entry) | dict(options), Path())
        self.options = [_with_value(fixed, self.option, value) for value in self.values]
        self.trials = [make_trial(self.entry.key, own, episodes, search=False) for own in self.options]
        self.notes = self._check_effect()

    @property
    def labels(self) -> list[str]:
        return labels_of(self.values)

    @property
    def cases(self) -> list[str]:
        """Each value's name among a learner's runs. A run's name adds a dash and its seed."""
        return [f"{self.option}={label}, seed" for label in self.labels]

    def _check_effect(self) -> list[str]:
        """Play a few episodes of arbitrary actions at each value, and see which values play alike."""
        if self.option in FORMS:  # these change what a learner meets, and not the episodes
            return []
        marks = [trial.probe.checksums for trial in self.trials]
        alike = [pair for pair in combinations(range(len(marks)), 2) if marks[pair[0]] == marks[pair[1]]]
        if len(marks) > 1 and all(mark == marks[0] for mark in marks):
            raise InputError(f"{self.option} has no effect here: trial episodes go the same way at all of its values")
        return [
            f"Trial episodes go the same way at {self.labels[one]} and {self.labels[other]}." for one, other in alike
        ]

    def identity(self) -> list[object]:
        """All that must stay the same if a study is to be resumed."""
        return [[trial.origin.options, data_digest(trial.task)] for trial in self.trials]


def labels_of(values: list[Any]) -> list[str]:
    """Values that are too long to be read in a table, such as whole problems, are numbered instead."""
    labels = [_label_of(value) for value in values]
    if max(map(len, labels)) > LONGEST_LABEL:
        return [f"value {number}" for number in range(1, len(values) + 1)]
    return labels


def _label_of(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value)


def _one_option(vary: object) -> tuple[str, list[Any]]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("vary takes one option with its values, such as {'ramp_up_cost': [0, 0.4, 1.6]}")
    [(option, given)] = vary.items()
    values = plain(list(given) if isinstance(given, range) else given)
    if not isinstance(values, list) or not 1 <= len(values) <= MAX_VALUES:
        raise InputError(f"vary: {option} takes a list of 1 to {MAX_VALUES} values")
    if option in FOR_TRAINING:
        raise InputError(f"{option} has no effect on the task, so a study cannot vary it")
    try:
        labels = [_label_of(value) for value in values]
    except TypeError as error:
        raise InputError(f"a study stores its values, so give data as files: {error}") from None
    if len(set(labels)) < len(labels):
        raise InputError(f"vary: {option} has a value twice")
    return option, values


def _with_value(options: Mapping[str, Any], option: str, value: object) -> dict[str, Any]:
    """A name with dots sets a field within an option, as in `problem.consumers.0.curvature`."""
    first, *path = option.split(".")
    if not path:
        return anchored({**options, first: value}, Path())
    if not isinstance(options.get(first), Mapping):
        raise InputError(f"vary names a field of {first}, so give {first} as well")
    changed = holder = copy.deepcopy(options[first])
    try:
        for name in path[:-1]:
            holder = holder[int(name) if isinstance(holder, list) else name]
        holder[int(path[-1]) if isinstance(holder, list) else path[-1]] = value
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(f"vary: {first} has no field {'.'.join(path)}") from None
    return {**options, first: changed}
