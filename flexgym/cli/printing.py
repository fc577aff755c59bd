"""Output for people goes through here, so that users' text is never read as markup or terminal codes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.console import Console

    from flexgym.support.tables import Table

_JSON_STREAM: ContextVar[TextIO] = ContextVar("json_stream")


def say(text: str, aside: bool = False) -> None:
    """Print a line. An aside goes to standard error."""
    _console(aside).print(inert(text), soft_wrap=True)


def show(table: "Table") -> None:
    from rich import box
    from rich.table import Table as RichTable

    grid = RichTable(box=box.SIMPLE_HEAD, pad_edge=False)
    for position, column in enumerate(table.columns):
        grid.add_column(inert(column), justify="left" if position < table.words else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(inert, row))
    _console(False).print(grid)


def emit(document: object, indent: int | None = 1) -> None:
    from flexgym.support.storage import to_json

    print(to_json(document, indent), file=_JSON_STREAM.get(sys.stdout))


@contextmanager
def json_alone() -> Iterator[None]:
    """Keep standard output for `emit`. What a user's policy or rule prints goes to standard error."""
    token = _JSON_STREAM.set(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _JSON_STREAM.reset(token)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int, str], None]]:
    """A progress bar on standard error. Where that is no terminal, a line at each tenth takes its place."""
    from rich.progress import Progress, TextColumn

    console = _console(True)
    reported = -1
    with Progress(
        *Progress.get_default_columns(),
        TextColumn("{task.fields[note]}"),
        console=console,
        disable=not console.is_terminal,
    ) as bar:
        job = bar.add_task(label, total=total, note="")

        def update(done: int, note: str) -> None:
            nonlocal reported
            bar.update(job, completed=done, note=note)
            if not console.is_terminal and (tenth := min(10 * done // total, 10)) > reported:
                reported = tenth
                say(f"{label}: {done:,} of {total:,}; {note}", aside=True)

        yield update


def _console(aside: bool) -> "Console":
    from rich.console import Console

    console = Console(stderr=aside, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def inert(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
