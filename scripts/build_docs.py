"""Write the generated parts of the docs: task references from docstrings, and results from stored scores.

Usage: python scripts/build_docs.py [--check]

A generated part lies between `<!-- generated: NAME -->` and `<!-- end -->`. With --check, nothing is written, and the
exit status is 1 if a page is out of date.
"""

import inspect
import re
import sys
from pathlib import Path

import results_page

from flexgym.core.layout import Layout
from flexgym.core.task import TaskOptions, describe, make_task
from flexgym.data.readers.daily import SupplyOptions
from flexgym.data.readers.series import FileOptions
from flexgym.data.readers.sessions import SessionOptions
from flexgym.data.tariffs import Period
from flexgym.registry import find, load
from flexgym.report.tables import Table
from flexgym.storage import write_text

ROOT = Path(__file__).parents[1]
PART = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
OPTIONS = {
    "task-options": describe(TaskOptions),
    "period-options": describe(Period),
    "file-options": describe(FileOptions),
    "series-options": describe(SupplyOptions, FileOptions),
    "session-options": describe(SessionOptions, FileOptions),
}


def reference(name: str) -> str:
    entry = find(name)
    text = re.sub(r"^## (\w+)\n\n(?!\|)", r"**\1.** ", load(entry.task).__doc__, flags=re.MULTILINE)
    text = text.replace("**Description.** ", "").replace("## Arguments\n\n", "")
    task = make_task(name, {})
    layouts = {"observation": task.observation_layout, "action": task.action_layout, "flow": Layout(task.Flows)}
    entries = [[kind, f"`{label}`", meaning] for kind, one in layouts.items() for label, meaning in one.meanings()]
    table = Table(["In", "Entry, in order, at the default sizes", "Meaning"], entries, words=3).markdown()
    text = text.replace("| Option |", f"{table}\n\n| Option |")
    rows = [
        f"| `{policy}` | {' '.join(str(inspect.getdoc(load(target))).split())} |"
        for policy, target in entry.baselines.items()
        if policy != "random"
    ]
    return "\n".join([f"## {entry.name}", "", text, "", "| Baseline | Rule |", "| --- | --- |", *rows])


def part(name: str) -> str:
    if name in results_page.PARTS:
        return results_page.PARTS[name]()
    return OPTIONS.get(name) or reference(name)


def main() -> int:
    stale = []
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        old = path.read_text(encoding="utf-8")
        new = PART.sub(lambda found: f"{found[1]}{part(found[2])}\n{found[3]}", old)
        if new != old:
            stale.append(path.name)
            if "--check" not in sys.argv:
                write_text(path, new)
    print("Out of date:" if "--check" in sys.argv else "Rewritten:", ", ".join(stale) or "none")
    return int(bool(stale) and "--check" in sys.argv)


if __name__ == "__main__":
    sys.exit(main())
