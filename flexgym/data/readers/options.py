"""What a user may say about a file."""

from typing import Literal

from pydantic import Field

from flexgym.support.schema import Schema


class FileOptions(Schema):
    """What a user may say about any file."""

    where: dict[str, str | int | float | list[str | int | float]] = Field(
        default_factory=dict,
        description="A filter on the rows, which maps a column's name to the value that a row must have in that "
        "column, or to a list of allowed values. If a list selects several series, the series are added "
        "up.",
    )
    timezone: str | None = Field(
        None,
        description="The site's time zone, as a name such as `Europe/Berlin` or `UTC`, or as an offset such as "
        "`+01:00`.",
    )
    file_timezone: str | None = Field(
        None,
        description="The time zone of any times in the file that carry no offset. The default is the zone that the "
        "column's heading names, or else the site's time zone.",
    )
    date_order: Literal["dmy", "mdy", "ymd", "swapped"] | None = Field(
        None,
        description="The order of day, month and year in the file's dates: `dmy`, `mdy` or `ymd`. Use `swapped` if a "
        "spreadsheet has exchanged the day and the month wherever the result was a valid date.",
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark of the file's numbers: `.` or `,`.")
    unit: str | None = Field(
        None,
        description="The unit of the values, such as `kW`, `MWh`, `EUR/MWh` or `ct/kWh`. By default, the unit is read "
        "from the file, for example from the column's name.",
    )
    sheet: str | None = Field(
        None,
        description="The name of the sheet to read from a workbook. By default, all sheets are read, provided that "
        "they have the same columns.",
    )
    table: int | None = Field(
        None, ge=1, description="The number of the table to read, counting from 1, if the file holds several tables."
    )
    encoding: str | None = Field(
        None,
        description="The file's text encoding. By default, UTF-8, UTF-16 and UTF-32 are detected, and any other file "
        "is read as Windows-1252.",
    )


class SeriesOptions(FileOptions):
    """What a user may say about a file of values in time."""

    column: str | list[str] | None = Field(
        None,
        description="The column that holds the values, given by its name or by a part of the name that no other "
        "column shares. If you give a list of columns, their values are added up.",
    )
    time: str | list[str] | None = Field(
        None,
        description="The column that holds the times. If a time is spread over several columns, give their names as a "
        "list or separated by commas.",
    )
    stamps: Literal["start", "end"] | None = Field(
        None,
        description="Whether each time in the file marks the `start` or the `end` of its interval. By default, times "
        "are read as starts unless the file gives firm evidence that they are ends.",
    )
    cumulative: bool = Field(
        False,
        description="If True, the values are a meter's running total, and the energy of an interval is the increase "
        "from one reading to the next.",
    )

    @property
    def columns(self) -> list[str]:
        return [self.column] if isinstance(self.column, str) else self.column or []


class PriceOptions(SeriesOptions):
    scale: float = Field(
        1.0, ge=0, le=1e6, description="A factor by which the prices are multiplied. For example, 1.19 adds VAT of 19%."
    )
    negate: bool = Field(
        False,
        description="If True, the sign of every price is reversed. Use this option if, for example, the file writes "
        "earnings as negative costs.",
    )


class SupplyOptions(SeriesOptions):
    scale: float | None = Field(
        None,
        ge=0,
        description="A factor by which the file's power in kW is multiplied. A supply with a `scale` keeps the "
        "resulting size, instead of being sized by `renewable_share`.",
    )
    negate: bool = Field(
        False,
        description="If True, the sign of every value is reversed. Use this option if the file writes the supply or "
        "the load as negative numbers.",
    )
    missing: Literal["zero", "hold"] | None = Field(
        None,
        description="How missing values are filled in. `zero` counts every missing value as 0. `hold` keeps each "
        "value until the next reading, which suits a file that logs only changes.",
    )


class SessionOptions(FileOptions):
    """What a user may say about a file of charging sessions."""

    arrival: str | list[str] | None = Field(
        None,
        description="The column that holds the plug-in times. If a time is spread over several columns, give their "
        "names as a list or separated by commas.",
    )
    departure: str | list[str] | None = Field(
        None,
        description="The column that holds the plug-out times, or the durations of the stays. If a time is spread "
        "over several columns, give their names as a list or separated by commas.",
    )
    energy: str | None = Field(None, description="The column that holds the energy of each charging session.")
