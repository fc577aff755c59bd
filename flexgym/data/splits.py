"""Split days into training, validation and test."""

from typing import NamedTuple

import numpy as np

from flexgym.data.dates import calendar_days, iso_weeks
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Integers, Mask

FOLDS = 6
CYCLE = np.array(["train", "test", "train", "train", "validation", "train"])
SHORT_CYCLE = np.array(["train", "test", "validation", "train", "train", "train"])
NAMES = ("train", "validation", "test")


class Holdout(NamedTuple):
    """The options that choose the test days."""

    fold: int = 0
    test_from: str | None = None


RELEASED = Holdout()


def split_days(dates: Array, basis: Array, usable: Mask, holdout: Holdout) -> tuple[dict[str, Mask], str]:
    """A mask for each split, and the method in words. `basis` has the dates whose weeks go round the cycle."""
    if not usable.any():
        raise InputError("all the days fall in the weeks of the price storm, which are kept out of training")
    if holdout.test_from is None:
        found = _by_cycle(basis, usable, holdout.fold)
        if found is None and holdout.fold:
            raise InputError("fold needs three days of data or more, since fewer cannot be split")
        masks, how = found or (dict.fromkeys(NAMES, usable), "too few to split, so scoring uses the training days")
    else:
        masks, how = _by_date(dates, basis, usable, holdout)
    if not holdout.fold:
        return masks, how
    if empty := [name for name, mask in masks.items() if not mask.any()]:
        raise InputError(f"fold {holdout.fold} has no {empty[0]} day: the data is too short for all {FOLDS} folds")
    return masks, f"{how}, fold {holdout.fold}"


def _by_cycle(basis: Array, usable: Mask, fold: int) -> tuple[dict[str, Mask], str] | None:
    """Split by ISO week, so that all sources agree. Short data falls back to the order of its weeks, then its days.

    The method is chosen on fold 0, so that every day is a test day in just one fold.
    """
    methods = {
        "split by whole ISO weeks": (CYCLE, iso_weeks(basis)),
        "split by whole weeks, in order": (SHORT_CYCLE, _ranks(iso_weeks(basis))),
        "split by single days, as the data is short": (SHORT_CYCLE, _ranks(calendar_days(basis))),
    }
    for how, (cycle, places) in methods.items():
        if set(cycle[places[usable] % FOLDS]) == set(NAMES):
            labels = cycle[(places - fold) % FOLDS]
            return {name: (labels == name) & usable for name in NAMES}, how
    return None


def _by_date(dates: Array, basis: Array, usable: Mask, holdout: Holdout) -> tuple[dict[str, Mask], str]:
    """The earlier days go round the usual cycle, and its test days join the training days."""
    late = dates >= np.datetime64(holdout.test_from, "D")
    found = _by_cycle(basis, usable & ~late, holdout.fold)
    if found is None or not (usable & late).any():
        raise InputError(
            f"test_from is {holdout.test_from}, but the data runs from {dates[0]} to {dates[-1]}. "
            "It needs three days before that date, and one from it on"
        )
    early, how = found
    masks = {"train": early["train"] | early["test"], "validation": early["validation"], "test": usable & late}
    return masks, f"test days from {holdout.test_from} on, and earlier ones {how}"


def _ranks(values: Integers) -> Integers:
    return np.unique(values, return_inverse=True)[1]
