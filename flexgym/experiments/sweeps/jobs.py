"""Do one job of a sweep."""

import math
import tempfile
import uuid
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from flexgym.core.cache import data_digest
from flexgym.data.readers.paths import files_in
from flexgym.data.sources import files_of, with_files
from flexgym.errors import InputError
from flexgym.experiments.runner import Files
from flexgym.experiments.sweeps.plans import Job
from flexgym.scoring.evaluation import make_trial
from flexgym.stored.runs import Point, Run


def work(job: Job, folder: Path) -> dict[str, Any]:
    """A run that was cut off in this folder goes on from its checkpoint."""
    if not job.episodes:
        return _try(job, folder)
    trial = make_trial(job.task, job.options, job.episodes)
    data = {"data_digest": data_digest(trial.task)} if files_of(job.options) else {}
    if job.recipe is None:
        return {"results": [result.to_dict() for result in trial.score_baselines()], "roles": trial.roles, **data}
    from flexgym.learners import trainer

    if (folder / "run.json").exists():
        run = Run.open(folder)
        if run.recipe.model_copy(update={"keep": job.recipe.keep}) != job.recipe:  # an older game's run keeps its own
            raise InputError(f"{folder} holds a run of another recipe. Move it away, or choose another --out")
        if run.record.data_digest != data_digest(trial.task):
            raise InputError(f"{folder} was trained on other data. Move it away, or choose another --out")
    else:
        run = trainer.prepare(job.recipe, folder)
    trainer.finish(run)
    curve = run.progress().curve
    best = run.kept() or curve[-1]
    training = {
        "steps": curve[-1].steps,
        "minutes": curve[-1].seconds / 60,
        "validation_score": best.score,
        "versions": run.record.versions,
    }
    return {"results": [trial.score(run.agent()).to_dict()], "training": training, **data}


class _PrunedError(Exception):
    """Stops a tuning trial that has fallen behind."""

    pass


def _try(job: Job, folder: Path) -> dict[str, Any]:
    from flexgym.learners import trainer

    assert job.recipe is not None
    if folder.exists() and (not (folder / "run.json").exists() or Run.open(folder).recipe != job.recipe):
        folder.rename(folder.with_name(f"{folder.name}.old-{uuid.uuid4().hex[:8]}"))
    run = Run.open(folder) if folder.exists() else trainer.prepare(job.recipe, folder)
    state = "finished"
    best = -math.inf

    def watch(steps: int, point: Point) -> None:
        nonlocal best
        best = max(best, point.score or -math.inf)
        reached = steps * (len(job.bar) - 1) // run.recipe.steps
        if len(job.bar) // 3 <= reached < len(job.bar) - 1 and best < job.bar[reached]:
            raise _PrunedError

    try:
        trainer.finish(run, watch)
    except _PrunedError:
        state = "pruned"
    curve = run.progress().curve
    scores = [point.score for point in curve if point.score is not None]
    return {"state": state, "score": max(scores, default=None), "curve": scores, "minutes": curve[-1].seconds / 60}


def data_of(job: Job) -> dict[str, list[tuple[str, bytes]]]:
    named = files_of(job.options).items()
    return {
        option: [(one.name, one.read_bytes()) for path in paths for one in files_in(path)] for option, paths in named
    }


def work_elsewhere(job: Job, data: Mapping[str, list[tuple[str, bytes]]]) -> tuple[dict[str, Any], Files]:
    """Work on a machine that shares no disk: the user's files come as bytes, and the run folder goes back as bytes."""
    with tempfile.TemporaryDirectory(prefix="flexgym-") as scratch:
        folder = Path(scratch, "run")
        copies = dict[str, list[Path]]()
        for option, files in data.items():
            for number, (name, content) in enumerate(files):
                (own := Path(scratch, option, str(number))).mkdir(parents=True)
                (own / name).write_bytes(content)
                copies.setdefault(option, []).append(own if len(files) > 1 else own / name)
        recipe = job.recipe and job.recipe.model_copy(update={"options": with_files(job.recipe.options, copies)})
        scores = work(replace(job, options=with_files(job.options, copies), recipe=recipe), folder)
        if job.recipe is not None:
            Run.open(folder).rename_options(job.recipe.options)
        written = filter(Path.is_file, folder.rglob("*"))
        return scores, {path.relative_to(folder).as_posix(): path.read_bytes() for path in written}
