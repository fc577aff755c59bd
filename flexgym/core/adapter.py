"""What the adapters for Gymnasium, Stable-Baselines3 and PettingZoo have in common."""

from functools import cached_property
from typing import Any

from gymnasium.spaces import Space

from flexgym.core.batch import Batch
from flexgym.core.boundary import Boundary
from flexgym.core.origin import Origin
from flexgym.core.task import entry_names
from flexgym.registry import find


class Adapter:
    """An env of any kind. It plays through a boundary, and tells of its task."""

    task: Any
    task_id: str
    _boundary: Boundary

    @property
    def _batch(self) -> Batch:
        """For infos, pictures and problems. Steps go through the boundary."""
        return self._boundary.batch

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An env that release 0.2 pickled holds its batch, or a game's markets, and no boundary."""
        for name in {"_batch", "_markets"} & state.keys():
            held = state.pop(name)
            state["_boundary"] = held if isinstance(held, Boundary) else Boundary(held)
        vars(self).update(state)

    @cached_property
    def origin(self) -> Origin:
        return Origin.of(find(self.task_id).id, self.task.options)

    def _spaces(self, chosen_days: set[str]) -> tuple[Space[Any], Space[Any]]:
        spaces = self._boundary.translator.spaces()
        for space in spaces:
            self.origin.mark(space, chosen_days, self.task.wrappers)
        return spaces

    @property
    def observation_names(self) -> list[str]:
        """The name of each entry of an observation."""
        return entry_names(self.task, "observation")

    @property
    def action_names(self) -> list[str]:
        """The name of each entry of an action."""
        return entry_names(self.task, "action")
