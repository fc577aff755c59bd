"""Spread one learner's runs over workers, and keep each result as it comes."""

import sys
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from flexgym.errors import InputError, unknown
from flexgym.experiments import runner
from flexgym.experiments.trials import jobs
from flexgym.experiments.trials.fingerprint import Fingerprint
from flexgym.experiments.trials.jobs import Job, Learner
from flexgym.experiments.trials.learners import SHIPPED
from flexgym.experiments.trials.parcel import Parcel
from flexgym.experiments.trials.protocol import Protocol
from flexgym.experiments.trials.records import FILE, Entry, Outcome, Record
from flexgym.stored.runs import versions
from flexgym.support.importing import load
from flexgym.support.storage import new_folder

LIBRARIES = ("scipy.optimize", "scipy.special", "stable_baselines3", "torch._dynamo")  # slow to import


class Workers(NamedTuple):
    """Where runs take place: in so many processes of this machine, or on a Ray cluster."""

    processes: int
    ray: str | None


class Runs:
    """The runs that are planned for one learner. Making this refuses a learner that cannot be sent to a worker."""

    def __init__(
        self,
        learner: object,
        name: str | None,
        protocol: Protocol,
        planned: list[Entry],
        split: Literal["test", "validation"],
    ) -> None:
        self.protocol = protocol
        self.planned = planned
        self.function, own_name = resolved(learner)
        fingerprint = Fingerprint(self.function)
        self.parcel = Parcel.of(self.function, fingerprint.own_modules)
        self.record = Record(
            protocol=protocol.version,
            learner=name or own_name,
            code=fingerprint.digest,
            steps=protocol.steps,
            split=split,
            versions=versions(),
            runs=planned,
        )

    def take_over(self, folder: Path) -> None:
        """Add the folder's finished runs to the record. Those that failed are tried again."""
        record = self.record
        if not (folder / FILE).exists():
            return
        stored = Record.read(folder, self.protocol)
        if not any(run.outcome for run in stored.runs):  # nothing is lost, as when a first attempt had a bug
            return
        if stored.code != record.code:
            raise InputError(
                f"{folder} has scores of other code: the learner, its settings or a library's version has changed. "
                "Choose another folder"
            )
        if (stored.steps, stored.split) != (record.steps, record.split):
            raise InputError(
                f"{folder} has runs of {stored.steps:,} steps on {stored.split} days. Choose another folder"
            )
        planned = {run.name: run for run in record.runs}
        for run in stored.runs:
            if run.name in planned:
                planned[run.name].outcome = run.outcome
        record.runs = [*record.runs, *(run for run in stored.runs if run.name not in planned)]

    def finish(self, folder: Path, workers: Workers) -> Record:
        """Do the runs that have no outcome yet, and return the record of all the planned ones."""
        record = self.record
        record.write(folder / FILE)
        left = {run.name: run for run in self.planned if run.outcome is None}
        tell(f"{folder}: {len(self.planned) - len(left)} of {len(self.planned)} runs are finished already.")
        todo = [Job(name, self.protocol, run.task, run.seed, record.split, self.parcel) for name, run in left.items()]
        began = time.monotonic()
        with closing(_ended(todo, folder, workers)) as ended:
            for count, (job, outcome) in enumerate(ended, 1):
                if Fingerprint(self.function).digest != record.code:
                    raise InputError("the learner's code changed while it ran. Restore it, and run this again to go on")
                run = left[job.name]
                if isinstance(outcome, str):
                    run.failure = outcome
                else:
                    run.outcome = Outcome(**outcome)
                record.write(folder / FILE)
                minutes = (time.monotonic() - began) / 60 * (len(todo) - count) / count
                told = f"scored {run.outcome.score:.3f}" if run.outcome else f"failed: {run.failure}"
                tell(f"{count} of {len(todo)}, about {minutes:.0f} min to go: {run.name} {told}")
        return record.model_copy(update={"runs": self.planned})


def resolved(learner: object) -> tuple[Learner, str]:
    """The function, and a name for it."""
    if isinstance(learner, str) and learner in SHIPPED:
        return SHIPPED[learner].learn, SHIPPED[learner].name
    if isinstance(learner, str) and ":" not in learner:
        raise unknown("learner or folder", learner, [*SHIPPED, "module:function"])
    function = load(learner)
    if not callable(function):
        raise InputError(f"a learner is a function from a trial to a policy, not a {type(function).__name__}")
    named = function.func if isinstance(function, partial) else function
    return function, learner if isinstance(learner, str) else getattr(named, "__name__", type(named).__name__)


def folder_for(out: str | Path | None, file: str, kind: str) -> Path:
    """A new or empty folder, or one that holds the `file` of an earlier benchmark or study."""
    if out is None:
        return new_folder(kind)
    folder = Path(out)
    if folder.exists() and not (folder / file).exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
        raise InputError(f"{folder} is in use, and not by a {kind}: choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _ended(todo: Sequence[Job], folder: Path, workers: Workers) -> Generator[tuple[Job, dict | str]]:
    if workers.ray and todo:
        yield from runner.on_ray(todo, folder, workers.ray, jobs.work_elsewhere)
    else:
        yield from runner.locally(todo, folder, workers.processes, jobs.work, LIBRARIES)


def tell(text: str) -> None:
    """Report progress on standard error."""
    print("".join(one if one.isprintable() else " " for one in text), file=sys.stderr, flush=True)
