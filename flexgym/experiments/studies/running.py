"""`flexgym.study`: score the baselines and the policies, and train each learner, at every value of one option."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from flexgym.errors import InputError
from flexgym.experiments import runner
from flexgym.experiments.studies.plan import Plan
from flexgym.experiments.studies.results import FILE, Kind, Results, Row
from flexgym.experiments.studies.study import Study
from flexgym.experiments.trials.own_task import with_task
from flexgym.experiments.trials.protocol import Case, Protocol
from flexgym.experiments.trials.records import Entry, Figures, Record
from flexgym.experiments.trials.running import Runs, Workers, folder_for, resolved, tell
from flexgym.registry import GAMES
from flexgym.report.page import credits_of
from flexgym.scoring.policies import by_name
from flexgym.support.schema import Schema, parse
from flexgym.support.storage import locked, plain


class Effort(Schema):
    """How much is trained."""

    seeds: int = Field(ge=1, le=1000)
    steps: int = Field(ge=1, le=100_000_000)
    workers: int = Field(ge=1)


def study(
    task: str,
    vary: Mapping[str, Sequence[Any]],
    out: str | Path | None = None,
    *,
    learners: object = None,
    policies: object = None,
    seeds: int = 3,
    steps: int = 200_000,
    episodes: int = 1000,
    workers: int | None = None,
    ray: str | None = None,
    **options: Any,
) -> Study:
    """Vary one option, and score learners, policies and all baselines at each of its values.

    All inputs are checked before any training begins. Progress is reported on standard error.

    Args:
        task: The task's name or id.
        vary: A dict that maps one option to the values to try, such as `{"ramp_up_cost": [0, 0.4, 1.6]}`. To vary a
            field of your own problem, write its name as in `"problem.ramp_up_cost"`.
        out: The folder for the results. Finished runs in the folder are kept, so you can resume by repeating the call.
            By default, a new folder is created.
        learners: The learners to train, as a list or as a dict keyed by name. As in `benchmark`, a learner is a
            function from a `BenchmarkTrial` to a policy, or the name of a shipped learner. Each learner is trained
            afresh at each value of the option.
        policies: The policies to score without any training, as a list or as a dict keyed by name. Each policy may have
            any form that `evaluate` accepts.
        seeds: The number of times that each learner is trained at each value of the option, each time with another
            seed.
        steps: The number of env steps that each training run may take.
        episodes: The number of test episodes that every policy plays at each value of the option.
        workers: The number of training runs that take place at once. The default is one for each processor core.
        ray: The address of a Ray cluster on which to train instead of in local processes, or `"local"` to start Ray on
            your own computer.
        **options: The task's other options, such as `problem`.

    Returns:
        A `Study`, which holds the scores. The folder `out` also receives `report.html`, a plot as PDF and PNG, and the
        table of results as CSV, Markdown and LaTeX.
    """
    given = {"seeds": seeds, "steps": steps, "workers": runner.cores() if workers is None else workers}
    effort = parse(Effort, given, "study")
    plan = Plan(task, vary, options, episodes)
    fixed = by_name(policies, task) if policies is not None else {}
    all_runs = _runs_of(learners, plan, effort, taken={*fixed, *plan.entry.baselines})
    results = Results(
        task=plan.entry.key,
        option=plan.option,
        values=plan.values,
        steps=effort.steps,
        episodes=episodes,
        identity=plain(plan.identity()),
    )
    _score_fixed_policies(results, plan, fixed)
    folder = folder_for(out, FILE, "study")
    with locked(folder):
        _check_resumable(results, folder)
        for name, runs in all_runs.items():
            runs.take_over(_learners_folder(folder, name))
        if not (folder / FILE).exists():
            results.write(folder)
        for name, runs in reversed(all_runs.items()):
            _learners_folder(folder, name).mkdir(parents=True, exist_ok=True)
            _add_learner(results, plan, runs.finish(_learners_folder(folder, name), Workers(effort.workers, ray)))
        results.write(folder)
        found = Study(results, folder)
        found._write_report()
    return found


def _runs_of(learners: object, plan: Plan, effort: Effort, taken: set[str]) -> dict[str, Runs]:
    """Each learner's runs, by its name. `taken` has the names of the other policies."""
    if learners is None:
        return {}
    if plan.entry.name in GAMES:
        raise InputError(f"a study trains learners on tasks with one agent, and {plan.entry.name} is a game")
    if isinstance(learners, Mapping):
        named = [(str(name), resolved(learner)[0]) for name, learner in learners.items()]
    else:
        listed = learners if isinstance(learners, list | tuple) else [learners]
        named = [(name, function) for function, name in map(resolved, listed)]
    cases = {label: Case(plan.entry.key, options) for label, options in zip(plan.cases, plan.options, strict=True)}
    episodes = plan.trials[0].protocol.episodes
    protocol = Protocol(0, cases, effort.seeds, effort.steps, episodes, turns_folds=False, in_money=True)
    found: dict[str, Runs] = {}
    for name, function in named:
        if name in taken or name in found:
            raise InputError(f"{name!r} is the name of another policy of the study: give learners as a dict by name")
        planned = [Entry(task=label, seed=seed) for seed in range(effort.seeds) for label in cases]
        found[name] = Runs(with_task(function, plan.entry), name, protocol, planned, "test")
    return found


def _score_fixed_policies(results: Results, plan: Plan, policies: dict[str, Any]) -> None:
    notes: dict[str, list[str]] = {}  # the values at which each holds
    for index, (label, trial) in enumerate(zip(plan.labels, plan.trials, strict=True)):
        tell(f"Scoring the baselines at {plan.option} = {label}")
        of_all = trial.score(trial.task.naive).notes
        for name, policy in (policies | {name: name for name in trial.baselines}).items():
            result = trial.score(policy, name)
            kind: Kind = "baseline" if name in trial.baselines else "policy"
            results.rows.append(Row(value=index, policy=name, kind=kind, figures=Figures.of(result)))
            for note in result.notes:
                held_at = notes.setdefault(str(note) if note in of_all else f"{name}: {note}", [])
                if label not in held_at:
                    held_at.append(label)
        results.references.append(trial.reference_kind)
    results.notes = plan.notes + [
        note if len(labels) == len(plan.labels) else f"At {', '.join(labels)}: {note}" for note, labels in notes.items()
    ]
    naive = {trial.task.naive for trial in plan.trials}
    results.naive = list(naive) if len(naive) == 1 else []
    results.currency = plan.trials[0].task.currency
    results.credits = list(dict.fromkeys(credit for trial in plan.trials for credit in credits_of(trial.task)))


def _add_learner(results: Results, plan: Plan, record: Record) -> None:
    """Put the learner's rows before all others."""
    rows = []
    cautions = []
    for run in sorted(record.runs, key=lambda run: plan.cases.index(run.task)):
        row = Row(value=plan.cases.index(run.task), policy=record.learner, kind="learner", seed=run.seed)
        if run.outcome:
            row.figures = run.outcome.figures
            cautions += [f"{record.learner}: {text}" for text in run.outcome.cautions]
        else:
            row.failure = run.failure
        rows.append(row)
    results.rows[:0] = rows
    results.notes[:0] = dict.fromkeys(cautions)


def _check_resumable(results: Results, folder: Path) -> None:
    if not (folder / FILE).exists():
        return
    stored = Results.read(folder)
    compared = {"task": "task", "option": "option", "values": "values", "episodes": "number of episodes"}
    for field, words in (compared | {"steps": "budget of steps", "identity": "options or data"}).items():
        if getattr(stored, field) != getattr(results, field):
            raise InputError(f"{folder} holds a study that differs in its {words}. Choose another folder")


def _learners_folder(folder: Path, name: str) -> Path:
    """A name may hold any character, so a digest keeps apart those that look alike once cleaned."""
    cleaned = re.sub(r"[^A-Za-z0-9]+", "-", name)[:40]
    return folder / "learners" / f"{cleaned}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
