"""The parts of the manual that come from the code: a page for each task and game, and the commands."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import rounded_references
import typer
from docstrings import Docstring
from plot_tasks import policy_of, seed_of
from task_texts import TEXTS

from flexgym.cli import app
from flexgym.core.layout import Layout
from flexgym.core.making import make_task
from flexgym.core.task import Task, bound_of
from flexgym.registry import GAMES, TASKS, Entry, find
from flexgym.support.importing import load
from flexgym.support.tables import Table

SECTION = re.compile(r"^## (\w+)\n", re.MULTILINE)
PAGE_LINK = re.compile(r"\]\((?=[\w-]+\.md)")  # a docstring links to pages as if it stood in docs/
FLOWS = "Each step records these quantities beside its reward, for [`info` and the metrics](envs.md#infos)."
OPTIONS = "These options come in addition to the [options of every task](envs.md#options-of-every-task)."
BOUNDS = {"hindsight": "A bound from perfect foresight", "causal": "A bound on policies without foresight"}


def table(heading: list[str], rows: list[list[str]]) -> str:
    return Table(heading, rows, words=len(heading)).markdown()


def task_page(name: str) -> str:
    """All that stands under the title of a page in docs/tasks."""
    entry = find(name)
    task = make_task(name, {})
    _, *pieces = SECTION.split(_link_tasks(load(entry.task).__doc__, but=name))
    written = {title: text.strip() for title, text in zip(pieces[::2], pieces[1::2], strict=True)}
    sections = {
        "Actions": [written["Actions"], _entries(task.action_layout)],
        "Discrete actions": _discrete_actions(name, task) if name in TASKS else [],
        "Observations": [written["Observations"], _entries(task.observation_layout)],
        "Reward": [written["Reward"]],
        "Episode": [written["Episode"]],
        "Flows": [FLOWS, _entries(Layout(task.Flows))],
        "Options": [OPTIONS, written["Arguments"]],
        "Baselines": [_baselines(entry)],
    }
    parts = [written["Description"], *_picture(name), _facts(entry, task)]
    for title, blocks in sections.items():
        if blocks:
            parts += [f"## {title}", *blocks]
    return PAGE_LINK.sub("](../", "\n\n".join(parts))


def _link_tasks(text: str, but: str) -> str:
    others = "|".join(name for name in sorted(TASKS | GAMES, reverse=True) if name != but)  # a -v1 before its -v0
    return re.sub(rf"(?<![\w`/\[])({others})(?![\w`])", r"[\1](./\1.md)", text)


def _picture(name: str) -> list[str]:
    for_whom = " for every agent" if name in GAMES else ""
    episode = f"This episode (seed {seed_of(name)}) is played{for_whom} by the baseline `{policy_of(name)}`."
    return [f"![One episode of {name}](../images/tasks/{name}.png)", f"{episode} {TEXTS[name].caption}"]


def _discrete_actions(name: str, task: Task) -> list[str]:
    texts = TEXTS[name]
    choices = f'With [`actions="discrete"`](forms.md#discrete-actions), the action space is {_discrete_space(task)}.'
    scores = rounded_references.stored()[name]
    rounded = f"[rounded to the nearest choice](./index.md#rounded-scores), it scores **{scores.rounded:.3f}**"
    if bound_of(task):
        outcome = (
            "The reference is a bound and has no actions to round, so the strongest causal baseline, "
            f"`{scores.policy}`, takes its place. That baseline scores {scores.continuous:.3f} with continuous "
            f"actions. When its actions are {rounded}."
        )
    else:
        outcome = f"The reference `{scores.policy}` scores 1 with continuous actions. When its actions are {rounded}."
    return [f"{choices} {texts.choices}", f"{outcome} {texts.rounding}".strip()]


def _discrete_space(task: Task) -> str:
    """The space as Python would make it, with each run of equal counts written once."""
    counts = [len(options) for options in task.choices().tables]
    if len(counts) == 1:
        return f"`Discrete({counts[0]})`"
    runs = [(count, len(list(run))) for count, run in groupby(counts)]
    lists = [f"[{count}]" if length == 1 else f"[{count}] * {length}" for count, length in runs]
    return f"`MultiDiscrete({' + '.join(lists)})`"


def _code_link(target: str) -> str:
    """A link from a task's page to the definition that `module:name` names."""
    module, name = target.split(":")
    path = module.replace("flexgym.baselines", "baselines").replace(".", "/")
    return f"[`{name}`](../../{path}.py)"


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
        ["Code of the env", _code_link(str(entry.task))],
        ["Code of the dynamics", _code_link(f"flexgym.envs.{TEXTS[entry.name].dynamics}")],
    ]
    return table([entry.name, "At the default options"], rows)


def _reference(task: Task) -> str:
    bound = bound_of(task)
    return BOUNDS[bound] if bound else f"`{task.reference}`"


def _entries(layout: Layout) -> str:
    rows = [[f"`{label.replace('[0..0]', '[0]')}`", meaning] for label, meaning in layout.meanings()]
    entries = table(["Entry", "Meaning"], rows)
    if any("[]" in label for label, _ in rows):
        return f"{entries}\n\nAn entry whose name has empty brackets is absent at the default options."
    return entries


def _baselines(entry: Entry) -> str:
    """A table of each docstring's first paragraph. Any further ones, which give an algorithm, follow it."""
    rows = []
    algorithms = []
    first_names: dict[object, str] = {}
    for name, target in entry.baselines.items():
        if name == "random":
            continue
        policy = load(target)
        code = _code_link(str(target))
        first_name = first_names.setdefault(policy, name)
        if first_name != name:
            rows.append([f"`{name}`", f"This is another name for `{first_name}`.", code])
            continue
        summary, *more = Docstring.parse(policy.__doc__).paragraphs
        rows.append([f"`{name}`", summary, code])
        if more:
            algorithms += [f"### How `{name}` works", *more]
    return "\n\n".join([table(["Baseline", "What it does", "Code"], rows), *algorithms])


def task_list() -> str:
    rows = []
    for tier in ("sanity", "easy", "challenge", "open"):
        for entry in TASKS.values():
            if entry.tier == tier:
                task = make_task(entry.name, {})
                sizes = [task.steps, task.observation_size, task.action_size]
                rows.append([f"[{entry.name}]({entry.name}.md)", entry.summary, f"`{tier}`", *map(str, sizes)])
    return Table(
        ["Task", "The agent's job", "Tier", "Steps", "Observation size", "Action size"], rows, words=3
    ).markdown()


def game_list() -> str:
    rows = [
        [f"[{name}]({name}.md)", entry.summary.removeprefix("A game: ").capitalize()] for name, entry in GAMES.items()
    ]
    return table(["Game", "What the agents do"], rows)


def rounded_scores() -> str:
    rows = []
    for name, scores in rounded_references.stored().items():
        link = f"[{name}]({name}.md#discrete-actions)"
        rows.append([link, f"`{scores.policy}`", f"{scores.continuous:.3f}", f"{scores.rounded:.3f}"])
    return Table(["Task", "Policy", "Continuous actions", "Rounded actions"], rows, words=2).markdown()


def commands() -> str:
    """What `--help` says, for every command."""
    sections = []
    for name, command in _leaves("flexgym", typer.main.get_command(app)):
        sections += [f"## {name}", *Docstring.parse(command.help).paragraphs]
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
    elif parameter.secondary_opts:
        usage = " / ".join([*parameter.opts, *parameter.secondary_opts])
    elif parameter.is_flag or not parameter.metavar or "|" in parameter.metavar:  # a bar would end the cell
        usage = parameter.opts[0]
    else:
        usage = f"{parameter.opts[0]} {parameter.metavar}"
    meaning = parameter.help or ""
    if "|" in (parameter.metavar or ""):
        choices = ", ".join(f"`{choice}`" for choice in parameter.metavar.split("|"))
        meaning = f"{meaning} The choices are {choices}."
    if parameter.required:
        default = "required"
    elif parameter.default is None or parameter.default is False:
        default = ""
    else:
        default = f"`{parameter.default}`"
    return [f"`{usage}`", default, meaning]


PARTS = {"tasks": task_list, "games": game_list, "rounded-scores": rounded_scores, "commands": commands}
