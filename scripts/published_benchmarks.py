"""Our causal policies on two published benchmarks. docs/backtests.md says where the files come from.

Usage: python scripts/published_benchmarks.py [--solar-home FILE] [--caltech FILE]
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import flexgym
from flexgym.support.tables import Table

FIRST = "2011-11-29"
LAST = "2011-12-28"
HOME = {"capacity": 8, "power": 100, "initial": 4, "import_limit": 3, "export_limit": 0}
HOME |= {"charge_efficiency": 1, "discharge_efficiency": 1}
NIGHT_TARIFF = {"price": 0.2, "periods": [{"price": 0.1, "start": 0, "end": 6}]}
MARCH = pd.Timestamp("2019-03-01")
STEP = pd.Timedelta(minutes=5)


def solar_home(
    path: Path, policies: Any = None, first: str = FIRST, last: str = LAST
) -> dict[str, tuple[float, float, float]]:
    """For each policy: the cost of a day, the last level, and the load that was not served."""
    frame = pd.read_csv(path, index_col=0, parse_dates=True)
    load = frame["GC"]
    supply = frame["GG"] * 4 / 1.04
    data = {"load": load.to_frame("kW"), "supply": supply.to_frame("kW"), "prices": NIGHT_TARIFF}
    result = flexgym.backtest(policies, "Battery", first, last, step_minutes=30, **data, **HOME)
    found = {name: (one.bill / result.days, one.final_level, one.unmet_energy) for name, one in result.policies.items()}
    energy = {"load": load[first:last].to_numpy() / 2, "supply": supply[first:last].to_numpy() / 2}
    prices = np.where(load[first:last].index.hour < 6, 0.1, 0.2)
    best = flexgym.solve(
        {"market": "battery", "step_hours": 0.5, "import_prices": prices, "final": 4, **energy, **HOME}
    )
    return found | {"hindsight": (best["expected_cost"] / result.days, 4.0, 0.0)}


def caltech(path: Path, policies: Any = None) -> dict[str, tuple[float, float]]:
    """For each policy: the energy delivered, in percent of what was requested and of what the stays allow."""
    cars = pd.read_csv(path)
    times = {name: MARCH + STEP * cars[f"{name}_step"] for name in ("arrival", "departure")}
    site: dict[str, Any] = {"n_chargers": cars["station"].nunique() + 10, "site_limit": 10, "supply": 0}
    records = pd.DataFrame({**times, "kWh": cars["kwh"]})
    # A last record without energy carries the period on until every car has left.
    records.loc[len(records)] = [times["departure"].max(), times["departure"].max() + STEP, 1e-9]
    result = flexgym.backtest(
        policies, "ChargingLot", sessions=records, step_minutes=5, prices=0.0, unmet_penalty=1.0, **site
    )
    asked = result.hindsight.requested_energy
    wholes = np.array([asked, asked - result.hindsight.undeliverable_energy])
    bills = result.policies | {"hindsight": result.hindsight}
    return {name: tuple(100 * one.delivered_energy / wholes) for name, one in bills.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solar-home", type=Path, help="data_2011-2012.csv of the solar home control bench")
    parser.add_argument("--caltech", type=Path, help="a CSV of arrival_step, departure_step, kwh and station")
    files = parser.parse_args()
    if not (files.solar_home or files.caltech):
        parser.error("name at least one file")
    if files.solar_home:
        found = solar_home(files.solar_home).items()
        rows = [[name, f"{cost:.6f}", f"{level:.3f}", f"{unmet:.3f}"] for name, (cost, level, unmet) in found]
        print(Table(["Policy", "EUR a day", "Last level, kWh", "kWh not served"], rows).markdown(), end="\n\n")
    if files.caltech:
        rows = [[name, *(f"{share:.3f}" for share in shares)] for name, shares in caltech(files.caltech).items()]
        print(Table(["Policy", "% of requested", "% of deliverable"], rows).markdown())


if __name__ == "__main__":
    main()
