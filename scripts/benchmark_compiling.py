"""The CPU seconds that a first step and a first score take, with nothing compiled and nothing solved.

Usage: python scripts/benchmark_compiling.py [TASK ...]

Each task runs in a process of its own, with empty caches. The score is that of a random policy on two episodes, and its
time includes the first step's. The last column is the part of it that numba spent compiling.
"""

import sys
import time

import gymnasium as gym
from harness import empty_caches, in_a_fresh_process, show
from numba.core import event

import flexgym
from flexgym.registry import TASKS


class CompileTimer(event.Listener):
    def __init__(self) -> None:
        self.seconds = 0.0
        self.depth = 0  # a kernel's callees are compiled within its own compilation
        self.began = 0.0

    def on_start(self, _: event.Event) -> None:
        if self.depth == 0:
            self.began = time.process_time()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.process_time() - self.began


def measure(name: str) -> tuple[float, float, float]:
    timer = CompileTimer()
    event.register("numba:compile", timer)
    began = time.process_time()
    env = gym.make(TASKS[name].id)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    first_step = time.process_time() - began
    flexgym.evaluate("random", name, 2)
    return first_step, time.process_time() - began, timer.seconds


def main() -> None:
    rows = []
    for name in sys.argv[1:] or TASKS:
        with empty_caches("NUMBA_CACHE_DIR"):
            rows.append([name, *(f"{figure:.1f}" for figure in in_a_fresh_process(measure, name))])
    show(["Task", "First step, seconds", "First score, seconds", "Of that, compiling"], rows)


if __name__ == "__main__":
    main()
