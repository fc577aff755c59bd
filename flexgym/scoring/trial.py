"""Paired evaluation: every policy plays the same episodes."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.core import cache
from flexgym.core.batch import Batch
from flexgym.core.chart import Chart
from flexgym.core.forms import Form, Translator
from flexgym.core.making import make_task, variant_options
from flexgym.core.origin import Origin
from flexgym.core.task import Task, bound_of
from flexgym.errors import InputError
from flexgym.registry import find
from flexgym.scoring.episodes import Wrap
from flexgym.scoring.intervals import Interval, mean_interval, ratio_interval
from flexgym.scoring.players import Player
from flexgym.scoring.policies import InForm, named
from flexgym.scoring.probe import Probe, notes_on_unused_options
from flexgym.scoring.result import Result
from flexgym.scoring.shifts import shifted
from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.notes import Note, Topic, for_users, warning
from flexgym.support.schema import Schema, parse
from flexgym.support.tables import figure

FEW_EPISODES = 30
MAX_EPISODES = 1_000_000
TIE = 1e-6  # float32 actions leave differences of this size, relative to the returns


class Protocol(Schema):
    """Which episodes a trial has, and how many are played at once."""

    episodes: int = Field(ge=1, le=MAX_EPISODES)
    seed: int = Field(ge=0)
    batch_size: int = Field(ge=1)


class Outcome(NamedTuple):
    """What a policy earned in each episode."""

    returns: Vector
    totals: Matrix  # (episodes, flows)


class Trial:
    """A fixed set of episodes. Episode j is the env's first after `reset(seed=1_000_000 * seed + j)`."""

    search = True  # in a game: for each agent's best deviation

    def __init__(
        self, task: str, options: Mapping[str, Any], episodes: int = 1000, seed: int = 0, batch_size: int = 1024
    ) -> None:
        self.protocol = parse(Protocol, {"episodes": episodes, "seed": seed, "batch_size": batch_size}, "evaluate")
        self.entry = find(task)
        self.options = options
        # Scores are always in plain money, whichever reward the options name for training.
        plain = {"reward": "plain"} if options.get("reward") == "regret" else {}
        self.task = make_task(task, {"split": "test", **options, **plain})
        self.origin = Origin.of(self.entry.id, self.task.options)
        self.clusters, self.unit = self._find_clusters()
        self._baselines: dict[str, Outcome] = {}

    def _find_clusters(self) -> tuple[Integers, str]:
        """A number for each episode, which those of one independent draw share; and what such a draw is."""
        if self.task.dated:
            days = np.concatenate([batch.day for batch in self._batches()])
            for clusters, unit in ((self.task.days.weeks[days], "week"), (days, "day")):
                if np.ptp(clusters) > 0:
                    return clusters, unit
        return np.arange(self.protocol.episodes), "episode"

    @property
    def draws(self) -> str:
        count = len(np.unique(self.clusters))
        return f"{count:,} {self.unit}s" if count > 1 else f"one {self.unit}"

    @property
    def notes(self) -> list[str]:
        """Those that hold whatever the policy is."""
        return [*self._unused, *self.task.notes, *self._cautions()]

    def _cautions(self) -> list[Note]:
        texts = []
        if self.protocol.episodes < FEW_EPISODES:
            texts.append(f"With fewer than {FEW_EPISODES} episodes the intervals are too narrow. Play more.")
        elif self.unit != "week" and self.task.dated and len(self.task.days.dates) > 1:
            texts.append("The days lie in one week, so the intervals are too narrow to speak for other weeks.")
        return [warning(Topic.STATISTICS, text) for text in texts]

    def score(self, policy: object, name: str | None = None) -> Result:
        player = self.player(policy)
        outcome = self.play(policy if isinstance(policy, str) else player)
        if isinstance(policy, str) and name is None:
            name = self.task.reference if policy == "optimal" and self.task.changed_by_user else policy
        return self.judge(outcome, player, name)

    def judge(self, outcome: Outcome, player: Player, name: str | None) -> Result:
        task = self.task
        naive = self.play(self.task.naive).returns
        gain = outcome.returns - naive
        room = self.reference - naive
        regrets = self.reference - outcome.returns
        score = self.ratio(outcome.returns.mean())
        interval = None if score is None else ratio_interval(gain, room, self.clusters)
        notes = [*self._doubts(interval, regrets), *player.notes, *self.notes]
        if player.form.discrete:
            notes.insert(0, self._rounding_note)
        sums = dict(zip(task.flows, outcome.totals.mean(axis=0).tolist(), strict=True))
        ratios = {key: sums[top] / sums[bottom] if sums[bottom] else None for key, (top, bottom) in task.ratios.items()}
        savings = {}
        for other in (task.rival, task.naive) if task.rival else ():
            theirs = self.play(other)
            savings[other] = self.saving(
                outcome.returns - theirs.returns, self.penalties(outcome), self.penalties(theirs)
            )
        return Result(
            task=self.entry.key,
            policy=name or getattr(player.policy, "name", "agent"),
            score=score,
            score_interval=interval,
            regret=float(regrets.mean()),
            regret_interval=mean_interval(regrets, self.clusters),
            mean_return=float(outcome.returns.mean()),
            reference_return=float(self.reference.mean()),
            naive_return=float(naive.mean()),
            reference=self.reference_kind,
            episodes=self.protocol.episodes,
            seed=self.protocol.seed,
            split=task.options.split,
            training_reward=player.training.reward,
            metrics={**sums, **ratios},
            savings=savings,
            notes=for_users(notes),
            regrets=regrets,
            tier=self._tier(),
            hindsight_return=None if self.hindsight is None else float(self.hindsight.mean()),
            currency=task.currency,
            penalties=self.penalties(outcome),
            draws=self.draws,
            bound=bound_of(task),
            return_interval=mean_interval(outcome.returns, self.clusters),
        )

    @property
    def reference_kind(self) -> str:
        """What a score of 1 stands for."""
        if self.task.changed_by_user:
            return "baseline"
        return "bound" if self.task.reference == "bound" else "optimal"

    @property
    def best_baseline(self) -> str:
        """The reference if that is a policy, or else the baseline that stands in for a bound."""
        task = self.task
        return task.reference if task.reference != "bound" else task.rival or self.baselines[0]

    def _tier(self) -> str | None:
        """A tier is measured on the built-in task, and says nothing of a user's own model."""
        task = self.task
        if task.changed_by_user or task.has_own_problem:
            return None
        return "open" if bound_of(task) == "hindsight" and task.agents == 1 else self.entry.tier

    def _doubts(self, interval: Interval | None, regrets: Vector) -> list[Note]:
        """Why there is no score, or why it does not mean what a score usually does."""
        room = self.reference - self.play(self.task.naive).returns
        text = None
        if interval is None and room.mean() < -self.rounding:
            text = (
                f"There is no score, because the reference earns {-room.mean():.3g} less than the naive baseline on "
                "these episodes. Either chance hides its lead, or it is not optimal here. Read the regret."
            )
        elif interval is None:
            text = "There is no score, because the reference and the naive baseline tie. Read the regret."
        elif self.reference_kind == "optimal" and interval[0] > 1 and regrets.mean() < -self.rounding:
            text = (
                f"The reference is not optimal here: the policy beats {self.task.reference} by {-regrets.mean():.3g}, "
                "and the whole interval of its score lies above 1."
            )
        elif self.protocol.episodes >= FEW_EPISODES and mean_interval(room, self.clusters)[0] < 0:
            text = "The reference is not clearly ahead of the naive baseline, so the score and its interval say little."
        return [] if text is None else [warning(Topic.REFERENCE, text)]

    @cached_property
    def _rounding_note(self) -> Note:
        """What discrete actions cost the best baseline. Another choice among them may well do better."""
        task = self.task
        name = self.best_baseline
        form = Form(discrete=True)
        rounded = self.player(InForm(self.resolve(name), Translator(task, form)), None, form)
        score = figure(self.ratio(self.play(rounded).returns.mean()), 1)
        text = (
            f"The score's 0 and 1 are those of continuous actions. Rounded to the discrete ones, {name} scores {score}."
        )
        return Note(Topic.INPUT, text)

    @cached_property
    def probe(self) -> Probe:
        """A few episodes of arbitrary actions on this task."""
        return Probe.of(self.task)

    @cached_property
    def _unused(self) -> list[Note]:
        given = variant_options(self.entry) | {**self.options, "split": self.task.options.split, "reward": "plain"}
        return notes_on_unused_options(self.entry.key, given, self.task, self.probe)

    @cached_property
    def rounding(self) -> float:
        """A difference between mean returns that float32 actions alone could make."""
        naive = self.play(self.task.naive).returns
        return TIE * max(np.abs(naive).mean(), np.abs(self.reference).mean(), self.probe.stake)

    def penalties(self, outcome: Outcome) -> Vector | None:
        task = self.task
        return task.penalty * outcome.totals[:, task.flows.index(task.penalised)] if task.penalised else None

    def saving(self, saved: Vector, penalties: Vector | None, theirs: Vector | None) -> dict[str, Any]:
        """The mean and its interval. Where the task has a penalty: also that part, and the part on the bill."""
        found = {"mean": float(saved.mean()), "interval": mean_interval(saved, self.clusters)}
        if penalties is not None and theirs is not None:
            for name, part in {"bill": saved - (theirs - penalties), "penalty": theirs - penalties}.items():
                found |= {name: float(part.mean()), f"{name}_interval": mean_interval(part, self.clusters)}
        return found

    def under(self, shift: str, most: int) -> "Trial":
        """The like trial under a shift, with at most so many episodes."""
        episodes, seed, batch_size = self.protocol.model_dump().values()
        options = shifted(self.entry.key, self.options, shift)
        trial = type(self)(self.entry.key, variant_options(self.entry) | options, min(episodes, most), seed, batch_size)
        trial.search = self.search
        return trial

    def score_baselines(self) -> list[Result]:
        """Every baseline that needs no training, the best first."""
        results = [self.score(name) for name in self.baselines]
        return sorted(results, key=lambda result: (result.policy != self.task.reference, result.regret))

    @property
    def baselines(self) -> list[str]:
        return list(self.entry.baselines_with(self.task.options))

    @property
    def roles(self) -> dict[str, str]:
        return {self.task.naive: "naive", self.task.reference: "reference" if self.task.changed_by_user else "optimal"}

    def ratio(self, mean_return: float) -> float | None:
        """Place a mean return between the naive baseline's and the reference's, if the reference is ahead."""
        naive = self.play(self.task.naive).returns
        room = self.reference.mean() - naive.mean()
        return float((mean_return - naive.mean()) / room) if room > self.rounding else None

    @cached_property
    def reference(self) -> Vector:
        if bound_of(self.task) == "causal":
            return np.concatenate([_causal_bound(batch) for batch in self._batches()])
        if bound_of(self.task) == "hindsight":
            return np.concatenate([batch.best_returns() for batch in self._batches()])
        return self.play(self.task.reference).returns

    @cached_property
    def hindsight(self) -> Vector | None:
        if type(self.task).hindsight is Task.hindsight or self.task.changed_by_user:
            return None
        parts = (np.asarray(self.task.hindsight(batch.state)) for batch in self._batches())
        return self._kept("hindsight", lambda: {"returns": np.concatenate(list(parts))})["returns"]

    def _kept(self, name: str, work: Callable[[], dict[str, Any]]) -> Mapping[str, Any]:
        return cache.kept(cache.entry(self.task, name, self.protocol.episodes, self.protocol.seed), work)

    def play(self, policy: object) -> Outcome:
        if not isinstance(policy, str):
            player = self.player(policy)
            batches = (batch for seeds in self.seeds() for batch in player.play(self.begin, seeds))
            parts = [(batch.returns, self.totals_of(batch)) for batch in batches]
            return Outcome(*map(np.concatenate, zip(*parts, strict=True)))
        rule = self.resolve(policy)
        if rule.name not in self._baselines:
            ours = getattr(getattr(rule, "rule", None), "__module__", "").startswith("flexgym.")
            self._baselines[rule.name] = (
                Outcome(**self._kept(rule.name, lambda: self.play(rule)._asdict())) if ours else self.play(rule)
            )
        return self._baselines[rule.name]

    def totals_of(self, batch: Batch) -> Matrix:
        return batch.totals

    def chart(self, policy: object, episode: int) -> Chart:
        return self.replay(policy, MAX_EPISODES * self.protocol.seed + episode).chart(0)

    def replay(self, policy: object, seed: int, day: object = None) -> Batch:
        """The episode of one seed, with its record."""
        return self.player(policy).play(partial(self.begin, record=True, day=day), range(seed, seed + 1), day)[0]

    def player(self, policy: object, wrap: Wrap | None = None, form: Form | None = None) -> Player:
        """A policy that is a player already keeps its wrappers."""
        if isinstance(policy, Player):
            return policy if policy.task is self.task else self.player(policy.policy, policy.wrap, policy.form)
        if wrap is not None and isinstance(policy, str):
            raise InputError(f"wrap is for your own policies: {policy} acts on the task's own observations")
        return Player(self.resolve(policy), self.task, self.origin, wrap, form)

    def wrapped(self, policy: object, wrap: Wrap | None) -> Any:
        """What to pass to the other methods, so that the policy plays through its wrappers."""
        return policy if wrap is None else self.player(policy, wrap)

    @property
    def batch_size(self) -> int:
        return self.protocol.batch_size

    def resolve(self, policy: object) -> Any:
        return named(policy, self.entry.id, self.task) if isinstance(policy, str) else policy

    def seeds(self) -> Iterator[range]:
        """Those of the episodes, a batch at a time."""
        first = MAX_EPISODES * self.protocol.seed
        every = range(first, first + self.protocol.episodes)
        return (every[start : start + self.batch_size] for start in range(0, len(every), self.batch_size))

    def begin(self, seed: int, size: int, record: bool = False, day: object = None) -> Batch:
        return Batch.begun(self.task, seed, size, record, day)

    def _batches(self) -> Iterator[Batch]:
        return (self.begin(seeds[0], len(seeds)) for seeds in self.seeds())


def _causal_bound(batch: Batch) -> Vector:
    bound = batch.task.causal_bound(batch.state)
    return batch.best_returns() if bound is None else np.asarray(bound)
