"""Write the generated parts of the docs: references from the code, and results from stored scores.

Usage: python scripts/build_docs.py [--check] [PAGE ...]

A generated part lies between `<!-- generated: NAME -->` and `<!-- end -->`. With --check, nothing is written, and the
exit status is 1 if a page is out of date. Name some pages to work on those alone.
"""

import re
import sys
from pathlib import Path

import api_page
import reference_pages
import results_page

from flexgym.core.task import TaskOptions, describe
from flexgym.data.readers.options import FileOptions, PriceOptions, SeriesOptions, SessionOptions, SupplyOptions
from flexgym.data.tariffs import Period
from flexgym.support.storage import write_text

ROOT = Path(__file__).parents[1]
PART = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
OPTIONS = {
    "task-options": describe(TaskOptions),
    "period-options": describe(Period),
    "file-options": describe(FileOptions),
    "series-options": describe(SupplyOptions, FileOptions),
    "price-options": describe(PriceOptions, SeriesOptions),
    "session-options": describe(SessionOptions, FileOptions),
}


def part(name: str) -> str:
    writers = results_page.PARTS | reference_pages.PARTS | api_page.PARTS
    if name in writers:
        return writers[name]()
    return OPTIONS.get(name) or reference_pages.task_page(name)


def main(arguments: list[str]) -> int:
    check = "--check" in arguments
    named = [Path(argument) for argument in arguments if argument != "--check"]
    stale = []
    for path in named or [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        old = path.read_text(encoding="utf-8")
        new = PART.sub(lambda found: f"{found[1]}{part(found[2])}\n{found[3]}", old)
        if new != old:
            stale.append(path.name)
            if not check:
                write_text(path, new)
    print("Out of date:" if check else "Rewritten:", ", ".join(stale) or "none")
    return int(bool(stale) and check)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
