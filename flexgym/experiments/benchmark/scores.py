"""One learner's runs as arrays, and which learners can stand side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from flexgym.errors import InputError
from flexgym.experiments.benchmark.protocol import GROUPS, PROTOCOL
from flexgym.experiments.trials.records import Entry, Outcome, Point, Record
from flexgym.support.arrays import Array, Matrix

REPLAYS = 0.01  # a smaller share comes from a library's checks, which reset an env twice with one seed
BASELINES = ("rule", "random")
SHIPPED = Path(__file__).parent / "results"


@cache
def shipped() -> dict[str, Record]:
    """The results that come with the package, by learner."""
    return {path.stem: Record.read(path, PROTOCOL) for path in sorted(SHIPPED.glob("*.json"))}


@dataclass(frozen=True)
class Scores:
    """A record's runs on some tasks and seeds. One that it lacks has failed."""

    record: Record
    tasks: Sequence[str]
    seeds: Sequence[int]
    name: str

    @classmethod
    def of(cls, record: Record) -> "Scores":
        tasks = [task for task in PROTOCOL.cases if any(run.task == task for run in record.runs)]
        return cls(record, tasks, sorted({run.seed for run in record.runs}), record.learner)

    @cached_property
    def runs(self) -> list[Entry]:
        """Seed by seed."""
        stored = {(run.task, run.seed): run for run in self.record.runs}
        return [stored.get((task, seed), Entry(task=task, seed=seed)) for seed in self.seeds for task in self.tasks]

    @property
    def outcomes(self) -> list[Outcome]:
        return [run.outcome for run in self.runs if run.outcome]

    @property
    def failed(self) -> dict[str, str]:
        return {run.name: run.failure for run in self.runs if not run.outcome}

    def failures(self, task: str) -> int:
        return sum(run.task == task and not run.outcome for run in self.runs)

    @cached_property
    def matrix(self) -> Matrix:
        """(seeds, tasks)."""
        scores = [run.outcome.score if run.outcome else failed_score(run.task) for run in self.runs]
        return np.reshape(scores, (len(self.seeds), len(self.tasks)))

    @property
    def groups(self) -> dict[str, "Scores"]:
        """The scores on each group of tasks of which these have any."""
        tasks = {name: [task for task in self.tasks if task in group] for name, group in GROUPS.items()}
        return {name: replace(self, tasks=own) for name, own in tasks.items() if own}

    @property
    def forms(self) -> str:
        """In words, the other forms of the tasks that the learner asked for."""
        return "; ".join(dict.fromkeys(outcome.form for outcome in self.outcomes if outcome.form))

    @property
    def shortfalls(self) -> list[str]:
        """Why this is not the protocol's result."""
        found = []
        if len(self.tasks) < len(PROTOCOL.cases):
            found.append(f"{len(self.tasks)} of {len(PROTOCOL.cases)} tasks")
        if len(self.seeds) < PROTOCOL.seeds:
            found.append(f"{len(self.seeds)} of {PROTOCOL.seeds} seeds")
        if self.record.steps != PROTOCOL.steps:
            found.append(f"{self.record.steps:,} steps in place of {PROTOCOL.steps:,}")
        if self.record.split != "test":
            found.append(f"scored on {self.record.split} days")
        return found

    @property
    def replayed(self) -> float:
        return max((outcome.replayed for outcome in self.outcomes), default=0.0)

    def curves(self, along: str, places: Array) -> Array | None:
        """(places, seeds, tasks): each run's score at so many `steps` or `seconds`. None unless all were watched.

        A run that has ended keeps its last score, and one without a score yet counts as a failed one does.
        """
        if not self.outcomes or not all(outcome.curve for outcome in self.outcomes):
            return None
        scores = []
        for run in self.runs:
            points: list[Point] = run.outcome.curve if run.outcome else []
            reached = np.searchsorted([getattr(point, along) for point in points], places, side="right")
            scores.append(np.array([failed_score(run.task), *(point.score for point in points)])[reached])
        return np.transpose(scores).reshape(len(places), len(self.seeds), len(self.tasks))


@cache
def failed_score(task: str) -> float:
    """A failed run counts as the random policy does on its task, or as 0 if that is less."""
    scores = [run.outcome.score for run in shipped()["random"].runs if run.task == task and run.outcome]
    return min(float(np.mean(scores)), 0.0)


def side_by_side(own: Sequence[Scores]) -> list[Scores]:
    """These on the tasks and seeds that all have, and then the shipped results that can be compared with them."""
    first = own[0].record
    for other in own:
        if (other.record.steps, other.record.split) != (first.steps, first.split):
            raise InputError(
                f"{own[0].name} took {first.steps:,} steps and was scored on {first.split} days, but {other.name} took "
                f"{other.record.steps:,} and was scored on {other.record.split} days. That is no fair comparison"
            )
    tasks = [task for task in own[0].tasks if all(task in other.tasks for other in own)]
    seeds = [seed for seed in own[0].seeds if all(seed in other.seeds for other in own)]
    if not tasks or not seeds:
        raise InputError("the results share no task, so they cannot be compared")
    records = [one.record for one in own]
    for name, record in sorted(shipped().items(), key=lambda item: item[0] in BASELINES):
        alike = record.split == first.split and (name in BASELINES or record.steps == first.steps)
        if alike and record not in records:
            records.append(record)
    found: dict[str, Scores] = {}
    for index, record in enumerate(records):
        name = record.learner
        if name in found:
            name += f" {index + 1}" if index < len(own) else ", as shipped"
        found[name] = Scores(record, tasks, seeds, name)
    return list(found.values())
