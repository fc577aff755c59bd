"""The arguments that commands share."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from flexgym.errors import InputError

READ_ONCE = (
    *("--timezone", "--file-timezone", "--date-order", "--stamps", "--decimal", "--unit"),
    *("--sheet", "--table", "--encoding", "--energy", "--plot"),
)
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set an option. Repeat the flag to set more.")
]
ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="A TOML file that holds the task's options or a training recipe."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A new folder for the results. By default, one is made under runs/.")
]
ResumableOut = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="The folder for the results. Finished runs in it are kept, so repeat the command to resume. "
        "By default, a new folder is made under runs/.",
    ),
]
Workers = Annotated[
    int | None, typer.Option(min=1, help="The number of local processes. The default is one for each core.")
]
Ray = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Ray cluster instead of in local processes.")
]
Reward = Annotated[
    str | None,
    typer.Option(
        metavar="plain|regret",
        help="The reward to train on. A task's default is regret, which is shaped with the help of the "
        "optimum. A game's default comes from its recipe.",
    ),
]
Episodes = Annotated[int, typer.Option(min=1, max=1_000_000, help="The number of episodes to score on.")]
Policies = Annotated[
    list[str],
    typer.Option(
        "--policy",
        metavar="P",
        help="The policy: a baseline's name, `pretrained`, a run folder, a Stable-Baselines3 zip, or module:name.",
    ),
]
Statistics = Annotated[
    list[Path] | None,
    typer.Option(
        "--vecnormalize",
        metavar="FILE",
        help="The VecNormalize statistics that a zip was trained with. Give the flag once for each zip, "
        "with `none` for a zip that has no statistics. The file is a pickle, so loading it can run "
        "code.",
    ),
]
Wrapper = Annotated[
    str | None,
    typer.Option(
        "--wrap",
        metavar="MODULE:NAME",
        help="A function that puts an env into the wrappers that the policy was trained with.",
    ),
]


def task_options(config: Path | None, items: list[str] | None) -> dict[str, Any]:
    from flexgym.stored.recipes import read_config

    return {**(read_config(config).options if config else {}), **settings(items)}


def open_policies(texts: list[str], task: str, statistics: list[Path] | None) -> dict[str, Any]:
    """The zips take the files of statistics in turn."""
    from flexgym.cli.printing import say
    from flexgym.scoring.policies import by_name
    from flexgym.stored.opening import load

    texts = list(dict.fromkeys(texts))
    zips = [text for text in texts if Path(text).is_file() and Path(text).suffix != ".npz"]
    if statistics and len(statistics) != len(zips):
        raise InputError(
            f"--vecnormalize is given {len(statistics)} times for {len(zips)} zips: give one for each, or `none`"
        )
    files = {text: file for text, file in zip(zips, statistics or (), strict=False) if str(file) != "none"}
    for file in files.values():
        say(
            f"Warning: {file} is a pickle, and runs any code that it holds. Load only files that you trust.", aside=True
        )
    return by_name({text: load(text, files[text]) if text in files else text for text in texts}, task)


def open_wrapper(text: str | None) -> Any:
    from flexgym.support.importing import load

    if text is not None and ":" not in text:
        raise InputError(f"--wrap takes module:function, got {text!r}")
    return load(text)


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
        elif last not in table or table[last] == value:
            table[last] = value
        elif parents and (last in ("column", "time", "file") or parents[-1] == "where"):
            table[last] = [*_listed(table[last]), *_listed(value)]
        else:
            raise InputError(f"--set gives {key} twice, as {table[last]!r} and as {value!r}. Give one value, or a list")
    return options


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def refuse_repeats(arguments: Sequence[str]) -> None:
    """Of a flag that is given twice, the last counts. For one that says what to read, that would drop data unseen."""
    once = READ_ONCE if "data" in arguments[:1] else ("--config",)
    given: dict[str, str] = {}
    for word, following in zip(arguments, [*arguments[1:], ""], strict=False):
        flag, equals, value = word.partition("=")
        value = value if equals else following
        if flag in once and given.setdefault(flag, value) != value:
            raise InputError(f"{flag} is given twice, and only one can count")
