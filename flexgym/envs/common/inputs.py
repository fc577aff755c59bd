"""Turn a task's supply and load into tables, and say in its notes wherever they are not played as they were given."""

import numpy as np

from flexgym.core.task import Task
from flexgym.support.arrays import Array, Matrix
from flexgym.support.notes import Note, Severity, Topic

NOTICEABLE = 0.02  # a change of a larger share of the user's input is a warning


def supply_table(task: Task, steps: int, mean_demand: float) -> Matrix:
    """Free energy in each step of each day. Numbers are taken as given; other data is scaled to the demand."""
    source = task.days.profiles["supply"]
    if source.origin == "numbers" or source.in_kilowatts:
        table = task.days.energy("supply", steps)
        share = table[task.days.splits["train"]].mean() / mean_demand if mean_demand else 0.0
        note_unused(task, "renewable_share", f"supply is taken at its own size, which is {share:.3g} of mean demand")
        note_other_steps(task, "supply", steps)
        return table
    share = task.options.renewable_share
    table = task.days.scaled("supply", steps, share * mean_demand)
    days = "training days" if task.days.sized_on is None else f"days up to {task.days.sized_on.dates[-1]}"
    text = f"supply is scaled to {share:g} times mean demand on the {days} (renewable_share)"
    if source.is_bundled:
        task.notes.append(Note(Topic.DATA, f"{text}."))
    else:
        task.notes.append(Note(Topic.INPUT, f"{text}, {_rescaling(task, 'supply', table)}."))
    return table


def load_shape(task: Task, steps: int, mean: float) -> Matrix:
    """The load in each step of each day, for a task that takes only its shape and sets its mean itself."""
    table = task.days.scaled("load", steps, mean)
    if not task.days.profiles["load"].is_bundled:
        text = (
            f"load gives only a shape here. It is scaled to a mean of {mean:.3g} a step on the training days, "
            f"{_rescaling(task, 'load', table)}. To change its size, set demand_scale."
        )
        task.notes.append(Note(Topic.INPUT, text))
    return table


def _rescaling(task: Task, name: str, table: Matrix) -> str:
    given = task.days.energy(name, table.shape[1]).sum()
    return f"which multiplies it by {table.sum() / given:.3g}" if given else "but it is 0 throughout"


def note_unused(task: Task, option: str, reason: str) -> None:
    """Say that an option has no effect, if the user gave it."""
    if option in task.options.model_fields_set:
        task.unused.add(option)
        task.notes.append(Note(Topic.INPUT, f"{option} has no effect: {reason}.", Severity.WARNING))


def note_other_steps(task: Task, name: str, steps: int) -> None:
    """Say that the user's numbers divide the day into other steps than the task does."""
    source = task.days.profiles[name]
    given = source.values.shape[1]
    if source.origin == "numbers" and not source.each_step and given != steps:
        text = f"{name} has {given} numbers for a day of {steps} steps. Each day's kWh are shared out by time."
        task.notes.append(Note(Topic.INPUT, text))


def note_change(task: Task, name: str, share: float, what: str) -> None:
    """Say that the task changes this share of a source. `what` is a sentence with a place for the share."""
    if share <= 1e-9:
        return
    bundled = task.days.profiles[name].is_bundled
    topic = Topic.DATA if bundled and share < 0.001 else Topic.INPUT
    severity = Severity.WARNING if share > NOTICEABLE and not bundled else Severity.INFO
    size = f"{share:.1%}" if share >= 0.001 else "less than 0.1%"
    task.notes.append(Note(topic, what.format(size), severity))


def whole_units(task: Task, supply: Array) -> Array:
    """Round a supply to whole units."""
    rounded = np.rint(supply)
    if not task.days.profiles["supply"].is_bundled and supply.any():
        moved = np.abs(rounded - supply).sum() / supply.sum()
        note_change(task, "supply", moved, "supply is rounded to whole units, which changes it by {} on average.")
    return rounded
