"""Agents against `mpc` on the open tasks, on days that are held out in two ways.

Usage: python scripts/held_out.py folds [TASK ...]
       python scripts/held_out.py regions FOLDER

`folds` trains on each of the six folds of the bundled data and pools their test days, so that every week counts once.
`regions` trains on a region's real prices, load and sun, and holds out its last year. FOLDER has the files
of REGIONS, with the columns utc, price_<currency>_mwh, load_mw, solar_mw and, if known, solar_capacity_mw.

Runs go to results/runs, and one that is there is not trained again. The figures go to results/folds.json and
results/regions.json, from which build_docs.py makes the tables.
"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import flexgym
from flexgym.data.splits import FOLDS
from flexgym.scoring.intervals import mean_interval, ratio_interval
from flexgym.scoring.trial import Trial
from flexgym.stored.runs import Run
from flexgym.support.storage import read_document, write_json

RESULTS = Path(__file__).parents[1] / "results"
FORMAT = 1
OPEN_TASKS = ["DeadlineSupplySpot", "RateSupplySpot", "ChargingLot", "Battery"]
FOLD_EPISODES = 700
REGION_EPISODES = 2000
REGION_SEEDS = (0, 1, 2)
HOME_KW = 4500 / 8760  # the mean load and the mean solar output of Battery's bundled home
IMPORT_FEE = 0.05  # for a kWh, as on Battery's bundled prices


class Region(NamedTuple):
    file: str
    timezone: str
    currency: str
    test_from: str


REGIONS = {
    "Texas": Region("texas_2020_2024.csv.gz", "America/Chicago", "USD", "2024-01-01"),
    "Britain": Region("britain_2023_2025.csv.gz", "Europe/London", "GBP", "2024-08-26"),
}


def trained(name: str, task: str, seed: int, options: Mapping[str, Any]) -> Run:
    """By the shipped recipe for the plain reward, with nothing tuned for these days."""
    folder = RESULTS / "runs" / name
    if folder.exists():
        return flexgym.train(resume=folder)
    return flexgym.train(task, folder, seed=seed, reward="plain", **options)


def pooled(trials: Sequence[Trial], policies: Mapping[str, Sequence[Sequence[object]]]) -> dict[str, Any]:
    """Figures over the episodes of all trials. Each name has, for each trial, the policies whose mean it stands for."""

    def returns(players: Sequence[Sequence[object]]) -> np.ndarray:
        means = []
        for trial, own in zip(trials, players, strict=True):
            means.append(np.mean([trial.play(player).returns for player in own], axis=0))
        return np.concatenate(means)

    weeks = np.concatenate([trial.clusters for trial in trials])
    naive = returns([["naive"]] * len(trials))
    mpc = returns([["mpc"]] * len(trials))
    room = np.concatenate([trial.reference for trial in trials]) - naive
    played = {name: returns(players) for name, players in policies.items()}
    played |= {"mpc": mpc, "rule": returns([["rule"]] * len(trials))}
    figures = {}
    for name, earned in played.items():
        figures[name] = {
            "score": (earned - naive).sum() / room.sum(),
            "score_interval": ratio_interval(earned - naive, room, weeks),
            "saving": (earned - mpc).mean(),
            "saving_interval": mean_interval(earned - mpc, weeks),
            "saving_by_trial": (earned - mpc).reshape(len(trials), -1).mean(axis=1),
        }
    return {"weeks": len(np.unique(weeks)), "episodes": len(weeks), "policies": figures}


def over_folds(task: str) -> dict[str, Any]:
    """Fold i has seed i, so the interval takes in some of the luck of training too."""
    runs = [trained(f"{task}-ppo-fold{i}", task, i, {"fold": i}) for i in range(FOLDS)]
    trials = [Trial(task, {"fold": fold}, FOLD_EPISODES) for fold in range(FOLDS)]
    return pooled(trials, {runs[0].name: [[run] for run in runs]})


def prepare(region: Region, folder: Path) -> Path:
    """Write the region's series at the size of one home. Solar plant grows, so each year is scaled by itself."""
    frame = pd.read_csv(folder / region.file, index_col="utc", parse_dates=True)
    year = frame.index.tz_convert(region.timezone).year
    if "solar_capacity_mw" in frame:
        solar = frame["solar_mw"] / frame["solar_capacity_mw"]
    else:
        solar = frame["solar_mw"] / frame["solar_mw"].groupby(year).transform("mean")
    earlier = frame.index < pd.Timestamp(region.test_from, tz=region.timezone)
    columns = {
        f"price [{region.currency}/MWh]": frame[f"price_{region.currency.lower()}_mwh"],
        "load [kW]": HOME_KW * frame["load_mw"] / frame["load_mw"][earlier].mean(),
        "solar [kW]": HOME_KW * solar.clip(lower=0) / solar[earlier].mean(),
    }
    path = RESULTS / "runs" / region.file.removesuffix(".gz")
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(columns).to_csv(path, float_format="%.6g")
    return path


def in_region(name: str, task: str, file: Path) -> dict[str, Any]:
    region = REGIONS[name]
    options: dict[str, Any] = {"test_from": region.test_from}
    for option, column in {"prices": "price", "load": "load", "supply": "solar"}.items():
        options[option] = {"file": str(file.resolve()), "column": column, "timezone": region.timezone}
    if task == "Battery":
        options |= {"import_fee": IMPORT_FEE, "export_prices": "market"}
    runs = [trained(f"{task}-{name}-{seed}", task, seed, options) for seed in REGION_SEEDS]
    return pooled([Trial(task, options, REGION_EPISODES)], {runs[0].name: [runs]}) | {"currency": region.currency}


def keep(study: str, name: str, figures: dict[str, Any]) -> None:
    path = RESULTS / f"{study}.json"
    stored = read_document(path)["figures"] if path.exists() else {}
    write_json(path, {"format": FORMAT, "figures": stored | {name: figures}})
    print(name, {policy: round(float(own["score"]), 3) for policy, own in figures["policies"].items()}, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    studies = parser.add_subparsers(dest="study", required=True)
    studies.add_parser("folds").add_argument("tasks", nargs="*", default=OPEN_TASKS)
    studies.add_parser("regions").add_argument("folder", type=Path)
    arguments = parser.parse_args()
    if arguments.study == "folds":
        for task in arguments.tasks:
            keep("folds", task, over_folds(task))
        return
    for name, region in REGIONS.items():
        file = prepare(region, arguments.folder)
        for task in ("DeadlineSupplySpot", "Battery"):
            keep("regions", f"{task} in {name}", in_region(name, task, file))


if __name__ == "__main__":
    main()
