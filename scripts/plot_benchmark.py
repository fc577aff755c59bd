"""Draw docs/images/benchmark.png from the shipped results. Usage: python scripts/plot_benchmark.py"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.image import imread, imsave
from results_page import shipped_learners

from flexgym.experiments.benchmark.page import curve_plot
from flexgym.report.learners import profile_plot


def main() -> None:
    learners = shipped_learners()
    images = []
    with tempfile.TemporaryDirectory() as scratch:
        for shown in (curve_plot(learners, "steps"), profile_plot({one.name: one.matrix for one in learners})):
            assert shown is not None
            shown.save(Path(scratch, "plot.png"))
            images.append(imread(Path(scratch, "plot.png")))
    imsave(Path(__file__).parents[1] / "docs" / "images" / "benchmark.png", np.hstack(images))


if __name__ == "__main__":
    main()
