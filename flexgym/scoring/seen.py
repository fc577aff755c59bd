"""Whether a policy has met the days that it is scored on. Days are compared, whatever their splits are called."""

from collections.abc import Collection, Sequence

import numpy as np

from flexgym.core.making import make_task
from flexgym.core.origin import Origin
from flexgym.core.task import Task
from flexgym.data.days import Days, Season
from flexgym.data.sources import BUNDLED
from flexgym.errors import InputError
from flexgym.registry import GAMES, TASKS
from flexgym.support.arrays import Integers, Mask
from flexgym.support.notes import Note, Topic, warning

# These decide which days a task has, and how they are split. None of them can name code.
DAY_OPTIONS = (*BUNDLED, "align", "fold", "test_from", "first_hour", "timezone")


def seen_notes(
    trainings: Sequence[Origin], chosen_in: Origin | None, dates: Collection[str], here: Origin, task: Task
) -> list[Note]:
    """`chosen_in` is a run that kept its best agent on validation days, and `dates` were asked for at reset."""
    if not task.dated or all(profile.dates is None for profile in task.days.profiles.values()):
        return _stream_notes(trainings, here)
    split = task.options.split
    trained = []
    chosen = []
    notes = []
    for origin in trainings:
        try:
            days = _days_of(origin, here, task)
            season: Season = origin.value("season") or "all"
            asked = np.flatnonzero(np.isin(days.dates.astype(str), list(dates)))
            trained.append((days, np.union1d(days.select(origin.value("split") or "train", season), asked)))
            if origin is chosen_in:
                chosen.append((days, days.select("validation", season)))
        except InputError:
            text = "The data that the policy was trained on cannot be read, so this may be no score on unseen days."
            notes = [warning(Topic.SEEN_DAYS, text)]

    if share := _share_met(task, trained):
        notes.append(warning(Topic.SEEN_DAYS, f"The policy was trained on {share}"))
    if split != "validation" and (share := _share_met(task, chosen)):
        notes.append(warning(Topic.SEEN_DAYS, f"The policy was chosen for its score on {share}"))
    return notes


def _days_of(origin: Origin, here: Origin, task: Task) -> Days:
    """The days of a training. An option that it does not record is of a later release, and had its default."""
    if origin.task not in {entry.id for entry in (TASKS | GAMES).values()}:
        raise InputError(f"{origin.task} is not registered")
    options = {}
    if origin.task == here.task:
        usual = Origin.with_defaults(here.task, type(task.options), {})
        recorded = usual.options | origin.options
        if all(recorded.get(name) == here.options.get(name) for name in DAY_OPTIONS):
            return task.days
        options = {name: getattr(task.options, name) for name in task.options.model_fields_set - set(DAY_OPTIONS)}
    for name in origin.options.keys() & DAY_OPTIONS:
        # Long data is recorded by its digest alone, so the present value stands in where it is the same.
        same = origin.options[name] == here.options.get(name)
        options[name] = getattr(task.options, name) if same else origin.value(name)
    return make_task(origin.task, options).days


def _share_met(task: Task, others: Sequence[tuple[Days, Integers]]) -> str | None:
    """In words, how many of the days to be scored draw on the same real days as the others' rows."""
    split = task.options.split
    if not others:
        return None
    rows = task.days.select(split, task.options.season)
    met: dict[str, Mask] = {}
    for days, their_rows in others:
        for source, mask in task.days.met_in(rows, days, their_rows).items():
            met[source] = mask | met.get(source, False)
    sources = [source for source, mask in met.items() if mask.any()]
    if not sources:
        return None
    if all(mask.all() for mask in met.values()):
        return f"the {split} days, so this is no score on unseen days."
    count = np.any(list(met.values()), axis=0).sum()
    part = "" if len(sources) == len(met) else f"the {' and '.join(sources)} data of "
    return f"{part}{count:,} of the {len(rows):,} {split} days, so not all of these are unseen."


def _stream_notes(trainings: Sequence[Origin], here: Origin) -> list[Note]:
    """Where episodes are no real days, each split is a random stream of its own, whatever the fold."""
    split = here.value("split")
    if not any(origin.task == here.task and origin.value("split") == split for origin in trainings):
        return []
    text = (
        f"The policy was trained on the {split} split. Its episodes are drawn from a model and are no real days, but "
        "these come from the same random stream, so they may not be unseen."
    )
    return [warning(Topic.SEEN_DAYS, text)]
