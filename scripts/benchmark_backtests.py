"""The time and memory of a backtest with `mpc` and the bound, at 15 minutes and with a monthly peak charge.

Usage: python scripts/benchmark_backtests.py

Each is a process of its own, on the bundled data, with kernels compiled. Memory is the peak of the whole process.
"""

import numpy as np
from harness import in_a_fresh_process, process_megabytes, show, wall_seconds

import flexgym

START = np.datetime64("2021-07-01")
OPTIONS = {"step_minutes": 15, "monthly_peak_charge": 8, "prices_published": 13}
YEAR = 364
QUARTER = 91


def measure(task: str, days: int) -> tuple[float, float]:
    taken = wall_seconds(lambda: flexgym.backtest("mpc", task, START, START + days - 1, **OPTIONS))
    return taken, process_megabytes()


def main() -> None:
    rows = []
    for task in ("Battery", "ChargingLot"):
        _, quarter, year = (in_a_fresh_process(measure, task, days) for days in (2, QUARTER, YEAR))
        rows.append([task, f"{year[0]:.0f}", f"{year[1]:.0f}", f"{quarter[0]:.0f}", f"{year[0] / quarter[0]:.1f}"])
    show(["Task", "A year, seconds", "MB", "A quarter, seconds", "Time ratio"], rows)


if __name__ == "__main__":
    main()
