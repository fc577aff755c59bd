"""NEM12, the interval data of Australian meters. Its clock is the market's, ten hours ahead of UTC all year."""

import csv
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexgym.data.readers.limits import limit
from flexgym.data.readers.options import FileOptions
from flexgym.data.readers.sheet import DIRECTION, DURATION, REVISION, Sheet
from flexgym.data.readers.stamps import DAY_SECONDS
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Vector

SIGN = re.compile(r'\s*"?(100"?,"?NEM1[23]|200"?,.*\n"?300"?,"?\d{8})')
# The fields of a 200 record, which heads the days of one channel.
METER = 1
SUFFIX = 4
UNIT = 7
MINUTES = 8
UPDATED = 3  # after the quality flag of a 300 record
DIRECTIONS = {"E": 1, "B": -1}  # by the first letter of a channel


class Day(NamedTuple):
    """A 300 record."""

    channel: list[str]  # its 200 record
    midnight: np.datetime64
    values: Vector
    updated: float  # the date and time as one number, or NaN

    @property
    def starts(self) -> Array:
        count = len(self.values)
        return self.midnight + np.arange(count) * np.timedelta64(DAY_SECONDS // count, "s")


def read(text: str, name: str, options: FileOptions) -> Sheet:
    days = _days(text)
    if not days:
        raise InputError("it has no 300 records, so no intervals. NEM13, which has single readings, is not read")
    counts = [len(day.values) for day in days]
    limit(rows=sum(counts))
    columns = {
        "start (UTC+10:00)": np.concatenate([day.starts for day in days]),
        "value": np.concatenate([day.values for day in days]),
    }
    labels = {
        "unit": [day.channel[UNIT] for day in days],
        "channel": [day.channel[SUFFIX] for day in days],
        "meter": [f"NMI {day.channel[METER]}" for day in days],
        DURATION: [DAY_SECONDS / count for count in counts],
        REVISION: [day.updated for day in days],
        DIRECTION: [DIRECTIONS.get(day.channel[SUFFIX][:1], np.nan) for day in days],
    }
    columns |= {key: np.array(by_day, object).repeat(counts) for key, by_day in labels.items()}
    sheet = Sheet.of_frame(pd.DataFrame(columns), name)
    sheet.labels = ("channel", "meter")
    return sheet


def _days(text: str) -> list[Day]:
    days: list[Day] = []
    channel: list[str] = []
    for number, row in enumerate(csv.reader(text.split("\n")), 1):
        kind = row[0].strip() if row else ""
        try:
            if kind == "200":
                channel = row
            elif kind == "300":
                days.append(_day(row, channel))
            elif kind == "400" and row[3].startswith("N"):  # these intervals of the last day are null
                days[-1].values[int(row[1]) - 1 : int(row[2])] = np.nan
        except (ValueError, IndexError, ZeroDivisionError):
            raise InputError(f"line {number} is no {kind} record of NEM12, or does not fit its 200 record") from None
    return days


def _day(row: list[str], channel: list[str]) -> Day:
    count = 1440 // int(channel[MINUTES])
    quality = row[2 + count]
    if not re.match("[AEFNSV]", quality):
        raise ValueError
    values = np.array([cell or "nan" for cell in row[2 : 2 + count]], float)
    if quality.startswith("N"):
        values[:] = np.nan
    date = row[1]
    written = "".join(row[2 + count + UPDATED :][:1]).strip()
    updated = float(written.ljust(14, "0")) if written.isdigit() else np.nan
    return Day(channel, np.datetime64(f"{date[:4]}-{date[4:6]}-{date[6:]}", "s"), values, updated)
