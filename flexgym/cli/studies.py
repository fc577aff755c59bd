"""The command `study`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from flexgym.cli.arguments import ConfigFile, Episodes, Json, Settings, open_policies, settings, task_options
from flexgym.cli.printing import emit, say, show
from flexgym.errors import InputError


def study(
    task: Annotated[str, typer.Argument(help="A task from `flexgym list`.")],
    vary: Annotated[
        str, typer.Option(metavar="KEY=VALUES", help="One option with its values, such as ramp_up_cost=0,0.4,1.6.")
    ],
    learners: Annotated[
        list[str] | None,
        typer.Option("--learner", metavar="L", help="module:function, or ppo, sac or paired. Repeat for more."),
    ] = None,
    policies: Annotated[
        list[str] | None, typer.Option("--policy", metavar="P", help="As in `evaluate`. It is scored as it is.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Trainings of each learner at each value.")] = 3,
    steps: Annotated[int, typer.Option(min=1, help="The budget of each training.")] = 200_000,
    episodes: Episodes = 1000,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Finished runs in it are kept. Default: a new one under runs/.")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one for each core.")] = None,
    ray: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Train on this Ray cluster instead.")] = None,
    options: Settings = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Vary one option, with learners, policies and all baselines. The exit status is 1 if a run failed."""
    from flexgym.experiments.studies import page, running

    chosen = task_options(config, options)
    effort: dict[str, Any] = {"seeds": seeds, "steps": steps, "episodes": episodes, "workers": workers, "ray": ray}
    if clashes := sorted(chosen.keys() & {*effort, "task", "vary", "out", "learners", "policies"}):
        raise InputError(f"{clashes[0]} is no option of the task. It has a flag of its own")
    opened = open_policies(policies, task, None) if policies else None
    found = running.study(task, _values(vary), out, learners=learners or None, policies=opened, **effort, **chosen)
    if as_json:
        emit(found.to_dict() | {"report": found.folder / "report.html"})
    else:
        show(page.study_table(found._results))
        say(page.method(found._results))
        for line in [*found.notes, *(f"Failed: {run}: {cause}" for run, cause in found.failed.items())]:
            say(line)
        say(f"Report: {found.folder / 'report.html'}, with the figure and the table beside it")
    if found.failed:
        raise typer.Exit(1)


def _values(text: str) -> dict[str, list[object]]:
    """The values are a TOML list, or are parted by commas."""
    option, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"--vary takes KEY=VALUES, such as ramp_up_cost=0,0.4,1.6, and not {text!r}")
    whole = settings([f"values={values}"])["values"]
    if isinstance(whole, list):
        return {option: whole}
    return {option: [settings([f"value={one.strip()}"])["value"] for one in values.split(",")]}
