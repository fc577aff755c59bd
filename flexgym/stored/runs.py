"""The run folder: what a training run stores, and how it is opened again."""

import math
import platform
import textwrap
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from pydantic import Field

from flexgym.baselines.agent import Agent, Observation
from flexgym.errors import InputError
from flexgym.registry import find
from flexgym.stored.recipes import Recipe
from flexgym.support.arrays import Array
from flexgym.support.schema import Schema, parse
from flexgym.support.storage import check_format, claimed, new_folder, read_document, write_json
from flexgym.support.tables import Table
from flexgym.support.version import VERSION

FORMAT = 1
PACKAGES = ("gymnasium", "stable-baselines3", "torch", "numpy", "numba")


class Record(Schema):
    """run.json, written once."""

    recipe: Recipe
    reward_scale: float  # the learner sees rewards divided by this; observations are never normalised
    data_digest: str
    versions: dict[str, str]
    created: str


class Point(Schema):
    """One validation on the learning curve."""

    steps: int
    seconds: float  # of processor time
    mean_return: float
    reference_return: float
    naive_return: float
    score: float | None
    nash_conv: float | None = None  # where that chooses the checkpoint


def merit(point: Point | None) -> tuple[float, int]:
    """A run keeps the first of its checkpoints with the highest. A search finds no gain in many, so the later wins."""
    if point is None:
        return -math.inf, 0
    if point.nash_conv is None:
        return point.mean_return, 0
    return -point.nash_conv, point.steps


class Scoring(Schema):
    """scoring.json: how `flexgym run` was asked to score the run, so that a resumed job scores it alike."""

    episodes: int = 1000
    shifts: list[str] = Field(default_factory=list)


class Progress(Schema):
    """progress.json: the learning curve on validation days."""

    curve: list[Point]
    finished: bool


@dataclass(frozen=True)
class Run:
    """The folder of one training run. Used as a policy, a run acts as its agent that did best on validation days."""

    folder: Path
    record: Record

    @classmethod
    def create(cls, folder: Path | None, recipe: Recipe, reward_scale: float, data_digest: str) -> Self:
        folder = folder or new_folder(f"{find(recipe.task).name}-{recipe.algorithm}")
        created = datetime.now(UTC).isoformat(timespec="seconds")
        record = Record(
            recipe=recipe, reward_scale=reward_scale, data_digest=data_digest, versions=versions(), created=created
        )
        with claimed(folder):
            write_json(folder / "run.json", {"format": FORMAT, **record.model_dump()})
        return cls(folder, record)

    @classmethod
    def open(cls, folder: Path) -> Self:
        path = folder / "run.json"
        if not path.is_file():
            reason = "run.json is missing" if folder.is_dir() else "there is no such folder"
            raise InputError(f"{folder} is not a run folder: {reason}")
        return cls(folder, parse(Record, check_format(read_document(path), FORMAT, path), f"{path} is damaged"))

    @property
    def recipe(self) -> Recipe:
        return self.record.recipe

    @property
    def checkpoint(self) -> Path:
        return self.folder / "checkpoint.zip"

    @property
    def agent_file(self) -> Path:
        return self.folder / "agent.npz"

    def agent(self) -> Agent:
        """Load the run's agent that did best on validation days."""
        return Agent.load(self.agent_file)

    @cached_property
    def _best(self) -> Agent:
        return self.agent()

    @property
    def facts(self) -> dict[str, Any]:
        return self._best.facts

    @property
    def name(self) -> str:
        return self.recipe.learner

    @property
    def training_reward(self) -> str:
        return self._best.training_reward

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """Return the best agent's action for one observation, or its actions for a batch, and None for the state."""
        return self._best.predict(observation)

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r}, {self.recipe.learner} on {self.recipe.task})"

    def _repr_html_(self) -> str:
        return Table(["Run", str(self.folder)], list(self.describe().items()), 2).html()

    def progress(self) -> Progress:
        path = self.folder / "progress.json"
        if not path.exists() and not self.checkpoint.exists():
            return Progress(curve=[], finished=False)
        return parse(Progress, check_format(read_document(path), FORMAT, path), f"{path} is damaged")

    def kept(self) -> Point | None:
        """Return the point of the learning curve that validated the saved agent, or None if there is no such point."""
        steps = self.agent().facts.get("steps") if self.agent_file.exists() else None
        return next((point for point in self.progress().curve if point.steps == steps), None)

    def describe(self) -> dict[str, str]:
        """Describe the run for its report, as a dict that maps labels such as `Task` to short texts."""
        recipe = self.recipe
        last = self.progress().curve[-1]
        settings = {"envs": recipe.n_envs, "rate": recipe.learning_rate, **recipe.arguments}
        return {
            "Task": recipe.task,
            "Options": _listed(recipe.options),
            "Training": f"{recipe.learner}, seed {recipe.seed}, {last.steps:,} steps in {last.seconds:.0f} CPU s",
            "Network": f"{recipe.network}, {' x '.join(map(str, recipe.hidden))}",
            "Settings": _listed(settings),
            "Versions": _listed(self.record.versions),
        }

    def rename_options(self, options: dict[str, Any]) -> None:
        """Record other names for the same data files."""
        record = self.record.model_dump()
        agent = self.agent()
        record["recipe"]["options"] = agent.facts["options"] = options
        write_json(self.folder / "run.json", {"format": FORMAT, **record})
        agent.save(self.agent_file)

    def scoring(self) -> Scoring:
        path = self.folder / "scoring.json"
        if not path.exists():
            return Scoring()
        return parse(Scoring, check_format(read_document(path), FORMAT, path), f"{path} is damaged")

    def save_scoring(self, scoring: Scoring) -> None:
        write_json(self.folder / "scoring.json", {"format": FORMAT, **scoring.model_dump()})

    def save_progress(self, curve: list[Point], finished: bool) -> None:
        progress = Progress(curve=curve, finished=finished)
        write_json(self.folder / "progress.json", {"format": FORMAT, **progress.model_dump(exclude_defaults=True)})


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} {textwrap.shorten(str(value), 300)}" for name, value in values.items())


def versions() -> dict[str, str]:
    ours = {"flexgym": VERSION, "python": platform.python_version()}
    return ours | {package: version(package) for package in PACKAGES}
