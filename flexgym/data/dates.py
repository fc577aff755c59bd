"""Dates, and the weeks that they fall in."""

import datetime

import numpy as np

from flexgym.errors import InputError
from flexgym.support.arrays import Array, Integers

FIRST_MONDAY = np.datetime64("2001-01-01")  # where data without a year is placed


def as_date(day: object, name: str) -> np.datetime64:
    try:
        if not isinstance(day, str | datetime.date | np.datetime64) or len(str(day)) < len("2016-06-21"):
            raise ValueError
        return np.datetime64(str(day)[:10], "D")
    except ValueError:
        raise InputError(f"{name} must be a date such as '2016-06-21', got {day!r}") from None


def weekdays(dates: Array) -> Integers:
    """Monday is 0."""
    return (dates - FIRST_MONDAY).astype(np.int64) % 7


def iso_weeks(dates: Array) -> Integers:
    """The week of the year, from 1 to 53."""
    thursday = dates + (3 - weekdays(dates)).astype("timedelta64[D]")
    return (thursday - thursday.astype("datetime64[Y]")).astype(np.int64) // 7 + 1


def week_counts(dates: Array) -> Integers:
    """A number for each week from Monday to Sunday, which goes on rising from year to year."""
    return (dates - FIRST_MONDAY).astype(np.int64) // 7


def calendar_days(dates: Array) -> Integers:
    """A number for each ISO week and weekday, the same in every year."""
    return 7 * iso_weeks(dates) + weekdays(dates)
