"""Time-of-use tariffs: prices by hour, weekday and month on the site's clock."""

import re
from collections.abc import Mapping
from datetime import tzinfo
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from flexgym.data.dates import weekdays
from flexgym.errors import unknown
from flexgym.support.arrays import Array, Matrix
from flexgym.support.schema import Number, Schema

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
MINUTES = 24 * 60


def minute_of(time: object) -> int:
    """From `"16:30"`, `16.5` or a TOML time."""
    if match := re.fullmatch(r"(\d\d?):([0-5]\d)(?::00)?", str(time)):
        time = int(match[1]) + int(match[2]) / 60
    if isinstance(time, bool) or not isinstance(time, int | float) or not 0 <= time <= 24:
        raise ValueError(f"must be a time from 0 to 24, such as 16.5 or '16:30', got {time!r}")
    return round(60 * time)


class Period(Schema):
    """The times in which one price of a tariff holds."""

    price: Number = Field(description="The price of a kWh during the period.")
    start: Any = Field(
        0, description="The time of day at which the period begins, on the site's clock, such as `16` or `'16:30'`."
    )
    end: Any = Field(
        24,
        description="The time of day at which the period's price stops applying. If `end` is earlier than `start`, "
        "the period runs past midnight and ends on the next day.",
    )
    weekdays: list[str] = Field(
        list(WEEKDAYS),
        min_length=1,
        description="The days of the week on which the period applies. A period that runs past midnight belongs to "
        "the day on which it begins.",
    )
    months: list[Annotated[int, Field(ge=1, le=12)]] = Field(
        list(range(1, 13)),
        min_length=1,
        description="The months in which the period applies, from 1 for January to 12 for December. A period that "
        "runs past midnight belongs to the month in which it begins.",
    )

    @field_validator("weekdays")
    @classmethod
    def _named(cls, names: list[str]) -> list[str]:
        for name in names:
            if name[:3].lower() not in WEEKDAYS:
                raise unknown("weekday", name, WEEKDAYS)
        return [name[:3].lower() for name in names]

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if minute_of(self.start) == minute_of(self.end):
            raise ValueError("start and end are the same. For the whole day, leave both out")
        return self


class Tariff(Schema):
    """Prices by the time of day, the weekday and the month."""

    price: Number = Field(description="The price of a kWh at times that no period covers.")
    periods: list[Period] = Field(
        default_factory=list,
        max_length=200,
        description="The periods that have prices of their own. Where periods overlap, the last one in the list "
        "applies.",
    )

    def table(self, dates: Array, steps: int, first_hour: int, zone: tzinfo | None) -> Matrix:
        """The mean price over each step of days that begin at that hour of standard time."""
        hours = dates[:, None] + (first_hour + np.arange(24)) * np.timedelta64(60, "m")
        clock = (hours + summer_shift(hours, zone))[..., None] + np.arange(60) * np.timedelta64(1, "m")
        minutes = clock.astype(np.int64).reshape(len(dates), MINUTES)
        prices = np.full((len(dates), MINUTES), self.price)
        first = minutes.min() // MINUTES - 1
        days = np.arange(first, minutes.max() // MINUTES + 1).astype("datetime64[D]")
        for period in self.periods:
            start = minute_of(period.start)
            end = minute_of(period.end)
            applies = np.isin(weekdays(days), [WEEKDAYS.index(name) for name in period.weekdays])
            applies &= np.isin(days.astype("datetime64[M]").astype(np.int64) % 12 + 1, period.months)
            length = (end - start) % MINUTES or MINUTES
            day, since_start = np.divmod(minutes - start, MINUTES)
            prices[applies[day - first] & (since_start < length)] = period.price
        parts = prices.reshape(len(dates), steps, -1)
        return np.where(np.ptp(parts, axis=2) == 0, parts[..., 0], parts.mean(axis=2))


def is_tariff(source: object) -> bool:
    return isinstance(source, Mapping) and "file" not in source and bool({"price", "periods"} & source.keys())


def summer_shift(times: Array, zone: tzinfo | None) -> Array:
    """How far the clock is ahead of standard time."""
    if zone is None:
        return np.zeros(times.shape, "timedelta64[m]")
    import pandas as pd

    from flexgym.data.readers.zones import standard_offset

    standard = np.timedelta64(round(standard_offset(zone, 60.0 * times.flat[-1].astype(np.int64)) / 60), "m")
    local = pd.DatetimeIndex((times - standard).ravel().astype("datetime64[s]"), tz="UTC").tz_convert(zone)
    return local.tz_localize(None).to_numpy().astype("datetime64[m]").reshape(times.shape) - times
