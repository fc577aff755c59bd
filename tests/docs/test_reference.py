"""The reference pages say what the code does. `test_pages.py` checks that their generated parts are up to date."""

import importlib
import inspect
import re

import pytest
from helpers import ROOT
from matplotlib.image import imread

import flexgym
import flexgym.envs
from flexgym.registry import GAMES, TASKS, find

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


def test_the_check_of_the_api_page_fails_once_a_docstring_has_changed(script, monkeypatch):
    check = ["--check", str(DOCS / "api.md")]
    assert script("build_docs").main(check) == 0, "run python scripts/build_docs.py"
    monkeypatch.setattr(flexgym.solve, "__doc__", flexgym.solve.__doc__.replace("Returns:", "Returns:\n        New."))
    assert script("build_docs").main(check) == 1


def task_page(name):
    return (DOCS / "tasks" / f"{name}.md").read_text()


@pytest.mark.parametrize("name", TASKS | GAMES)
def test_every_task_page_shows_a_small_picture_and_names_its_policy(name):
    picture = DOCS / "images" / "tasks" / f"{name}.png"
    caption = task_page(name).partition(f"](../images/tasks/{name}.png)\n\n")[2].splitlines()[0]
    policy = re.search(r"the baseline `(\w+)`\. \w", caption)[1]
    assert policy in find(name).baselines
    assert picture.stat().st_size < 30_000
    assert imread(picture).std() > 0


def test_no_picture_is_left_without_a_page():
    assert {picture.stem for picture in (DOCS / "images" / "tasks").iterdir()} == set(TASKS | GAMES)


@pytest.mark.parametrize("name", ["DeadlineSupply", "DeadlineMarket-v1"])
def test_the_script_draws_a_task_and_a_game(name, script, monkeypatch, tmp_path):
    monkeypatch.setattr(script("plot_tasks"), "FOLDER", tmp_path)
    monkeypatch.setattr("sys.argv", ["plot_tasks.py", name])
    script("plot_tasks").main()
    assert imread(tmp_path / f"{name}.png").shape == imread(DOCS / "images" / "tasks" / f"{name}.png").shape


@pytest.mark.parametrize("name", TASKS | GAMES)
def test_every_task_page_links_to_its_background_and_to_code_that_exists(name, script):
    page = task_page(name)
    assert re.search(r"\]\(\.\./[\w-]+\.md\)", page.partition("<!--")[0])
    links = re.findall(r"\[`([\w.]+)`\]\(\.\./\.\./(\S+\.py)\)", page)
    assert len(links) == 2 + len(find(name).baselines.keys() - {"random"})  # the env, its dynamics and its baselines
    for defined, path in links:
        assert defined in script("build_site").definitions(ROOT / path)


@pytest.mark.parametrize("name", TASKS | GAMES)
def test_tasks_alone_have_a_section_on_discrete_actions(name):
    assert ("\n## Discrete actions\n" in task_page(name)) == (name in TASKS)


def test_the_stored_rounded_scores_are_those_of_each_tasks_best_baseline(script):
    stored = script("rounded_references").stored()
    policies = {name: script("plot_tasks").policy_of(name) for name in TASKS}
    assert {name: scores.policy for name, scores in stored.items()} == policies
    measured = script("rounded_references").measure("DeadlineSupply")
    assert measured.rounded == pytest.approx(stored["DeadlineSupply"].rounded, abs=1e-3)
