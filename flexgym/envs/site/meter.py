"""What a site is charged: its sources of prices, its tariffs and its clock. Battery and ChargingLot share it."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import numpy as np
from pydantic import Field, TypeAdapter, field_validator

from flexgym.core.task import TaskOptions
from flexgym.data.days import Days
from flexgym.data.profiles import Profile
from flexgym.data.sources import PRICES, profile
from flexgym.data.tariffs import Tariff, is_tariff, minute_of
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Integers, Matrix
from flexgym.support.notes import Note, Topic
from flexgym.support.schema import parse

MONTH = 365.25 / 12  # days
STEP_MINUTES = (5, 10, 15, 20, 30, 60)


def step_option(default: int) -> Any:
    return Field(default, description="The length of a step, in minutes: 5, 10, 15, 20, 30 or 60.")


def published_option() -> Any:
    return Field(
        False,
        description="When the agent learns market prices. With `false`, it sees each price only in its own step. "
        "With `true`, it sees a day's prices from the start of that day. With an hour, such as `13`, "
        "it sees them from that hour of the day before, as with day-ahead prices. A tariff is always "
        "known in advance.",
    )


def monthly_peak_option() -> Any:
    return Field(
        0.0,
        description="A monthly demand charge: the price of each kW of a month's highest import. An episode pays "
        "the share of this charge that its length is of a month.",
    )


class SiteOptions(TaskOptions):
    prices: Any = Field(
        "ercot",
        description="The price of an imported kWh: the bundled `ercot`, one number, a [tariff](tariffs.md), or "
        "[your own data](files.md).",
    )
    import_fee: Any = Field(
        None,
        description="A fee that is added to the price of each imported kWh: one number, a tariff or a file. By "
        "default there is no fee.",
    )
    timezone: str | None = Field(
        None,
        description="The site's time zone, which applies to tariffs and to files that name no zone. The default "
        "is the zone that the files name.",
    )
    currency: str | None = Field(
        None,
        max_length=12,
        description="The name of the currency in reports. By default it is read from the unit of the prices.",
    )
    step_minutes: int = step_option(60)

    @field_validator("step_minutes")
    @classmethod
    def _divides(cls, minutes: int) -> int:
        if minutes not in STEP_MINUTES:
            raise ValueError(f"must be one of {', '.join(map(str, STEP_MINUTES))}, got {minutes}")
        return minutes

    @field_validator("prices_published", mode="before", check_fields=False)
    @classmethod
    def _hour(cls, value: str | float) -> bool | str:
        """An hour is kept as text. 0 and 1 stand for false and true."""
        if value in (0, 1) or (isinstance(value, str) and ":" not in value):
            return TypeAdapter(bool).validate_python(value)
        return _hours_and_minutes(minute_of(value))

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def day_steps(self) -> int:
        return 24 * 60 // self.step_minutes

    @property
    def file_defaults(self) -> dict[str, Any]:
        return {"timezone": self.timezone} if self.timezone else {}


def is_named(source: object, name: str) -> bool:
    """An option may hold an array or a table, which cannot be compared with a name."""
    return isinstance(source, str) and source == name


def read_sources(options: SiteOptions, first_hour: int, own_size: bool) -> dict[str, Profile]:
    """The options that hold series, and not tariffs. With `own_size`, files of power are not scaled to the demand."""
    found = {}
    for name in ("supply", "load", *PRICES):
        source = getattr(options, name, None)
        if source is None or is_tariff(source) or is_named(source, "market"):
            continue
        size = {"scale": 1.0} if own_size and name not in PRICES else {}
        signed = own_size and name == "load"
        found[name] = profile(name, source, signed, **options.file_defaults, **size).starting_at(first_hour)
    return found


def own_days(profiles: Mapping[str, Profile], options: SiteOptions, covering: np.datetime64 | None = None) -> Days:
    """Line the sources up on the calendar of the user's own data: one that has the date `covering`, if any does."""

    def precedence(name: str) -> tuple[bool, bool, int]:
        dates = np.asarray(profiles[name].dates)
        covers = covering is not None and dates[0] <= covering <= dates[-1]
        users_own = profiles[name].origin not in ("ercot", "simbench")
        return covers, users_own, len(dates)

    dated = [name for name, one in profiles.items() if one.dates is not None]
    return options.line_up(profiles, max(dated, key=precedence, default=None))


class Meter:
    """A site's prices on each of its days, whether they come from a tariff, a number or a series."""

    def __init__(self, options: SiteOptions, days: Days, first_hour: int = 0) -> None:
        self.options = options
        self.days = days
        self.first_hour = first_hour
        self.steps = options.day_steps
        self.currency = _currency(options, days)
        self.tariffs = {
            name: parse(Tariff, getattr(options, name), name)
            for name in PRICES
            if is_tariff(getattr(options, name, None))
        }
        self.zone = zone_of(options, days.profiles)
        self.notes: list[Note] = []
        if any(tariff.periods for tariff in self.tariffs.values()):
            if self.zone:
                text = f"Tariffs follow the clock of {self.zone}."
            else:
                text = "Tariffs follow standard time all year. For summer time, give timezone."
            self.notes.append(Note(Topic.DATA, text))

    def table(self, name: str, later: int = 0, otherwise: float = 0.0) -> Matrix:
        """An option's prices on the date so many days `later` than each. Where data ends, its last day repeats."""
        if name in self.tariffs:
            dates = self.days.dates + np.timedelta64(later, "D")
            return self.tariffs[name].table(dates, self.steps, self.first_hour, self.zone)
        if name in self.days.profiles:
            rows = np.arange(len(self.days.dates))
            for _ in range(later):
                rows = rows + followed(self.days.dates)[rows]
            return self.days.table(name, self.steps)[rows]
        return np.full((len(self.days.dates), self.steps), otherwise)

    def offset(self) -> str:
        """Of standard time from UTC, as ISO 8601 writes it. Empty if that is not known."""
        if self.zone is None:
            return ""
        from flexgym.data.readers.zones import standard_offset

        timestamp = 86400.0 * self.days.dates[-1].astype(np.int64)
        minutes = round(standard_offset(self.zone, timestamp) / 60)
        sign = "-" if minutes < 0 else "+"
        return sign + _hours_and_minutes(abs(minutes))

    def sure(self, name: str) -> bool:
        """Known for all time, as a tariff or a number is."""
        return name not in self.days.profiles or self.days.profiles[name].dates is None

    def published_until(self, published: bool | str) -> Integers:
        return published_until(self.options, self.first_hour, published)


def published_until(options: SiteOptions, first_hour: int, published: bool | str) -> Integers:
    """For each step of a day: the first step whose market price is not known then, counted from the day's start."""
    steps = np.arange(options.day_steps + 1)
    if not isinstance(published, str):
        return np.full_like(steps, options.day_steps) if published else steps + 1
    # The hour is read in standard time, so that in summer prices come an hour late rather than early.
    day, minute = np.divmod(60 * first_hour + steps * options.step_minutes, 24 * 60)
    last_known_day = np.where(minute >= minute_of(published), day + 1, day)
    hours_known = (last_known_day + 1) * 24 - first_hour
    return hours_known * 60 // options.step_minutes


def followed(dates: Array) -> Array:
    """For each day: whether the next row is the next date."""
    return np.r_[np.diff(dates) == np.timedelta64(1, "D"), False]


def zone_of(options: SiteOptions, sources: Mapping[str, Profile]) -> tzinfo | None:
    """The option's, or else the files'. A place's name, which knows of summer time, comes before a fixed offset."""
    zones = [one.zone for one in sources.values() if one.zone]
    places = [zone for zone in zones if "/" in zone]
    name = options.timezone or next(iter(places or zones), None)
    if name is None:
        return None
    from flexgym.data.readers.zones import parse_zone

    return parse_zone(name)


def _currency(options: SiteOptions, days: Days) -> str | None:
    currencies = {one.currency for one in days.profiles.values() if one.currency}
    if len({"USD" if one == "$" else one for one in currencies}) > 1:
        raise InputError(f"the prices are in different currencies: {' and '.join(sorted(currencies))}")
    if options.currency:
        return options.currency
    return currencies.pop() if len(currencies) == 1 else None


def _hours_and_minutes(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"
