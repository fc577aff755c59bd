"""The generated parts of docs/api.md: the signature and the docstring of every public name, as plain Markdown.

To add a public name, put it in `SECTIONS`, and run `python scripts/build_docs.py`.
"""

import inspect
import pkgutil
import re
from collections.abc import Callable
from enum import Enum
from functools import cached_property
from typing import Any

from docstrings import Docstring
from numpy.typing import ArrayLike

from flexgym.core.task import TaskOptions, describe
from flexgym.support.tables import Table

# A public name is written as a user writes it. A class that users receive but never import is written `module:name`.
SECTIONS = {
    "Environments": [
        "flexgym.make_sb3_vec",
        "flexgym.make_parallel",
        "flexgym.baseline",
        "flexgym.core.single:FlexEnv",
        "flexgym.core.parallel:GameEnv",
        "flexgym.scoring.policies:Baseline",
    ],
    "Scoring": [
        "flexgym.evaluate",
        "flexgym.compare",
        "flexgym.rollout",
        "flexgym.scoring.result:Result",
        "flexgym.analysis.comparison:Comparison",
    ],
    "Diagnosis": [
        "flexgym.diagnose",
        "flexgym.oracle",
        "flexgym.analysis.diagnosis.running:Diagnosis",
        "flexgym.scoring.oracles.base:Oracle",
    ],
    "Studies": [
        "flexgym.study",
        "flexgym.experiments.studies.study:Study",
    ],
    "The benchmark": [
        "flexgym.benchmark",
        "flexgym.paired_ppo",
        "flexgym.experiments.trials.trial:BenchmarkTrial",
        "flexgym.experiments.benchmark.table:BenchmarkTable",
    ],
    "Training": [
        "flexgym.train",
        "flexgym.load",
        "flexgym.stored.runs:Run",
    ],
    "Markets and sites": [
        "flexgym.solve",
        "flexgym.audit",
        "flexgym.backtest",
        "flexgym.act",
        "flexgym.analysis.audits.audit:Audit",
        "flexgym.backtests.bills:Backtest",
    ],
    "Your own task": [
        "flexgym.register_variant",
        "flexgym.register",
        "flexgym.envs.Task",
        "flexgym.envs.TaskOptions",
        "flexgym.envs.Chart",
        "flexgym.envs.entry",
    ],
    "Errors": [
        "flexgym.InputError",
        "flexgym.SolverError",
    ],
}
# These have docstrings, but only flexgym itself has a use for them.
INTERNAL_MEMBERS = {"Backtest.of", "Run.rename_options", "Task.outlook"}
# Users call or extend these constructors. All other classes are made by flexgym.
CONSTRUCTORS = {"flexgym.envs.Task", "flexgym.envs.Chart"}

LINE_WIDTH = 88
MODULE_PREFIX = re.compile(r"\b(?:[a-z_]\w*\.)+(?=\w)")
ARRAY_TYPE = re.compile(r"NDArray\[\w+\]|ndarray\[(?:Any|tuple\[\w+, \.\.\.\]), dtype\[\w+\]\]")


def index() -> str:
    """A line for each public name, with a link to its entry."""
    rows = []
    for names in SECTIONS.values():
        for name in names:
            if ":" not in name:
                summary = Docstring.parse(pkgutil.resolve_name(name).__doc__).paragraphs[0]
                rows.append([f"[`{name}`](#{anchor(name)})", summary])
    return Table(["Name", "Purpose"], rows, words=2).markdown()


def entries() -> str:
    """Every section of the page, with an entry for each of its names."""
    blocks = []
    for title, names in SECTIONS.items():
        blocks.append(f"## {title}")
        for name in names:
            blocks += _entry(name)
    return "\n\n".join(blocks)


def anchor(heading: str) -> str:
    """The anchor that both GitHub and the site give to a heading."""
    return re.sub(r"[^\w -]", "", heading).replace(" ", "-").lower()


def _entry(name: str) -> list[str]:
    thing = pkgutil.resolve_name(name)
    if not inspect.isclass(thing):
        return [f"### `{name}`", _signature(name, thing), *_documentation(thing.__doc__)]

    blocks = [f"### Class `{thing.__name__}`" if ":" in name else f"### `{name}`"]
    if name in CONSTRUCTORS:
        blocks.append(_signature(name, thing.__init__, returns=False))
    if issubclass(thing, Exception):
        blocks.append(_code(f"class {name}({thing.__base__.__name__})"))  # type: ignore[union-attr]
    blocks += _documentation(thing.__doc__)
    if name in CONSTRUCTORS:
        blocks += _table("Argument", Docstring.parse(thing.__init__.__doc__).arguments)
    if thing is TaskOptions:
        blocks.append(describe(TaskOptions))
    return blocks + _members(thing)


def _members(kind: type) -> list[str]:
    """The properties and methods that have a docstring, in the order of the source."""
    properties = {}
    methods = []
    for name, member in vars(kind).items():
        full_name = f"{kind.__name__}.{name}"
        if name.startswith("_") or full_name in INTERNAL_MEMBERS:
            continue
        if isinstance(member, property | cached_property) and member.__doc__:
            parsed = Docstring.parse(member.__doc__)
            properties[name] = " ".join([*parsed.paragraphs, parsed.returns]).strip()
        elif inspect.isroutine(member) and member.__doc__:
            method = getattr(kind, name)
            methods += [f"#### `{full_name}`", _signature(full_name, method), *_documentation(member.__doc__)]
    return _table("Property", properties) + methods


def _documentation(docstring: str | None) -> list[str]:
    parsed = Docstring.parse(docstring)
    blocks = [*parsed.paragraphs, *_table("Argument", parsed.arguments), *_table("Attribute", parsed.attributes)]
    if parsed.returns:
        blocks.append(f"**Returns:** {parsed.returns}")
    return blocks + _table("Raises", parsed.raises)


def _table(heading: str, meanings: dict[str, str]) -> list[str]:
    """One block, or none if there is nothing to list."""
    rows = [[f"`{name}`", meaning] for name, meaning in meanings.items()]
    return [Table([heading, "Meaning"], rows, words=2).markdown()] if rows else []


def _signature(name: str, function: Callable[..., Any], returns: bool = True) -> str:
    signature = inspect.signature(function)
    parameters = _parameters([one for one in signature.parameters.values() if one.name != "self"])
    result = f" -> {_type(signature.return_annotation)}" if returns else ""
    line = f"{name}({', '.join(parameters)}){result}"
    if len(line) <= LINE_WIDTH:
        return _code(line)
    return _code("\n".join([f"{name}(", *(f"    {one}," for one in parameters), f"){result}"]))


def _parameters(parameters: list[inspect.Parameter]) -> list[str]:
    """Each parameter as the source has it, and the markers `/` and `*` between them."""
    written = []
    previous = None
    for one in parameters:
        if previous == one.POSITIONAL_ONLY and one.kind != previous:
            written.append("/")
        if one.kind == one.KEYWORD_ONLY and previous not in (one.KEYWORD_ONLY, one.VAR_POSITIONAL):
            written.append("*")
        stars = "**" if one.kind == one.VAR_KEYWORD else "*" if one.kind == one.VAR_POSITIONAL else ""
        written.append(f"{stars}{one.name}: {_type(one.annotation)}{_default(one.default)}")
        previous = one.kind
    return written


def _default(value: object) -> str:
    if value is inspect.Parameter.empty:
        return ""
    if repr(value) == "<factory>":  # a dataclass makes this default anew for each instance
        return " = ..."
    if isinstance(value, Enum):
        return f" = {type(value).__name__}.{value.name}"
    return " = " + repr(value).replace("'", '"')


def _type(annotation: object) -> str:
    """A type without its modules, written alike under every version of Python and numpy."""
    if annotation is ArrayLike:
        return "ArrayLike"
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = MODULE_PREFIX.sub("", text).replace("'", "").replace("~", "")
    return ARRAY_TYPE.sub("ndarray", text)


def _code(text: str) -> str:
    """The language is `py`, because the tests run every block that is marked `python`."""
    return f"```py\n{text}\n```"


PARTS = {"api-index": index, "api": entries}
