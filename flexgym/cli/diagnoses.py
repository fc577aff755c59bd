"""The command `diagnose`."""

from pathlib import Path
from typing import Annotated

import typer

from flexgym.cli.arguments import (
    ConfigFile,
    Episodes,
    Json,
    Out,
    Settings,
    Statistics,
    Wrapper,
    open_policies,
    open_wrapper,
    task_options,
)
from flexgym.cli.printing import emit, say


def diagnose(
    task: Annotated[str, typer.Argument(help="A task from `flexgym list`.")],
    text: Annotated[str, typer.Option("--policy", metavar="P", help="The policy, named as for `evaluate`.")],
    episodes: Episodes = 1000,
    seed: Annotated[int, typer.Option(help="The seed that chooses the episodes.")] = 0,
    critic: Annotated[
        str | None,
        typer.Option(
            metavar="MODULE:NAME",
            help="A function from observations to values, to compare with the task's value function. The "
            "default is the policy's own critic, if it has one.",
        ),
    ] = None,
    table: Annotated[bool, typer.Option("--table", help="Also write every step to steps.csv.")] = False,
    out: Out = None,
    options: Settings = None,
    config: ConfigFile = None,
    statistics: Statistics = None,
    wrapper: Wrapper = None,
    as_json: Json = False,
) -> None:
    """Find the steps and the states in which a policy loses.

    The report is written to diagnosis.html.
    """
    from flexgym.analysis.diagnosis.running import Diagnosis
    from flexgym.scoring.evaluation import make_trial
    from flexgym.scoring.trained import adopted_options
    from flexgym.support.importing import load
    from flexgym.support.storage import atomic, claimed, new_folder

    with claimed(out):
        [policy] = open_policies([text], task, statistics).values()
        trial = make_trial(task, adopted_options([policy], task, task_options(config, options)), episodes, seed)
        found = Diagnosis(trial, policy, open_wrapper(wrapper), load(critic), None if Path(text).exists() else text)
        folder = out or new_folder("diagnosis")
        report = found.report(folder / "diagnosis.html")
        if table:
            with atomic(folder / "steps.csv") as scratch:
                found.steps.to_csv(scratch, index=False)
    if as_json:
        emit(found.to_dict() | {"report": report})
        return
    for line in (found.summary, found.meaning, *(f"- {note}" for note in found.notes), f"Report: {report}"):
        say(line)
