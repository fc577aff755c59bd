"""Compiled kernels are kept on disk, and never outlive anything that was baked into them."""

import os
import subprocess
import sys

import pytest

from flexgym.support.compiled.digest import digest
from flexgym.support.compiled.jit import inlined, kernel

CONSTANTS = """
from typing import NamedTuple
import numpy as np
from flexgym.support.compiled.jit import inlined
PLAIN, DOTTED, DEEP, TABLE, PAIR = 1, 2, 3, np.array([4]), (5, 6)
class Two(NamedTuple):
    first: int; second: int
@inlined
def helper():
    return DEEP + 0
"""
KERNELS = """
import constants
from constants import PAIR, PLAIN, TABLE, Two, helper
from flexgym.support.compiled.jit import kernel
@kernel
def read(two):
    return PLAIN, constants.DOTTED, helper(), TABLE[0], PAIR[1], two.first
print(*read(Two(first=7, second=8)), sum(read.stats.cache_hits.values()))
"""


def run(folder, constants=CONSTANTS, before="", **streams):
    """The kernel's answer, and whether it came from the cache that all folders beside this one share."""
    folder.mkdir(exist_ok=True)
    (folder / "constants.py").write_text(constants)
    (folder / "kernels.py").write_text(KERNELS)
    settings = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(folder.parent / "cache")}
    command = [sys.executable, "-c", f"{before}\nimport kernels"]
    done = subprocess.run(command, cwd=folder, env=settings, stdout=subprocess.PIPE, text=True, check=True, **streams)
    return done.stdout.strip()


def test_a_kernel_is_compiled_again_when_and_only_when_it_must_be(tmp_path):
    clone = tmp_path / "clone"
    assert run(clone) == "1 2 3 4 6 7 0"
    assert run(tmp_path / "other clone", f"# moved down\n{CONSTANTS}UNUSED = 1\n") == "1 2 3 4 6 7 1"
    for old, new, expected in [
        ("= 1,", "= 9,", "9 2 3 4 6 7"),
        (" 2,", " 9,", "1 9 3 4 6 7"),
        (" 3,", " 9,", "1 2 9 4 6 7"),
        ("DEEP + 0", "DEEP + 6", "1 2 9 4 6 7"),
        ("[4]", "[9]", "1 2 3 9 6 7"),
        ("6)", "9)", "1 2 3 4 9 7"),
        ("first: int; second: int", "second: int; first: int", "1 2 3 4 6 7"),
    ]:
        assert run(clone, CONSTANTS.replace(old, new)) == f"{expected} 0"
    entries = list((tmp_path / "cache/kernels").glob("read-*"))
    assert len(entries) == 8
    for entry in entries:
        raw = bytearray(entry.read_bytes())
        raw[len(raw) // 2] ^= 1
        entry.write_bytes(raw)
    assert [run(clone), run(clone)] == ["1 2 3 4 6 7 0", "1 2 3 4 6 7 1"]


def test_a_helper_is_compiled_once_for_all_constants(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    double = inlined(lambda number: 2 * number)
    assert kernel(lambda: double(1) + double(2))() == 6
    assert len(double.signatures) == 1


def test_without_a_private_part_of_numba_its_own_cache_serves(tmp_path):
    renamed = "import numba.core.codegen as module; del module.CPUCodegen"
    assert run(tmp_path / "clone", before=renamed) == "1 2 3 4 6 7 0"
    assert list((tmp_path / "cache").rglob("*.nbc"))
    assert not (tmp_path / "cache/kernels").exists()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_terminal_is_told_of_compiling_once_and_a_file_never(tmp_path):
    screen, terminal = os.openpty()
    run(tmp_path / "clone", stderr=terminal)
    run(tmp_path / "clone", stderr=terminal)
    assert os.read(screen, 1000).count(b"compiling") == 1
    with (tmp_path / "log").open("w") as log:
        run(tmp_path / "clone", CONSTANTS.replace("[4]", "[9]"), stderr=log)
    assert (tmp_path / "log").read_text() == ""
    os.close(screen)
    os.close(terminal)


def digest_of(source):
    """That of a kernel which is defined by the source, and is never compiled."""
    names = {"__name__": "edited"}
    exec(f"import enum, numba, numpy as np\nfrom numba.extending import overload\n{source}", names)
    return digest(names["read"], ())


@pytest.mark.parametrize(
    "source",
    [
        "class Sizes:\n    MOST = 1\ndef read():\n    return Sizes.MOST",
        "class Mode(enum.IntEnum):\n    ON = 1\ndef read():\n    return Mode.ON",
        "@numba.vectorize\ndef helper(x):\n    return x + 1\ndef read():\n    return helper(2)",
        "@numba.njit(fastmath=1 == 2)\ndef helper():\n    return 3\ndef read():\n    return helper()",
        "def helper():\n    pass\noverload(helper)(lambda: lambda: 1)\ndef read():\n    return helper()",
        "def helper(x=1):\n    return x\ndef read():\n    return helper()",
    ],
    ids=["class constant", "enumeration", "vectorised", "flag", "overload", "default"],
)
def test_every_source_of_a_kernel_is_in_its_digest(source):
    assert digest_of(source) == digest_of(source) != digest_of(source.replace("1", "2"))


def test_a_free_threaded_python_has_entries_of_its_own(tmp_path):
    assert [run(tmp_path / "a")[-1], run(tmp_path / "a", before="import sys; sys.abiflags = 't'")[-1]] == ["0", "0"]
