"""Play a policy, and tabulate each of its steps with its grade."""

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from flexgym.analysis.diagnosis.critics import Critic
from flexgym.analysis.diagnosis.grading import Grading, Valued
from flexgym.core.batch import Batch
from flexgym.core.forms import Translator
from flexgym.errors import InputError
from flexgym.scoring.players import Player
from flexgym.scoring.trial import Trial
from flexgym.support.arrays import Array, Matrix, Singles

MAX_ENTRIES = 500_000_000  # of the table of steps
BATCH_ENTRIES = 2**24  # of one batch's record
PATIENCE = 2.0  # seconds before progress is shown


@dataclass
class Steps:
    """Arrays that begin with (episodes, steps). Observations and actions are the task's own, beneath any wrappers."""

    observations: Singles
    actions: Singles
    reference_actions: Singles
    rewards: Matrix
    values: Matrix
    regrets: Matrix
    critic: Matrix | None


def graded_steps(trial: Trial, player: Player, grading: Grading, critic: Critic) -> Steps:
    task = trial.task
    shape = (trial.protocol.episodes, task.steps)
    width = task.observation_size + 2 * task.action_size
    if shape[0] * shape[1] * width > MAX_ENTRIES:
        most = MAX_ENTRIES // (task.steps * width)
        raise InputError(f"the table of steps would pass the limit of {MAX_ENTRIES:,} numbers: play {most:,} episodes")
    steps = Steps(
        observations=np.empty((*shape, task.observation_size), np.float32),
        actions=np.empty((*shape, task.action_size), np.float32),
        reference_actions=np.empty((*shape, task.action_size), np.float32),
        rewards=np.empty(shape),
        values=np.empty(shape),
        regrets=np.empty(shape),
        critic=None if critic.begin is None else np.empty(shape),
    )
    begin = partial((Batch if grading.values else Valued).begun, task, record=True)
    reference = trial.resolve(trial.best_baseline)
    translator = Translator(task, player.form)
    progress = Progress(shape[0] * shape[1])
    for rows, seeds in _chunks(trial, max(BATCH_ENTRIES // (task.steps * width), 1)):
        batches = player.play(begin, seeds)
        records = [batch.record for batch in batches if batch.record]
        steps.observations[rows] = np.concatenate([one.observations for one in records])
        steps.actions[rows] = np.concatenate([one.actions for one in records])
        steps.rewards[rows] = np.concatenate([one.rewards for one in records])
        if grading.values is None:
            values = np.concatenate([batch.values for batch in batches if isinstance(batch, Valued)])
            steps.values[rows] = values[:, :-1]
            steps.regrets[rows] = values[:, :-1] - steps.rewards[rows] - values[:, 1:]
        estimate = critic.begin() if critic.begin else None
        for step in range(task.steps):
            seen = steps.observations[rows, step]
            steps.reference_actions[rows, step] = reference.predict(seen)[0]
            if grading.values:
                value, q = grading.values(seen, steps.actions[rows, step])
                steps.values[rows, step] = value
                steps.regrets[rows, step] = value - q
            if estimate and steps.critic is not None:
                steps.critic[rows, step] = _one_value_each(estimate(translator.show(seen.copy())), len(seen))
            progress.add(len(seen))
    progress.close()
    return steps


def _chunks(trial: Trial, most: int) -> Iterator[tuple[slice, range]]:
    """The trial's episodes, a few at a time: their places in the table, and their seeds."""
    done = 0
    for seeds in trial.seeds():
        for start in range(0, len(seeds), most):
            part = seeds[start : start + most]
            yield slice(done, done + len(part)), part
            done += len(part)


def _one_value_each(answer: object, count: int) -> Array:
    values = np.asarray(answer)
    if values.dtype.kind not in "iuf" or values.shape not in ((count,), (count, 1)) or not np.isfinite(values).all():
        raise InputError(f"the critic must give one finite number for each of {count} observations, got {values.shape}")
    return values.ravel()


class Progress:
    """A bar on standard error, which appears only once the work has taken a while."""

    WIDTH = 30

    def __init__(self, total: int) -> None:
        self.total = total
        self.done = 0
        self.shown = -1  # the bar's length
        self.began = time.monotonic()

    def add(self, count: int) -> None:
        self.done += count
        length = self.WIDTH * self.done // self.total
        least = 1 if sys.stderr.isatty() else self.WIDTH // 5  # a log gets a few whole lines
        if time.monotonic() - self.began > PATIENCE and (self.shown < 0 or length >= self.shown + least):
            self.shown = length
            bar = f"Grading [{'#' * length:<{self.WIDTH}}] {self.done:,} of {self.total:,} steps"
            print(bar, end="\r" if sys.stderr.isatty() else "\n", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self.shown >= 0 and sys.stderr.isatty():
            print(file=sys.stderr)
