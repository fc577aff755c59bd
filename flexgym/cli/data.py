"""The commands `data series` and `data sessions`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from flexgym.cli.arguments import Json, pairs
from flexgym.cli.printing import emit, say, show
from flexgym.errors import InputError

if TYPE_CHECKING:
    from flexgym.data.readers.options import FileOptions
    from flexgym.data.readers.series import Series
    from flexgym.data.readers.sessions import Sessions
    from flexgym.report.page import Plot

Options = TypeVar("Options", bound="FileOptions")
Found = TypeVar("Found", "Series", "Sessions")

app = typer.Typer(help="Show how a file of yours is read.", no_args_is_help=True, rich_markup_mode=None)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


File = Annotated[
    list[Path],
    typer.Argument(
        help="The file to read. A zip, a folder or several files may be given if all the files have the same layout."
    ),
]
Where = Annotated[
    list[str] | None,
    _option(
        "KEY=VALUE",
        "Keep only the rows in which the column KEY has this value. If you give several values for "
        "one column, their rows are added together.",
    ),
]
Zone = Annotated[str | None, _option("Z", "The site's time zone, such as Europe/Berlin, UTC or +01:00.")]
FileZone = Annotated[str | None, _option("Z", "The time zone of the times in the file, if it differs from the site's.")]
Order = Annotated[
    str | None, _option("dmy|mdy|ymd|swapped", "The order of the day, the month and the year in the file's dates.")
]
TableNumber = Annotated[int | None, _option("N", "The table to read if the file has several, counted from 1.")]
Decimal = Annotated[str | None, _option(".|,", "The decimal mark.")]
Unit = Annotated[str | None, _option("U", "The unit of the values, such as kW, MWh or EUR/MWh.")]
SheetName = Annotated[str | None, _option("NAME", "The sheet to read from a workbook.")]
Encoding = Annotated[str | None, _option("E", "The file's text encoding, such as cp1250.")]
PlotFile = Annotated[Path | None, _option("FILE", "Plot the data in a new .png, .svg or .pdf file.")]


@app.command()
def series(
    file: File,
    column: Annotated[
        list[str] | None, _option("C", "The column of values. If you name several columns, they are added together.")
    ] = None,
    time: Annotated[
        list[str] | None,
        _option("C", "The column of times. Repeat the flag if the date and the hour are in separate columns."),
    ] = None,
    where: Where = None,
    timezone: Zone = None,
    file_timezone: FileZone = None,
    date_order: Order = None,
    stamps: Annotated[
        str | None, _option("start|end", "Whether each time marks the start or the end of its interval.")
    ] = None,
    cumulative: Annotated[
        bool, typer.Option("--cumulative", help="Read the values as a meter's running total.")
    ] = False,
    decimal: Decimal = None,
    unit: Unit = None,
    sheet: SheetName = None,
    table: TableNumber = None,
    encoding: Encoding = None,
    plot: PlotFile = None,
    as_json: Json = False,
) -> None:
    """Show how a time series of supply, load or prices is read."""
    fields = dict(locals())
    from flexgym.data.readers.options import SeriesOptions
    from flexgym.data.readers.series import read_series
    from flexgym.report.data import series_plot

    _report(read_series, SeriesOptions, series_plot, fields)


@app.command()
def sessions(
    file: File,
    arrival: Annotated[list[str] | None, _option("C", "The column of plug-in times.")] = None,
    departure: Annotated[list[str] | None, _option("C", "The column of plug-out times, or of durations.")] = None,
    energy: Annotated[str | None, _option("C", "The column of energies.")] = None,
    where: Where = None,
    timezone: Zone = None,
    file_timezone: FileZone = None,
    date_order: Order = None,
    decimal: Decimal = None,
    unit: Unit = None,
    sheet: SheetName = None,
    table: TableNumber = None,
    encoding: Encoding = None,
    plot: PlotFile = None,
    as_json: Json = False,
) -> None:
    """Show how a file of charging records is read."""
    fields = dict(locals())
    from flexgym.data.readers.options import SessionOptions
    from flexgym.data.readers.sessions import read_sessions
    from flexgym.report.data import sessions_plot

    _report(read_sessions, SessionOptions, sessions_plot, fields)


def _report(
    read: Callable[[list[Path], Options], Found],
    schema: type[Options],
    draw: Callable[[Found], "Plot"],
    fields: dict[str, Any],
) -> None:
    """`fields` are the command's arguments."""
    from flexgym.support.schema import parse
    from flexgym.support.tables import Table, words

    file = fields.pop("file")
    plot = fields.pop("plot")
    as_json = fields.pop("as_json")
    if plot is not None and (plot.exists() or plot.suffix.lower() not in (".png", ".svg", ".pdf")):
        raise InputError(f"--plot needs a new file that ends in .png, .svg or .pdf, got {plot}")
    asked = pairs(fields["where"], "--where")
    where = {column: [value for key, value in asked if key == column] for column, _ in asked}
    options = parse(schema, {**fields, "where": where}, "data")
    try:
        found = read(file, options)
    except InputError as error:
        raise InputError(f"{file[0]}: {error}" if len(file) == 1 else str(error)) from None
    summary = found.summary()
    if plot is not None:
        draw(found).save(plot)
    if as_json:
        emit(summary)
        return
    notes = summary.pop("notes")
    rows = [[words(key).replace("utc", "(UTC)"), _spelt(value)] for key, value in summary.items()]
    show(Table(["File", found.name], rows, words=2))
    for note in notes:
        say(note)
    if plot is not None:
        say(f"Plot: {plot}")


def _spelt(value: dict[str, int] | list[str] | str | float | None) -> str:
    if value is None:
        return "not given"
    if isinstance(value, dict):
        return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(value)
    return value if isinstance(value, str) else f"{value:,.10g}"
