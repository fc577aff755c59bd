"""Line up the days of several sources."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from flexgym.data.dates import FIRST_MONDAY, as_date, calendar_days, iso_weeks, week_counts, weekdays
from flexgym.data.profiles import Profile
from flexgym.data.splits import RELEASED, Holdout, split_days
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Integers, Mask, Matrix
from flexgym.support.notes import Note, Topic, as_note, warning

Split = Literal["train", "validation", "test", "storm"]
Season = Literal["all", "winter", "spring", "summer", "autumn"]
Alignment = Literal["calendar", "cycle"]

SEASONS = ("winter", "spring", "summer", "autumn")
STORM = (np.datetime64("2021-02-13"), np.datetime64("2021-02-19"))
STORM_WEEKS = (np.datetime64("2021-02-08"), np.datetime64("2021-02-21"))


@dataclass(frozen=True)
class Days:
    """The days that a task can draw. Row i of every table belongs to day i."""

    profiles: Mapping[str, Profile]
    index: Mapping[str, Integers]  # for each source, its own row on each day
    dates: Array
    splits: Mapping[str, Mask]
    weeks: Integers  # days with one number share their weather, so an interval counts them as one draw
    notes: tuple[Note, ...]
    sized_on: "Days | None" = None  # in a backtest: the days that fix the size of a supply, in place of training days

    def subset(self, rows: Integers) -> "Days":
        index = {name: values[rows] for name, values in self.index.items()}
        splits = {name: values[rows] for name, values in self.splits.items()}
        return replace(self, index=index, dates=self.dates[rows], splits=splits, weeks=self.weeks[rows])

    def remixed(self, generator: np.random.Generator, names: Collection[str]) -> "Days":
        """Shuffle the training days of the named sources, all alike. The other splits stay as they are."""
        rows = np.arange(len(self.dates))
        training = self.splits["train"]
        rows[training] = generator.permutation(rows[training])
        return replace(self, index={name: own[rows] if name in names else own for name, own in self.index.items()})

    def turned(self, hours: int, names: Collection[str]) -> "Days":
        """Move the named sources round the clock. Each day wraps round, so that none takes data from another."""
        turned = {name: own.turned(hours) for name, own in self.profiles.items() if name in names}
        return replace(self, profiles={**self.profiles, **turned})

    def table(self, name: str, periods: int) -> Matrix:
        return self.profiles[name].rows(self.index[name]).resample(periods)

    def energy(self, name: str, periods: int) -> Matrix:
        """The kWh of each period, of a source that is taken at its own size."""
        return self.profiles[name].rows(self.index[name]).energy(periods)

    def scaled(self, name: str, periods: int, mean: float) -> Matrix:
        """The table, scaled to the given mean over the training days."""
        table = self.table(name, periods)
        level = table[self.splits["train"]].mean()
        if self.sized_on is not None:  # a bundled year is no one's future, and a part of it would be of one season
            bundled = self.profiles[name].origin == "simbench"
            level = self.profiles[name].values.mean() if bundled else self.sized_on.table(name, periods).mean()
        return table * (mean / level) if level > 0 else table

    def select(self, split: Split, season: Season = "all") -> Integers:
        chosen = self.splits[split]
        if season != "all":
            month = self.dates.astype("datetime64[M]").astype(np.int64) % 12
            chosen = chosen & ((month + 1) % 12 // 3 == SEASONS.index(season))
        if not chosen.any():
            hint = ", which needs prices='ercot'" if split == "storm" and season == "all" else ""
            raise InputError(f"the data has no day in season {season!r} of split {split!r}{hint}")
        return np.flatnonzero(chosen)

    def met_in(self, rows: Integers, others: "Days", their_rows: Integers) -> dict[str, Mask]:
        """For each dated source: which of the rows draw on a day of real data that their rows draw on too."""
        met = {}
        for name, dates in self._source_dates(rows).items():
            met[name] = np.zeros(len(rows), bool)
            for other, theirs in others._source_dates(their_rows).items():
                if self.profiles[name].origin == others.profiles[other].origin:
                    met[name] |= np.isin(dates, theirs)
        return met

    def _source_dates(self, rows: Integers) -> dict[str, Array]:
        return {name: one.dates[self.index[name][rows]] for name, one in self.profiles.items() if one.dates is not None}

    def find(self, day: object) -> int:
        """The row of a date, which may be in any split."""
        date = as_date(day, "day")
        if date not in self.dates:
            raise InputError(f"the data has no day {date}. Its {len(self.dates):,} days run from {_span(self.dates)}")
        return int(np.searchsorted(self.dates, date))


def line_up(
    profiles: Mapping[str, Profile],
    align: Alignment = "calendar",
    lead: str | None = None,
    holdout: Holdout = RELEASED,
) -> Days:
    """Join sources of one origin by date. Then give each day of the `lead`, or of the longest, a day of the others."""
    groups = sorted(_join_by_date(profiles), key=lambda group: (lead not in group.names, -len(group.dates)))
    paired, left_out = _pair(groups, align)
    dates = paired[0] if groups else np.array([FIRST_MONDAY])
    index = {name: np.zeros(len(dates), np.int64) for name in profiles}
    storm = np.zeros(len(dates), bool)
    near_storm = np.zeros(len(dates), bool)
    for group, own_dates in zip(groups, paired, strict=True):
        for name in group.names:
            index[name] = np.searchsorted(np.asarray(profiles[name].dates), own_dates)
            if profiles[name].origin == "ercot":
                storm = (STORM[0] <= own_dates) & (own_dates <= STORM[1])
                near_storm = (STORM_WEEKS[0] <= own_dates) & (own_dates <= STORM_WEEKS[1])

    # A source's day may serve many days here. Splitting on the shortest source keeps each of its days in one split.
    basis = dates
    if align == "cycle" and len(groups) > 1 and len(groups[-1].dates) <= len(groups[0].dates):
        basis = paired[-1]
    splits, how = split_days(dates, basis, ~near_storm, holdout)
    # Sources that are paired by the calendar repeat their weeks in every year.
    weeks = iso_weeks(basis) if len(groups) > 1 and align == "calendar" else week_counts(basis)
    days = Days(profiles, index, dates, {**splits, "storm": storm}, weeks, ())

    notes = [Note(Topic.DATA, f"{name}: {one.label}.", as_note(one.label).severity) for name, one in profiles.items()]
    notes += _pairing_notes(groups, align, left_out)
    notes += _leak_notes(days)
    counts = ", ".join(f"{mask.sum()} {name}" for name, mask in splits.items())
    notes.append(Note(Topic.SPLIT, f"Days: {counts}; {how}."))
    return replace(days, notes=tuple(notes))


class Group(NamedTuple):
    """Sources that are joined by date."""

    names: list[str]
    dates: Array

    def __str__(self) -> str:
        return f"{' and '.join(self.names)} ({_span(self.dates)})"


def _join_by_date(profiles: Mapping[str, Profile]) -> list[Group]:
    """Group the sources of one origin that share at least half of the shorter one's dates."""
    groups: list[Group] = []
    for name, profile in profiles.items():
        if profile.dates is None:
            continue
        for position, (names, dates) in enumerate(groups):
            shared = np.intersect1d(dates, profile.dates)
            if profiles[names[0]].origin == profile.origin and 2 * len(shared) >= min(len(dates), len(profile.dates)):
                groups[position] = Group([*names, name], shared)
                break
        else:
            groups.append(Group([name], profile.dates))
    return groups


def _pair(groups: list[Group], align: Alignment) -> tuple[list[Array], int]:
    """Each group's dates, on the days of the first that have a partner in all others; and how many have none."""
    if not groups:
        return [], 0
    dates = groups[0].dates
    rows = np.array([np.arange(len(dates)), *(_partners(dates, group.dates, align) for group in groups[1:])])
    kept = (rows >= 0).all(axis=0)
    if not kept.any():
        spans = "; ".join(f"{' and '.join(group.names)}: {_span(group.dates)}" for group in groups)
        raise InputError(f"the sources share no week of the year ({spans}). Set align='cycle' to pair them in order")
    return [group.dates[own[kept]] for group, own in zip(groups, rows, strict=True)], int(np.sum(~kept))


def _partners(dates: Array, others: Array, align: Alignment) -> Integers:
    """For each date, the row of `others` that goes with it, or -1. Several candidates take turns."""
    key = calendar_days if align == "calendar" else weekdays
    candidates: dict[int, list[int]] = defaultdict(list)
    for row, value in enumerate(key(others).tolist()):
        candidates[value].append(row)
    rows = np.full(len(dates), -1)
    for position, value in enumerate(key(dates).tolist()):
        if queue := candidates[value]:
            rows[position] = queue[0]
            queue.append(queue.pop(0))
    return rows


def _pairing_notes(groups: list[Group], align: Alignment, left_out: int) -> list[Note]:
    texts = [f"{' and '.join(names)} are joined by date: {_span(own)}." for names, own in groups if len(names) > 1]
    rule = "with the same ISO week and weekday" if align == "calendar" else "with the same weekday, in order"
    texts += [f"Each day of {groups[0]} is paired with a day of {other} {rule}." for other in groups[1:]]
    if left_out:
        texts.append(f"Days that have no such partner are left out: {left_out}.")
    return [Note(Topic.DATA, text) for text in texts]


def _leak_notes(days: Days) -> list[Note]:
    """Pairing repeats the days of a shorter source, so one real day's weather can land in two splits."""
    training = np.flatnonzero(days.splits["train"])
    notes = []
    for split in ("validation", "test"):
        rows = np.flatnonzero(days.splits[split] & ~days.splits["train"])
        met = {name: own for name, own in days.met_in(rows, days, training).items() if own.any()}
        if met:
            count = np.any(list(met.values()), axis=0).sum()
            text = (
                f"On {count:,} of the {len(rows):,} {split} days, the {' and '.join(met)} data is of a date that "
                "training days draw on too, so that part is not unseen. Sources that cover the same dates avoid this."
            )
            notes.append(warning(Topic.SPLIT, text))
    return notes


def _span(dates: Array) -> str:
    return f"{dates[0]} to {dates[-1]}"
