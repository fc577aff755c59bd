"""Any text in a stored run may be a stranger's. It is imported only if the user names it too, or allows it.

Every text of a run is recorded, and the import itself asks whether it comes from one. So nothing depends on which
texts look like code.
"""

import os
from collections.abc import Iterator, Mapping

from flexgym.errors import InputError

ALLOW = "FLEXGYM_ALLOW"
_named: set[str] = set()  # by the user, in this process
_stored: dict[str, str] = {}  # each text that was taken from a run, and the option that held it


def named(task: str | None, options: Mapping[str, object]) -> None:
    _named.update(_texts([task, options]))


def stored(task: str | None, options: Mapping[str, object]) -> None:
    for place, value in [*options.items(), ("task", task)]:
        _stored.update(dict.fromkeys(_texts(value), place))


def check(text: str) -> None:
    """Called before the module of a `module:name` is imported."""
    if text not in _stored or text in _named:
        return
    module = text.partition(":")[0]
    allowed = {name.strip() for name in os.environ.get(ALLOW, "").split(",")}
    if text in allowed or module in allowed:
        return
    remedy = f"set the environment variable {ALLOW}={module}"
    if _stored[text] == "task":
        remedy += f", or name {text} as the task"
    raise InputError(
        f"the run's {_stored[text]} is {text!r}, and importing that would run its code. If you trust it, {remedy}"
    )


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _texts([*value.keys(), *value.values()])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)
