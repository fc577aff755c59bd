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
    """Train a learner on every task and seed of the benchmark's protocol, and score the policies that it returns.

    Each run takes place in a process of its own. Progress is reported on standard error. A result is marked as partial
    if `tasks`, `seeds`, `steps` or `split` departs from the protocol.

    Args:
        learner: A function from a `BenchmarkTrial` to a policy, the `"module:name"` of such a function, or the name of
            a shipped learner. If you give a folder of earlier results instead, the results are opened and nothing is
            trained.
        out: The folder for the results. Finished runs in the folder are kept, so you can resume by repeating the call.
            By default, a new folder is created.
        tasks: The names of the protocol's tasks to run. By default, all of the tasks are run.
        seeds: The number of seeds to run on each task, counting from the first of the protocol's six seeds.
        steps: The number of env steps that each run may take.
        split: The days on which the policies are scored: `"test"` or `"validation"`. Use the validation days while you
            choose your learner's settings.
        name: The name under which the learner appears in tables. The default is the name of the learner's function.
        workers: The number of training runs that take place at once. The default is one for each processor core.
        ray: The address of a Ray cluster on which to train instead of in local processes, or `"local"` to start Ray on
            your own computer.

    Returns:
        A `BenchmarkTable`, which holds the scores, their aggregates, and the runs that failed. The folder `out` also
        receives a report.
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
