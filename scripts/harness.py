"""What the benchmark scripts share: timing, memory, fresh processes and the printed table."""

import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from flexgym.support.tables import Table

Answer = TypeVar("Answer")
Clock = Callable[[], float]


def seconds(work: Callable[[], object], rounds: int = 1, clock: Clock = time.process_time) -> float:
    """The median time of so many calls. By default it is processor time, which other programs hardly disturb."""
    laps = []
    for _ in range(rounds):
        began = clock()
        work()
        laps.append(clock() - began)
    return statistics.median(laps)


def wall_seconds(work: Callable[[], object], rounds: int = 1) -> float:
    return seconds(work, rounds, time.perf_counter)


def calls_a_second(work: Callable[[], object], duration: float) -> float:
    """Call `work` again and again for about so much processor time."""
    calls = 0
    began = time.process_time()
    while time.process_time() - began < duration:
        work()
        calls += 1
    return calls / (time.process_time() - began)


def allocated_megabytes(work: Callable[[], object]) -> float:
    """The peak of what Python and numpy allocate during the call."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def process_megabytes() -> float:
    """The peak memory of this whole process so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def in_a_fresh_process(work: Callable[..., Answer], *arguments: object) -> Answer:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


@contextmanager
def empty_caches(*variables: str) -> Iterator[None]:
    """Point the cache of references, and any others that are named by their variables, at an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(dict.fromkeys(("FLEXGYM_CACHE", *variables), folder))
        yield


def show(columns: list[str], rows: Sequence[list[str]], words: int = 1) -> None:
    """Print a table as Markdown. The first so many columns hold words."""
    print(Table(columns, list(rows), words=words).markdown(), end="\n\n", flush=True)
