"""The commands `list`, `run`, `train`, `evaluate` and `dataset`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexgym.cli.arguments import (
    ConfigFile,
    Episodes,
    Json,
    Out,
    Policies,
    Reward,
    Settings,
    Statistics,
    Wrapper,
    open_policies,
    open_wrapper,
    settings,
    task_options,
)
from flexgym.cli.printing import emit, progress, say, show
from flexgym.errors import InputError
from flexgym.registry import GAMES, TASKS, find
from flexgym.support.interrupts import Terminated

if TYPE_CHECKING:
    from flexgym.stored.runs import Point, Run

Task = Annotated[str | None, typer.Argument(help="A task from `flexgym list`.", show_default=False)]
Algorithm = Annotated[
    str | None,
    typer.Option(
        "--algo", metavar="A", help="The algorithm: ppo (the default), sac, td3 or a2c. ChargingLot also takes apg."
    ),
]
Steps = Annotated[
    int | None, typer.Option(help="The number of steps to train for. The default comes from the task's recipe.")
]
Seed = Annotated[int | None, typer.Option(help="The seed of the training. The default is 0.")]
Shifts = Annotated[
    list[str] | None,
    typer.Option(
        "--shift",
        metavar="NAME",
        help="Also score under a distribution shift: a season's name, wind, heavy or storm. Give all for "
        "every shift that applies, or none for no shift.",
    ),
]
Independent = Annotated[
    bool,
    typer.Option(
        "--independent",
        help="In a game, train a separate policy for each agent. By default all agents share one policy.",
    ),
]
Search = Annotated[
    bool,
    typer.Option(
        "--search/--no-search",
        help="In a game, search for each agent's best deviation, which gives NashConv. --no-search skips the search.",
    ),
]
Resume = Annotated[Path | None, typer.Option(metavar="DIR", help="Continue a run from its last checkpoint.")]


def list_tasks(as_json: Json = False) -> None:
    """List the tasks and their baselines."""
    from flexgym.support.tables import Table

    if as_json:
        emit(
            [
                {"name": e.name, "id": e.id, "summary": e.summary, "tier": e.tier, "baselines": list(e.baselines)}
                for e in (TASKS | GAMES).values()
            ]
        )
    else:
        rows = [
            [entry.name, entry.tier or "", entry.summary, ", ".join(entry.baselines)]
            for entry in (TASKS | GAMES).values()
        ]
        show(Table(["Task", "Tier", "The agent's job", "Baselines"], rows, words=4))


def train(
    task: Task = None,
    algorithm: Algorithm = None,
    steps: Steps = None,
    seed: Seed = None,
    reward: Reward = None,
    out: Out = None,
    resume: Resume = None,
    independent: Independent = False,
    options: Settings = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Train an agent, and keep its best checkpoint.

    The best checkpoint is the one that does best on validation days.
    """
    from flexgym.learners import trainer
    from flexgym.stored.recipes import Request

    chosen = settings(_with_reward(options, reward))
    trained = trainer.begin(Request(task, algorithm, steps, seed, chosen, out, config, resume, independent))
    _finish(trained, "train")
    curve = trained.progress().curve
    best = trained.kept() or curve[-1]
    if as_json:
        emit(
            {"folder": trained.folder, "task": trained.recipe.task, "steps": curve[-1].steps, "best": best.model_dump()}
        )
    else:
        say(f"Kept the agent at {best.steps:,} steps; {_validation(best)}.")
        say(f"Score it with: flexgym evaluate {trained.recipe.task} --policy {trained.folder}")


def run(
    task: Task = None,
    algorithm: Algorithm = None,
    steps: Steps = None,
    seed: Seed = None,
    reward: Reward = None,
    episodes: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=1_000_000,
            help="The number of episodes to score on. The default is 1,000, or the number that a resumed run "
            "was started with.",
        ),
    ] = None,
    shifts: Shifts = None,
    out: Out = None,
    resume: Resume = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the stored scores of a resumed run.")] = False,
    independent: Independent = False,
    options: Settings = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Train an agent, score it, and write a report.

    The agent is scored against the baselines, and the run's folder gets report.html and scores.json. The default task
    is DeadlineSupply.
    """
    from flexgym.cli.scores import score_run
    from flexgym.learners import trainer
    from flexgym.scoring.shifts import chosen
    from flexgym.stored.recipes import Request

    chosen(shifts or ())
    given = settings(_with_reward(options, reward))
    request = Request(task, algorithm, steps, seed, given, out, config, resume, independent)
    started = trainer.begin(request, "DeadlineSupply")
    asked = {name: value for name, value in {"episodes": episodes, "shifts": shifts}.items() if value}
    scoring = started.scoring().model_copy(update=asked)
    keeps_scores = (started.folder / "scores.json").exists() and not overwrite
    if asked and not keeps_scores:
        started.save_scoring(scoring)
    _finish(started, "run")
    if keeps_scores and not asked:
        _show_stored_scores(started.folder, as_json)
    else:
        score_run(started, scoring, overwrite, as_json)


def _show_stored_scores(folder: Path, as_json: bool) -> None:
    from flexgym.support.storage import read_document

    say("The run is finished and scored already. To score it anew, add --overwrite.", aside=True)
    if as_json:
        emit(read_document(folder / "scores.json") | {"folder": folder, "report": folder / "report.html"})
    else:
        say(f"Report: {folder / 'report.html'}")


def evaluate(
    task: Annotated[str, typer.Argument(help="A task from `flexgym list`.")],
    texts: Policies,
    episodes: Episodes = 1000,
    shifts: Shifts = None,
    seed: Annotated[int, typer.Option(help="The seed that chooses the episodes.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also score the baselines, and write a report to this folder.")
    ] = None,
    options: Settings = None,
    config: ConfigFile = None,
    statistics: Statistics = None,
    wrapper: Wrapper = None,
    search: Search = True,
    as_json: Json = False,
) -> None:
    """Score a policy on test days.

    Repeat --policy to compare several policies on the same episodes, with paired differences.
    """
    from flexgym.analysis.comparison import with_wrappers
    from flexgym.cli.scores import present, present_several
    from flexgym.scoring.evaluation import make_trial
    from flexgym.scoring.trained import adopted_options
    from flexgym.stored.runs import Run
    from flexgym.support.storage import claimed

    with claimed(out):
        policies = open_policies(texts, task, statistics)
        chosen = adopted_options([*policies.values()], task, task_options(config, options))
        trial = make_trial(task, chosen, episodes, seed, search=search)
        playing = with_wrappers(trial, policies, open_wrapper(wrapper))
        if len(policies) > 1:
            present_several(trial, playing, shifts or [], out, as_json)
            return
        [(text, policy)] = policies.items()
        result = trial.score(playing[text], None if Path(text).exists() else text)
        trained = policy if isinstance(policy, Run) else None
        present(trial, playing[text], result, shifts or [], trained, out, as_json)


def dataset(
    task: Annotated[str, typer.Argument(help="A task from `flexgym list`.")],
    texts: Policies,
    episodes: Annotated[int, typer.Option(min=1, help="The number of episodes to play on training days.")] = 1000,
    noise: Annotated[
        float, typer.Option(help="The standard deviation of the normal noise that is added to each action.")
    ] = 0.0,
    seed: Annotated[int, typer.Option(help="The seed that chooses the episodes and the noise.")] = 0,
    dataset_id: Annotated[
        str | None, typer.Option("--id", help="The id of the dataset. The default is flexgym/TASK/POLICY-v0.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The root folder of your datasets. The default is Minari's own folder."),
    ] = None,
    options: Settings = None,
    config: ConfigFile = None,
    statistics: Statistics = None,
    wrapper: Wrapper = None,
    as_json: Json = False,
) -> None:
    """Record a policy's episodes as a Minari dataset for offline RL.

    The dataset also stores the policy's score.
    """
    from flexgym.learners.datasets import write_dataset
    from flexgym.scoring.result import score_table
    from flexgym.scoring.trained import adopted_options

    if len(texts) > 1:
        raise InputError("a dataset is of one --policy")
    [(text, policy)] = open_policies(texts, task, statistics).items()
    chosen = adopted_options([policy], task, task_options(config, options))
    wrap = open_wrapper(wrapper)
    made = write_dataset(
        policy,
        Path(text).name,
        task,
        chosen,
        episodes=episodes,
        seed=seed,
        noise=noise,
        wrap=wrap,
        dataset_id=dataset_id,
        root=out,
    )
    result = made.pop("result")
    if as_json:
        emit({**result.to_dict(), **made})
        return
    show(score_table([result], {}))
    say(f"{made['steps']:,} steps from the {result.split} days are in {made['folder']}.")
    root = f", with MINARI_DATASETS_PATH={out}" if out else ""
    say(f"Load them with minari.load_dataset({made['id']!r}){root}.")


def _finish(started: "Run", command: str) -> None:
    from flexgym.learners import trainer

    recipe = started.recipe
    say(f"Run folder: {started.folder}", aside=True)
    if caution := trainer.why_stuck(recipe):
        say(f"Warning: {caution}", aside=True)
    try:
        with progress(f"{recipe.learner} on {find(recipe.task).name}", recipe.steps) as update:
            trainer.finish(started, lambda done, point: update(done, _validation(point)))
    except (KeyboardInterrupt, Terminated):
        say(f"Stopped. Continue with: flexgym {command} --resume {started.folder}", aside=True)
        raise


def _with_reward(options: list[str] | None, reward: str | None) -> list[str] | None:
    return [*(options or ()), f"reward={reward}"] if reward else options


def _validation(point: "Point") -> str:
    score = "undefined" if point.score is None else f"{point.score:.3f}"
    if point.nash_conv is None:
        return f"validation score {score}"
    return f"validation NashConv {point.nash_conv:.3g}, welfare score {score}"
