"""Score `rule` on the benchmark's hard tasks with constants from each fold's own training days.

Usage: python scripts/rule_by_fold.py

The shipped constants were tuned on fold 0, whose training days include the test days of four other folds. Here the
search begins anew for each set of training days. This writes results/rule_by_fold.json.
"""

from functools import cache, partial

import numpy as np
from held_out import FORMAT, RESULTS
from tune_rules import tune

from flexgym.experiments.benchmark.protocol import GROUPS, PROTOCOL
from flexgym.registry import TASKS, find
from flexgym.scoring.trial import Trial
from flexgym.support.importing import load
from flexgym.support.storage import write_json

TRAINING_SETS = 3  # folds i and i + 3 have the same training days


@cache
def own_constants(task: str, fold: int) -> list[float]:
    return tune(task, fold, afresh=True)


def score(case: str, seed: int) -> float | None:
    """On the episodes of the benchmark's run with that seed."""
    task = find(PROTOCOL.cases[case].id).name
    trial = Trial(task, PROTOCOL.options(case, seed), PROTOCOL.episodes, PROTOCOL.scoring_seed(seed))
    constants = np.array(own_constants(task, seed % TRAINING_SETS))
    act = partial(load(TASKS[task].baselines["rule"]), trial.task, constants=constants)
    return trial.ratio(trial.play(lambda seen: act(seen.astype(np.float64))).returns.mean())


def main() -> None:
    figures = {}
    for case in GROUPS["hard"]:
        figures[case] = [score(case, seed) for seed in range(PROTOCOL.seeds)]
        print(case, figures[case], flush=True)
    write_json(RESULTS / "rule_by_fold.json", {"format": FORMAT, "figures": figures})


if __name__ == "__main__":
    main()
