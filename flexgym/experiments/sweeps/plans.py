"""A sweep's config, and the jobs that it stands for."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from flexgym.data.sources import anchored
from flexgym.errors import InputError
from flexgym.registry import find
from flexgym.stored.recipes import ALGORITHMS, Algorithm, Config, Recipe, resolve
from flexgym.support.schema import Schema, parse
from flexgym.support.storage import check_format, plain, read_document

FORMAT = 1
MAX_RUNS = 10_000


class Grid(Schema):
    """The fields of a sweep's file."""

    tasks: list[str] = Field(min_length=1)
    algorithms: list[Algorithm] = Field(["ppo"], min_length=1)
    rewards: list[Literal["regret", "plain"]] = Field(["regret"], min_length=1)
    seeds: list[int] = Field([0, 1, 2], min_length=1)
    steps: int | None = None
    episodes: int = Field(1000, ge=1, le=1_000_000)
    options: dict[str, Any] = Field(default_factory=dict)
    ppo: dict[str, Any] = Field(default_factory=dict)
    sac: dict[str, Any] = Field(default_factory=dict)
    td3: dict[str, Any] = Field(default_factory=dict)
    a2c: dict[str, Any] = Field(default_factory=dict)
    apg: dict[str, Any] = Field(default_factory=dict)
    without: list[str] = Field(default_factory=list)  # patterns of the runs to leave out, such as "*-sac-plain-*"


@dataclass(frozen=True)
class Job:
    """Train one agent and score it. Without a recipe: score the task's baselines."""

    name: str
    task: str
    options: dict[str, Any]
    episodes: int  # with none, it is a trial of `tune`, and never meets the test days
    recipe: Recipe | None
    bar: tuple[float, ...] = ()  # a trial stops once it falls under these scores, which span its steps evenly

    def order(self) -> dict[str, Any]:
        """What a stored score must have been made from, to stand for this job."""
        return plain(
            {
                "task": self.task,
                "options": self.options,
                "episodes": self.episodes,
                "recipe": self.recipe and self.recipe.model_dump(exclude_defaults=True),
            }
        )


def read_jobs(path: Path, edition: int = 0) -> list[Job]:
    """Each task's baselines come first, then the runs, seed by seed."""
    fields = check_format(read_document(path), FORMAT, path)
    grid = parse(Grid, fields, str(path))
    count = len(grid.tasks) * len(grid.algorithms) * len(grid.rewards) * len(grid.seeds)
    if count > MAX_RUNS:
        raise InputError(f"{path}: {count:,} runs are past the limit of {MAX_RUNS:,}")
    options = anchored(grid.options, path.parent)
    tables = {name: getattr(grid, name) for name in ALGORITHMS}
    if "reward" in options:
        raise InputError(f"{path}: list the rewards under `rewards`, not among the options")
    jobs = [Job(f"{find(task).name}-baselines", task, options, grid.episodes, None) for task in grid.tasks]
    for algorithm, reward, seed, task in product(grid.algorithms, grid.rewards, grid.seeds, grid.tasks):
        own = Config(algorithm=algorithm, seed=seed, steps=grid.steps, options={**options, "reward": reward}, **tables)
        recipe = resolve(task, own, edition=edition)
        jobs.append(Job(f"{find(task).name}-{algorithm}-{reward}-{seed}", task, options, grid.episodes, recipe))
    wanted = {job.name: job for job in jobs if not any(fnmatchcase(job.name, pattern) for pattern in grid.without)}
    return list(wanted.values())
