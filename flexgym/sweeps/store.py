"""A sweep's folder: scores/ has a file for each finished job, and runs/ has the run folders."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flexgym.errors import InputError
from flexgym.storage import check_format, read_document, write_json
from flexgym.sweeps.plans import Job

FORMAT = 1


def stored(folder: Path, jobs: Sequence[Job]) -> dict[str, dict[str, Any]]:
    """The scores of the jobs that are finished."""
    if folder.exists() and not (folder / "scores").is_dir() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use, and not by a sweep: choose another --out")
    found = {}
    for job in jobs:
        if (path := folder / "scores" / f"{job.name}.json").exists():
            found[job.name] = check_format(read_document(path), FORMAT, path)
            if not {"order", "results"} <= found[job.name].keys():
                raise InputError(f"{path} is damaged. Remove it to do that job again")
            if found[job.name]["order"] != job.order():
                raise InputError(f"{path} was made with other settings. Remove it and its run, or choose another --out")
    return found


def keep(folder: Path, job: Job, scores: dict[str, Any]) -> dict[str, Any]:
    document = {"order": job.order(), **scores}
    write_json(folder / "scores" / f"{job.name}.json", {"format": FORMAT, **document})
    return document
