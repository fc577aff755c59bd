"""What `run` and `evaluate` print and write."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from flexgym.analysis.comparison import Comparison
from flexgym.analysis.diagnosis.running import Diagnosis
from flexgym.cli.printing import emit, say, show
from flexgym.errors import InputError
from flexgym.report import scores
from flexgym.report.evaluation import evaluation_page
from flexgym.report.page import Section
from flexgym.report.shifts import shift_section, shift_table
from flexgym.scoring.evaluation import make_trial
from flexgym.scoring.result import Result, method, notes_of, score_table
from flexgym.scoring.shifts import chosen
from flexgym.scoring.trial import Trial
from flexgym.stored.runs import Run, Scoring
from flexgym.support.storage import locked, write_json

SHIFT_EPISODES = 250
DIAGNOSED_EPISODES = 200


def score_run(run: Run, scoring: Scoring, overwrite: bool, as_json: bool) -> None:
    """Score a finished run, and store the scores in its folder unless that has some."""
    say("Scoring on test days.", aside=True)
    with locked(run.folder):
        stores = overwrite or not (run.folder / "scores.json").exists()
        trial = make_trial(run.recipe.task, run.recipe.options, scoring.episodes)
        agent = run.agent()
        shifts = scoring.shifts or (["all"] if "prices" in trial.task.days.profiles else [])
        present(trial, agent, trial.score(agent), shifts, run, run.folder if stores else None, as_json)
    if not stores:
        say(
            f"These scores are not stored, since {run.folder} has others. To replace them, add --overwrite.", aside=True
        )


def present(
    trial: Trial,
    policy: Any,
    own: Result,
    shifts: Sequence[str],
    trained: Run | None,
    folder: Path | None,
    as_json: bool,
) -> None:
    """With a folder, also score the baselines and write the report."""
    baselines = trial.score_baselines() if folder else []
    results = [own, *(result for result in baselines if result.policy != own.policy)]
    shifted, skipped = _under_shifts(trial, policy, own, shifts)
    document = own.to_dict()
    if shifted:
        document["shifts"] = {name: found[0].to_dict() for name, found in shifted.items() if name != "none"}
    if folder:
        document["baselines"] = {result.policy: result.to_dict() for result in baselines}
        curve = []
        if trained:
            kept = trained.kept()
            curve = [point.model_dump() | {"kept": point == kept} for point in trained.progress().curve]
        page = evaluation_page(trial, policy, results, curve, trained.describe() if trained else None)
        page.sections[-1:-1] = [shift_section(shifted, skipped)] if shifted else []
        if trained and folder == trained.folder:
            page.sections[1:1] = _diagnosis_section(trial, trained)
        page.write(folder / "report.html")
        write_json(folder / "scores.json", document)  # last, since it marks a run as scored
        document |= {"folder": folder, "report": folder / "report.html"}
    if as_json:
        emit(document)
        return
    show(score_table(results, trial.roles))
    if own.payoffs:
        show(scores.agent_table(own))
    if own.savings:
        show(scores.saving_table(results))
    if own.hindsight_return is not None:
        show(scores.gap_table(results[:1]))
    if not folder and own.metrics:
        show(scores.metric_table(results))
    if shifted:
        show(shift_table(shifted))
    say(method(own))
    if own.training_reward:
        say(f"{own.policy} was trained with the {own.training_reward} reward.")
    for note in [*own.notes, *skipped]:
        say(f"- {note}")
    if folder:
        say(f"Report: {folder / 'report.html'}")


def _diagnosis_section(trial: Trial, run: Run) -> list[Section]:
    """Write the run's diagnosis beside its report, if its task can be diagnosed."""
    episodes = min(trial.protocol.episodes, DIAGNOSED_EPISODES)
    try:
        found = Diagnosis(make_trial(run.recipe.task, run.recipe.options, episodes), run, None, None, None)
    except InputError:
        return []
    found.report(run.folder / "diagnosis.html")
    link = (f"Open the diagnosis of the first {episodes:,} episodes", "diagnosis.html")
    return [Section("Where it loses", found.summary, link=link)]


def present_several(
    trial: Trial, policies: dict[str, Any], shifts: Sequence[str], folder: Path | None, as_json: bool
) -> None:
    comparison = Comparison.of(trial, policies)
    document = comparison.to_dict()
    moved = {}
    for name, policy in policies.items():
        found, skipped = _under_shifts(trial, policy, comparison[name], shifts)
        if found:
            moved[name] = (found, skipped)
            document["policies"][name]["shifts"] = {
                key: one[0].to_dict() for key, one in found.items() if key != "none"
            }
    if folder:
        page = comparison.page()
        write_json(folder / "scores.json", document)
        page.sections[-1:-1] = [
            replace(shift_section(*one), heading=f"{name} under change") for name, one in moved.items()
        ]
        page.write(folder / "report.html")
        document |= {"folder": folder, "report": folder / "report.html"}
    if as_json:
        emit(document)
        return
    tables = [score_table(comparison.rows, trial.roles), comparison.difference_table()]
    for table in (*tables, *(shift_table(found) for found, _ in moved.values())):
        show(table)
    say(method(comparison.rows[0]))
    for note in notes_of(comparison.rows):
        say(f"- {note}")
    if folder:
        say(f"Report: {document['report']}")


def _under_shifts(
    trial: Trial, policy: Any, own: Result, shifts: Sequence[str]
) -> tuple[dict[str, list[Result]], list[str]]:
    """A shift that was asked for by name must apply. Of `all`, those that do not are listed."""
    rivals = [trial.task.rival] if trial.task.rival not in (None, own.policy) else []
    found = {}
    skipped = []
    for name in chosen(shifts):
        try:
            other = trial.under(name, SHIFT_EPISODES if "all" in shifts else trial.protocol.episodes)
            found[name] = [other.score(policy, own.policy), *map(other.score, rivals)]
        except InputError as error:
            if name in shifts:
                raise
            skipped.append(f"Not scored under {name}: {error}.")
    return {"none": [own, *map(trial.score, rivals)], **found} if found else {}, skipped
