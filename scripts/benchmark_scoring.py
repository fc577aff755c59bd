"""The time to score 1,000 episodes, to import the package and to print the help.

Usage: python scripts/benchmark_scoring.py

Scoring is that of a random policy, with kernels compiled. "Cold" begins with an empty cache of references.
"""

import statistics
import subprocess
import sys
from functools import partial

from harness import empty_caches, show, wall_seconds

import flexgym
from flexgym.registry import TASKS

IMPORT = "import time, gymnasium; began = time.perf_counter(); import flexgym; print(time.perf_counter() - began)"


def python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout


def main() -> None:
    rows = []
    with empty_caches():
        for task in TASKS:
            flexgym.evaluate("random", task, 2)
            score = partial(flexgym.evaluate, "random", task, 1000)
            rows.append([task, f"{wall_seconds(score):.2f}", f"{wall_seconds(score):.2f}"])
    show(["Task", "Cold, seconds", "Warm, seconds"], rows)
    own = statistics.median(float(python("-c", IMPORT)) for _ in range(5))
    bare = wall_seconds(partial(python, "-c", "import gymnasium"), rounds=5)
    helped = wall_seconds(partial(python, "-m", "flexgym", "--help"), rounds=5)
    print(f"\nimport flexgym adds {own:.3f} s to Gymnasium's import.")
    print(f"--help takes {helped:.2f} s, which is {helped / bare:.1f} times a process that only imports Gymnasium.")


if __name__ == "__main__":
    main()
