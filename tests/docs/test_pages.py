import re
import subprocess
import sys

import pytest
from helpers import PAGES, ROOT

import flexgym

TEXT = "".join(page.read_text() for page in PAGES)


def test_the_generated_parts_are_up_to_date():
    done = subprocess.run(
        [sys.executable, ROOT / "scripts" / "build_docs.py", "--check"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_and_task_is_documented():
    assert [name for name in flexgym.__all__ if f"flexgym.{name}" not in TEXT] == []
    assert [name for name in flexgym.registry.TASKS | flexgym.registry.GAMES if f"generated: {name} " not in TEXT] == []
