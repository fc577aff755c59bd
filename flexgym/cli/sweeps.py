"""The command `sweep`."""

import os
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

import typer

from flexgym.cli.arguments import Json
from flexgym.cli.printing import emit, say, show
from flexgym.errors import InputError


def sweep(
    config: Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped sweep.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Finished runs in it are kept. Default: runs/sweep-NAME.")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one for each core.")] = None,
    only: Annotated[str, typer.Option(metavar="PATTERN", help="Do only the jobs named so, as in 'Rate*-ppo-*'.")] = "*",
    ray: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Ray cluster instead.")] = None,
    as_json: Json = False,
) -> None:
    """Train and score tasks x algorithms x rewards x seeds. The exit status is 1 if a run failed."""
    from flexgym.storage import locate, write_text
    from flexgym.sweeps import plans, runners, store, summary

    path = locate("sweeps", config)
    jobs, folder = plans.read_jobs(path), out or Path("runs", f"sweep-{path.stem}")
    if not any(fnmatchcase(job.name, only) for job in jobs):
        raise InputError(f"--only {only!r} matches no job. They have names such as {jobs[-1].name}")
    with store.claimed(folder):
        done, failures = store.stored(folder, jobs), {}
        left, skipped = [job for job in jobs if job.name not in done and fnmatchcase(job.name, only)], len(done)
        say(f"{folder}: {len(done)} of {len(jobs)} jobs are finished already.", aside=True)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        ended = (
            runners.on_ray(left, folder / "runs", ray)
            if ray and left
            else runners.locally(left, folder / "runs", workers or cores)
        )
        for count, (job, outcome) in enumerate(ended, len(done) + 1):
            if isinstance(outcome, str):
                failures[job.name] = outcome
            else:
                done[job.name] = store.keep(folder, job, outcome)
            say(
                f"{count} of {len(jobs)}: {job.name} " + (f"failed: {outcome}" if job.name in failures else "finished"),
                aside=True,
            )

        rows = summary.rows_of(done[job.name] for job in jobs if job.name in done)
        write_text(folder / "scores.csv", summary.as_csv(rows))
        summary.sweep_page(path.stem, rows, failures).write(folder / "report.html")
    if as_json:
        emit(
            {
                "runs": rows,
                "failed": failures,
                "skipped": skipped,
                "csv": folder / "scores.csv",
                "report": folder / "report.html",
            }
        )
    else:
        for task, groups in summary.grouped(rows).items():
            say(task)
            show(summary.task_table(groups))
        for name, cause in failures.items():
            say(f"Failed: {name}: {cause}")
        say(f"Report: {folder / 'report.html'}. Table: {folder / 'scores.csv'}")
    if failures:
        raise typer.Exit(1)
