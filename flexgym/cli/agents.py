"""The commands `list`, `run`, `train` and `evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexgym.cli.arguments import ConfigFile, Episodes, Json, Out, Settings, settings
from flexgym.cli.printing import emit, progress, say, show
from flexgym.errors import InputError
from flexgym.registry import GAMES, TASKS, find

if TYPE_CHECKING:
    from flexgym.training.runs import Run

Task = Annotated[str | None, typer.Argument(help="A task from `flexgym list`.", show_default=False)]
Algorithm = Annotated[str | None, typer.Option("--algo", metavar="A", help="ppo (default), sac, td3 or a2c.")]
Steps = Annotated[int | None, typer.Option(help="Training steps. Default: the task's recipe.")]
Seed = Annotated[int | None, typer.Option(help="The training seed. Default: 0.")]
Shifts = Annotated[
    list[str] | None,
    typer.Option("--shift", metavar="NAME", help="Also score under a season, wind, heavy or storm; or all, or none."),
]
Resume = Annotated[Path | None, typer.Option(metavar="DIR", help="Continue a run from its last checkpoint.")]


def list_tasks(as_json: Json = False) -> None:
    """List the tasks and their baselines."""
    from flexgym.report.tables import Table

    if as_json:
        emit(
            [
                {"name": e.name, "id": e.id, "summary": e.summary, "baselines": list(e.baselines)}
                for e in (TASKS | GAMES).values()
            ]
        )
    else:
        rows = [[entry.name, entry.summary, ", ".join(entry.baselines)] for entry in (TASKS | GAMES).values()]
        show(Table(["Task", "The agent's job", "Baselines"], rows, words=3))


def train(
    task: Task = None,
    algorithm: Algorithm = None,
    steps: Steps = None,
    seed: Seed = None,
    out: Out = None,
    resume: Resume = None,
    options: Settings = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Train an agent and keep the one that does best on validation days."""
    trained = _train(task, None, algorithm, steps, seed, out, resume, options, config)
    curve = trained.progress().curve
    best = max(curve, key=lambda point: point.mean_return)
    if as_json:
        emit(
            {"folder": trained.folder, "task": trained.recipe.task, "steps": curve[-1].steps, "best": best.model_dump()}
        )
    else:
        say(f"Kept the agent at {best.steps:,} steps; {_validation(best.score)}.")
        say(f"Score it with: flexgym evaluate {trained.recipe.task} --policy {trained.folder}")


def run(
    task: Task = None,
    algorithm: Algorithm = None,
    steps: Steps = None,
    seed: Seed = None,
    episodes: Episodes = 1000,
    shifts: Shifts = None,
    out: Out = None,
    resume: Resume = None,
    options: Settings = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Train (DeadlineSupply by default), score against the baselines, and write report.html and scores.json."""
    from flexgym.cli.scores import present
    from flexgym.scoring.evaluation import make_trial
    from flexgym.scoring.shifts import chosen

    chosen(shifts or ())
    trained = _train(task, "DeadlineSupply", algorithm, steps, seed, out, resume, options, config)
    say("Scoring on test days.", aside=True)
    trial, agent = make_trial(trained.recipe.task, trained.recipe.options, episodes), trained.agent()
    shifts = shifts or (["all"] if "prices" in trial.task.days.profiles else [])
    present(trial, agent, trial.score(agent), shifts, trained, trained.folder, as_json)


def evaluate(
    task: Annotated[str, typer.Argument(help="A task from `flexgym list`.")],
    policy: Annotated[
        str, typer.Option(metavar="P", help="A baseline, `pretrained`, a run folder, an SB3 zip, or module:name.")
    ],
    episodes: Episodes = 1000,
    shifts: Shifts = None,
    seed: Annotated[int, typer.Option(help="Chooses the episodes.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also score the baselines and write a report here.")
    ] = None,
    options: Settings = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Score a policy on test days."""
    from flexgym.cli.scores import present
    from flexgym.scoring.evaluation import make_trial
    from flexgym.storage import check_unused, result_folder
    from flexgym.training.opening import open_policy
    from flexgym.training.recipes import read_config

    check_unused(out)
    opened = open_policy(policy, find(task))
    chosen = {**opened.options, **(read_config(config).options if config else {}), **settings(options)}
    trial = make_trial(task, chosen, episodes, seed)
    result = trial.score(opened.policy, opened.name)
    present(trial, opened.policy, result, shifts or [], opened.run, out and result_folder(out, ""), as_json)


def _train(
    task: str | None,
    default: str | None,
    algorithm: str | None,
    steps: int | None,
    seed: int | None,
    out: Path | None,
    resume: Path | None,
    options: list[str] | None,
    config: Path | None,
) -> "Run":
    from flexgym.training.recipes import overrides, read_config, resolve
    from flexgym.training.runs import Run

    if resume is not None:
        if any(value is not None for value in (algorithm, steps, seed, out, config)) or options:
            raise InputError("--resume continues a run as it was set up, so it takes no other training flags")
        started = Run.open(resume)
        if task is not None and find(task).id != find(started.recipe.task).id:
            raise InputError(f"{resume} is a run of {started.recipe.task}, not of {task}")
    else:
        configs = [read_config(config)] if config else []
        task = task or (configs[0].task if configs else None) or default
        if task is None:
            raise InputError("name a task, or a run to --resume. `flexgym list` shows the tasks")
        recipe = resolve(task, *configs, overrides(algorithm, settings(options), steps=steps, seed=seed))

    from flexgym.training import trainer

    if resume is None:
        started = trainer.prepare(recipe, out)
    recipe = started.recipe
    say(f"Run folder: {started.folder}", aside=True)
    try:
        with progress(f"{recipe.algorithm} on {find(recipe.task).name}", recipe.steps) as update:
            trainer.train(started, lambda done, score: update(done, _validation(score)))
    except KeyboardInterrupt:
        say(f"Stopped. Continue with: flexgym {'run' if default else 'train'} --resume {started.folder}", aside=True)
        raise
    return started


def _validation(score: float | None) -> str:
    return "validation score " + ("undefined" if score is None else f"{score:.3f}")
