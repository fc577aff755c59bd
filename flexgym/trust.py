"""A `module:name` in a stored run may be a stranger's. It is imported only if the user names it too, or allows it."""

import os
import re
from collections.abc import Mapping
from typing import Any

from flexgym.errors import InputError

ALLOW = "FLEXGYM_ALLOW"
CODE = re.compile(r"[^\W\d][\w.]*:[^\W\d]\w*")
_named: set[str] = set()  # by the user, in this process


def named(task: str | None, options: Mapping[str, Any]) -> None:
    _named.update(_code_in(task, options).values())


def check(task: str | None, options: Mapping[str, Any]) -> None:
    allowed = {name.strip() for name in os.environ.get(ALLOW, "").split(",")}
    for place, name in _code_in(task, options).items():
        if name not in _named and not allowed & {name, name.partition(":")[0]}:
            raise InputError(
                f"the run's {place} is {name!r}, and importing that would run its code. If you trust it, set the "
                f"environment variable {ALLOW}={name.partition(':')[0]}"
                + f", or name {name} as the task"
                * (place == "task")
            )


def _code_in(task: str | None, options: Mapping[str, Any]) -> dict[str, str]:
    names = {place: name for place, name in options.items() if isinstance(name, str) and CODE.fullmatch(name)}
    return names | ({"task": task} if task and ":" in task else {})
