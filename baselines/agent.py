"""A trained policy as plain weight arrays. Loading one runs no code and needs no torch."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from flexgym.errors import InputError
from flexgym.support.arrays import Array, Matrix
from flexgym.support.storage import atomic, check_format, to_json

FORMAT = 1
FACTS = {"task", "options", "algorithm", "network", "items", "observation_size", "squash", "reward"}
Observation = Array | Mapping[str, Array]


@dataclass(frozen=True)
class Agent:
    """The mean action of a ReLU network: `mlp`, or `shared`, which treats every item with the same weights.

    Under `independent`, every array has a first axis for a game's agents, who have an `mlp` each. An agent that was
    trained on named observations takes them as well as flat ones. One that was trained on discrete actions gives its
    likeliest choices.
    """

    facts: dict[str, Any]  # FACTS, and whatever else is known of the training
    weights: dict[str, Array]

    @property
    def name(self) -> str:
        return self.facts.get("name", self.facts["algorithm"])

    @property
    def training_reward(self) -> str:
        return self.facts["reward"]

    @property
    def seats(self) -> int:
        """How many independent learners this holds, or 0."""
        return len(self.weights["0.bias"]) if self.facts["network"] == "independent" else 0

    def seat(self, index: int) -> "Agent":
        """The policy of one of the independent learners."""
        return Agent(self.facts | {"network": "mlp"}, {name: own[index] for name, own in self.weights.items()})

    @property
    def discrete(self) -> bool:
        return "choices" in self.facts

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        if self.seats:
            raise InputError("each of these agents has a network of her own. Take one with run.agent().seat(index)")
        if isinstance(observation, Mapping):
            observation = self._flat(observation)
        inputs = np.asarray(observation, dtype=np.float64)  # float64, so that the batch size leaves no trace
        if inputs.ndim not in (1, 2) or not self._takes(inputs.shape[-1]):
            raise InputError(
                f"the agent takes observations of {self.facts['observation_size']} numbers, got shape {inputs.shape}: "
                f"it was trained on {self.facts['task']} with the options {self.facts['options']}"
            )
        outputs = (self._shared if self.facts["network"] == "shared" else self._mlp)(np.atleast_2d(inputs))
        if self.discrete:
            actions = self._likeliest(outputs)
        else:
            actions = (np.tanh(outputs) if self.facts["squash"] else outputs.clip(-1, 1)).astype(np.float32)
        return actions if inputs.ndim == 2 else actions[0], None

    def save(self, path: Path) -> None:
        with atomic(path) as scratch:
            np.savez_compressed(
                scratch, **dict[str, Any](self.weights, facts=to_json({"format": FORMAT, **self.facts}))
            )

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file, np.load(file) as saved:
                weights = dict(saved)
            facts = dict(json.loads(str(weights.pop("facts"))))
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error) as error:
            reason = "is missing" if isinstance(error, FileNotFoundError) else "is damaged: it is not a saved agent"
            raise InputError(f"{path} {reason}") from None
        facts = check_format(facts, FORMAT, path)
        if missing := sorted(FACTS - facts.keys()):
            raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}")
        return cls(facts, weights)

    def _flat(self, observation: Mapping[str, Array]) -> Array:
        """Join named observations. The facts give each entry's name and its number of axes, in their order."""
        entries = self.facts.get("entries")
        if entries is None:
            raise InputError("the agent was trained on flat observations. Score it with evaluate(), or flatten them")
        names = [name for name, _ in entries]
        if set(observation) != set(names):
            raise InputError(f"observations must be a dict with the keys {', '.join(names)}")
        parts = [np.reshape(observation[name], (*np.shape(observation[name])[:-axes], -1)) for name, axes in entries]
        return np.concatenate(parts, axis=-1)

    def _likeliest(self, logits: Matrix) -> Array:
        by_choice = np.hsplit(logits, np.cumsum(self.facts["choices"])[:-1])
        chosen = [one.argmax(axis=1) for one in by_choice]
        return chosen[0] if len(chosen) == 1 else np.stack(chosen, axis=1)

    def _takes(self, size: int) -> bool:
        """A `shared` network takes any number of items, if its task has said that entries keep their meaning."""
        more = size - self.facts["observation_size"]
        if more and self.facts["network"] == "shared" and self.facts.get("size_option"):
            count, features, _ = self.facts["items"]
            return more % features == 0 and count + more // features > 0
        return more == 0

    def _layer(self, name: str, inputs: Array) -> Array:
        return inputs @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]

    def _mlp(self, values: Matrix) -> Matrix:
        last = len(self.weights) // 2 - 1
        for layer in range(last):
            values = _relu(self._layer(str(layer), values))
        return self._layer(str(last), values)

    def _shared(self, inputs: Matrix) -> Matrix:
        """The twin of `flexgym.learners.networks.SharedActor`."""
        count, features, may_idle = self.facts["items"]
        common, items = np.hsplit(inputs, [self.facts["observation_size"] - count * features])
        items = items.reshape(len(inputs), -1, features)
        count = items.shape[1]
        scene = _relu(self._layer("scene", common))
        row, item = np.nonzero((items[..., 0] != 0) | (not may_idle))
        each = _relu(self._layer("item", items[row, item]) + self._layer("scene_to_item", scene)[row])
        mean = np.zeros((len(inputs), each.shape[1]))
        actions = np.zeros((len(inputs), count))
        busy, first = np.unique(row, return_index=True)
        mean[busy] = np.add.reduceat(each, first) / count
        whole = _relu(self._layer("whole", np.hstack([scene, mean])))
        each = _relu(self._layer("second", each) + self._layer("whole_to_item", whole)[row])
        actions[row, item] = self._layer("item_action", each)[:, 0]
        if span := self.facts.get("span"):  # as in `SpannedActor`
            low, high = np.moveaxis((items @ np.transpose(span["weight"]) + span["bias"]).clip(-1, 1), 2, 0)
            return low + (high - low) * (1 + np.tanh(actions / 2)) / 2
        return (
            np.hstack([self._layer("common_action", whole), actions])
            if "common_action.bias" in self.weights
            else actions
        )


def _relu(values: Array) -> Array:
    return np.maximum(values, 0, out=values)
