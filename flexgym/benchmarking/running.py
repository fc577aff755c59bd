"""`flexgym.benchmark`: plan the runs, spread them over workers, and keep each result as it comes."""

import sys
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import Field

from flexgym.benchmarking import jobs, protocol
from flexgym.benchmarking.fingerprint import Fingerprint
from flexgym.benchmarking.jobs import Job, Learner
from flexgym.benchmarking.learners import SHIPPED
from flexgym.benchmarking.parcel import Parcel
from flexgym.benchmarking.records import FILE, Entry, Outcome, Record
from flexgym.benchmarking.table import BenchmarkTable
from flexgym.errors import InputError, unknown
from flexgym.importing import load
from flexgym.schema import Schema, parse
from flexgym.storage import locked, new_folder
from flexgym.stored.runs import versions
from flexgym.sweeps import runners

MAX_STEPS = 100 * protocol.STEPS
LIBRARIES = ("scipy.optimize", "scipy.special", "stable_baselines3", "torch._dynamo")  # slow to import


class Plan(Schema):
    tasks: list[str] = Field(min_length=1)
    seeds: int = Field(ge=1, le=protocol.SEEDS)
    steps: int = Field(ge=1, le=MAX_STEPS)
    split: Literal["test", "validation"]
    workers: int = Field(ge=1)


def benchmark(
    learner: Learner | str | Path,
    out: str | Path | None = None,
    *,
    tasks: Sequence[str] | None = None,
    seeds: int = protocol.SEEDS,
    steps: int = protocol.STEPS,
    split: str = "test",
    name: str | None = None,
    workers: int | None = None,
    ray: str | None = None,
) -> BenchmarkTable:
    """Train a learner on every task and seed of the benchmark's protocol, and score what it returns.

    Each run has a process of its own. Progress goes to standard error.

    Args:
        learner: A function from a trial to a policy, or its `"module:name"`, or the name of a shipped learner. A
            folder of results is only opened.
        out: The folder for the results. Its finished runs are kept, so call again to resume. Default: a new one.
        tasks: Only these of the protocol's tasks. That makes the result partial.
        seeds: Only the first so many of the six. That makes it partial too.
        steps: Another budget for each run. That makes it partial too.
        split: `"validation"` scores on those days instead of the test days. Choose your settings so.
        name: The learner's, in tables. Default: the function's.
        workers: Runs at once. Default: one for each core.
        ray: The address of a Ray cluster to run on instead, or `"local"`.

    Returns:
        The scores, their aggregates, and the runs that failed. The folder also gets a report.
    """
    if is_result(learner):
        return BenchmarkTable(Record.read(Path(str(learner))))
    chosen = [tasks] if isinstance(tasks, str) else list(protocol.TASKS if tasks is None else tasks)
    fields = {"tasks": chosen, "seeds": seeds, "steps": steps, "split": split}
    plan = parse(Plan, {**fields, "workers": runners.cores() if workers is None else workers}, "benchmark")
    planned = _planned(plan)
    function, own_name = _resolved(learner)
    fingerprint = Fingerprint(function)
    parcel = Parcel.of(function, fingerprint.own_modules)
    record = Record(
        protocol=protocol.VERSION,
        learner=name or own_name,
        code=fingerprint.digest,
        steps=plan.steps,
        split=plan.split,
        versions=versions(),
        runs=planned,
    )
    folder = _folder(out)
    with locked(folder):
        _take_over(record, folder)
        record.write(folder / FILE)
        left = {run.name: run for run in planned if run.outcome is None}
        _tell(f"{folder}: {len(planned) - len(left)} of {len(planned)} runs are finished already.")
        todo = [Job(name, run.task, run.seed, plan.steps, plan.split, parcel) for name, run in left.items()]
        began = time.monotonic()
        with closing(_ended(todo, folder, plan.workers, ray)) as ended:
            for count, (job, outcome) in enumerate(ended, 1):
                if Fingerprint(function).digest != record.code:
                    raise InputError("the learner's code changed while it ran. Restore it, and run this again to go on")
                run = left[job.name]
                if isinstance(outcome, str):
                    run.failure = outcome
                else:
                    run.outcome = Outcome(**outcome)
                record.write(folder / FILE)
                minutes = (time.monotonic() - began) / 60 * (len(todo) - count) / count
                told = f"scored {run.outcome.score:.3f}" if run.outcome else f"failed: {run.failure}"
                _tell(f"{count} of {len(todo)}, about {minutes:.0f} min to go: {run.name} {told}")
        table = BenchmarkTable(record.model_copy(update={"runs": planned}), folder)
        table.report(folder / "report.html")
    return table


def is_result(learner: object) -> bool:
    """A shipped learner's name is that learner, whatever folders there are."""
    if isinstance(learner, str) and learner in SHIPPED:
        return False
    return isinstance(learner, Path) or (isinstance(learner, str) and Path(learner).exists())


def _planned(plan: Plan) -> list[Entry]:
    """Seed by seed, so that the first results span the tasks."""
    names = {task.removeprefix("flexgym/").removesuffix("-v0") for task in plan.tasks}
    if strangers := sorted(names - protocol.TASKS.keys()):
        raise unknown("task of the benchmark", strangers[0], protocol.TASKS)
    return [Entry(task=task, seed=seed) for seed in range(plan.seeds) for task in protocol.TASKS if task in names]


def _resolved(learner: object) -> tuple[Learner, str]:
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


def _folder(out: str | Path | None) -> Path:
    if out is None:
        return new_folder("benchmark")
    folder = Path(out)
    if folder.exists() and not (folder / FILE).exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
        raise InputError(f"{folder} is in use, and not by a benchmark: choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _take_over(record: Record, folder: Path) -> None:
    """Add the folder's finished runs to the record. Those that failed are tried again."""
    if not (folder / FILE).exists():
        return
    stored = Record.read(folder)
    if not any(run.outcome for run in stored.runs):  # nothing is lost, as when a first attempt had a bug
        return
    if stored.code != record.code:
        raise InputError(
            f"{folder} has scores of other code: the learner, its settings or a library's version has changed. "
            "Choose another folder"
        )
    if (stored.steps, stored.split) != (record.steps, record.split):
        raise InputError(f"{folder} has runs of {stored.steps:,} steps on {stored.split} days. Choose another folder")
    planned = {run.name: run for run in record.runs}
    for run in stored.runs:
        if run.name in planned:
            planned[run.name].outcome = run.outcome
    record.runs = [*record.runs, *(run for run in stored.runs if run.name not in planned)]


def _ended(todo: Sequence[Job], folder: Path, workers: int, ray: str | None) -> Generator[tuple[Job, dict | str]]:
    if ray and todo:
        yield from runners.on_ray(todo, folder, ray, jobs.work_elsewhere, lambda job: None)
    else:
        yield from runners.locally(todo, folder, workers, jobs.work, LIBRARIES)


def _tell(text: str) -> None:
    print("".join(one if one.isprintable() else " " for one in text), file=sys.stderr, flush=True)
