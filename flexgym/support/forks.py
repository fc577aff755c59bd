"""Keep a forked worker from hanging in HiGHS.

On a machine with many cores, HiGHS keeps a pool of threads. A forked process inherits the pool without its threads, and
waits for them for ever. So the pool is shut down before each fork, and each process starts a new one when it needs to.
"""

import os
import sys

SOLVERS = ("scipy.optimize._highspy._core", "highspy._core")  # each has a copy of HiGHS of its own


def make_safe() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_stop_solver_threads)


def _stop_solver_threads() -> None:
    for name in SOLVERS:
        if highs := getattr(sys.modules.get(name), "_Highs", None):
            highs.resetGlobalScheduler(True)
