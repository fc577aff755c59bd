"""Do one job of a sweep."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from flexgym.data.sources import files_of, with_files
from flexgym.errors import InputError
from flexgym.scoring.evaluation import make_trial
from flexgym.sweeps.plans import Job
from flexgym.training.runs import Run

Files = dict[str, bytes]


def work(job: Job, folder: Path) -> dict[str, Any]:
    """A run that was cut off in this folder goes on from its checkpoint."""
    trial = make_trial(job.task, job.options, job.episodes)
    if job.recipe is None:
        return {"results": [result.to_dict() for result in trial.score_baselines()], "roles": trial.roles}
    from flexgym.training import trainer

    if (folder / "run.json").exists():
        run = Run.open(folder)
        if run.recipe != job.recipe:
            raise InputError(f"{folder} holds a run of another recipe. Move it away, or choose another --out")
    else:
        run = trainer.prepare(job.recipe, folder)
    trainer.finish(run)
    curve = run.progress().curve
    best = max(curve, key=lambda point: point.mean_return)
    training = {
        "steps": curve[-1].steps,
        "minutes": curve[-1].seconds / 60,
        "validation_score": best.score,
        "versions": run.record.versions,
    }
    return {"results": [trial.score(run.agent()).to_dict()], "training": training}


def data_of(job: Job) -> Files:
    return {option: path.read_bytes() for option, path in files_of(job.options).items()}


def work_elsewhere(job: Job, data: Mapping[str, bytes]) -> tuple[dict[str, Any], Files]:
    """Work on a machine that shares no disk: the user's files come as bytes, and the run folder goes back as bytes."""
    with tempfile.TemporaryDirectory(prefix="flexgym-") as scratch:
        folder = Path(scratch, "run")
        copies = {option: Path(scratch, option, path.name) for option, path in files_of(job.options).items()}
        for option, copy in copies.items():
            copy.parent.mkdir()
            copy.write_bytes(data[option])
        recipe = job.recipe and job.recipe.model_copy(update={"options": with_files(job.recipe.options, copies)})
        scores = work(replace(job, options=with_files(job.options, copies), recipe=recipe), folder)
        if job.recipe is not None:
            Run.open(folder).rename_options(job.recipe.options)
        written = filter(Path.is_file, folder.rglob("*"))
        return scores, {path.relative_to(folder).as_posix(): path.read_bytes() for path in written}
