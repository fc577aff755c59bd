import json
import os
import signal

import gymnasium as gym
import pytest
from hypothesis import settings

from flexgym.cli import main
from flexgym.registry import TASKS

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("RAY_worker_niceness", "0")  # or other tests would starve Ray's workers


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()  # one for all workers of a run
    os.environ["FLEXGYM_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")


@pytest.fixture(autouse=True)
def forget_registrations():
    """Keep the tasks and ids that one test registers from reaching the next."""
    before = dict(TASKS), dict(gym.registry)
    yield
    for registry, kept in zip((TASKS, gym.registry), before, strict=True):
        registry.clear()
        registry.update(kept)


@pytest.fixture
def brief_search(monkeypatch):
    """For tests that need some lie, and not the best."""
    from flexgym.scoring.games import responses, search

    monkeypatch.setitem(responses.SEARCH_EPISODES, "exact", 64)
    monkeypatch.setitem(responses.SEARCH_EPISODES, "numerical", 4)
    monkeypatch.setattr(search, "ROUNDS", 3)


@pytest.fixture
def ctrl_c():
    """Press Ctrl-C. It works here and in child processes, even in a shell's background job, which ignores it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    class Command:
        def __call__(self, *arguments):
            status = main([str(argument) for argument in arguments])
            return status, *capsys.readouterr()

        def json(self, *arguments):
            status, out, err = self(*arguments, "--json")
            assert status == 0, err
            return json.loads(out)

        def refused(self, *arguments):
            status, out, err = self(*arguments)
            assert (status, out) == (2, "")
            assert "Traceback" not in err
            assert err.splitlines()[-1].startswith("flexgym: error:")
            return err.splitlines()[-1]

    return Command()
