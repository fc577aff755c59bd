"""Tune each task's `rule` on training days, and give the task its tier. This writes baselines/rules.json.

Usage: python scripts/tune_rules.py [TASK ...]

CMA-ES searches the constants on fixed training episodes, from the better of the rule's own start and the stored
constants. Test episodes are played once, afterwards, for the score and the tier.
"""

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np

from flexgym.core.task import bound_of
from flexgym.registry import RULES, TASKS, tuned_rules
from flexgym.scoring.trial import Trial
from flexgym.support.importing import load
from flexgym.support.storage import read_document, write_json

SANITY = 0.98
EASY = 0.1  # under `dp`, where a causal bound brackets the optimum
TEST_EPISODES = 4000
STEPS = 50_000  # of the env, for one try
TRIES = 100  # for each constant
SPREADS = (0.3, 0.1)  # a search for each
# Episodes and tries, for the tasks that are slow to play.
SLOW = {"RateForward": (300, 20), "BatteryMarkov": (200, 50), "Battery": (300, 50), "Fleet": (800, 40)}


def tune(name: str, fold: int = 0, afresh: bool = False) -> list[float]:
    """The best constants on a fold's training days. A search that begins `afresh` ignores the stored ones."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    rule = load(TASKS[name].baselines["rule"])
    steps = Trial(name, {}, 1).task.steps
    if not hasattr(rule, "start"):
        return []
    episodes, tries = SLOW.get(name, (int(np.clip(STEPS // steps, 500, 4000)), TRIES))
    trial = Trial(name, {"split": "train", "fold": fold}, episodes, batch_size=episodes)
    best = np.array(rule.start)

    def loss(constants: Any) -> float:
        act = partial(rule, trial.task, constants=np.asarray(constants))
        return -trial.play(lambda seen: act(seen.astype(np.float64))).returns.mean()

    stored = np.array(read_document(RULES).get(name, {}).get("constants", best))
    if stored.shape == best.shape and not afresh:
        best = min(best, stored, key=loss)
    for spread in SPREADS:
        search = cma.CMAEvolutionStrategy(best, spread, {"seed": 1, "maxfevals": tries * len(best), "verbose": -9})
        best = min(best, search.optimize(loss).result.xbest, key=loss)
    print(f"{name}: {trial.ratio(-loss(best)):.3f} on training days", flush=True)
    return best.round(4).tolist()


def tier(trial: Trial, score: float) -> str:
    """From the rule's score."""
    if trial.task.reference != "bound":
        return "sanity" if score >= SANITY else "challenge"
    if bound_of(trial.task) == "causal" and score > (trial.score("dp").score or 0) - EASY:
        return "easy"
    return "open"


def main() -> None:
    for name in sys.argv[1:] or TASKS:
        own = tuned_rules()[name] = {"constants": tune(name)}
        trial = Trial(name, {}, TEST_EPISODES)
        result = trial.score(trial.resolve("rule"))
        assert result.score is not None
        own |= {"score": round(result.score, 4), "tier": tier(trial, result.score)}
        write_json(RULES, dict(sorted((read_document(RULES) | {name: own}).items())))
        print(f"{name}: {own}", flush=True)


if __name__ == "__main__":
    main()
