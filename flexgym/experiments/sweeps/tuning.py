"""Search a task's recipe for paired PPO with SOAP, by Optuna, on validation days alone.

A folder holds one file for each trial, from which the study is rebuilt. So a search resumes as a sweep does, and
its workers need no shared storage.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flexgym.core.cache import data_digest
from flexgym.core.making import make_task
from flexgym.core.task import Task
from flexgym.errors import InputError
from flexgym.experiments.runner import Ended
from flexgym.experiments.sweeps import store
from flexgym.experiments.sweeps.plans import Job
from flexgym.learners.trainer import VALIDATIONS
from flexgym.registry import GAMES, find
from flexgym.stored.recipes import FORMAT as RECIPE_FORMAT
from flexgym.stored.recipes import Config, resolve
from flexgym.support.storage import check_format, plain, read_document, write_json, write_text

if TYPE_CHECKING:
    from optuna import Trial

FORMAT = 1
FIRST_TRIALS = 4  # so many run to their end before any is pruned


class Search(NamedTuple):
    """The fields of a tuning file."""

    task: str
    options: dict[str, Any]
    steps: int  # of each trial
    seed: int

    def config(self, settings: dict[str, Any]) -> Config:
        return Config(task=self.task, algorithm="ppo", steps=self.steps, options=self.options, ppo=settings)


def suggest(trial: "Trial", task: Task) -> dict[str, Any]:
    """The same space for both rewards."""
    width = trial.suggest_categorical("width", [32, 64, 128])
    noise = trial.suggest_float("noise", 0.1, 0.6, log=True)
    network = trial.suggest_categorical("network", ["mlp", "shared"] if task.items else ["mlp"])
    return {
        "paired": True,
        "compress": False,
        "optimiser": "soap",
        "n_envs": 1024,
        "network": network,
        "hidden": [width, width if network == "mlp" else 48],
        "noise": noise,
        "final_noise": noise * trial.suggest_float("noise_kept", 0.05, 0.5, log=True),
        "learning_rate": trial.suggest_float("learning_rate", 1e-3, 1e-2, log=True),
        "copies": trial.suggest_categorical("copies", [2, 4, 8, 16]),
        "batch_size": trial.suggest_categorical("batch_size", [1024, 2048, 4096]),
        "n_epochs": trial.suggest_int("n_epochs", 1, 3),
        "gamma": trial.suggest_categorical("gamma", [0.0, 0.9, 0.97, 1.0]),
        "gae_lambda": trial.suggest_categorical("gae_lambda", [0.5, 0.8, 0.95, 1.0]),
        "balance": trial.suggest_float("balance", 0, 1),
    }


def tune(
    search: Search, folder: Path, trials: int, together: int, run: Callable[[Sequence[Job]], Iterator[Ended[Job]]]
) -> Iterator[dict[str, Any]]:
    """Yield every trial, those that were stored first. Trial 0 is the shipped recipe. `together` are run at once."""
    try:
        import optuna
    except ModuleNotFoundError:
        raise InputError("tune needs Optuna. Install flexgym with its `tune` extra") from None
    if find(search.task).name in GAMES:
        raise InputError("tune is for tasks: in a game, a higher validation score need not be a better policy")
    task = make_task(search.task, resolve(search.task, search.config({})).options)
    task.days.select("validation", task.options.season)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with store.claimed(folder):
        done = _stored(search, folder, task)
        yield from done.values()
        while left := [number for number in range(trials) if number not in done][:together]:
            params, settings = _ask(search, task, done.values(), left)
            jobs = [_job(search, number, settings[number], _bar(done)) for number in left]
            for job, outcome in run(jobs):
                number = left[jobs.index(job)]
                facts = {"state": f"failed: {outcome}", "score": None} if isinstance(outcome, str) else outcome
                done[number] = {"number": number, "params": params[number], "settings": settings[number], **facts}
                document = {"format": FORMAT, "search": _facts(search, task), **done[number]}
                write_json(folder / "scores" / f"{job.name}.json", document)
                yield done[number]


def _ask(
    search: Search, task: Task, done: Iterable[dict[str, Any]], numbers: list[int]
) -> tuple[dict[int, dict[str, Any]], dict[int, dict[str, Any]]]:
    """For each of the next trials: Optuna's parameters, and the recipe's settings that they stand for."""
    import optuna

    sampler = optuna.samplers.TPESampler(seed=search.seed + numbers[0], n_startup_trials=6, constant_liar=True)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    for stored in done:
        if stored["params"] and stored["score"] is not None:
            study.enqueue_trial(stored["params"])
            trial = study.ask()
            suggest(trial, task)
            study.tell(trial, stored["score"])
    params: dict[int, dict[str, Any]] = {0: {}}  # trial 0 changes nothing
    settings: dict[int, dict[str, Any]] = {0: {}}
    asked = {number: study.ask() for number in numbers if number > 0}
    for number, trial in asked.items():
        settings[number] = suggest(trial, task)
        params[number] = trial.params
    return params, settings


def _job(search: Search, number: int, settings: dict[str, Any], bar: tuple[float, ...]) -> Job:
    recipe = resolve(search.task, search.config(settings | {"seed": search.seed}))
    return Job(f"trial-{number:03}", search.task, search.options, episodes=0, recipe=recipe, bar=bar)


def _facts(search: Search, task: Task) -> dict[str, Any]:
    return plain(search._asdict() | {"data_digest": data_digest(task)})


def _stored(search: Search, folder: Path, task: Task) -> dict[int, dict[str, Any]]:
    done = {}
    for path in sorted((folder / "scores").glob("[!.]*.json")):
        trial = check_format(read_document(path), FORMAT, path)
        if trial.pop("search", None) != _facts(search, task):
            raise InputError(f"{path} is of a search with other settings or other data. Choose another --out")
        done[trial["number"]] = trial
    return done


def _bar(done: dict[int, dict[str, Any]]) -> tuple[float, ...]:
    """The median rule: what the finished trials had reached at each validation."""
    curves = [one["curve"] for one in done.values() if one["state"] == "finished" and one["score"] is not None]
    shares = np.linspace(0, 1, VALIDATIONS["return"] + 1)
    even = [np.interp(shares, np.linspace(0, 1, len(curve)), np.maximum.accumulate(curve)) for curve in curves]
    return tuple(np.median(even, axis=0).tolist()) if len(curves) >= FIRST_TRIALS else ()


def write_recipe(search: Search, trials: Sequence[dict[str, Any]], path: Path) -> dict[str, Any]:
    """Returns the best of the trials that ran to their end."""
    import tomli_w

    finished = [one for one in trials if one["state"] == "finished" and one["score"] is not None]
    if not finished:
        raise InputError(f"no trial gave a validation score. The first: {trials[0]['state']}")
    best = max(finished, key=lambda one: one["score"])
    fields = search.config(best["settings"]).model_dump(include={"task", "algorithm", "steps", "options", "ppo"})
    heading = f"# Trial {best['number']} of {len(trials)}, with a validation score of {best['score']:.3f}.\n"
    write_text(path, heading + tomli_w.dumps({"format": RECIPE_FORMAT, **plain(fields)}))
    return best
