"""Open a policy that is stored, or that a user names."""

import base64
import json
import pickle
import sys
import zipfile
import zlib
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from flexgym.baselines.agent import Agent
from flexgym.errors import InputError
from flexgym.stored.runs import Run
from flexgym.support import importing
from flexgym.support.generators import generators_kept

DAMAGE = (OSError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error, pickle.UnpicklingError)
# The settings that may be functions, and the attributes through which a model calls them.
SCHEDULES = {"learning_rate": "lr_schedule", "clip_range": "clip_range", "clip_range_vf": "clip_range_vf"}
# A zip does not name its algorithm. The first row whose marks are all among its settings, or its policy's module, does.
ALGORITHMS: tuple[tuple[set[str], str], ...] = (
    ({"sb3_contrib.common.recurrent.policies"}, "sb3_contrib:RecurrentPPO"),
    ({"sb3_contrib.common.maskable.policies"}, "sb3_contrib:MaskablePPO"),
    ({"sb3_contrib.crossq.policies"}, "sb3_contrib:CrossQ"),
    ({"top_quantiles_to_drop_per_net"}, "sb3_contrib:TQC"),
    ({"exploration_fraction", "n_quantiles"}, "sb3_contrib:QRDQN"),
    ({"cg_max_steps"}, "sb3_contrib:TRPO"),
    ({"n_delta"}, "sb3_contrib:ARS"),
    ({"exploration_fraction"}, "stable_baselines3:DQN"),
    ({"clip_range"}, "stable_baselines3:PPO"),
    ({"policy_delay"}, "stable_baselines3:TD3"),
    ({"target_entropy"}, "stable_baselines3:SAC"),
    (set(), "stable_baselines3:A2C"),
)


def load(path: str | Path, vecnormalize: str | Path | None = None) -> Any:
    """Load a trained policy from a run folder, an agent's `.npz` file, or a Stable-Baselines3 or sb3-contrib zip.

    A zip file and a `vecnormalize` file contain pickles, so loading either one runs whatever code it holds. Loading a
    run folder or an `.npz` file runs no stored code.

    Args:
        path: The path of the run folder, the `.npz` file or the zip file.
        vecnormalize: The file of `VecNormalize` statistics with which the model in a zip file was trained.

    Returns:
        A policy with a `predict` method. A folder gives a `Run`, an `.npz` file gives an agent, and a zip file gives
        the model as its own class would load it.
    """
    path = Path(path).expanduser()
    if not path.exists() and path.with_name(f"{path.name}.zip").is_file():  # as `model.save` names it
        path = path.with_name(f"{path.name}.zip")
    if not path.exists():
        raise InputError(f"there is no file or run folder at {path}")
    if path.is_dir() or path.suffix == ".npz":
        if vecnormalize is not None:
            raise InputError(f"vecnormalize is for a zip: {path} was trained without a normaliser")
        if not path.is_dir():
            return Agent.load(path)
        run = Run.open(path)
        run.agent()  # so that damage shows now
        return run
    model = _load_zip(path)
    model.name = path.name
    if vecnormalize is not None:
        model.vecnormalize = _load_statistics(Path(vecnormalize).expanduser())
    if path.name in ("best.zip", "checkpoint.zip") and (path.parent / "agent.npz").is_file():
        model.facts = Agent.load(path.parent / "agent.npz").facts
        if path.name == "best.zip" and (path.parent / "run.json").is_file():
            model.run_folder = path.parent
    return model


def open_policy(text: str | Path, vecnormalize: Path | None = None) -> Any:
    """A path is loaded and a `module:name` imported. Any other text may be a baseline's name."""
    path = Path(text)
    if isinstance(text, Path) or path.exists() or path.suffix in (".zip", ".npz") or len(path.parts) > 1:
        return load(path, vecnormalize)
    return importing.load(text) if ":" in text else text


def _load_zip(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
            foreign = not _saved_by_this_python(archive)
        marks = {*data, data["policy_class"].get("__module__")}
        name = next(name for wanted, name in ALGORITHMS if wanted <= marks)
        if name.startswith("sb3_contrib") and not find_spec("sb3_contrib"):
            raise InputError(f"{path} was saved by {name.partition(':')[2]}: pip install sb3-contrib")
        # Playing needs no schedule, and one that is a lambda would crash on another version of Python.
        lost = [key for key in ("lr_schedule", *SCHEDULES) if foreign and _is_bytecode(data.get(key))]
        kind = importing.load(name)
        with path.open("rb") as file, generators_kept():  # loading would seed them with the model's seed
            model = kind.load(file, device="cpu", custom_objects=dict.fromkeys(lost, 1.0))
    except InputError:
        raise
    except (*DAMAGE, AttributeError, TypeError, ImportError) as error:
        raise InputError(f"{path} is not a model that Stable-Baselines3 can load: {error}") from None
    for key in SCHEDULES.keys() & lost:
        for attribute in (key, SCHEDULES[key]):
            setattr(model, attribute, _LostSchedule(path, key))
    return model


@dataclass
class _LostSchedule:
    """Stops `learn`, which would else go on with a made-up value."""

    path: Path
    key: str

    def __call__(self, progress: float) -> float:
        raise InputError(
            f"{self.path} holds its {self.key} as a function of another Python version, so it can play but not learn. "
            f"Load it by its own class, with custom_objects={{{self.key!r}: ...}}"
        )


def _saved_by_this_python(archive: zipfile.ZipFile) -> bool:
    if "system_info.txt" not in archive.namelist():
        return False
    return f"Python: {sys.version_info.major}.{sys.version_info.minor}.".encode() in archive.read("system_info.txt")


def _is_bytecode(stored: object) -> bool:
    return isinstance(stored, dict) and b"_make_function" in base64.b64decode(stored.get(":serialized:", ""))


def _load_statistics(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            statistics = pickle.load(file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # a pickle can fail in any way
        raise InputError(f"{path} is not a file from VecNormalize.save: {error}") from None
    if not hasattr(type(statistics), "normalize_obs"):
        raise InputError(f"{path} is not a file from VecNormalize.save, but holds a {type(statistics).__name__}")
    return statistics
