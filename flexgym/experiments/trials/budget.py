"""The count of a run's steps, which all of its envs share."""

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn, Self

import numpy as np

from flexgym.errors import InputError, listing
from flexgym.experiments.trials.protocol import Protocol
from flexgym.support.arrays import Integers, Keys

ELSEWHERE = (
    "a trial's envs must step in the learner's own process, where their steps are counted. "
    "Use trial.make_vec or trial.make_sb3_vec, which are faster than subprocesses too"
)
WITHIN_BUDGET = (
    "Every step of every env counts, so stop when trial.used reaches trial.steps. Stable-Baselines3 ends only after a "
    "whole rollout: call learn(trial.steps - trial.used - n_envs * n_steps). To evaluate while you train, use "
    "trial.watch(policy), which is free"
)


class Budget:
    """The steps of one run, over all of its envs."""

    def __init__(self, protocol: Protocol, at_each_point: Callable[[], None]) -> None:
        self.steps = protocol.steps
        self.most = int(protocol.steps * (1 + protocol.grace))
        self._curve_points = protocol.curve_points
        self.used = 0
        self.used_by: Counter[str] = Counter()  # by the call that made each env
        self.overspent = False  # it stays so, even if the learner catches the error
        self._at_each_point = at_each_point
        self._points = 0  # of the learning curve, so far
        self._met = np.zeros(self.most, np.uint64)  # for each step: its episode and its place in that
        self._process = os.getpid()

    def count(self, maker: str, episodes: Keys, clock: Integers) -> None:
        if os.getpid() != self._process:
            raise InputError(ELSEWHERE)
        if self.used + len(episodes) > self.most:
            self.overspent = True
        self.check()
        points = self._curve_points
        reached = min(self.used * points // self.steps, points - 1)  # the last point is the returned policy's
        if reached > self._points:
            self._points = reached
            self._at_each_point()
        np.add(episodes, clock.view(np.uint64), out=self._met[self.used : self.used + len(episodes)])
        self.used += len(episodes)
        self.used_by[maker] += len(episodes)

    def check(self) -> None:
        if self.overspent:
            spent = listing((f"{steps:,} to {maker}" for maker, steps in self.used_by.most_common()), 5)
            raise InputError(
                f"the learner overspent: it took over {self.most:,} steps, on a budget of {self.steps:,}. "
                f"Of the steps so far, there went {spent or 'none to any env, so use fewer envs'}. {WITHIN_BUDGET}"
            )

    def refuse(self, what: str) -> NoReturn:
        raise InputError(f"a trial gives training days and the plain reward alone, so it refuses {what}")

    def replayed(self) -> float:
        """The share of the steps that were taken in an episode, and at a time, that had been played before."""
        if not self.used:
            return 0.0
        met = np.sort(self._met[: self.used])
        return float((met[1:] == met[:-1]).sum() / self.used)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise InputError(ELSEWHERE)


@dataclass(frozen=True)
class Account:
    """The `Guard` of one env's task. Copies of the env share the budget."""

    budget: Budget
    maker: str  # the call that made the env

    def count(self, episodes: Keys, clock: Integers) -> None:
        self.budget.count(self.maker, episodes, clock)

    def refuse(self, what: str) -> NoReturn:
        self.budget.refuse(what)
