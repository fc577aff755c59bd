"""A copy of a policy in training, which can be scored without changing the policy itself."""

import inspect
import io
import pickle
from typing import IO

import cloudpickle
import gymnasium


def snapshot(policy: object) -> object:
    """Calling a policy may draw on its own generator, or update its statistics. A copy takes those changes instead.

    Models of Stable-Baselines3 change nothing when they predict. A policy that cannot be copied is returned as it is.
    """
    if hasattr(policy, "get_env"):
        return policy
    shared: list[object] = []
    file = io.BytesIO()
    try:
        _Pickler(file, shared).dump(policy)
        unpickler = _Unpickler(io.BytesIO(file.getvalue()))
        unpickler.shared = shared
        return unpickler.load()
    except Exception:  # an object may refuse in any way
        return policy


class _Pickler(cloudpickle.Pickler):
    """Unlike `copy.deepcopy`, a pickle copies what a function's closure holds. Classes, modules and envs are shared."""

    def __init__(self, file: IO[bytes], shared: list[object]) -> None:
        super().__init__(file)
        self.shared = shared

    def persistent_id(self, value: object) -> int | None:
        is_env = isinstance(value, gymnasium.Env | gymnasium.vector.VectorEnv) or hasattr(type(value), "step_wait")
        if not (is_env or inspect.isclass(value) or inspect.ismodule(value) or hasattr(type(value), "make_sb3_vec")):
            return None
        self.shared.append(value)
        return len(self.shared) - 1


class _Unpickler(pickle.Unpickler):
    shared: list[object]

    def persistent_load(self, index: int) -> object:
        return self.shared[index]
