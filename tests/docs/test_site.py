"""Links to code land on a definition, and formulas render on the site as they do in the repository."""

import importlib.util
import re
import runpy

import pytest
from helpers import PAGES, ROOT

DOCS = ROOT / "docs"
BUILD = runpy.run_path(str(ROOT / "scripts" / "build_site.py"))
MARKETS = ("deadline", "rate", "nonpreemptive", "ancillary", "household")
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
INLINE = re.compile(r"\$`([^`]+)`\$")
MODULE = '''"""A module."""
LIMIT = 3


class Store:
    def fill(self):
        hidden = 1


def drain():
    pass
'''
EVERY_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def named_links(text):
    return [link for link in BUILD["LINK"].finditer(text) if BUILD["names_a_definition"](link)]


def section(page, anchor):
    """The text from the heading with that anchor to the next heading."""
    _, *pieces = re.split(r"^#+ (.+)$", (DOCS / page).read_text(), flags=re.MULTILINE)
    anchors = [heading.lower().replace(" ", "-") for heading in pieces[::2]]
    return dict(zip(anchors, pieces[1::2], strict=True))[anchor]


def copied(folder, text):
    """A page that links to MODULE, as it is in the copy from which the site is built."""
    (folder / "docs").mkdir()
    (folder / "docs" / "page.md").write_text(text)
    (folder / "store.py").write_text(MODULE)
    BUILD["Copy"](folder, folder / "out").write()
    return (folder / "out" / "page.md").read_text()


@pytest.fixture
def render(monkeypatch):
    """Turn Markdown into HTML, with the extensions that mkdocs.yml names."""
    if not all(importlib.util.find_spec(name) for name in ("math_core", "zensical")):
        pytest.skip("needs the docs extra")
    import markdown
    import yaml

    monkeypatch.syspath_prepend(ROOT)
    settings = {}
    for extension in yaml.safe_load((ROOT / "mkdocs.yml").read_text())["markdown_extensions"]:
        settings |= extension if isinstance(extension, dict) else {extension: {}}
    return lambda text: markdown.markdown(text, extensions=list(settings), extension_configs=settings)


@EVERY_PAGE
def test_a_linked_name_is_defined_in_the_linked_file(page):
    missing = []
    for link in named_links(page.read_text()):
        if link["name"] not in BUILD["definitions"](page.parent / link["path"]):
            missing.append(f"{link['name']} in {link['path']}")
    assert missing == []


@pytest.mark.parametrize(("name", "line"), [("LIMIT", 2), ("Store", 5), ("Store.fill", 6), ("drain", 10)])
def test_a_linked_name_leads_to_the_line_of_its_definition(name, line, tmp_path):
    assert copied(tmp_path, f"[`{name}`](../store.py)") == f"[`{name}`](source/store.py.md#line-0-{line})"


@pytest.mark.parametrize("text", ["`store.py`", "`lib/store.py`", "the store"])
def test_any_other_link_leads_to_the_top_of_the_file(text, tmp_path):
    assert copied(tmp_path, f"[{text}](../store.py)") == f"[{text}](source/store.py.md)"


@pytest.mark.parametrize("name", ["absent", "fill", "hidden"])
def test_a_name_that_the_file_does_not_define_stops_the_build(name, tmp_path):
    with pytest.raises(SystemExit, match=rf"page.md links to {name}, which ../store.py does not define"):
        copied(tmp_path, f"[`{name}`](../store.py)")


def test_a_listing_has_the_anchor_that_a_link_asks_for(render, tmp_path):
    anchor = re.search(r"#([\w-]+)", copied(tmp_path, "[`drain`](../store.py)"))[1]
    listing = render((tmp_path / "out" / "source" / "store.py.md").read_text())
    assert "drain" in re.search(rf'<span id="{anchor}">.*', listing)[0]


@pytest.mark.parametrize(
    ("page", "anchor", "policy"),
    [
        ("deadline.md", "earliest-deadline-first", "edf"),
        ("deadline.md", "marginal-cost-prices", "marginal_cost"),
        ("rate.md", "majorization-based-purchasing", "majorization"),
        ("ancillary.md", "marginal-cost-pricing", "marginal_cost"),
    ],
)
def test_a_section_that_the_readme_links_to_has_a_formula_and_then_the_code(page, anchor, policy):
    text = section(page, anchor)
    after_formula = text[text.index("```math") :]
    assert policy in [link["name"] for link in named_links(after_formula)]


@pytest.mark.parametrize("market", MARKETS)
def test_a_market_links_to_its_dynamics_policies_prices_and_tests(market):
    text = section(f"{market}.md", "code-and-tests")
    for folder in (f"flexgym/envs/{market}/", f"baselines/{market}.py", f"flexgym/markets/{market}/", "tests/"):
        assert f"](../{folder}" in text


def test_a_block_becomes_a_displayed_formula(render):
    html = render("```math\nx_t < \\frac{1}{2}\n```")
    assert html.startswith('<div class="formula"><math display="block">')
    assert "<mfrac>" in html
    assert "<mo>&lt;</mo>" in html


@pytest.mark.parametrize("text", ["So {}.", "- So {}.", "| So |\n| --- |\n| {} |"])
def test_markdown_leaves_an_inline_formula_alone(render, text):
    html = render(text.format("$`a_i * b_j * c`$"))
    assert html.count("<math>") == 1
    assert html.count("<msub>") == 2
    assert "$" not in html


@pytest.mark.parametrize("text", ["From $5 to $6.", "`$` and `$`", "```text\n$`x`$\n```"])
def test_other_dollar_signs_stay(render, text):
    html = render(text)
    assert "<math" not in html
    assert html.count("$") == 2


@pytest.mark.parametrize("text", ["$`\\frac{1}`$", "```math\n\\nosuchcommand\n```"])
def test_a_broken_formula_stops_the_build(render, text):
    with pytest.raises(ValueError, match="cannot convert the formula"):
        render(text)


@EVERY_PAGE
def test_no_formula_has_a_bar_accent(page):
    """With the font Latin Modern Math, Chromium draws no bar, and the symbol then looks like another."""
    assert re.findall(r"\\bar\b.{0,10}", page.read_text()) == []


@EVERY_PAGE
def test_every_formula_of_a_page_is_rendered(render, page):
    text = page.read_text()
    blocks = [language for language, _ in FENCE.findall(text)].count("math")
    prose = FENCE.sub("", text)
    html = render(text)
    assert html.count('<math display="block">') == blocks
    assert html.count("<math>") >= len(INLINE.findall(prose))
    assert "$<code>" not in html
