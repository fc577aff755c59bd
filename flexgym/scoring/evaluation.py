"""Paired evaluation: every policy plays the same episodes."""

import time
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.arrays import Integers, Matrix, Vector
from flexgym.core import cache
from flexgym.core.batch import Batch
from flexgym.core.chart import Chart
from flexgym.core.task import make_task
from flexgym.errors import InputError
from flexgym.registry import GAMES, find, load
from flexgym.schema import Schema, parse
from flexgym.scoring.intervals import mean_interval, ratio_interval
from flexgym.scoring.policies import Actor, actor, named, training_reward
from flexgym.scoring.result import Result
from flexgym.scoring.shifts import shifted

FEW_EPISODES, MAX_EPISODES = 30, 1_000_000
WORTH_CACHING = 0.3  # seconds
TIE = 1e-6  # float32 actions leave differences of this size, relative to the returns


class Protocol(Schema):
    episodes: int = Field(ge=1, le=MAX_EPISODES)
    seed: int = Field(ge=0)
    batch_size: int = Field(ge=1)


class Outcome(NamedTuple):
    returns: Vector
    totals: Matrix  # (episodes, flows)


class Trial:
    """A fixed set of episodes. Episode j is the env's first after `reset(seed=1_000_000 * seed + j)`."""

    def __init__(
        self, task: str, options: Mapping[str, Any], episodes: int = 1000, seed: int = 0, batch_size: int = 1024
    ) -> None:
        self.protocol = parse(Protocol, {"episodes": episodes, "seed": seed, "batch_size": batch_size}, "evaluate")
        self.entry, self.options = find(task), options
        # Scores are always in plain money, whichever reward the options name for training.
        plain = {"reward": "plain"} if options.get("reward") == "regret" else {}
        self.task = make_task(task, {"split": "test", **options, **plain})
        self.clusters: Integers = np.concatenate([self.task.days.clusters[batch.day] for batch in self._batches()])
        self._baselines: dict[str, Outcome] = {}

    def score(self, policy: Any, name: str | None = None) -> Result:
        task, outcome = self.task, self.play(policy)
        naive = self.play(task.naive).returns
        gain, room, regrets = outcome.returns - naive, self.reference - naive, self.reference - outcome.returns
        score = self.ratio(outcome.returns.mean())
        notes = list(task.notes)
        if self.protocol.episodes < FEW_EPISODES:
            notes.append(f"With fewer than {FEW_EPISODES} episodes the intervals are too narrow. Play more.")
        if score is None:
            notes.append("The score is undefined, because the reference and the naive baseline tie. Read the regret.")
        sums = dict(zip(task.flows, outcome.totals.mean(axis=0).tolist(), strict=True))
        ratios = {key: sums[top] / sums[bottom] if sums[bottom] else None for key, (top, bottom) in task.ratios.items()}
        savings = {}
        for other in (task.rival, task.naive) if task.rival else ():
            saved = outcome.returns - self.play(other).returns
            savings[other] = {"mean": float(saved.mean()), "interval": mean_interval(saved, self.clusters)}
        return Result(
            task=self.entry.id,
            policy=name or (policy if isinstance(policy, str) else getattr(policy, "name", "agent")),
            score=score,
            score_interval=None if score is None else ratio_interval(gain, room, self.clusters),
            regret=float(regrets.mean()),
            regret_interval=mean_interval(regrets, self.clusters),
            mean_return=float(outcome.returns.mean()),
            reference_return=float(self.reference.mean()),
            naive_return=float(naive.mean()),
            reference="bound" if task.reference == "bound" else "optimal",
            episodes=self.protocol.episodes,
            seed=self.protocol.seed,
            split=task.options.split,
            training_reward=training_reward(self.resolve(policy)),
            metrics={**sums, **ratios},
            savings=savings,
            notes=notes,
            regrets=regrets,
        )

    def under(self, shift: str, most: int) -> "Trial":
        """The like trial under a shift, with at most so many episodes."""
        episodes, seed, batch_size = self.protocol.model_dump().values()
        return type(self)(
            self.entry.id, shifted(self.entry.id, self.options, shift), min(episodes, most), seed, batch_size
        )

    def score_baselines(self) -> list[Result]:
        """Every baseline that needs no training, the best first."""
        results = [self.score(name) for name in self.entry.baselines]
        return sorted(results, key=lambda result: (result.policy != self.task.reference, result.regret))

    @property
    def roles(self) -> dict[str, str]:
        return {self.task.naive: "naive", self.task.reference: "optimal"}

    def ratio(self, mean_return: float) -> float | None:
        """Place a mean return between the naive baseline's and the reference's, unless those tie."""
        naive = self.play(self.task.naive).returns
        room = self.reference.mean() - naive.mean()
        tied = abs(room) <= TIE * max(np.abs(naive).mean(), np.abs(self.reference).mean())
        return None if tied else float((mean_return - naive.mean()) / room)

    @cached_property
    def reference(self) -> Vector:
        if self.task.reference == "bound":
            return np.concatenate([batch.best_returns() for batch in self._batches()])
        return self.play(self.task.reference).returns

    def play(self, policy: Any) -> Outcome:
        if not isinstance(policy, str):
            return self._play(self.actor(policy))
        rule = self.resolve(policy)
        if rule.name not in self._baselines:
            ours = getattr(getattr(rule, "rule", None), "__module__", "").startswith("flexgym.")
            path = cache.entry(self.task, rule.name, self.protocol.episodes, self.protocol.seed) if ours else None
            began, saved = time.perf_counter(), cache.read(path)
            outcome = self._baselines[rule.name] = Outcome(**saved) if saved else self.play(rule)
            if not saved and time.perf_counter() - began > WORTH_CACHING:
                cache.write(path, **outcome._asdict())
        return self._baselines[rule.name]

    def chart(self, policy: Any, episode: int) -> Chart:
        batch = self._batch(episode, 1, record=True)
        _run(batch, self.actor(policy))
        return batch.chart(0)

    def actor(self, policy: Any) -> Actor:
        return actor(self.resolve(policy), self.task.observation_size)

    @property
    def batch_size(self) -> int:
        return self.protocol.batch_size

    def resolve(self, policy: Any) -> Any:
        return named(policy, self.entry.id, self.task) if isinstance(policy, str) else policy

    def _play(self, act: Actor) -> Outcome:
        outcomes = [_run(batch, act) for batch in self._batches()]
        return Outcome(*(np.concatenate(parts) for parts in zip(*outcomes, strict=True)))

    def _batches(self) -> Iterator[Batch]:
        episodes, size = self.protocol.episodes, self.batch_size
        for first in range(0, episodes, size):
            yield self._batch(first, min(size, episodes - first))

    def _batch(self, first: int, size: int, record: bool = False) -> Batch:
        batch = Batch(self.task, size, record)
        batch.seed(MAX_EPISODES * self.protocol.seed + first, batch.rows)
        batch.start(batch.rows)
        return batch


def _run(batch: Batch, act: Actor) -> Outcome:
    returns = np.zeros(batch.size)
    for _ in range(batch.task.steps):
        actions = act(batch.observe())
        try:
            checked = batch.check(actions)
        except InputError as error:
            raise InputError(f"the policy's actions for {batch.size} observations cannot be used: {error}") from None
        returns += batch.advance(checked, batch.rows)[0]
    return Outcome(returns, batch.totals)


def make_trial(
    task: str, options: Mapping[str, Any], episodes: int = 1000, seed: int = 0, batch_size: int = 1024
) -> Trial:
    kind = load("flexgym.audits.profiles:GameTrial") if find(task).name in GAMES else Trial
    return kind(task, options, episodes, seed, batch_size)


def evaluate(
    policy: Any,
    task: str,
    episodes: int = 1000,
    seed: int = 0,
    *,
    shift: str | None = None,
    batch_size: int = 1024,
    **options: Any,
) -> Result:
    """Score a policy on test days, between the naive baseline (0) and the reference (1).

    `policy` is a baseline's name, a Stable-Baselines3 model, or a function from a batch of observations to a batch of
    actions. `shift` is a season, `wind`, `heavy` or `storm`. Other keywords are the task's options.

    For a game, the return is welfare, and the result also has `exploitability`. All agents share the policy, unless it
    is a list, or a dict by agent in which the others play the equilibrium.
    """
    return make_trial(task, shifted(task, options, shift) if shift else options, episodes, seed, batch_size).score(
        policy
    )
