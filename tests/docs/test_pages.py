import re
import runpy
import subprocess
import sys

import pytest
from helpers import PAGES, ROOT
from pages import has_blocks_of

import flexgym

DOCS = ROOT / "docs"


def test_the_generated_parts_are_up_to_date():
    done = subprocess.run(
        [sys.executable, ROOT / "scripts" / "build_docs.py", "--check"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", flexgym.registry.TASKS | flexgym.registry.GAMES)
def test_every_task_has_a_page(name):
    assert f"generated: {name} " in (DOCS / "tasks" / f"{name}.md").read_text()


def test_every_page_is_in_the_sites_menu():
    menu = re.findall(r"[\w/-]+\.md$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    pages = [page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")]
    assert [page for page in pages if page not in menu] == []


def test_the_site_takes_in_linked_files_and_refuses_missing_ones(tmp_path):
    copy = runpy.run_path(str(ROOT / "scripts" / "build_site.py"))["Copy"]
    page = tmp_path / "docs" / "page.md"
    page.parent.mkdir()
    page.write_text("[guide](../GUIDE.md#style) [web](https://example.org/a.md)")
    (tmp_path / "GUIDE.md").write_text("[back](docs/page.md) [config](a.toml)")
    (tmp_path / "a.toml").write_text("steps = 3")
    out = tmp_path / "out"
    copy(tmp_path, out).write()
    assert (out / "page.md").read_text() == "[guide](source/GUIDE.md#style) [web](https://example.org/a.md)"
    assert (out / "source" / "GUIDE.md").read_text() == "[back](../page.md) [config](a.toml.md)"
    assert "toml\nsteps = 3\n" in (out / "source" / "a.toml.md").read_text()

    (tmp_path / "a.toml").unlink()
    with pytest.raises(SystemExit, match=r"GUIDE.md links to a.toml"):
        copy(tmp_path, out).write()


@pytest.mark.parametrize(("today", "kept"), [("ab", True), ("xayb", True), ("ba", False), ("a", False), ("aB", False)])
def test_a_released_page_is_kept_only_with_all_its_blocks_in_order(today, kept, tmp_path):
    def page(name, blocks):
        (tmp_path / name).write_text("".join(f"```python\n{code}\n```\n" for code in blocks))
        return tmp_path / name

    assert has_blocks_of(page("today.md", today), page("released.md", "ab")) is kept
