"""A Markdown extension that turns the manual's formulas into MathML, which browsers draw without a script.

The pages write formulas as GitHub reads them: a block is a `math` fence, and an inline formula is a code span between
two dollar signs. Markdown leaves the content of both alone, so they are converted last, in the finished HTML. Any other
dollar sign is money, and stays as it is. mkdocs.yml names this module, and gives the fence its class.
"""

import html
import re

from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor
from math_core import LatexError, LatexToMathML

BLOCK = re.compile(r'<pre class="math"><code>([^<]*)</code></pre>')
INLINE = re.compile(r"\$<code>([^<]*)</code>\$")
PRIMED = re.compile(r"<msup>(<mi>\w</mi>)<mo>(\N{PRIME})</mo></msup>")
LAST = 0  # the priority that runs after Markdown has put the fences back into the page


def mathml(formula: str, block: bool) -> str:
    try:
        markup = LatexToMathML(fancy_error=False).convert_with_local_state(formula, displaystyle=block)
    except LatexError as error:
        raise ValueError(f"cannot convert the formula {formula}: {error}") from None
    # A font's prime is already small and raised. As a superscript, Chromium would draw it too small to see.
    return PRIMED.sub(r"<mrow>\1<mi>\2</mi></mrow>", markup)


class Formulas(Postprocessor):
    def run(self, text: str) -> str:
        text = BLOCK.sub(_block, text)
        return INLINE.sub(_inline, text)


def _block(found: re.Match[str]) -> str:
    return f'<div class="formula">{mathml(html.unescape(found[1]), block=True)}</div>'


def _inline(found: re.Match[str]) -> str:
    return mathml(html.unescape(found[1]), block=False)


class FormulaExtension(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(Formulas(md), "formulas", LAST)


def makeExtension() -> Extension:
    """Markdown loads an extension by this name."""
    return FormulaExtension()
