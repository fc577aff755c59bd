"""Build the manual as a site, in build/site. A broken link, anchor or formula fails the build.

Usage: python scripts/build_site.py

The pages link to code, configs and examples by their paths, so that they read well in the repository. The site must
stand alone, so each such file becomes a page under `source/` in a copy of docs/, and the site is built from that copy.

A link to a Python file may have the name of a function, class or constant as its text, in backticks. The file must
then define that name, and on the site the link lands on the definition. No page holds a line number that can go stale.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# A link that has no scheme: its text if that is a name in backticks, then its path, then its anchor.
LINK = re.compile(r"(?P<text>\[`(?P<name>[\w.]+)`)?\]\((?!\w+:)(?P<path>[^)#]+)(?P<anchor>#[^)]*)?")
LINE_ANCHOR = "#line-0-{}"  # of a page's first listing, as `line_spans` in mkdocs.yml names its lines
LANGUAGES = {".py": "python", ".toml": "toml", ".sh": "sh", ".cff": "yaml"}


class Copy:
    """The pages of `root`/docs in `folder`, with every file of `root` that they link to."""

    def __init__(self, root: Path, folder: Path) -> None:
        self.root = root
        self.docs = root / "docs"
        self.folder = folder
        self.added: set[Path] = set()

    def write(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        shutil.copytree(self.docs, self.folder)
        for page in sorted(self.docs.rglob("*.md")):
            self._add(page)

    def _add(self, source: Path) -> None:
        if source in self.added:
            return
        self.added.add(source)
        if source.suffix == ".md":
            text = LINK.sub(lambda link: self._relink(source, link), source.read_text(encoding="utf-8"))
        else:
            text = self._listing(source)
        page = self._place(source)
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_text(text, encoding="utf-8")

    def _relink(self, source: Path, link: re.Match[str]) -> str:
        """The link as the copy needs it."""
        path = self._follow(source, link["path"])
        anchor = link["anchor"] or ""
        if names_a_definition(link):
            line = definitions(source.parent / link["path"]).get(link["name"])
            if line is None:
                page = source.relative_to(self.root)
                raise SystemExit(f"{page} links to {link['name']}, which {link['path']} does not define")
            anchor = LINE_ANCHOR.format(line)
        return f"{link['text'] or ''}]({path}{anchor}"

    def _follow(self, source: Path, link: str) -> str:
        """Take in the file that a link leads to, and return the path to its place in the copy."""
        target = (source.parent / link).resolve()
        if not target.exists():
            raise SystemExit(f"{source.relative_to(self.root)} links to {link}, which does not exist")
        if not target.is_relative_to(self.docs):
            self._add(target)
        return Path(os.path.relpath(self._place(target), self._place(source).parent)).as_posix()

    def _place(self, source: Path) -> Path:
        if source.is_relative_to(self.docs):
            return self.folder / source.relative_to(self.docs)
        name = source.relative_to(self.root).as_posix()
        return self.folder / "source" / f"{name.removesuffix('.md')}.md"

    def _listing(self, source: Path) -> str:
        """A page that shows a file, or the files of a folder."""
        parts = [f"# `{source.relative_to(self.root).as_posix()}`"]
        if source.is_dir():
            for file in sorted(source.glob("*.*")):
                parts += [f"## `{file.name}`", _fenced(file)]
        else:
            parts.append(_fenced(source))
        return "\n\n".join(parts) + "\n"


def names_a_definition(link: re.Match[str]) -> bool:
    """Whether a link leads to a Python file, and has a name other than a file's as its text."""
    name = link["name"]
    return name is not None and link["path"].endswith(".py") and not name.endswith(".py")


def definitions(file: Path) -> dict[str, int]:
    """The line of each function, class and constant of a module. A method is listed as `Class.method`."""
    return _defined_in(ast.parse(file.read_text(encoding="utf-8")).body, prefix="")


def _defined_in(body: list[ast.stmt], prefix: str) -> dict[str, int]:
    lines = {}
    for node in body:
        match node:
            case ast.ClassDef(name=name):
                lines[prefix + name] = node.lineno
                lines |= _defined_in(node.body, prefix=f"{prefix}{name}.")
            case ast.FunctionDef(name=name):
                lines[prefix + name] = node.lineno
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                lines[prefix + name] = node.lineno
    return lines


def _fenced(file: Path) -> str:
    return f"````{LANGUAGES.get(file.suffix, 'text')}\n{file.read_text(encoding='utf-8').rstrip()}\n````"


def main() -> int:
    Copy(ROOT, ROOT / "build" / "docs").write()
    return subprocess.run([sys.executable, "-m", "zensical", "build", "--strict", "--clean"], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
