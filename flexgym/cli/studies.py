"""The command `study`."""

from typing import Annotated, Any

import typer

from flexgym.cli.arguments import (
    ConfigFile,
    Episodes,
    Json,
    Ray,
    ResumableOut,
    Settings,
    Workers,
    open_policies,
    settings,
    task_options,
)
from flexgym.cli.printing import emit, say, show
from flexgym.errors import InputError


def study(
    task: Annotated[str, typer.Argument(help="A task from `flexgym list`.")],
    vary: Annotated[
        str,
        typer.Option(metavar="KEY=VALUES", help="The option to vary and its values, such as ramp_up_cost=0,0.4,1.6."),
    ],
    learners: Annotated[
        list[str] | None,
        typer.Option(
            "--learner",
            metavar="L",
            help="A learner to train at each value: module:function, or one of ppo, sac, paired and "
            "structured. Repeat the flag for more.",
        ),
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="P",
            help="A policy to score without training, named as for `evaluate`. Repeat the flag for more.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How often each learner is trained at each value.")] = 3,
    steps: Annotated[int, typer.Option(min=1, help="The budget of each training, in steps.")] = 200_000,
    episodes: Episodes = 1000,
    out: ResumableOut = None,
    workers: Workers = None,
    ray: Ray = None,
    options: Settings = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Study how scores change as one option varies.

    Learners, policies and all baselines are scored at each value of the option. The exit status is 1 if a run failed.
    """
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
