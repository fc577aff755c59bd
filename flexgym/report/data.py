"""Pictures of a user's file."""

from typing import TYPE_CHECKING

import numpy as np

from flexgym.core.chart import COLOURS
from flexgym.data.readers.series import Series
from flexgym.data.readers.sessions import Sessions
from flexgym.data.readers.stamps import DAY_SECONDS
from flexgym.report.page import Plot, plot
from flexgym.support.arrays import Array, Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (9.0, 6.0)
MOST_DAYS_IN_FULL = 45


def series_plot(series: Series) -> Plot:
    """The whole series, above its mean day."""
    local = series.start + series.shift
    with plot("", SIZE, rows=2, title=series.column[:90], ylabel=series.unit or "") as shown:
        whole, daily = shown.figure.axes
        if len(np.unique(local // DAY_SECONDS)) > MOST_DAYS_IN_FULL:
            _draw_daily_ranges(whole, local, series.values)
        else:
            _draw_in_full(whole, local, series)
        _label_dates(whole, series.has_year)
        hours, hour = np.unique(local % DAY_SECONDS // 900 / 4, return_inverse=True)
        daily.plot(hours, np.bincount(hour, series.values) / np.bincount(hour), color=COLOURS[1], marker=".")
        daily.set(xlabel="hour of the day, in standard time", ylabel="mean", xticks=range(0, 25, 3))
    return shown


def sessions_plot(sessions: Sessions) -> Plot:
    """Each day's energy, above the hours at which cars come and go."""
    arrival = sessions.arrival[sessions.usable] + sessions.shift
    departure = sessions.departure[sessions.usable] + sessions.shift
    dates, day = _dates(arrival)
    with plot("", SIZE, rows=2, title=sessions.name[:90], ylabel="kWh a day") as shown:
        whole, daily = shown.figure.axes
        energy = np.bincount(day, sessions.energy[sessions.usable])
        whole.bar(dates, energy, 1, color=COLOURS[0], linewidth=0)
        _label_dates(whole, with_year=True)
        hours = [arrival % DAY_SECONDS / 3600, departure % DAY_SECONDS / 3600]
        daily.hist(hours, range(25), color=COLOURS[1:3], label=["arrivals", "departures"])
        daily.set(xlabel="hour of the day, in standard time", ylabel="cars", xticks=range(0, 25, 3))
        daily.legend()
    return shown


def _dates(local: Vector) -> tuple[Array, Array]:
    """The dates that occur, and each time's place among them."""
    days, day = np.unique(local // DAY_SECONDS, return_inverse=True)
    return days.astype(np.int64).astype("datetime64[D]"), day


def _draw_daily_ranges(axes: "Axes", local: Vector, values: Vector) -> None:
    dates, day = _dates(local)
    firsts = np.searchsorted(day, np.arange(len(dates)))
    low = np.minimum.reduceat(values, firsts)
    high = np.maximum.reduceat(values, firsts)
    mean = np.bincount(day, values) / np.bincount(day)
    width = max(500 / len(dates), 0.4)
    axes.vlines(dates, low, high, color=COLOURS[0], alpha=0.35, linewidth=width, label="each day's range")
    axes.plot(dates, mean, ".", color=COLOURS[0], markersize=3, label="its mean")
    axes.legend(ncols=2)


def _draw_in_full(axes: "Axes", local: Vector, series: Series) -> None:
    """The line breaks at each gap."""
    gaps = np.flatnonzero(np.diff(series.start) > 1.5 * series.duration[:-1]) + 1
    times = np.insert(local, gaps, local[gaps]).astype(np.int64).astype("datetime64[s]")
    axes.plot(times, np.insert(series.values, gaps, np.nan), color=COLOURS[0], linewidth=1)


def _label_dates(axes: "Axes", with_year: bool) -> None:
    from matplotlib import dates

    axes.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(axes.xaxis.get_major_locator()) if with_year else dates.DateFormatter("%d %b")
    )
