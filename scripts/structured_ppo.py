"""Where structured PPO loses, and how it does on more chargers than it was trained on. Writes results/structured.json.

Usage: python scripts/structured_ppo.py

Runs go to results/runs, and one that is there is not trained again.
"""

from typing import Any

from held_out import FORMAT, RESULTS, trained

import flexgym
from flexgym.experiments.benchmark.protocol import PROTOCOL
from flexgym.stored.runs import Run
from flexgym.support.storage import write_json

WEAKEST = ("DeadlineSupplyMarkov", "BatteryMarkov", "Fleet", "FleetSmall")
LIMITS: dict[str, dict[str, Any]] = {"Without a limit": {"site_limit": "none"}, "With the default limit": {}}
CHARGERS = (10, 100, 1000)
EPISODES = 1000


def structured(name: str, task: str, options: dict[str, Any]) -> Run:
    return trained(f"structured-{name}", task, 0, options | {"item_rewards": True})


def diagnoses() -> dict[str, str]:
    """On validation days."""
    summaries = {}
    for name in WEAKEST:
        task, options = PROTOCOL.cases[name]
        found = flexgym.diagnose(structured(name, task, options), task, EPISODES, split="validation")
        found.report(RESULTS / "runs" / f"structured-{name}" / "diagnosis.html")
        summaries[name] = found.summary
    return summaries


def sizes() -> dict[str, dict[str, object]]:
    """On test episodes. One agent plays every number of chargers."""
    runs = {
        "Without a limit": structured("FleetSmall", "Fleet", PROTOCOL.cases["FleetSmall"].options),
        "With the default limit": structured("Fleet-10", "Fleet", {"n_chargers": 10}),
    }
    figures: dict[str, dict[str, object]] = {}
    for limit, options in LIMITS.items():
        for name, policy in {"Structured PPO": runs[limit], "`rule`": "rule"}.items():
            row = figures[f"{limit}: {name}"] = {}
            for chargers in CHARGERS:
                result = flexgym.evaluate(policy, "Fleet", EPISODES, n_chargers=chargers, **options)
                row[f"{chargers:,} chargers"] = {"score": result.score, "score_interval": result.score_interval}
    return figures


def main() -> None:
    figures = {"diagnoses": diagnoses(), "sizes": sizes()}
    print(figures)
    write_json(RESULTS / "structured.json", {"format": FORMAT, "figures": figures})


if __name__ == "__main__":
    main()
