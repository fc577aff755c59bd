"""Readings: values with a start, a duration, a unit and a label. Every format's series are joined here."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from flexgym.data.readers.spelling import named
from flexgym.data.readers.stamps import DAY_SECONDS
from flexgym.data.readers.units import is_energy, is_price
from flexgym.errors import InputError, listing
from flexgym.support.arrays import Integers, Mask, Vector
from flexgym.support.notes import Note, Topic, warning

OWN_STEP = 12  # so many equal spacings in a row are a change of resolution, not gaps
JUMP = 10  # times the high end of a register's usual rises
MOST_LENGTHS = 20  # of readings that could be totals


@dataclass(frozen=True)
class Readings:
    """In order of start. No two have both the same start and the same label."""

    start: Vector  # seconds since 1970
    duration: Vector  # seconds; NaN until `with_durations`, where the file does not say
    values: Vector
    labels: Integers  # which of the series that `where` asks for
    unit: str | None

    def of(self, chosen: Mask | Integers) -> "Readings":
        return Readings(self.start[chosen], self.duration[chosen], self.values[chosen], self.labels[chosen], self.unit)

    def by_label(self) -> list["Readings"]:
        return [self.of(self.labels == label) for label in np.unique(self.labels)]


def joined(readings: Readings, step: float, lag: float, cumulative: bool, notes: list[Note]) -> Readings:
    """The series of all labels, as one. `step` is how long a reading lasts if nothing else tells.

    With a `lag`, the file gave each reading's end, and its start was put that much earlier.
    """
    if lag:
        parts = [_reaching_back(one, step, lag, notes) for one in readings.by_label()]
    else:
        parts = [_with_durations(one, step, notes) for one in readings.by_label()]
    if len(parts) == 1:
        return parts[0]
    notes.append(Note(Topic.DATA, f"The {len(parts)} series of {named('where')} are added up."))
    if not cumulative:
        return _added_up(parts)
    # A meter's register keeps its reading until the next.
    table = pd.Series(readings.values, [readings.start, readings.labels]).unstack().ffill().bfill()
    start = table.index.to_numpy()
    values = table.sum(axis=1).to_numpy()
    return Readings(start, np.full(len(start), step), values, np.zeros(len(start), np.int64), readings.unit)


def _added_up(parts: list[Readings]) -> Readings:
    """On the finest intervals of any part. An energy is spread evenly over its own interval."""
    unit = parts[0].unit
    edges = np.unique(np.concatenate([np.r_[one.start, one.start + one.duration] for one in parts]))
    start = edges[:-1]
    duration = np.diff(edges)
    values = np.zeros(len(start))
    counts = np.zeros(len(start), np.int64)
    for one in parts:
        own = (np.searchsorted(one.start, start, "right") - 1).clip(min=0)
        inside = (one.start[own] <= start) & (start < (one.start + one.duration)[own])
        share = duration / one.duration[own]
        if unit is None and (share[inside] < 1).any():
            raise InputError(
                f"the series of {named('where')} have intervals of unequal lengths, and do not say whether they are "
                f"power or energy. Choose with {named('unit')}"
            )
        values += inside * one.values[own] * (share if is_energy(unit) else 1)
        counts += inside
    if is_price(unit) and counts.max() > 1:
        raise InputError(f"the values of {named('where')} give several prices for one time. Choose one")
    return Readings(start, duration, values, np.zeros(len(start), np.int64), unit).of(counts > 0)


def _with_durations(readings: Readings, step: float, notes: list[Note]) -> Readings:
    """No reading lasts past the start of the next. In a long run of equal spacings, each lasts until then."""
    stated = ~np.isnan(readings.duration)
    duration = np.where(stated, readings.duration, step)
    if len(readings.start) == 1:
        return replace(readings, duration=duration)
    spacing = np.diff(readings.start)
    spacing = np.r_[spacing, duration[-1] if stated[-1] else spacing[-1]]
    run = np.r_[0, np.diff(spacing) != 0].cumsum()
    in_long_run = ~stated & (np.bincount(run)[run] >= OWN_STEP) & (spacing <= 3600)
    duration = np.where(in_long_run, spacing, np.minimum(spacing, duration))
    other = (in_long_run | stated) & (duration != step)
    if other.any():
        minutes = listing(f"{one:g}" for one in np.unique(duration[other]) / 60)
        notes.append(Note(Topic.DATA, f"Its resolution changes: {other.sum():,} intervals last {minutes} minutes."))
    return replace(readings, duration=duration)


def _reaching_back(readings: Readings, step: float, lag: float, notes: list[Note]) -> Readings:
    """Each reading lasts back from its end, as others last on from their start."""
    end = readings.start + lag
    backwards = replace(readings, start=-end).of(np.arange(len(end))[::-1])
    duration = _with_durations(backwards, step, notes).duration[::-1]
    return replace(readings, start=end - duration, duration=duration)


def totals_among(readings: Readings) -> Mask:
    """Those of a stated duration that only add up shorter readings of their label, as a day's does beside its hours.

    Here the readings may repeat a start.
    """
    found = np.zeros(len(readings.start), bool)
    for label in np.unique(readings.labels):
        own = (readings.labels == label) & ~np.isnan(readings.duration)
        for length in np.unique(readings.duration[own])[1:][:MOST_LENGTHS]:
            long = own & (readings.duration == length)
            short = readings.of(own & (readings.duration < length) & ~found)
            first, stop = np.searchsorted(short.start, [readings.start[long], readings.start[long] + length])
            sums = np.r_[0, short.values.cumsum()]
            found[long] = (stop > first + 1) & np.isclose(sums[stop] - sums[first], readings.values[long], rtol=0.01)
    return found


def rises_of(register: Readings, step: float, notes: list[Note]) -> Readings:
    """The energy between each reading of a meter's register and the next, but for the spans of a reset."""
    if not _may_be_energy(register.unit):
        raise InputError(
            f"a meter's readings are energies, but these are in {register.unit}. "
            f"Check {named('cumulative')} and {named('unit')}"
        )
    rises = np.diff(register.values)
    if len(rises) == 0 or np.mean(rises < 0) > 0.2:
        raise InputError(f"its values do not keep rising, so they are no meter's readings. Check {named('cumulative')}")
    before = np.r_[0, rises[:-1]]
    rebounds = (before < 0) & (rises >= -before)  # after a reading that dips for once, the rise is false too
    kept = (rises >= 0) & ~rebounds & ~_excursions(rises)
    if kept.sum() > OWN_STEP and 2 * rises[kept].max() > rises[kept].sum():
        message = f"One rise, of {rises[kept].max():,.6g}, is more than all others together. Check the readings there."
        notes.append(warning(Topic.DATA, message))
    duration = np.diff(register.start)[kept]
    late = duration > max(1.5 * step, 3600)
    if late.any():
        longest = duration.max() / 3600
        message = f"{late.sum():,} rises come after a quiet spell or a gap, the longest of {longest:.3g} hours."
        notes.append(Note(Topic.DATA, message))
    return Readings(register.start[:-1][kept], duration, rises[kept], register.labels[:-1][kept], register.unit)


def _excursions(rises: Vector) -> Mask:
    """The spans from a jump to the jump back, as when a logger writes zeros for a while."""
    found = np.zeros(len(rises), bool)
    if not (rises > 0).any():
        return found
    usual = np.quantile(rises[rises > 0], 0.9, method="lower")
    for out, back in pairwise(np.flatnonzero(np.abs(rises) > JUMP * usual)):
        net = rises[out : back + 1].sum()
        if not found[out] and rises[out] * rises[back] < 0 and 0 <= net < abs(rises[out]) / 2:
            found[out : back + 1] = True
    return found


def warn_if_cumulative(readings: Readings, notes: list[Note]) -> None:
    rises = np.diff(readings.values)
    could_be = _may_be_energy(readings.unit) and np.ptp(readings.start) > DAY_SECONDS
    if could_be and (rises >= 0).all() and np.mean(rises > 0) > 0.2:
        message = f"Its values never fall. If they are a meter's readings, give {named('cumulative')}."
        notes.append(warning(Topic.DATA, message))


def _may_be_energy(unit: str | None) -> bool:
    return unit is None or is_energy(unit)
