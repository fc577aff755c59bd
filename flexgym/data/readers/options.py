"""What a user may say about a file."""

from typing import Literal

from pydantic import Field

from flexgym.support.schema import Schema


class FileOptions(Schema):
    """What a user may say about any file."""

    where: dict[str, str | int | float | list[str | int | float]] = Field(
        default_factory=dict, description="Keep the rows in which a column has a value, or one of a list. Those add up."
    )
    timezone: str | None = Field(
        None, description="The site's: a name such as `Europe/Berlin`, `UTC`, or an offset such as `+01:00`."
    )
    file_timezone: str | None = Field(
        None, description="The clock of times without an offset. Default: the one in their heading, or else the site's."
    )
    date_order: Literal["dmy", "mdy", "ymd", "swapped"] | None = Field(
        None, description="`dmy`, `mdy` or `ymd`. `swapped`: day and month have changed places wherever they could."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark: `.` or `,`.")
    unit: str | None = Field(
        None, description="Such as `kW`, `MWh`, `EUR/MWh` or `ct/kWh`. Default: from the column's name."
    )
    sheet: str | None = Field(None, description="A workbook's sheet. Default: all, if they have the same columns.")
    table: int | None = Field(None, ge=1, description="Which of several tables in a file, from 1.")
    encoding: str | None = Field(None, description="Default: UTF-8, UTF-16 or UTF-32, and else Windows-1252.")


class SeriesOptions(FileOptions):
    """What a user may say about a file of values in time."""

    column: str | list[str] | None = Field(
        None, description="The column of values: its name, or a part that no other has. Several add up."
    )
    time: str | list[str] | None = Field(None, description="The column of times, or several joined by commas.")
    stamps: Literal["start", "end"] | None = Field(
        None, description="Whether a time is its interval's `start` or `end`."
    )
    cumulative: bool = Field(False, description="The values are a meter's readings, so take their rises.")

    @property
    def columns(self) -> list[str]:
        return [self.column] if isinstance(self.column, str) else self.column or []


class PriceOptions(SeriesOptions):
    scale: float = Field(1.0, ge=0, le=1e6, description="Multiplies the prices, as 1.19 does for VAT of 19%.")
    negate: bool = Field(False, description="The file has the signs turned round, as for earnings written as costs.")


class SupplyOptions(SeriesOptions):
    scale: float | None = Field(
        None, ge=0, description="Take the file's own kW times this, in place of `renewable_share`."
    )
    negate: bool = Field(False, description="The file writes it as negative numbers.")
    missing: Literal["zero", "hold"] | None = Field(
        None, description="Take all that is missing as `zero`, or `hold` the last value, as for a log of changes."
    )


class SessionOptions(FileOptions):
    """What a user may say about a file of charging sessions."""

    arrival: str | list[str] | None = Field(
        None, description="The column of plug-in times, or several joined by commas."
    )
    departure: str | list[str] | None = Field(None, description="The same for plug-out times, or for durations.")
    energy: str | None = Field(None, description="The column of energies.")
