"""The reference pages say what the code does. `test_pages.py` checks that their generated parts are up to date."""

import importlib
import inspect
import re

import pytest
from helpers import ROOT

import flexgym
import flexgym.envs

DOCS = ROOT / "docs"
PUBLIC = {f"{module.__name__}.{name}": (module, name) for module in (flexgym, flexgym.envs) for name in module.__all__}


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module


def api_entries():
    """The text under each heading of the API page, by the name in the heading."""
    _, *pieces = re.split(r"^#{3,4} (?:Class )?`(\S+)`$", (DOCS / "api.md").read_text(), flags=re.MULTILINE)
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_api_page_explains_every_public_name_and_its_arguments(name):
    entries = api_entries()
    assert name in entries, "add the name to SECTIONS in scripts/api_page.py"
    thing = getattr(*PUBLIC[name])
    if inspect.isfunction(thing):
        explained = re.findall(r"^\| `\**(\w+)` \| \S", entries[name], re.MULTILINE)
        assert explained == list(inspect.signature(thing).parameters)
        assert f"```py\n{name}(" in entries[name]
        assert "**Returns:** " in entries[name]


def test_the_api_page_is_plain_markdown_and_its_index_leads_to_its_entries():
    page = (DOCS / "api.md").read_text()
    assert not re.search(r"^:::", page, re.MULTILINE)
    links = dict(re.findall(r"^\| \[`(\S+)`\]\(#(\S+)\)", page, re.MULTILINE))
    assert links == {name: name.replace(".", "").lower() for name in PUBLIC}


def test_a_docstring_is_read_with_its_lists_stars_and_continued_lines(script):
    parsed = script("docstrings").Docstring.parse(
        """Give V* and `a * b`.

        - One item,
          continued.
        - Another.

        Args:
            task: A name, with a
                note: continued.
            **options: Others.

        Returns:
            A number
            for each row.
        """
    )
    assert parsed.paragraphs == [r"Give V\* and `a * b`.", "- One item, continued.\n- Another."]
    assert parsed.arguments == {"task": "A name, with a note: continued.", "**options": "Others."}
    assert parsed.returns == "A number for each row."


def test_a_signature_keeps_its_markers_and_drops_the_modules_of_its_types():
    entries = api_entries()
    assert "register_variant(env_id: str, task: str, /, **options: Any) -> None" in entries["flexgym.register_variant"]
    assert "    seed: int = 0,\n    *,\n    shift: str | None = None,\n" in entries["flexgym.evaluate"]
    assert "Oracle.value(observations: ArrayLike) -> ndarray" in entries["Oracle.value"]
