"""The optimal values of a task's pool of episodes, solved as they are needed and kept on disk."""

from collections.abc import Callable

import numpy as np

from flexgym.core import cache
from flexgym.core.task import Task
from flexgym.support.arrays import Integers, Keys, Vector

SAVE_EVERY = 500  # solves


class PoolValues:
    """Values that need a solver, kept for each episode of a fixed pool."""

    def __init__(self, task: Task) -> None:
        self.path = cache.entry(task, "pool")
        saved = cache.read(self.path)
        self.known = dict(zip(saved["keys"].tolist(), saved["values"].tolist(), strict=True)) if saved else {}
        self.unsaved = 0

    def look_up(self, keys: Keys, rows: Integers, solve: Callable[[int], float]) -> Vector:
        wanted = keys[rows].tolist()
        for row, key in zip(rows.tolist(), wanted, strict=True):
            if key not in self.known:
                self.known[key] = solve(row)
                self.unsaved += 1
        if self.unsaved >= SAVE_EVERY:
            cache.write(self.path, keys=np.array([*self.known], np.uint64), values=np.array([*self.known.values()]))
            self.unsaved = 0
        return np.array([self.known[key] for key in wanted])
