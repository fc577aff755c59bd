"""In a checkout, `baselines` and `configs` lie beside the package. An installed package has them inside."""

from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

OUTER = ("flexgym.baselines", "flexgym.configs")
_PACKAGE = Path(__file__).parents[1]
PARENT = _PACKAGE if (_PACKAGE / "baselines").is_dir() else _PACKAGE.parent  # of those two folders


class OuterFolders:
    """An import hook that finds these two folders, and nothing else that a checkout holds."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(PARENT)]) if name in OUTER else None
