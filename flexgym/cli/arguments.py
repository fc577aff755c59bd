"""The arguments that commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from flexgym.errors import InputError

Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set an option. Repeat for more.")
]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML file of options or a recipe.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder for the results. Default: under runs/.")]
Episodes = Annotated[int, typer.Option(min=1, max=1_000_000, help="Episodes to score on.")]


def pairs(items: list[str] | None, flag: str) -> list[tuple[str, str]]:
    split = [item.partition("=") for item in items or ()]
    for key, equals, _ in split:
        if not key.strip() or not equals:
            raise InputError(f"{flag} takes KEY=VALUE, got {key + equals!r}")
    return [(key.strip(), value.strip()) for key, _, value in split]


def settings(items: list[str] | None) -> dict[str, Any]:
    """Read values as TOML where they are TOML, and else as text. A dotted key sets a field of a table."""
    options: dict[str, Any] = {}
    for key, text in pairs(items, "--set"):
        try:
            value = tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        *parents, last = key.split(".", 2)
        table = options
        for parent in parents:
            if not isinstance(table.setdefault(parent, {}), dict):
                table[parent] = {"file": table[parent]}
            table = table[parent]
        if isinstance(table.get(last), dict) and isinstance(value, str):
            table[last]["file"] = value
        else:
            table[last] = value
    return options
