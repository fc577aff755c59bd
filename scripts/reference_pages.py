"""The parts of the manual that come from the code: a page for each task and game, and the commands."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

from flexgym.cli import app
from flexgym.core.layout import Layout
from flexgym.core.making import make_task
from flexgym.core.task import Task, bound_of
from flexgym.registry import GAMES, TASKS, Entry, find
from flexgym.support.importing import load
from flexgym.support.tables import Table

SECTION = re.compile(r"^## (\w+)\n", re.MULTILINE)
PAGE_LINK = re.compile(r"\]\((?=[\w-]+\.md)")  # a docstring links to pages as if it stood in docs/
ARGUMENTS = re.compile(r"^(?:Args|Returns|Raises):$", re.MULTILINE)


def table(heading: list[str], rows: list[list[str]]) -> str:
    return Table(heading, rows, words=len(heading)).markdown()


def paragraphs(docstring: str | None) -> list[str]:
    """Each on one line, and without the sections on arguments."""
    prose = ARGUMENTS.split(inspect.cleandoc(docstring or ""))[0]
    return [" ".join(paragraph.split()) for paragraph in prose.strip().split("\n\n")]


def task_page(name: str) -> str:
    """All that stands under the title of a page in docs/tasks."""
    entry = find(name)
    task = make_task(name, {})
    _, *pieces = SECTION.split(_link_tasks(load(entry.task).__doc__, but=name))
    sections = {title: text.strip() for title, text in zip(pieces[::2], pieces[1::2], strict=True)}
    description = sections.pop("Description")
    options = sections.pop("Arguments")
    sections["Actions"] += "\n\n" + _entries(task.action_layout)
    sections["Observations"] += "\n\n" + _entries(task.observation_layout)
    sections["Flows"] = "What each step records, for [`info` and the metrics](envs.md#infos).\n\n"
    sections["Flows"] += _entries(Layout(task.Flows))
    sections["Options"] = f"Beside the [options of every task](envs.md#options-of-every-task):\n\n{options}"
    sections["Baselines"] = _baselines(entry)
    parts = [description, _facts(entry, task), *(f"## {title}\n\n{text}" for title, text in sections.items())]
    return PAGE_LINK.sub("](../", "\n\n".join(parts))


def _link_tasks(text: str, but: str) -> str:
    others = "|".join(name for name in sorted(TASKS | GAMES, reverse=True) if name != but)  # a -v1 before its -v0
    return re.sub(rf"(?<![\w`/\[])({others})(?![\w`])", r"[\1](./\1.md)", text)


def _facts(entry: Entry, task: Task) -> str:
    if entry.name in GAMES:
        rows = [["Make it", f'`flexgym.make_parallel("{entry.id}")`'], ["Agents", str(task.agents)]]
    else:
        rows = [["Make it", f'`gym.make("{entry.id}")`'], ["[Tier](scoring.md#tiers)", f"`{entry.tier}`"]]
    rows += [
        ["Steps in an episode", str(task.steps)],
        ["Observation", f"`Box`, of shape ({task.observation_size},)"],
        ["Action", f"`Box` from -1 to 1, of shape ({task.action_size},)"],
        ["Reference, which [scores](scoring.md#the-score) 1", _reference(task)],
        ["Naive baseline, which scores 0", f"`{task.naive}`"],
    ]
    return table([entry.name, "At the default options"], rows)


def _reference(task: Task) -> str:
    return f"a {bound_of(task)} bound" if bound_of(task) else f"`{task.reference}`"


def _entries(layout: Layout) -> str:
    return table(["Entry", "Meaning"], [[f"`{label}`", meaning] for label, meaning in layout.meanings()])


def _baselines(entry: Entry) -> str:
    """A table of each docstring's first paragraph. Any further ones, which give an algorithm, follow it."""
    rows = []
    algorithms = []
    first_names: dict[object, str] = {}
    for name, target in entry.baselines.items():
        if name == "random":
            continue
        policy = load(target)
        first_name = first_names.setdefault(policy, name)
        if first_name != name:
            rows.append([f"`{name}`", f"The same as `{first_name}`."])
            continue
        summary, *more = paragraphs(policy.__doc__)
        rows.append([f"`{name}`", summary])
        if more:
            algorithms += [f"### How `{name}` works", *more]
    return "\n\n".join([table(["Baseline", "What it does"], rows), *algorithms])


def task_list() -> str:
    rows = []
    for tier in ("sanity", "easy", "challenge", "open"):
        for entry in TASKS.values():
            if entry.tier == tier:
                task = make_task(entry.name, {})
                sizes = [task.steps, task.observation_size, task.action_size]
                rows.append([f"[{entry.name}]({entry.name}.md)", entry.summary, f"`{tier}`", *map(str, sizes)])
    return Table(["Task", "The agent's job", "Tier", "Steps", "Obs.", "Act."], rows, words=3).markdown()


def game_list() -> str:
    rows = [
        [f"[{name}]({name}.md)", entry.summary.removeprefix("A game: ").capitalize()] for name, entry in GAMES.items()
    ]
    return table(["Game", "What the agents do"], rows)


def commands() -> str:
    """What `--help` says, for every command."""
    sections = []
    for name, command in _leaves("flexgym", typer.main.get_command(app)):
        sections += [f"## {name}", *paragraphs(command.help)]
        rows = [_parameter(parameter) for parameter in command.params]
        sections.append(table(["Argument", "Default", "Meaning"], rows))
    return "\n\n".join(sections)


def _leaves(name: str, command: Any) -> Iterator[tuple[str, Any]]:  # typer has no public type for a command
    if not hasattr(command, "commands"):
        yield name, command
        return
    for word, inner in command.commands.items():
        yield from _leaves(f"{name} {word}", inner)


def _parameter(parameter: Any) -> list[str]:
    if parameter.param_type_name == "argument":
        usage = parameter.name.upper()
    elif parameter.is_flag or not parameter.metavar or "|" in parameter.metavar:  # a bar would end the cell
        usage = parameter.opts[0]
    else:
        usage = f"{parameter.opts[0]} {parameter.metavar}"
    meaning = parameter.help or ""
    if "|" in (parameter.metavar or ""):
        choices = ", ".join(f"`{choice}`" for choice in parameter.metavar.split("|"))
        meaning = f"One of {choices}. {meaning}"
    if parameter.required:
        default = "required"
    elif parameter.default is None or parameter.default is False:
        default = ""
    else:
        default = f"`{parameter.default}`"
    return [f"`{usage}`", default, meaning]


PARTS = {"tasks": task_list, "games": game_list, "commands": commands}
