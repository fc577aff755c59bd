"""The commands `sweep` and `tune`."""

from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from flexgym.cli.arguments import ConfigFile, Json, Ray, Reward, Settings, Workers, task_options
from flexgym.cli.printing import emit, say, show
from flexgym.errors import InputError


def sweep(
    config: Annotated[str, typer.Argument(help="A TOML file that defines the sweep, or the name of a shipped sweep.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for the results. Finished runs in it are kept, so repeat the command to resume. "
            "The default is runs/sweep-NAME.",
        ),
    ] = None,
    workers: Workers = None,
    only: Annotated[
        str,
        typer.Option(
            metavar="PATTERN", help="Run only the jobs whose names match this pattern, such as `Rate*-ppo-*`."
        ),
    ] = "*",
    ray: Ray = None,
    as_json: Json = False,
) -> None:
    """Train and score a grid of runs.

    The grid has a run for every combination of some tasks, algorithms, rewards and seeds. The exit status is 1 if a run
    failed.
    """
    from flexgym.experiments.sweeps import store, summary
    from flexgym.support.storage import locate, write_text

    path = locate("sweeps", config)
    jobs = store.jobs_in(folder := out or Path("runs", f"sweep-{path.stem}"), path)
    if not any(fnmatchcase(job.name, only) for job in jobs):
        raise InputError(f"--only {only!r} matches no job. They have names such as {jobs[-1].name}")
    with store.claimed(folder):
        done = store.stored(folder, jobs)
        failures = {}
        left = [job for job in jobs if job.name not in done and fnmatchcase(job.name, only)]
        skipped = len(done)
        say(f"{folder}: {len(done)} of {len(jobs)} jobs are finished already.", aside=True)
        ended = _runner(folder, workers, ray)(left) if left else ()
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


def tune(
    task: Annotated[str, typer.Argument(help="A task from `flexgym list`.")],
    trials: Annotated[
        int, typer.Option(min=1, max=1000, help="The total number of trials. Raise it to continue an earlier search.")
    ] = 20,
    steps: Annotated[
        int, typer.Option(min=1, help="The number of training steps in each trial, under either reward.")
    ] = 3_000_000,
    reward: Reward = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="The seed that chooses the trials.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for the results. Finished trials in it are kept. The default is runs/tune-TASK-REWARD.",
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="The number of trials that run at once. The default is one for each core.")
    ] = None,
    ray: Ray = None,
    options: Settings = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Search for a PPO recipe with Optuna.

    Trials are compared on validation days, and the best recipe is written to recipe.toml.
    """
    from flexgym.experiments import runner
    from flexgym.experiments.sweeps import tuning
    from flexgym.registry import find
    from flexgym.stored.recipes import overrides, resolve

    chosen = resolve(task, overrides(None, task_options(config, options) | ({"reward": reward} if reward else {})))
    search = tuning.Search(chosen.task, chosen.options, steps, seed)
    done = []
    folder = out or Path("runs", f"tune-{find(task).name}-{chosen.options['reward']}")
    for trial in tuning.tune(search, folder, trials, workers or runner.cores(), _runner(folder, workers, ray)):
        done.append(trial)
        score = "no score" if trial["score"] is None else f"validation score {trial['score']:.3f}"
        say(f"Trial {trial['number']}: {trial['state']}, {score}", aside=True)
    best = tuning.write_recipe(search, done, folder / "recipe.toml")
    if as_json:
        emit({"recipe": folder / "recipe.toml", "best": best, "trials": done})
    else:
        say(
            f"Trial {best['number']} is the best. Train and score it with: flexgym run --config "
            f"{folder / 'recipe.toml'}"
        )


def _runner(folder: Path, workers: int | None, ray: str | None) -> Any:
    from flexgym.experiments import runner
    from flexgym.experiments.sweeps import jobs

    if ray:
        return partial(runner.on_ray, runs=folder / "runs", address=ray, work=jobs.work_elsewhere, data_of=jobs.data_of)
    return partial(runner.locally, runs=folder / "runs", workers=workers or runner.cores(), work=jobs.work)
