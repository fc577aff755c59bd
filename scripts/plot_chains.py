"""Draw real and drawn days side by side, and compare their persistence. Usage: python scripts/plot_chains.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from flexgym.core.batch import Batch
from flexgym.core.chart import COLOURS
from flexgym.core.making import make_task
from flexgym.report.page import Plot

SHOWN = 25


def main() -> None:
    task = make_task("DeadlineSupplyMarkov", {})
    batch = Batch(task, 20_000)
    batch.seed(0, batch.rows)
    batch.start(batch.rows)
    real = task.days.splits["train"]
    tables = {
        "price, $ for a kWh": (vars(task)["spot"].table[real], batch.state.price),
        "supply, kWh": (vars(task)["supply"][real], batch.state.supply),
    }
    figure = Figure(figsize=(9, 5), layout="constrained")
    generator = np.random.default_rng(0)
    for row, (label, pair), colour in zip(
        figure.subplots(2, 2, sharex=True, sharey="row"), tables.items(), COLOURS, strict=False
    ):
        for axes, days, kind in zip(row, pair, ("Real training days", "Drawn days"), strict=True):
            axes.plot(generator.choice(days, SHOWN, replace=False).T, color=colour, alpha=0.5, linewidth=0.9)
            axes.set(title=kind, xticks=range(0, 24, 6), xlabel="hour", ylabel=label)
            axes.label_outer()
            halves = np.arcsinh(days / np.median(days[days > 0])).reshape(len(days), 2, -1).mean(axis=2)
            print(f"{kind}, {label}: the two halves of a day correlate by {np.corrcoef(halves.T)[0, 1]:.2f}")
    Plot("", figure).save(Path(__file__).parents[1] / "docs" / "images" / "chains.png")


if __name__ == "__main__":
    main()
