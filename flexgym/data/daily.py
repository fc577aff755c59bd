"""Cut what the readers found into the days that tasks use, in local standard time."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from flexgym.data.arrivals import MAX_DAYS, Stays
from flexgym.data.profiles import AsRead, Profile
from flexgym.data.readers.options import PriceOptions, SupplyOptions
from flexgym.data.readers.series import Series
from flexgym.data.readers.sessions import Sessions
from flexgym.data.readers.spelling import named
from flexgym.data.readers.stamps import DAY_SECONDS
from flexgym.data.readers.units import (
    APPARENT,
    NOT_ELECTRIC,
    Amount,
    amount,
    currency_in,
    is_energy,
    is_price,
    per_kilowatt_hour,
)
from flexgym.data.readers.zones import AS_WRITTEN, spell_offset
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Mask, Matrix, Vector
from flexgym.support.notes import Note, Severity, Topic, warning

LONGEST_FILL = 3600  # seconds that a day may lack
LONGEST_SPREAD = 3 * 3600  # seconds over which any rise of a meter's register is spread
PRICED = re.compile(
    r"(?i)price|cost|tarif|rate|preis|prix|pre[cçz]|prijs|pris|hinta|cena|lmp|lbmp|rrp|spot|[$€£¥]|\b(eur|usd|gbp|chf|per)\b"
)


class Grid(NamedTuple):
    """A series on equal steps. The tables are (days, steps)."""

    dates: Vector  # days since 1970
    integrals: Matrix  # of the level over the step's seconds
    covered: Matrix  # the seconds of the step that have a value
    read: Mask  # the steps that have one, up to the file's last
    dark: Mask  # a supply's nights

    @property
    def steps(self) -> int:
        return self.covered.shape[1]


class WholeDays(NamedTuple):
    """A series, cut into the days that it covers completely."""

    values: Matrix  # mean levels, which conserves energy
    dates: Array
    filled_in: int
    left_out: int
    as_read: AsRead


def as_prices(series: Series, options: PriceOptions) -> Profile:
    """In whole currency for a kWh."""
    if amount(series.unit) and not options.unit and not PRICED.search(series.column):
        raise InputError(
            f"{series.column!r} holds an amount in {series.unit}, not a price. If it is one, give its "
            f"{named('unit')}, such as EUR/MWh"
        )
    notes = []
    if len(options.columns) > 1:
        notes.append(Note(Topic.DATA, "The columns are taken as parts of one price."))
    prices = series.values * per_kilowatt_hour(series.unit, series.column) * options.scale
    if options.negate:
        prices = -prices
    notes.append(Note(Topic.DATA, f"The median price is taken as {np.median(prices):.3g} in whole currency for a kWh."))
    days = _whole_days(_on_grid(series, prices, options.cumulative, every_date=False), prices)
    return replace(_profile(series, days, notes), currency=currency_in(series.unit))


def as_power(series: Series, options: SupplyOptions, role: str, signed: bool = False) -> Profile:
    """In kW, if the unit is known. `role` is "supply" or "load". A `signed` load may be a net meter's."""
    if options.missing == "hold":
        series = _held(series, options)
    notes: list[Note] = []
    power = _kilowatts(series, options, role, signed, notes)
    grid = _on_grid(series, power, options.cumulative, every_date=options.missing is not None)
    grid = _with_zeros(grid, options, role, notes)
    missing = named("missing")
    remedy = f". If what is missing is 0, or is the last value, give {missing}=zero or {missing}=hold"
    days = _whole_days(grid, power, remedy)
    return replace(_profile(series, days, notes), in_kilowatts=options.scale is not None)


def as_stays(sessions: Sessions) -> Stays:
    usable = sessions.usable
    if not usable.any():
        raise InputError(f"none of its records can be used: {', '.join(_dropped(sessions.dropped))}")

    def local(times: Vector) -> Array:
        return (times[usable] + sessions.shift).astype(np.int64).astype("datetime64[s]")

    counts = [f"{usable.sum():,} records", *_dropped(sessions.dropped)]
    label = _label(sessions.name, counts, [*_clock_notes(sessions.zone, sessions.shift), *sessions.notes])
    zone = _zone(sessions.zone, sessions.shift)
    return Stays(local(sessions.arrival), local(sessions.departure), sessions.energy[usable], label, zone)


def _held(series: Series, options: SupplyOptions) -> Series:
    """Each value lasts until the next."""
    if options.cumulative or is_energy(series.unit):
        raise InputError(f"{named('missing')} hold is for a power. An energy belongs to its own interval alone")
    return replace(series, duration=np.r_[np.diff(series.start), series.duration[-1]])


def _kilowatts(series: Series, options: SupplyOptions, role: str, signed: bool, notes: list[Note]) -> Vector:
    if is_price(series.unit) or (not amount(series.unit) and APPARENT.search(series.unit or series.column)):
        kind = f"prices, in {series.unit}" if is_price(series.unit) else "reactive or apparent power"
        raise InputError(f"{series.column!r} holds {kind}. Choose another {named('column')}, or its {named('unit')}")
    if not amount(series.unit) and (other := NOT_ELECTRIC.search(series.unit or series.column)):
        raise InputError(
            f"{series.column!r} is in {other[0]}, which is no unit of electricity. "
            f"Choose another {named('column')}, or the electricity meter's file"
        )
    values = -series.values if options.negate else series.values
    negate = f"{named('negate')}={'false' if options.negate else 'true'}"
    if signed and values.min() < 0 < values.max():
        message = f"It is taken as a net meter's: {np.sum(values < 0):,} negative values are exports."
        if values.sum() < 0:
            notes.append(warning(Topic.DATA, f"{message} It exports more than it imports."))
        else:
            notes.append(Note(Topic.DATA, message))
    elif values.sum() < 0:
        raise InputError(f"{series.column!r} is mostly negative. If that is how it writes {role}, give {negate}")
    elif (values < 0).any():
        notes.append(warning(Topic.DATA, f"{np.sum(values < 0):,} negative values count as 0."))
        values = values.clip(min=0)
    unit = amount(series.unit) or _assumed_unit(series, options)
    power = values * unit.size
    if unit.is_energy:
        power = power * (3600 / series.duration)
    return power if options.scale is None else power * options.scale


def _assumed_unit(series: Series, options: SupplyOptions) -> Amount:
    """Where only the shape counts and the intervals are equally long, power and energy come to the same."""
    if options.scale is None:
        if options.cumulative:
            return Amount(1.0, is_energy=True)
        uneven = (series.duration > series.step).any() or np.mean(series.duration < series.step) > 0.01
        if options.missing or not uneven:
            return Amount(1.0, is_energy=False)
    raise InputError(
        f"{series.column!r} does not say whether it is power or energy. "
        f"Choose with {named('unit')}: W, kW, MW, Wh, kWh or MWh"
    )


def _on_grid(series: Series, levels: Vector, cumulative: bool, every_date: bool) -> Grid:
    if series.step >= DAY_SECONDS:
        raise InputError(
            f"its step is {series.step / 3600:g} hours, so it says nothing of the time of day. Check {named('time')}"
        )
    steps = 288 if series.step < 900 else 96
    start = series.start + series.shift
    dates = _dates(start, series.duration, every_date)
    edges = dates[:, None] * DAY_SECONDS + np.arange(steps + 1) * (DAY_SECONDS // steps)
    corners = np.column_stack([start, start + series.duration]).ravel()

    def integrals(rates: Array) -> Matrix:
        at_corners = np.r_[0, (rates * series.duration).cumsum().repeat(2)[:-1]]
        return np.diff(np.interp(edges, corners, at_corners), axis=1)

    timed = _timed_rises(series) if cumulative else np.ones(len(levels), bool)
    covered = integrals(timed)
    return Grid(dates, integrals(levels * timed), covered, covered > 1e-6, np.zeros(covered.shape, bool))


def _dates(start: Vector, duration: Vector, every_date: bool) -> Vector:
    """Those that a reading touches, or every one from the first to the last."""
    touched = np.unique(np.r_[start, start + duration - 1] // DAY_SECONDS)
    every_date = every_date or duration.max() > DAY_SECONDS
    count = touched[-1] + 1 - touched[0] if every_date else len(touched)
    if count > MAX_DAYS:
        raise InputError(f"it has {count:,.0f} days, past the limit of {MAX_DAYS:,}")
    return touched[0] + np.arange(count) if every_date else touched


def _timed_rises(series: Series) -> Mask:
    """A meter that was quiet for long has used little since. A large rise is a gap: its energy has no known time."""
    short = series.duration <= LONGEST_SPREAD
    return short | (series.values <= np.max(series.values, where=short, initial=0))


def _with_zeros(grid: Grid, options: SupplyOptions, role: str, notes: list[Note]) -> Grid:
    """Count what is missing as 0: all of it if the options say so, and a supply's nights in any case."""
    zero = np.full(grid.covered.shape, options.missing == "zero")
    reached = np.arange(zero.size).reshape(zero.shape) < np.max(np.flatnonzero(grid.read), initial=0)
    grid = grid._replace(read=grid.read | (zero & reached))
    if role == "supply":
        grid = grid._replace(dark=_nights(grid))
        logged = grid.covered.any(axis=1, keepdims=True)
        zero |= grid.dark & logged & (grid.covered == 0)
    if empty := np.sum(zero & (grid.covered == 0)):
        when = "" if options.missing else ", all at night,"
        notes.append(Note(Topic.DATA, f"{empty * 24 / grid.steps:,.0f} hours without a value{when} count as 0."))
    return grid._replace(covered=np.where(zero, DAY_SECONDS / grid.steps, grid.covered))


def _nights(grid: Grid) -> Mask:
    """The steps at times of day at which, within a week either way, few of the days with output have any."""
    if len(grid.dates) < 3:
        return np.zeros(grid.covered.shape, bool)

    def share_nearby(days: Array) -> Matrix:
        return uniform_filter1d(days.astype(float), 15, axis=0, mode="constant")

    lit = grid.integrals > 1e-9 * grid.integrals.max()
    return share_nearby(lit) < 0.3 * share_nearby(lit.any(axis=1, keepdims=True))


def _whole_days(grid: Grid, levels: Vector, remedy: str = "") -> WholeDays:
    """A day that lacks up to an hour is filled in, and one that lacks more is left out."""
    kept = DAY_SECONDS - grid.covered.sum(axis=1) <= LONGEST_FILL + 1
    if not kept.any():
        raise InputError(
            "it covers no whole day, from midnight to midnight in standard time, with at most "
            f"{LONGEST_FILL // 60} minutes missing{remedy}"
        )
    means = grid.integrals / grid.covered.clip(min=1e-9)
    present = grid.covered > 1e-6
    dates = grid.dates.astype(np.int64).astype("datetime64[D]")
    size = np.abs(levels).max() or 1
    means = np.round(means / size, 9) * size  # drops the rounding errors of the long sums
    as_read = AsRead(dates, np.where(grid.read, means, np.nan), grid.dark)
    to_fill = np.flatnonzero(kept & ~present.all(axis=1))
    for row in to_fill:
        means[row] = np.interp(np.arange(grid.steps), np.flatnonzero(present[row]), means[row, present[row]])
    return WholeDays(means[kept], dates[kept], filled_in=len(to_fill), left_out=int(np.sum(~kept)), as_read=as_read)


def _profile(series: Series, days: WholeDays, notes: list[Note]) -> Profile:
    in_unit = f" in {series.unit}" if series.unit else ""
    counts = [
        f"{len(days.dates):,} days of {series.step_minutes:g}-minute values{in_unit}",
        f"{days.filled_in:,} with up to an hour filled in",
        f"{days.left_out:,} left out as incomplete",
        *_dropped(series.dropped),
    ]
    notes = [*_clock_notes(series.zone, series.shift), *series.notes, *notes]
    label = _label(f"{series.column!r} of {series.name}", counts, notes)
    origin = "file" if series.has_year else "typical year"
    zone = _zone(series.zone, series.shift)
    return Profile(days.values, days.dates, origin, label, zone=zone, as_read=days.as_read)


def _label(subject: str, counts: list[str], notes: list[Note]) -> Note:
    """All that is to say of a source, without its last full stop. It is as severe as the worst of the notes."""
    text = " ".join([f"{subject}: {', '.join(counts)}.", *notes])
    severity = max((note.severity for note in notes), default=Severity.INFO)
    return Note(Topic.DATA, text.replace("  ", " ").strip(" ."), severity)


def _dropped(dropped: dict[str, int]) -> list[str]:
    return [f"{count:,} rows dropped ({reason.replace('_', ' ')})" for reason, count in dropped.items()]


def _zone(zone: str | None, shift: float) -> str | None:
    return spell_offset(round(shift / 60)) if zone == AS_WRITTEN else zone


def _clock_notes(zone: str | None, shift: float) -> list[Note]:
    if zone is None:
        return []
    if zone == "UTC":
        text = f"Days are cut in UTC. For local days, give its {named('timezone')}."
    elif zone == AS_WRITTEN:
        text = (
            f"Days are cut at UTC{_zone(zone, shift)}, its least offset. "
            f"If that is summer time, give its {named('timezone')}."
        )
    else:
        text = f"Days are cut in standard time ({zone})."
    return [Note(Topic.DATA, text)]
