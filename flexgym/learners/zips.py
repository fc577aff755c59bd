"""A run's two zips: checkpoint.zip, from which training resumes, and best.zip, which is for users."""

import copy
import json
import math
import zipfile
from operator import attrgetter
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.save_util import load_from_zip_file

from flexgym.errors import InputError
from flexgym.learners.soap import Soap
from flexgym.stored.opening import DAMAGE
from flexgym.stored.recipes import Recipe
from flexgym.support.storage import atomic

BUFFER = ("observations", "next_observations", "actions", "rewards", "dones")
# For going on with Stable-Baselines3's own learners. A trained agent has little noise, so updates must be small.
FINE_TUNING_RATE = 3e-5
FINE_TUNING_PPO = {"n_steps": 512, "batch_size": 256, "n_epochs": 4, "gae_lambda": 0.95, "target_kl": 0.01}
FINE_TUNING_GAMMA = 0.99
APG_NOISE = 0.1  # apg plays without any, but PPO must explore


def save_best(model: BaseAlgorithm, recipe: Recipe, path: Path) -> None:
    """Save the weights as a stock model, with settings under which `learn` can go on. The model is left as it is."""
    stock: Any = copy.copy(model)
    stock.learning_rate = FINE_TUNING_RATE
    if isinstance(model, PPO):
        vars(stock).update(FINE_TUNING_PPO)
    if not stock.gamma or recipe.paired:  # 0 suits the regret reward alone, and the next env may have the plain one
        stock.gamma = FINE_TUNING_GAMMA

    parameters = model.get_parameters()
    if recipe.algorithm == "apg":
        parameters["policy"]["log_std"] = torch.full_like(parameters["policy"]["log_std"], math.log(APG_NOISE))
    if recipe.optimiser == "soap":
        stock.policy_kwargs = {**model.policy_kwargs, "optimizer_class": torch.optim.Adam, "optimizer_kwargs": {}}
        for name in parameters:
            part = attrgetter(name)(model)
            if isinstance(part, Soap):
                adam = torch.optim.Adam(part.param_groups[0]["params"], FINE_TUNING_RATE, eps=1e-5)
                parameters[name] = adam.state_dict()

    stock.get_parameters = lambda: parameters
    with atomic(path) as scratch, scratch.open("wb") as stream:
        stock.save(stream, exclude=["get_parameters"])


def save_checkpoint(model: BaseAlgorithm, path: Path) -> None:
    with atomic(path) as scratch:
        with scratch.open("wb") as stream:
            model.save(stream)
        buffer = getattr(model, "replay_buffer", None)
        if buffer is not None:
            arrays = {name: values[: buffer.size() + 1] for name, values in _arrays_of(buffer).items()}
            with zipfile.ZipFile(scratch, "a") as archive, archive.open("buffer.npz", "w", force_zip64=True) as file:
                np.savez(file, position=buffer.pos, full=buffer.full, **arrays)


def _arrays_of(buffer: ReplayBuffer) -> dict[str, Any]:
    """A replay buffer's arrays by name. Named observations have one array for each entry."""
    arrays: dict[str, Any] = {}
    for name in BUFFER:
        stored = getattr(buffer, name, None)
        if isinstance(stored, dict):
            arrays |= {f"{name}.{entry}": values for entry, values in stored.items()}
        elif stored is not None:
            arrays[name] = stored
    return arrays


def restore_policy(model: BaseAlgorithm, path: Path) -> None:
    """Load the networks' weights alone. Nothing is unpickled, so no code runs."""
    try:
        with path.open("rb") as file:
            parameters = load_from_zip_file(file, load_data=False, device="cpu")[1]
        model.policy.load_state_dict(cast(dict[str, torch.Tensor], parameters["policy"]))
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or of another network: {str(error).splitlines()[0]}") from None


def restore(model: BaseAlgorithm, path: Path) -> None:
    """Load weights, optimiser state, step count and replay buffer. Nothing is unpickled, so no code runs."""
    try:
        with path.open("rb") as file:
            _, parameters, variables = load_from_zip_file(file, load_data=False, device="cpu")
        model.set_parameters(parameters, device="cpu")
        for name, value in (variables or {}).items():
            getattr(model, name).data = value.data
        with zipfile.ZipFile(path) as archive:
            model.num_timesteps = int(json.loads(archive.read("data"))["num_timesteps"])
            if (buffer := getattr(model, "replay_buffer", None)) is not None:
                with archive.open("buffer.npz") as member, np.load(member) as saved:
                    arrays = _arrays_of(buffer)
                    for name in filter(saved.__contains__, arrays):
                        values = saved[name]
                        arrays[name][: len(values)] = values
                    buffer.pos = int(saved["position"])
                    buffer.full = bool(saved.get("full", len(values) == buffer.buffer_size))
    except DAMAGE as error:
        raise InputError(f"{path} is damaged: {str(error).splitlines()[0]}") from None
