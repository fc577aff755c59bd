"""The time of a diagnosis of 1,000 episodes, beside that of `evaluate`, and how its memory grows.

Usage: python scripts/benchmark_diagnosis.py [TASK ...]

The policy is a function that returns zeros. Kernels are compiled, and each call begins with an empty cache of
references. "Warm" is a second call of each, which finds the references of `evaluate` in that cache.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
from harness import allocated_megabytes, empty_caches, seconds, show

import flexgym
from flexgym.core.making import make_task
from flexgym.registry import TASKS

CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "Fleet without a limit": ("Fleet", {"site_limit": "none"}),
    "DeadlineSupplyMarkov, fixed, in summer": ("DeadlineSupplyMarkov", {"allocation": "fixed", "season": "summer"}),
    **{task: (task, {}) for task in TASKS},
}


def zeros(size: int, observations: np.ndarray) -> np.ndarray:
    return np.zeros((len(observations), size), np.float32)


def main() -> None:
    rows = []
    for name, (task, options) in CASES.items():
        if sys.argv[1:] and task not in sys.argv:
            continue
        policy = partial(zeros, make_task(task, options).action_size)
        kind = flexgym.diagnose(policy, task, 2, **options).kind
        flexgym.evaluate(policy, task, 2, **options)
        laps = []
        for measure in (flexgym.diagnose, flexgym.evaluate):
            with empty_caches():
                laps.append([seconds(partial(measure, policy, task, **options)) for _ in range(2)])
        cold, warm = np.divide(laps[0], laps[1])
        rows.append([name, kind, f"{laps[0][0]:.1f}", f"{cold:.1f}", f"{warm:.1f}"])
    show(["Task", "Kind", "Seconds", "Times `evaluate`", "Warm"], rows, words=2)

    rows = []
    flexgym.diagnose("rule", "Fleet", 2, n_chargers=10, site_limit="none")  # compiles
    for episodes in (8000, 32_000):
        peak = allocated_megabytes(
            partial(flexgym.diagnose, "rule", "Fleet", episodes, n_chargers=10, site_limit="none")
        )
        table = flexgym.diagnose("rule", "Fleet", episodes, n_chargers=10, site_limit="none").steps
        rows.append([f"{episodes:,}", f"{peak:.0f}", f"{table.memory_usage().sum() / 1e6:.0f}"])
    show(["Episodes of Fleet with 10 chargers", "Peak, MB", "The table of steps, MB"], rows)


if __name__ == "__main__":
    main()
