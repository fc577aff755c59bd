"""Measure what discrete actions cost each task's best baseline, and store the scores in results/rounded.json.

Usage: python scripts/rounded_references.py [TASK ...]

The best baseline is the task's optimal policy, or the strongest causal baseline where the reference is a bound. Name
some tasks to measure only those again. Then run `python scripts/build_docs.py`, which puts the scores into the manual.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym

import flexgym
from flexgym.registry import TASKS
from flexgym.scoring.evaluation import make_trial
from flexgym.support.storage import read_document, write_json

FILE = Path(__file__).parents[1] / "results" / "rounded.json"
EPISODES = 300


class Rounding(NamedTuple):
    """A baseline's scores with its own actions, and with each action replaced by the nearest discrete one."""

    policy: str
    continuous: float
    rounded: float


def measure(name: str) -> Rounding:
    policy = make_trial(name, {}, EPISODES).best_baseline
    rounded_policy = flexgym.baseline(policy, gym.make(TASKS[name].id, actions="discrete"))
    continuous = flexgym.evaluate(policy, name, EPISODES).score
    rounded = flexgym.evaluate(rounded_policy, name, EPISODES, actions="discrete").score
    assert continuous is not None
    assert rounded is not None
    return Rounding(policy, round(continuous, 4), round(rounded, 4))


def stored() -> dict[str, Rounding]:
    """The scores that were last measured, by task."""
    return {name: Rounding(**scores) for name, scores in read_document(FILE)["tasks"].items()}


def main() -> None:
    scores = stored() if FILE.exists() else {}
    for name in sys.argv[1:] or list(TASKS):
        scores[name] = measure(name)
        print(name, *scores[name], flush=True)
    tasks = {name: scores[name]._asdict() for name in TASKS if name in scores}
    write_json(FILE, {"format": 1, "episodes": EPISODES, "tasks": tasks})


if __name__ == "__main__":
    main()
