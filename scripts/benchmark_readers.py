"""The time to read ten years of 15-minute values, beside that of `pandas.read_csv` on the same file.

Usage: python scripts/benchmark_readers.py
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import (
    show,
    wall_seconds,
)

from flexgym.data.readers.options import SeriesOptions
from flexgym.data.readers.series import read_series

ZONE = "Europe/Berlin"
LAYOUTS = {
    "ISO times with offsets": ("%Y-%m-%dT%H:%M%z", ",", "."),
    "Local times, day first, decimal commas": ("%d.%m.%Y %H:%M", ";", ","),
}


def main() -> None:
    times = pd.date_range("2015-01-01", "2025-01-01", freq="15min", tz=ZONE, inclusive="left")
    rows = []
    values = np.random.default_rng(0).uniform(0, 100, len(times)).round(2)
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, (spelling, separator, decimal)) in enumerate(LAYOUTS.items()):
            path = Path(folder, f"{number}.csv")
            table = pd.DataFrame({"time": times.strftime(spelling), "kW": values})
            table.to_csv(path, sep=separator, decimal=decimal, index=False)
            ours = wall_seconds(partial(read_series, path, SeriesOptions(timezone=ZONE)))
            bare = wall_seconds(partial(pd.read_csv, path, sep=separator, decimal=decimal))
            rows.append([name, f"{len(times):,}", f"{ours:.1f}", f"{ours / bare:.0f}"])
    show(["Layout", "Rows", "Seconds", "Times `read_csv`, which leaves the dates as text"], rows)


if __name__ == "__main__":
    main()
