"""Read a Google-style docstring as pieces of Markdown."""

import inspect
import re
import textwrap
from typing import NamedTuple

SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n", re.MULTILINE)
NAMED_ITEM = re.compile(r"^(\*{0,2}\w+): ", re.MULTILINE)
CONTINUED_LINE = re.compile(r"\n(?!- )\s*")
CODE_OR_STAR = re.compile(r"(`[^`]*`)|\*")


class Docstring(NamedTuple):
    """The parts of a docstring. Each paragraph, list item and description is on one line."""

    paragraphs: list[str]
    arguments: dict[str, str]
    attributes: dict[str, str]
    returns: str
    raises: dict[str, str]

    @classmethod
    def parse(cls, text: str | None) -> "Docstring":
        prose, *pieces = SECTION.split(_escape_stars(inspect.cleandoc(text or "")))
        sections = dict(zip(pieces[::2], pieces[1::2], strict=True))
        return cls(
            paragraphs=[CONTINUED_LINE.sub(" ", paragraph) for paragraph in prose.strip().split("\n\n")],
            arguments=_named_items(sections.get("Args", "")),
            attributes=_named_items(sections.get("Attributes", "")),
            returns=_one_line(sections.get("Returns", "")),
            raises=_named_items(sections.get("Raises", "")),
        )


def _escape_stars(text: str) -> str:
    """Keep Markdown from reading the stars of V* and Q* as emphasis."""
    return CODE_OR_STAR.sub(lambda found: found[1] or r"\*", text)


def _named_items(section: str) -> dict[str, str]:
    lines = textwrap.dedent(section).replace("\\*\\*", "**")
    _, *pieces = NAMED_ITEM.split(lines)
    return {name: _one_line(text) for name, text in zip(pieces[::2], pieces[1::2], strict=True)}


def _one_line(text: str) -> str:
    return " ".join(text.split())
