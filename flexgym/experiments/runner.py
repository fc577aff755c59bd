"""Spread jobs over processes. A runner yields each job as it ends, with its scores or with why it failed."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.context import ForkServerContext, SpawnContext
from multiprocessing.process import BaseProcess
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol, TypeVar

from flexgym.errors import InputError, SolverError
from flexgym.support.storage import atomic

RETRIES = 2  # after a worker dies
LINGER_SECONDS = 5.0  # for a worker to end after its job
SAVING_SECONDS = 25.0  # for a worker to save its checkpoint after SIGTERM
# A worker gets one thread, and keeps the working directory off its path, where a file such as yaml.py would be run.
WORKER_SETTINGS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PYTHONSAFEPATH"), "1")


class Named(Protocol):
    """All that the runner needs of a job."""

    @property
    def name(self) -> str: ...


Job = TypeVar("Job", bound=Named)
Scores = dict[str, Any]
Files = dict[str, bytes]  # by their paths within a job's folder
Ended = tuple[Job, Scores | str]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def locally(
    jobs: Sequence[Job],
    runs: Path,
    workers: int,
    work: Callable[[Any, Path], Scores],
    libraries: Sequence[str] = (),
) -> Iterator[Ended[Job]]:
    """Each job has a process of its own, so that one which crashes takes no other with it.

    On Linux, where forking is safe, the `libraries` are imported once for all jobs.
    """
    context: SpawnContext | ForkServerContext = multiprocessing.get_context("spawn")
    if libraries and sys.platform == "linux":
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([work.__module__, *libraries])
    environment = {**os.environ, **WORKER_SETTINGS, "PYTHONSAFEPATH": os.environ.get("PYTHONSAFEPATH", "")}
    waiting = [(job, 0) for job in jobs]
    busy: dict[Any, tuple[Job, int, Any]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                job, tries = waiting.pop(0)
                ours, theirs = context.Pipe(duplex=False)
                with _as_a_worker_starts():
                    process = context.Process(target=_child, args=(work, job, runs / job.name, theirs, environment))
                    process.start()
                theirs.close()
                busy[ours] = (job, tries, process)
            for pipe in _ended(busy):
                job, tries, process = busy.pop(pipe)
                outcome = _received(pipe)
                _finish(process, LINGER_SECONDS)
                if outcome is None and tries < RETRIES:
                    waiting.append((job, tries + 1))
                else:
                    yield job, outcome or f"its process died {tries + 1} times, last with status {process.exitcode}"
    finally:
        for _, _, process in busy.values():
            process.terminate()  # a run then saves its checkpoint
        for pipe, (_, _, process) in busy.items():
            _finish(process, SAVING_SECONDS)
            pipe.close()


def _ended(busy: Mapping[Connection, tuple[object, int, BaseProcess]]) -> list[Connection]:
    """A pipe stays open while a dead worker's child lives, so the workers themselves are watched too."""
    ready = wait(list(busy), timeout=1.0)
    return [pipe for pipe, (_, _, process) in busy.items() if pipe in ready or not process.is_alive()]


def _received(pipe: Connection) -> Scores | str | None:
    with pipe:
        try:
            return pipe.recv() if pipe.poll() else None
        except EOFError:
            return None


def _finish(process: BaseProcess, seconds: float) -> None:
    """Give a worker so long to end, and then kill it with all that it started."""
    deadline = time.monotonic() + seconds
    while process.is_alive() and time.monotonic() < deadline:
        time.sleep(0.01)
    if hasattr(os, "killpg") and process.pid:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    if process.is_alive():
        process.kill()
        process.join()


@contextmanager
def _as_a_worker_starts() -> Iterator[None]:
    """A worker is not told of the user's script, which it would otherwise run again from the top."""
    main = sys.modules["__main__"]
    before = {name: os.environ[name] for name in WORKER_SETTINGS if name in os.environ}
    sys.modules["__main__"] = ModuleType("__main__")
    os.environ.update(WORKER_SETTINGS)
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in WORKER_SETTINGS:
            del os.environ[name]
        os.environ.update(before)


def _child(
    work: Callable[[Job, Path], Scores], job: Job, folder: Path, pipe: Connection, environment: dict[str, str]
) -> None:
    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            if hasattr(os, "killpg"):
                os.killpg(0, signal.SIGKILL)
            os._exit(1)

    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)  # so that the processes which the job starts can be ended with it
    threading.Thread(target=leave_with_parent, daemon=True).start()
    os.environ.clear()  # a fork server's is that of its first job
    os.environ.update(environment)
    sys.stdout = sys.stderr  # the parent's may be for JSON alone
    try:
        pipe.send(work(job, folder))
    except KeyboardInterrupt:
        pass
    except Exception as error:
        pipe.send(_reason(error))


def on_ray(
    jobs: Sequence[Job],
    runs: Path,
    address: str,
    work: Callable[[Any, Any], tuple[Scores, Files]],
    data_of: Callable[[Any], object] = lambda job: None,
) -> Iterator[Ended[Job]]:
    """Every node needs flexgym installed. Each job has a fresh worker, and Ray starts it again if that dies."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    if address == "local":  # on every system, this is the switch that keeps a one-machine cluster on loopback
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    try:
        import ray
    except ModuleNotFoundError:
        raise InputError("--ray needs Ray. Install flexgym with its `ray` extra") from None
    empty = tempfile.TemporaryDirectory(prefix="flexgym-")
    try:
        own = {"include_dashboard": False} if address == "local" else {}
        with chdir(empty.name):  # Ray puts the working directory on its workers' path
            ray.init(address, log_to_driver=False, logging_level="ERROR", **own)
    except (ConnectionError, ValueError) as error:
        empty.cleanup()
        raise InputError(f"cannot reach a Ray cluster at {address!r}: {error}") from None
    try:
        remote = ray.remote(num_cpus=1, max_retries=RETRIES, max_calls=1)(work)
        data = ray.put(data_of(jobs[0]))  # all jobs have the same files
        busy = {remote.remote(job, data): job for job in jobs}
        while busy:
            job = busy.pop(done := ray.wait(list(busy))[0][0])
            try:
                scores, files = ray.get(done)
            except ray.exceptions.RayError as error:
                yield job, _reason(getattr(error, "cause", error))
            else:
                _unpack(files, runs / job.name)
                yield job, scores
    finally:
        ray.shutdown()
        empty.cleanup()


def _unpack(files: Files, folder: Path) -> None:
    """The folder appears whole, or not at all."""
    scratch = folder.with_name(f".{folder.name}-{uuid.uuid4().hex[:8]}.partial")
    try:
        for name, content in files.items():
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            with atomic(scratch / name) as file:
                file.write_bytes(content)
        if files and folder.exists():  # an unfinished local run
            folder.rename(folder.with_name(f"{folder.name}.old-{uuid.uuid4().hex[:8]}"))
        if files:
            scratch.rename(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError | SolverError) else f"{type(error).__name__}: {error}"
