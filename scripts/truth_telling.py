"""Do learners come to tell the truth? Trains in every game, and writes results/truth_telling and the picture.

Usage: python scripts/truth_telling.py [GAME | recipes | equilibria ...]

It goes on where it stopped, and several processes may take a game each. Runs are kept in results/runs.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import flexgym
from flexgym.core.chart import COLOURS
from flexgym.stored.runs import Run
from flexgym.support.storage import read_document, write_json

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "results" / "truth_telling"
SIZES = (2, 10, 100)
SEEDS = 3
FLOOR = 1e-5  # a smaller sum of money is drawn at this


class Study(NamedTuple):
    option: str
    papers: str  # the paper's mechanism
    rival: str
    usual: str = "truthful"
    episodes: int = 1000


STUDIES = {
    "DeadlineMarket-v1": Study("pricing", "marginal", "steep"),
    "HouseholdMarket-v1": Study("payment", "vcg", "marginal"),
    "NonPreemptiveMarket-v1": Study("flexibility", "metered", "claimed", episodes=256),
    "AncillaryMarket": Study("pricing", "ramp", "marginal", usual="nash"),
}
EQUILIBRIA = [  # the game, its option for the mechanism, and the mechanism
    ("AncillaryMarket", "pricing", "ramp"),
    ("AncillaryMarket", "pricing", "marginal"),
    ("HouseholdMarket", "payment", "marginal"),
]
Figures = dict[str, dict[str, Any]]  # by case


def stored(part: str) -> Figures:
    path = FOLDER / f"{part}.json"
    return read_document(path)["figures"] if path.exists() else {}


def keep(part: str, case: str, figures: dict[str, Any]) -> None:
    FOLDER.mkdir(exist_ok=True)
    write_json(FOLDER / f"{part}.json", {"format": 1, "figures": stored(part) | {case: figures}})
    print(part, case, figures, flush=True)


def scored(policy: object, game: str, options: dict[str, Any]) -> dict[str, Any]:
    episodes = STUDIES[game].episodes if game in STUDIES else 1000
    result = flexgym.evaluate(policy, game, episodes, **options)
    return {
        "nash_conv": result.nash_conv,
        "interval": result.nash_conv_interval,
        "welfare": result.mean_return,
        "best_welfare": result.reference_return,
        "misreport": result.metrics.get("misreport"),
    }


def trained(game: str, name: str, seed: int, options: dict[str, Any]) -> Run:
    folder = ROOT / "results" / "runs" / f"{game}-{name}-{seed}"
    if folder.exists():
        return flexgym.train(game, resume=folder)
    return flexgym.train(game, out=folder, seed=seed, **options)


def measure_game(game: str) -> None:
    study = STUDIES[game]
    for agents in SIZES:
        for mechanism in (study.papers, study.rival):
            options = {study.option: mechanism, "n_agents": agents}
            for name in (study.usual, *map(str, range(SEEDS))):
                case = f"{mechanism} {agents} {name}"
                if case in stored(game):
                    continue
                policy = name if name == study.usual else trained(game, f"{mechanism}-{agents}", int(name), options)
                keep(game, case, scored(policy, game, options))


def measure_recipes() -> None:
    """Each game at its default options: random actions, and then what its recipe learns."""
    for game in STUDIES:
        if game not in stored("recipes"):
            run = trained(game, "default", 0, {})
            figures = {"random": scored("random", game, {}), "learnt": scored(run, game, {})}
            keep("recipes", game, figures | {"seconds": run.progress().curve[-1].seconds})


def measure_equilibria() -> None:
    for game, option, mechanism in EQUILIBRIA:
        for agents in SIZES:
            case = f"{game} {mechanism} {agents}"
            if case not in stored("equilibria"):
                keep("equilibria", case, scored("nash", game, {option: mechanism, "n_agents": agents}))


def quantities(figures: dict[str, Any], agents: int) -> list[float]:
    """The misreport, and then NashConv and the welfare lost, for each agent."""
    misreport = np.nan if figures["misreport"] is None else figures["misreport"]
    return [misreport, figures["nash_conv"] / agents, (figures["best_welfare"] - figures["welfare"]) / agents]


def draw_game(column: list[Axes], game: str) -> None:
    study = STUDIES[game]
    figures = stored(game)
    for mechanism, colour in ((study.papers, COLOURS[0]), (study.rival, COLOURS[2])):
        learnt = np.array([[quantities(figures[f"{mechanism} {n} {seed}"], n) for seed in range(SEEDS)] for n in SIZES])
        usual = np.array([quantities(figures[f"{mechanism} {n} {study.usual}"], n) for n in SIZES])
        for row, axes in enumerate(column):
            values = learnt[..., row].clip(min=FLOOR)
            axes.plot(SIZES, values.mean(axis=1), color=colour, label=f"learners, {mechanism}")
            axes.plot(SIZES, values, ".", color=colour)
            if (row == 1 and study.usual == "truthful") or (row == 2 and study.usual == "nash"):
                axes.plot(SIZES, usual[:, row].clip(min=FLOOR), "--", color=colour, label=f"{study.usual}, {mechanism}")
    column[0].set_title(game, fontsize=10)
    if study.usual == "nash":
        column[0].text(0.5, 0.5, "no reports", ha="center", transform=column[0].transAxes, color="grey")
        column[0].set_yticks([])
    lines = column[2 if study.usual == "nash" else 1].get_legend_handles_labels()
    column[2].legend(*lines, loc="upper center", bbox_to_anchor=(0.5, -0.3), fontsize=8, frameon=False)


def draw() -> None:
    figure = Figure((11, 8), layout="constrained")
    grid = figure.subplots(3, len(STUDIES), sharex=True)
    for column, game in zip(grid.T, STUDIES, strict=True):
        draw_game(list(column), game)
        column[0].set_ylim(bottom=0)
        column[2].set(xscale="log", xlabel="agents")
        column[2].set_xticks(SIZES, map(str, SIZES))
        for axes in column[1:]:
            axes.set(yscale="log", ylim=(FLOOR / 2, 200))
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    for axes, label in zip(
        grid[:, 0], ("misreport", "NashConv for each agent", "welfare lost for each agent"), strict=True
    ):
        axes.set_ylabel(label)
    figure.savefig(ROOT / "docs" / "images" / "truth_telling.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    others = {"recipes": measure_recipes, "equilibria": measure_equilibria}
    parser.add_argument("parts", nargs="*", default=[*STUDIES, *others])
    for part in parser.parse_args().parts:
        if part in others:
            others[part]()
        else:
            measure_game(part)
    if all(len(stored(game)) == 2 * len(SIZES) * (SEEDS + 1) for game in STUDIES):
        draw()


if __name__ == "__main__":
    main()
