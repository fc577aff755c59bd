"""A sweep's folder: scores/ has a file for each finished job, and runs/ has the run folders."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flexgym.core.cache import data_digest
from flexgym.core.making import make_task
from flexgym.data.sources import files_of
from flexgym.errors import InputError
from flexgym.experiments.sweeps.plans import Job, read_jobs
from flexgym.stored.recipes import EDITIONS, Recipe
from flexgym.support.schema import parse
from flexgym.support.storage import check_format, locked, read_document, write_json

FORMAT = 1


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    if folder.exists() and not (folder / "scores").is_dir() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use, and not by a sweep: choose another --out")
    (folder / "scores").mkdir(parents=True, exist_ok=True)
    with locked(folder):
        yield


def jobs_in(folder: Path, config: Path) -> list[Job]:
    """A sweep goes on with the edition of the shipped recipes that it began with."""
    editions = (read_jobs(config, edition) for edition in range(len(EDITIONS)))
    return next((jobs for jobs in editions if all(_fits(folder, job) for job in jobs)), None) or read_jobs(config)


def _fits(folder: Path, job: Job) -> bool:
    scores = folder / "scores" / f"{job.name}.json"
    record = folder / "runs" / job.name / "run.json"
    if scores.exists():
        return bool(read_document(scores).get("order") == job.order())
    if job.recipe is None or not record.exists():
        return True
    return parse(Recipe, read_document(record).get("recipe", {}), str(record)) == job.recipe


def stored(folder: Path, jobs: Sequence[Job]) -> dict[str, dict[str, Any]]:
    """The scores of the jobs that are finished."""
    found = {}
    digests = dict[str, str]()
    for job in jobs:
        if (path := folder / "scores" / f"{job.name}.json").exists():
            found[job.name] = check_format(read_document(path), FORMAT, path)
            if not {"order", "results"} <= found[job.name].keys():
                raise InputError(f"{path} is damaged. Remove it to do that job again")
            if found[job.name]["order"] != job.order():
                raise InputError(f"{path} was made with other settings. Remove it and its run, or choose another --out")
        if files_of(job.options) and (before := _data_of(folder, job, found.get(job.name, {}))):
            digests[job.task] = digests.get(job.task) or data_digest(make_task(job.task, job.options))
            if before != digests[job.task]:
                raise InputError(
                    f"the data has changed since {job.name} was begun in {folder}. Restore it, or choose another --out"
                )
    return found


def _data_of(folder: Path, job: Job, scores: dict[str, Any]) -> str | None:
    """The digest of what a job read. Where its scores have none, its run's counts."""
    record = folder / "runs" / job.name / "run.json"
    return scores.get("data_digest") or (read_document(record).get("data_digest") if record.exists() else None)


def keep(folder: Path, job: Job, scores: dict[str, Any]) -> dict[str, Any]:
    document = {"order": job.order(), **scores}
    write_json(folder / "scores" / f"{job.name}.json", {"format": FORMAT, **document})
    return document
