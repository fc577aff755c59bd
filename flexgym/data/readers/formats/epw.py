"""EnergyPlus weather. Its hours are counted from 1, in the standard time of its place."""

import csv
import io
import re

import numpy as np
import pandas as pd

from flexgym.data.readers.options import FileOptions
from flexgym.data.readers.sheet import Sheet
from flexgym.data.readers.stamps import DAY_SECONDS, days
from flexgym.data.readers.zones import spell_offset
from flexgym.errors import InputError
from flexgym.support.notes import Note, Topic

SIGN = re.compile(r"LOCATION,(.*\n){1,10}DATA PERIODS,")
PVGIS = "Irradiance Time Offset"  # in a comment
FIELDS = {  # each one's place, and the value that stands for none
    "Dry Bulb Temperature (C)": (6, 99.9),
    "Relative Humidity (%)": (8, 999),
    "Global Horizontal Radiation (Wh/m2)": (13, 9999),
    "Direct Normal Radiation (Wh/m2)": (14, 9999),
    "Diffuse Horizontal Radiation (Wh/m2)": (15, 9999),
    "Wind Speed (m/s)": (21, 999),
}


def read(text: str, name: str, options: FileOptions) -> Sheet:
    periods, _, body = text.partition("\nDATA PERIODS,")[2].partition("\n")
    try:
        offset = round(60 * float(next(csv.reader([text.partition("\n")[0]]))[8]))
        each_hour = int(periods.split(",")[1])
        cells = pd.read_csv(io.StringIO(body), header=None, usecols=range(22), dtype=str).drop(columns=5).astype(float)
    except (ValueError, IndexError) as error:
        raise InputError(f"it is not a valid EPW file: {error}") from None
    year, month, day, hour, minute = cells[list(range(5))].to_numpy().T
    new_year = (np.diff(year) == 1) & (np.diff(month) == -11)
    typical = ((np.diff(year) != 0) & ~new_year).any()
    if typical:  # a leap day keeps its year
        leap_years = year[(month == 2) & (day == 29)]
        year = np.full_like(year, leap_years[0] if len(leap_years) else year[0])
    minutes = 60 * (hour - 1) + (minute - 60 / each_hour if each_hour > 1 else 0)
    from_pvgis = PVGIS in text.partition("\nDATA PERIODS,")[0]
    if from_pvgis:
        minutes += offset
    heading = f"start (UTC{spell_offset(offset)})"
    columns = {heading: pd.to_datetime(DAY_SECONDS * days(year, month, day) + 60 * minutes, unit="s")}
    columns |= {field: cells[place].where(cells[place] < none) for field, (place, none) in FIELDS.items()}
    sheet = Sheet.of_frame(pd.DataFrame(columns), name)
    if from_pvgis:
        sheet.notes.append(Note(Topic.DATA, "It comes from PVGIS, whose hours are in UTC, whatever its LOCATION says."))
    if typical:
        message = f"Its months come from several years, and are all placed in {year[0]:.0f}."
        sheet.notes.append(Note(Topic.DATA, message))
    return sheet
