"""`flexgym.benchmark`: train a learner under the benchmark's protocol, and report its scores."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import Field

from flexgym.errors import unknown
from flexgym.experiments import runner
from flexgym.experiments.benchmark.protocol import PROTOCOL
from flexgym.experiments.benchmark.table import BenchmarkTable
from flexgym.experiments.trials.jobs import Learner
from flexgym.experiments.trials.learners import SHIPPED
from flexgym.experiments.trials.records import FILE, Entry, Record
from flexgym.experiments.trials.running import Runs, Workers, folder_for
from flexgym.support.schema import Schema, parse
from flexgym.support.storage import locked

MAX_STEPS = 100 * PROTOCOL.steps


class Plan(Schema):
    """The part of the protocol that a call asks for."""

    tasks: list[str] = Field(min_length=1)
    seeds: int = Field(ge=1, le=PROTOCOL.seeds)
    steps: int = Field(ge=1, le=MAX_STEPS)
    split: Literal["test", "validation"]
    workers: int = Field(ge=1)


def benchmark(
    learner: Learner | str | Path,
    out: str | Path | None = None,
    *,
    tasks: Sequence[str] | None = None,
    seeds: int = PROTOCOL.seeds,
    steps: int = PROTOCOL.steps,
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
        return BenchmarkTable(Record.read(Path(str(learner)), PROTOCOL))
    chosen = [tasks] if isinstance(tasks, str) else list(PROTOCOL.cases if tasks is None else tasks)
    fields = {"tasks": chosen, "seeds": seeds, "steps": steps, "split": split}
    plan = parse(Plan, {**fields, "workers": runner.cores() if workers is None else workers}, "benchmark")
    runs = Runs(learner, name, replace(PROTOCOL, steps=plan.steps), _planned(plan), plan.split)
    folder = folder_for(out, FILE, "benchmark")
    with locked(folder):
        runs.take_over(folder)
        table = BenchmarkTable(runs.finish(folder, Workers(plan.workers, ray)), folder)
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
    if strangers := sorted(names - PROTOCOL.cases.keys()):
        raise unknown("task of the benchmark", strangers[0], PROTOCOL.cases)
    return [Entry(task=task, seed=seed) for seed in range(plan.seeds) for task in PROTOCOL.cases if task in names]
