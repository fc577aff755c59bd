"""Named changes of the world, for scoring one agent where it was not trained."""

from collections.abc import Iterable, Mapping
from typing import Any

from flexgym.data.days import SEASONS
from flexgym.errors import InputError, unknown
from flexgym.registry import find
from flexgym.support.importing import load

HEAVIER = 1.5
SHIFTS = {
    **{season: f"{season} days alone" for season in SEASONS},
    "wind": "wind in place of the supply",
    "heavy": f"{HEAVIER:g} times the demand",
    "storm": "the ERCOT prices of 13 to 19 February 2021",
}


def shifted(task: str, options: Mapping[str, Any], shift: str) -> dict[str, Any]:
    if shift not in SHIFTS:
        raise unknown("shift", shift, SHIFTS)
    if options.get("problem") is not None or find(task).options.get("problem") is not None:
        raise InputError(f"the shift {shift!r} changes the data, and a problem has none. Vary its fields in a study")
    fields = load(find(task).task).Options.model_fields
    option = {"wind": "supply", "heavy": "demand_scale", "storm": "prices"}.get(shift, "season")
    if option not in fields:
        raise InputError(f"the shift {shift!r} needs a task with the option {option}")
    present = options.get(option, fields[option].default)
    if shift == "storm":
        if not (isinstance(present, str) and present == "ercot"):
            raise InputError("the shift 'storm' needs prices='ercot'")
        return {**options, "split": "storm", "season": "all"}
    if shift == "wind" and isinstance(present, str) and present == "wind":
        raise InputError("the shift 'wind' changes nothing, since the supply is wind already")
    return {**options, option: HEAVIER * present if shift == "heavy" else shift}


def chosen(names: Iterable[str]) -> list[str]:
    """Expand `all` and `none`, and refuse what is unknown."""
    names = [one for name in names for one in {"all": SHIFTS, "none": ()}.get(name, [name])]
    for name in names:
        if name not in SHIFTS:
            raise unknown("shift", name, [*SHIFTS, "all", "none"])
    return list(dict.fromkeys(names))
