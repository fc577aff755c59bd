"""Tables of text, for the terminal and for pages alike."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

FORMULA = ("=", "+", "-", "@")
TEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "±": r"$\pm$",
    "\n": " ",
}


@dataclass
class Table:
    """Rows of text that can be written as Markdown, HTML or LaTeX."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1  # how many columns at the left hold words; the rest hold figures

    def markdown(self, escaped: bool = False) -> str:
        """Cells may hold Markdown of their own, unless they are `escaped`, as users' text must be."""
        special = r"[\\`*_<>|&]|(?<=\])\(" if escaped else r"\|"
        rule = ["---"] * self.words + ["---:"] * (len(self.columns) - self.words)
        rows = (self.columns, rule, *self.rows)
        lines = [[re.sub(special, r"\\\g<0>", cell.replace("\n", " ")) for cell in row] for row in rows]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)

    def latex(self) -> str:
        """A `tabular` for the package booktabs."""
        heading, *rows = (" & ".join(map(_tex, row)) + r" \\" for row in (self.columns, *self.rows))
        sides = "l" * self.words + "r" * (len(self.columns) - self.words)
        lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", heading, r"\midrule", *rows, r"\bottomrule"]
        return "\n".join([*lines, r"\end{tabular}"])

    def html(self) -> str:
        """For a notebook. Text stays text, for MathJax too."""

        def line(tag: str, cells: Sequence[str]) -> str:
            parts = []
            for position, cell in enumerate(cells):
                side = "left" if position < self.words else "right"
                parts.append(f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        rows = "".join(line("td", row) for row in self.rows)
        head = f"<thead>{line('th', self.columns)}</thead>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>{rows}</tbody></table>'


def _tex(text: str) -> str:
    text = "".join(TEX.get(character, character) for character in text)
    return re.sub(r"(?<![\w.])-(?=\d)", "$-$", text)


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    """A spreadsheet would run text that begins like a formula, so that gets an apostrophe."""
    out = io.StringIO()
    for row in rows:
        cells = [f"'{one}" if isinstance(one, str) and one.lstrip().startswith(FORMULA) else one for one in row]
        csv.writer(out, lineterminator="\n").writerow(cells)
    return out.getvalue()


def figure(value: float | None, beside: float | None = None) -> str:
    """Four digits of a number, or as many decimals as four digits of `beside` would have."""
    if value is None:
        return "undefined"
    size = abs(value if beside is None else beside)
    decimals = 0 if size == 0 else min(max(3 - math.floor(math.log10(size)), 0), 6)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def estimate(value: float | None, interval: Sequence[float] | None, beside: float = 1.0) -> str:
    if value is None or interval is None:
        return figure(value, beside)
    return f"{figure(value, beside)} [{figure(interval[0], beside)}, {figure(interval[1], beside)}]"


def words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def between(interval: Sequence[float] | None, size: float) -> str:
    return f"95%: {figure(interval[0], size)} to {figure(interval[1], size)}" if interval else "no score: see the notes"


def priced(heading: str, currency: str | None) -> str:
    return f"{heading}, {currency}" if currency else heading
