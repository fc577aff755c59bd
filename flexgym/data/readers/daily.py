"""Cut what the readers found into the days that tasks use, in local standard time."""

import numpy as np
from pydantic import Field

from flexgym.data.arrivals import MAX_DAYS, Stays
from flexgym.data.profiles import Profile
from flexgym.data.readers.series import Series, SeriesOptions
from flexgym.data.readers.sessions import Sessions
from flexgym.data.readers.units import amount, currency_in, is_price, per_kilowatt_hour
from flexgym.errors import InputError

DAY, LONGEST_FILL = 86400, 3600  # seconds


class SupplyOptions(SeriesOptions):
    scale: float | None = Field(
        None, ge=0, description="Take the file's own kW times this, in place of `renewable_share`."
    )


def as_profile(series: Series, as_prices: bool, scale: float | None) -> Profile:
    """Mean levels over equal steps, which conserves energy. A day that lacks up to an hour is filled in."""
    notes, levels = list(series.notes), series.values
    if as_prices:
        levels = levels * per_kilowatt_hour(series.unit, series.column)
        notes.append(f"The median price is taken as {np.median(levels):.3g} in whole currency for a kWh.")
    elif is_price(series.unit):
        raise InputError(f"{series.column!r} holds prices, in {series.unit}. Choose another --column, or its --unit")
    else:
        known = amount(series.unit)
        if known is None and (
            scale is not None or (series.duration > series.step).any() or np.mean(series.duration < series.step) > 0.01
        ):
            raise InputError(
                f"{series.column!r} does not say whether it is power or energy. Choose with --unit: W, kW, "
                "MW, Wh, kWh or MWh"
            )
        size, is_energy = known or (1.0, False)
        levels = (
            levels.clip(min=0) * size * (3600 / series.duration if is_energy else 1) * (1 if scale is None else scale)
        )
        notes += [f"{np.sum(series.values < 0):,} negative values count as 0."] * bool((series.values < 0).any())
    if series.step >= DAY:
        raise InputError(
            f"its step is {series.step / 3600:g} hours, so it says nothing of the time of day. Check --time"
        )

    steps, start = 288 if series.step < 900 else 96, series.start + series.shift
    dates = np.unique(np.r_[start, start + series.duration - 1] // DAY)
    if len(dates) > MAX_DAYS:
        raise InputError(f"it has {len(dates):,} days, past the limit of {MAX_DAYS:,}")
    edges = dates[:, None] * DAY + np.arange(steps + 1) * (DAY // steps)
    corners = np.column_stack([start, start + series.duration]).ravel()

    def within_steps(rates: np.ndarray) -> np.ndarray:
        totals = np.r_[0, (rates * series.duration).cumsum().repeat(2)[:-1]]
        return np.diff(np.interp(edges, corners, totals), axis=1)

    covered = within_steps(np.ones(len(start)))
    table, present = within_steps(levels) / covered.clip(min=1e-9), covered > 1e-6
    kept, holed = DAY - covered.sum(axis=1) <= LONGEST_FILL + 1, ~present.all(axis=1)
    if not kept.any():
        raise InputError(
            "it covers no whole day, from midnight to midnight in standard time, with at most "
            f"{LONGEST_FILL // 60} minutes missing"
        )
    for row in np.flatnonzero(kept & holed):
        table[row] = np.interp(np.arange(steps), np.flatnonzero(present[row]), table[row, present[row]])
    summary = series.summary()
    counts = [
        f"{kept.sum():,} days of {summary['step_minutes']:g}-minute values{f' in {series.unit}' if series.unit else ''}"
    ]
    counts += [
        f"{np.sum(kept & holed):,} with up to an hour filled in",
        f"{np.sum(~kept):,} left out as incomplete",
        *_dropped(series.dropped),
    ]
    label = (
        " ".join([f"{series.column!r} of {series.name}: {', '.join(counts)}.", _clock(series.zone), *notes])
        .replace("  ", " ")
        .strip(" .")
    )
    size = np.abs(levels).max() or 1
    table = np.round(table[kept] / size, 9) * size  # drops the rounding errors of the long sums
    origin = "file" if series.has_year else "typical year"
    days, currency = (
        dates[kept].astype(np.int64).astype("datetime64[D]"),
        currency_in(series.unit) if as_prices else None,
    )
    return Profile(table, days, origin, label, scale is not None, series.zone, currency)


def as_stays(sessions: Sessions) -> Stays:
    usable = sessions.usable
    if not usable.any():
        raise InputError(f"none of its records can be used: {', '.join(_dropped(sessions.dropped))}")
    arrival, departure = (
        (times[usable] + sessions.shift).astype(np.int64).astype("datetime64[s]")
        for times in (sessions.arrival, sessions.departure)
    )
    counts = ", ".join([f"{usable.sum():,} records", *_dropped(sessions.dropped)])
    label = (
        " ".join([f"{sessions.name}: {counts}.", _clock(sessions.zone), *sessions.notes]).replace("  ", " ").strip(" .")
    )
    return Stays(arrival, departure, sessions.energy[usable], label, sessions.zone)


def _dropped(dropped: dict[str, int]) -> list[str]:
    return [f"{count:,} rows dropped ({reason.replace('_', ' ')})" for reason, count in dropped.items()]


def _clock(zone: str | None) -> str:
    if zone == "UTC":
        return "Days are cut in UTC. For local days, give its --timezone."
    return f"Days are cut in standard time ({zone})." if zone else ""
