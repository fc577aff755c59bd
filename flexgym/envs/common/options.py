"""Options that several tasks share, declared once so that they keep one name and one meaning."""

from typing import Any

from pydantic import Field

from flexgym.arrays import Array, Matrix
from flexgym.core.task import Task

MAX_HORIZON = 288


def horizon(default: int, most: int = MAX_HORIZON, least: int = 1) -> Any:
    return Field(default, ge=least, le=most, description=f"Equal periods in the day, from {least} to {most}.")


def supply(default: str) -> Any:
    return Field(default, description="Free energy: `solar`, `wind`, `mixed`, or [your own](files.md).")


def load(role: str) -> Any:
    return Field("simbench", description=f"{role}: `simbench`, or [your own](files.md).")


def renewable_share(default: float) -> Any:
    return Field(default, ge=0, le=100, description="Mean supply on training days, over mean demand.")


def demand_scale() -> Any:
    return Field(1.0, ge=0.01, le=100, description="Multiplies demand and leaves supply as it is.")


def supply_table(task: Task, periods: int, mean_demand: float) -> Matrix:
    """Free energy in each period of each day. Numbers are taken as given; other data is scaled to the demand."""
    source = task.days.profiles["supply"]
    if source.origin == "numbers":
        return task.days.table("supply", periods) * (source.values.shape[1] / periods)
    if source.in_kilowatts:
        return task.days.table("supply", periods) * (24 / periods)
    share = task.options.renewable_share
    days = "training days" if task.days.sized_on is None else f"days up to {task.days.sized_on.dates[-1]}"
    task.notes.append(f"supply is scaled to {share:g} times mean demand on the {days} (renewable_share).")
    return task.days.scaled("supply", periods, share * mean_demand)


def spread(limits: tuple[float, float], draws: Array) -> Array:
    """Stretch numbers from 0 to 1 over a range."""
    return limits[0] + (limits[1] - limits[0]) * draws
