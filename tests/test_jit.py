"""Compiled kernels are kept on disk, and never outlive anything that was baked into them."""

import os
import subprocess
import sys

CONSTANTS = """
from typing import NamedTuple
import numpy as np
from flexgym.jit import inlined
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
from flexgym.jit import kernel
@kernel
def read(two):
    return PLAIN, constants.DOTTED, helper(), TABLE[0], PAIR[1], two.first
print(*read(Two(first=7, second=8)), sum(read.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_again_when_and_only_when_it_must_be(tmp_path):
    def run(constants):
        (tmp_path / "constants.py").write_text(constants)
        settings = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", "import kernels"]
        return subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True, check=True).stdout

    (tmp_path / "kernels.py").write_text(KERNELS)
    assert run(CONSTANTS) == "1 2 3 4 6 7 0\n"
    assert run(CONSTANTS + "UNUSED = 1\n") == "1 2 3 4 6 7 1\n"
    for old, new, expected in [
        ("= 1,", "= 9,", "9 2 3 4 6 7"),
        (" 2,", " 9,", "1 9 3 4 6 7"),
        (" 3,", " 9,", "1 2 9 4 6 7"),
        ("DEEP + 0", "DEEP + 6", "1 2 9 4 6 7"),
        ("[4]", "[9]", "1 2 3 9 6 7"),
        ("6)", "9)", "1 2 3 4 9 7"),
        ("first: int; second: int", "second: int; first: int", "1 2 3 4 6 7"),
    ]:
        assert run(CONSTANTS.replace(old, new)) == f"{expected} 0\n"
    for damaged in (tmp_path / "__pycache__").glob("*.nb?"):
        damaged.write_bytes(damaged.read_bytes()[:40])
    assert run(CONSTANTS) == "1 2 3 4 6 7 0\n"
    for entry in (tmp_path / "__pycache__").glob("*.nbc"):
        raw = bytearray(entry.read_bytes())
        raw[len(raw) // 2] ^= 1
        entry.write_bytes(raw)
    assert [run(CONSTANTS), run(CONSTANTS)] == ["1 2 3 4 6 7 0\n", "1 2 3 4 6 7 1\n"]
