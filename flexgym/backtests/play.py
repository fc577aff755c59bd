"""One policy's way through a period."""

from dataclasses import replace

import numpy as np

from flexgym.backtests import periods
from flexgym.backtests.rolling import Closing, RollingTask
from flexgym.backtests.timeline import Played, Readings, Timeline
from flexgym.core.boundary import Boundary
from flexgym.core.making import make_task
from flexgym.core.origin import Origin
from flexgym.core.task import Task
from flexgym.errors import InputError
from flexgym.registry import Entry
from flexgym.scoring.adapters import Actor, adapt
from flexgym.scoring.players import Player
from flexgym.scoring.policies import Baseline, named
from flexgym.support.arrays import Vector
from flexgym.support.notes import Note, Topic, as_note, warning


class Play:
    """One policy on its way through a period, day by day."""

    def __init__(self, policy: object, entry: Entry, timeline: Timeline) -> None:
        self.entry = entry
        self.timeline = timeline
        task = timeline.task
        if isinstance(policy, Baseline) and policy.origin.task == entry.id:  # it is made anew, for these days
            policy = policy.name
        if isinstance(policy, str):
            policy = named(policy, entry.id, task)
        self.player = Player(policy, task, Origin.of(entry.id, task.options))

        # A player's notes on seen days are about splits, which a backtest does not have.
        self.notes: list[Note] = [one for one in map(as_note, self.player.notes) if one.topic is not Topic.SEEN_DAYS]
        self.first_hour = 0  # of the episodes that the policy was trained on
        self.trained_on_period: bool | None = False  # None if it does not tell
        if not isinstance(policy, Baseline):
            self._look_at_training()

        self.flows = np.zeros((len(timeline.dates), timeline.steps, len(task.flows)))
        self.readings: list[Readings] = []  # for each day
        self.closing: Closing | None = None

    @property
    def meaning(self) -> str:
        """What the policy's name stands for."""
        policy = self.player.policy
        if isinstance(policy, Baseline):
            return " ".join((policy.rule.__doc__ or "").split("\n\n")[0].split())
        if self.player.training.shipped:
            return "An agent that ships with flexgym, and was trained on its bundled data."
        return "A trained agent." if self.player.training.origins else "A policy of your own."

    def play_day(self, task: RollingTask, day: int) -> None:
        """`task` is fitted to days before this one."""
        timeline = self.timeline
        batch = task.begin(timeline.opening(day, self.closing))
        boundary = Boundary(batch)
        act = self.actor(task)
        readings: list[Vector] = []
        for now in range(timeline.steps):
            step = day * timeline.steps + now
            if now > 0 and timeline.begins_month(step):
                task.begin_month(batch.state, now, timeline.days_left(step))
            self.take_step(task, boundary, act)
            self.flows[day, now] = batch.flows[0]
            readings.append(task.reading(batch.state).copy())
        self.closing = task.closing(batch.state)
        table = np.array(readings)
        steps, places = np.nonzero(table)
        self.readings.append(Readings(day * self.timeline.steps + steps, places, table[steps, places]))

    def take_step(self, task: RollingTask, boundary: Boundary, act: Actor) -> None:
        seen = boundary.observe()
        if self.first_hour:
            task.adapt(seen, self.first_hour)
        boundary.step(act(seen))

    def result(self) -> Played:
        readings = Readings(*(np.concatenate(column) for column in zip(*self.readings, strict=True)))
        played = self.timeline.played(self.flows.reshape(-1, self.flows.shape[2]), readings)
        return played._replace(facts={**played.facts, "trained_on_period": self.trained_on_period})

    def actor(self, task: RollingTask) -> Actor:
        """A baseline learns from the task's training days. An agent's memory begins anew each day."""
        if isinstance(self.player.policy, Baseline):
            return adapt(replace(self.player.policy, task=task)).actor(task.steps)
        return self.player.actor()

    def _look_at_training(self) -> None:
        """Find when the policy's episodes began, and whether it has met days of the period."""
        task = self._training_task()
        if task is None:
            self.trained_on_period = None
            text = "It does not tell on which days it was trained. If on these, its bill is too good."
            self.notes.append(warning(Topic.SEEN_DAYS, text))
            return
        self.first_hour = task.first_hour
        training = self.player.training
        met = task.days.splits[task.options.split] | np.isin(task.days.dates.astype(str), list(training.dates))
        if training.options is not None:  # a run chooses its best agent on validation days
            met |= task.days.splits["validation"]
        count = periods.shared_days(self.timeline.task.days, self.timeline.rows, task.days, np.flatnonzero(met))
        self.trained_on_period = count > 0
        if count:
            text = f"It was trained on {count:,} of the period's days, so its bill may be too good."
            self.notes.append(warning(Topic.SEEN_DAYS, text))

    def _training_task(self) -> Task | None:
        training = self.player.training
        options = training.options
        if options is None and training.origins:  # long options are known by a digest, so the same ones stand in
            origin = training.origins[0]
            changed = origin.differences(self.player.origin, {})
            options = dict(self.timeline.task.options) | {name: origin.value(name) for name in changed}
        if options is None:
            return None
        try:
            return make_task(self.entry.id, options)
        except InputError:  # its data is gone
            return None
