"""The command `benchmark`."""

from typing import Annotated

import typer

from flexgym.cli.arguments import Json, Ray, ResumableOut, Workers
from flexgym.cli.printing import emit, say, show
from flexgym.errors import InputError


def benchmark(
    learners: Annotated[
        list[str],
        typer.Argument(
            metavar="LEARNER [FOLDER]...",
            help="The learner: module:function, or one of ppo, sac, paired, structured, rule and random. A folder "
            "of results is opened without training. Any further folders of results are compared with the first.",
        ),
    ],
    out: ResumableOut = None,
    tasks: Annotated[
        list[str] | None,
        typer.Option("--task", metavar="NAME", help="Run only this task. Repeat the flag for more tasks."),
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=1, max=6, help="The number of seeds to run, out of the protocol's six.")
    ] = 6,
    steps: Annotated[
        int,
        typer.Option(
            min=1, help="The budget of each run, in steps. Any other than the default departs from the protocol."
        ),
    ] = 1_000_000,
    split: Annotated[
        str,
        typer.Option(
            metavar="test|validation",
            help="The days to score on. Use validation while you choose a learner's settings.",
        ),
    ] = "test",
    name: Annotated[str | None, typer.Option(help="The learner's name in tables.")] = None,
    workers: Workers = None,
    ray: Ray = None,
    as_json: Json = False,
) -> None:
    """Train a learner under the benchmark's fixed protocol.

    The command also writes a report. The exit status is 1 if a run failed.
    """
    from flexgym.experiments.benchmark import page, running
    from flexgym.support.storage import claimed, new_folder

    first, *folders = learners
    if strangers := [folder for folder in folders if not running.is_result(folder)]:
        raise InputError(f"{strangers[0]} is no folder of results. One learner is trained at a time")
    others = [running.benchmark(folder) for folder in folders]
    settings = {"tasks": tasks, "seeds": seeds, "steps": steps, "split": split, "name": name}
    table = running.benchmark(first, out, **settings, workers=workers, ray=ray)  # type: ignore[arg-type]
    shown = table._beside(others)
    folder = table.folder or out or new_folder("comparison")
    if others or not table.folder:
        with claimed(None if table.folder else folder):
            table.report(folder / "report.html", others)
    if as_json:
        emit(table.to_dict() | {"report": folder / "report.html", "beside": [one.to_dict() for one in others]})
    else:
        show(page.task_table(shown))
        show(page.summary_table(shown))
        for one in shown[: len(learners)]:
            failures = [f"Failed: {run} of {one.name}: {cause}" for run, cause in one.failed.items()]
            for line in page.cautions(one) + failures:
                say(line)
        say(page.status(shown[0]))
        say(f"Report: {folder / 'report.html'}, and the table beside it as .csv, .md and .tex")
    if table.failed:
        raise typer.Exit(1)
