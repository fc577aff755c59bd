"""One declaration of what each number in an observation, an action or a step's flows means.

A declaration is a NamedTuple whose defaults are entries:

    class Seen(NamedTuple):
        clock: int = entry("The share of the day gone.")
        waiting: int = entry("The demand that is due in so many periods.", "horizon")

Kernels write `out[row, SEEN.clock]`, with `SEEN = positions(Seen)`. Other code reads `layout.split(array).clock`, with
`layout = Layout(Seen, horizon=24)`, which also gives users the names and the docs their table.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

from flexgym.support.arrays import Array

D = TypeVar("D", bound=tuple[Any, ...])


class Entry(NamedTuple):
    """The declaration of one named entry."""

    content: Any
    times: str | int | None


def entry(content: str | type, times: str | int | None = None) -> Any:
    """Declare one entry of an observation or an action, as the default of a NamedTuple's field.

    Args:
        content: A sentence that says what the entry means, or another NamedTuple of entries to nest at this place.
        times: How many times the entry is repeated, given as a number or as the name of a size that is passed to
            `Task.declare`. By default, the entry appears once.

    Returns:
        The object to use as the field's default value.
    """
    return Entry(content, times)


def positions(declaration: type[D]) -> D:
    """Where each entry begins, as constants for kernels. Those behind an entry of unknown size get None."""
    starts: list[int | None] = [0]
    for one in _entries(declaration).values():
        width = _fixed_width(one)
        starts.append(None if starts[-1] is None or width is None else starts[-1] + width)
    make: Any = declaration
    return make(*starts[:-1])


class Layout:
    """A declaration at given sizes."""

    def __init__(self, declaration: Any, **sizes: int) -> None:
        self.parts: list[Part] = []
        self.size = 0
        for name, (content, times) in _entries(declaration).items():
            inner = None if isinstance(content, str) else Layout(content, **sizes)
            count = sizes[times] if isinstance(times, str) else times
            width = inner.size if inner else 1
            stop = self.size + width * (1 if count is None else count)
            self.parts.append(Part(name, self.size, stop, count, inner, "" if inner else content))
            self.size = stop
        self._plain, self._nested = dict(self._cuts(0, False)), dict(self._cuts(0, True))
        self.at = declaration(*(part.start for part in self.parts))

    @property
    def names(self) -> list[str]:
        """One for each number, such as `clock`, `waiting[3]` or `charger[2].laxity`."""
        names: list[str] = []
        for part in self.parts:
            if part.count is None:
                names += part.inner.names if part.inner else [part.name]
            else:
                ends = [f".{name}" for name in part.inner.names] if part.inner else [""]
                names += [f"{part.name}[{index}]{end}" for index in range(part.count) for end in ends]
        return names

    def split(self, values: Array) -> Any:
        """Views of the last axis, by name. A repeated entry keeps an axis, and holds the names within it."""
        views = {name: values[cut] for name, cut in self._plain.items()}
        for name, (cut, count, inner) in self._nested.items():
            views[name] = inner.split(values[cut].reshape(*values.shape[:-1], count, inner.size))
        return SimpleNamespace(**views)

    def _cuts(self, offset: int, nested: bool) -> Iterator[tuple[str, Any]]:
        """How `split` finds each name: of the repeated declarations, or of all else."""
        for name, start, stop, count, inner, _ in self.parts:
            cut = (..., offset + start if count is None else slice(offset + start, offset + stop))
            if inner and count is None:
                yield from inner._cuts(offset + start, nested)
            elif bool(inner) == nested:
                yield name, (cut, count, inner) if nested else cut

    def meanings(self, prefix: str = "") -> Iterator[tuple[str, str]]:
        """Each entry's name, with its range where it repeats, and its meaning."""
        for part in self.parts:
            name = prefix + part.name + ("" if part.count is None else f"[0..{part.count - 1}]" if part.count else "[]")
            if part.inner:
                yield from part.inner.meanings(prefix if part.count is None else f"{name}.")
            else:
                yield name, part.meaning


class Part(NamedTuple):
    """Where an entry lies in a flat array."""

    name: str
    start: int
    stop: int
    count: int | None  # type: ignore[assignment]
    inner: Layout | None
    meaning: str


def _entries(declaration: Any) -> dict[str, Entry]:
    return {name: declaration._field_defaults[name] for name in declaration._fields}


def _fixed_width(one: Entry) -> int | None:
    widths = [1] if isinstance(one.content, str) else [_fixed_width(inner) for inner in _entries(one.content).values()]
    if isinstance(one.times, str) or None in widths:
        return None
    return sum(filter(None, widths)) * (1 if one.times is None else one.times)
