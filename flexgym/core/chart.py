"""What a task shows of one episode, and how that is drawn. Rendering and reports share it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flexgym.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#2a9d8f", "#4c78a8", "#d1495b", "#edae49", "#9c6ade", "#8d99ae", "#7f5539", "#57cc99", "#f28cb1")
LINES = (("#222222", "-"), ("#e07a00", "--"), ("#6b7280", ":"))
PRICES = (("#7b2cbf", "-."), ("#c2185b", ":"), ("#00838f", "--"))


class Clock(NamedTuple):
    """The times of a chart's steps."""

    first_hour: int
    step_minutes: float
    date: object = None

    def label(self, axes: "Axes", steps: int) -> None:
        hours = steps * self.step_minutes / 60
        every = next((gap for gap in (4, 12, 24, 48) if hours <= 7 * gap), 24 * round(hours / 168))
        marks = np.arange(-self.first_hour % every, hours + 1e-9, every).astype(int)
        labels = []
        for day, hour in zip(*np.divmod(marks + self.first_hour, 24), strict=True):
            name = f"day {day + 1}" if self.date is None else f"{(np.datetime64(str(self.date)) + day).item():%d %b}"
            labels.append(name if hours > 24 and hour == 0 else f"{hour:02}:00")
        axes.set_xticks(marks * 60 / self.step_minutes - 0.5, labels)
        if self.date is None:
            axes.set_xlabel("time")
        elif hours > 24 or self.first_hour > 0:
            axes.set_xlabel(f"from {self.date}")
        else:
            axes.set_xlabel(str(self.date))


@dataclass(frozen=True)
class Chart:
    """A picture of one episode: stacked bars and step lines over one axis, with prices on a second scale.

    Attributes:
        x_label: The label of the horizontal axis.
        y_label: The label of the left axis.
        bars: Series that are drawn as stacked bars, by their names in the legend. Each has a value for every step.
        lines: Series that are drawn as lines against the left axis.
        prices: Series that are drawn as lines against the right axis.
        clock: The built-in tasks set this to label the horizontal axis with times of day.
        currency: The currency that the right axis names. The default is the task's currency.
    """

    x_label: str
    y_label: str
    bars: dict[str, Array] = field(default_factory=dict)
    lines: dict[str, Array] = field(default_factory=dict)
    prices: dict[str, Array] = field(default_factory=dict)
    clock: Clock | None = None
    currency: str | None = None

    def draw(self, axes: "Axes") -> list["Axes"]:
        """Draw on the axes, and return them with the price axes if there are any."""
        from matplotlib.ticker import MaxNLocator

        base: Array | float = 0.0
        for position, (label, values) in enumerate(self.bars.items()):
            colour = COLOURS[position % len(COLOURS)]
            axes.bar(np.arange(len(values)), values, 0.85, bottom=base, label=label, color=colour, linewidth=0)
            base = base + np.nan_to_num(values)
        axes.use_sticky_edges = False
        axes.set(xlabel=self.x_label, ylabel=self.y_label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        steps = max(map(len, (self.bars | self.lines | self.prices).values()), default=1)
        if self.clock is not None:
            self.clock.label(axes, steps)
        axes.set_xlim(-0.6, steps - 0.4)
        _steps(axes, self.lines, LINES)
        if not self.prices:
            return [axes]
        second = axes.twinx()
        second.set_ylabel(f"{self.currency} for a kWh" if self.currency else "price", parse_math=False)
        _steps(second, self.prices, PRICES)
        second.update_datalim([(0, 0)])  # or else the lowest price would look like a price of 0
        second.autoscale_view(scalex=False)
        if not any(np.nan_to_num(values).any() for values in self.prices.values()):
            second.set_ylim(-0.05, 1)  # or else the axis would suggest negative prices
        return [axes, second]

    def image(self, title: str) -> Array:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4), dpi=100, layout="constrained")
        self.draw(figure.subplots())[0].set_title(title)
        figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=8)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _steps(axes: "Axes", series: dict[str, Array], styles: tuple[tuple[str, str], ...]) -> None:
    from matplotlib.patheffects import withStroke

    outline = withStroke(linewidth=2.6, foreground="white", alpha=0.7)  # keeps a line visible over the bars
    for position, (label, values) in enumerate(series.items()):
        colour, dashes = styles[position % len(styles)]
        edges = np.arange(len(values) + 1) - 0.5
        line = axes.stairs(values, edges, baseline=None, label=label, color=colour, linestyle=dashes, linewidth=1.4)
        line.set_path_effects([outline])
