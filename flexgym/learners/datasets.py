"""Datasets for offline RL, in Minari's format, that record how good their policy is."""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from scipy.special import ndtri

from flexgym.core.batch import Batch
from flexgym.core.draws import uniforms
from flexgym.core.making import refuse_forms, refuse_wrappers
from flexgym.data.sources import anchored
from flexgym.errors import InputError
from flexgym.registry import GAMES, find
from flexgym.scoring.episodes import Wrap
from flexgym.scoring.trial import Outcome, Trial
from flexgym.support.arrays import Integers, Mask, Singles, Vector
from flexgym.support.storage import plain
from flexgym.support.version import VERSION

FORMAT = 1
MAX_EPISODES = 100_000


class Noisy(Batch):
    """Adds normal noise to each action, beneath any wrapper. The noise depends on the episode and the step alone."""

    noise = 0.0

    def advance(self, actions: Singles, rows: Integers) -> tuple[Vector, Mask]:
        if self.noise:
            draws = uniforms(self.key ^ (self.clock.astype(np.uint64) + np.uint64(1)), self.task.action_size)
            actions = (actions + self.noise * ndtri(draws.clip(min=1e-300))).clip(-1, 1).astype(np.float32)
        return super().advance(actions, rows)


def write_dataset(
    policy: Any,
    name: str,
    task: str,
    options: dict[str, Any],
    *,
    episodes: int,
    seed: int,
    noise: float,
    wrap: Wrap | None,
    dataset_id: str | None,
    root: Path | None,
) -> dict[str, Any]:
    """Play training days, unless the options name another split. Returns what the dataset records of itself."""
    try:
        import minari
        from minari.dataset.minari_dataset import parse_dataset_id
    except ImportError:
        raise InputError("datasets need Minari. Install flexgym with its `minari` extra") from None
    refuse_wrappers(task, "a dataset")
    refuse_forms(find(task).options | options, "a dataset")
    entry = find(task)
    if entry.name in GAMES:
        raise InputError(f"Minari holds episodes of one agent, and {entry.name} is a game")
    if not 0 <= noise <= 10 or episodes > MAX_EPISODES:
        raise InputError(f"a dataset takes noise from 0 to 10 and up to {MAX_EPISODES:,} episodes")
    if options.get("reward", "plain") != "plain":
        raise InputError("a dataset holds the plain reward, so that its returns are the ones that are scored")
    options = plain(anchored({"split": "train", **options, "step_info": True}, Path()))
    label = "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in name)
    dataset_id = dataset_id or f"flexgym/{entry.name}/{label}{f'-noise{noise:g}'.replace('.', '_') * (noise > 0)}-v0"
    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(f"--id must have the form namespace/name-v0, got {dataset_id!r}") from None
    trial = Trial(task, options, episodes, seed)
    player = trial.player(policy, wrap)
    module, _, _ = task.rpartition(":")
    env = gymnasium.make(entry.id, **options, task=f"{module}:{entry.id}" if module else entry.id)

    def begin(first: int, size: int) -> Batch:
        batch = Noisy.begun(trial.task, first, size, record=True)
        batch.noise = noise
        return batch

    with _new_dataset(root, dataset_id) as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`.*` is set to None")  # an author and a link are the user's to add
        ends = {"ref_min_score": trial.play("naive").returns.mean(), "ref_max_score": trial.reference.mean()}
        text = f"{name} on {entry.id}, with action noise {noise:g}. A normalised score is a flexgym score."
        dataset = minari.create_dataset_from_buffers(
            dataset_id,
            [],
            env,
            env,
            algorithm_name=name,
            description=text,
            num_episodes_average_score=episodes,
            **plain(ends),
        )
        outcomes = []
        for seeds in trial.seeds():
            batches = player.play(begin, seeds)
            parts = [part for batch in batches for part in _episodes(batch)]
            dataset.update_dataset_from_buffer(
                [minari.data_collector.EpisodeBuffer(seed=one, **part) for one, part in zip(seeds, parts, strict=True)]
            )
            outcomes += [(batch.returns, batch.totals) for batch in batches]
        result = trial.judge(Outcome(*map(np.concatenate, zip(*outcomes, strict=True))), player, name)
        facts = {"format": FORMAT, "version": VERSION, "noise": noise, "result": result.to_dict()}
        dataset.storage.update_metadata({"flexgym": facts, "score": result.score})
    return {"id": dataset_id, "folder": folder, "steps": episodes * trial.task.steps, "noise": noise, "result": result}


def _episodes(batch: Batch) -> Iterator[dict[str, Any]]:
    assert batch.record is not None
    observations, actions, rewards, flows = batch.record
    last = batch.observe()
    task = batch.task
    for row in range(batch.size):
        yield {
            "observations": np.vstack([observations[row], last[row]]),
            "actions": actions[row],
            "rewards": rewards[row].tolist(),
            "terminations": [False] * (task.steps - 1) + [True],
            "truncations": [False] * task.steps,
            "infos": dict(zip(task.flows, np.pad(flows[row], ((1, 0), (0, 0))).T, strict=True)),
        }


@contextmanager
def _new_dataset(root: Path | None, dataset_id: str) -> Iterator[Path]:
    """Point Minari at the root. A dataset that is there is never overwritten, and one that fails is not left behind."""
    from minari.storage import get_dataset_path

    before = os.environ.get("MINARI_DATASETS_PATH")
    if root is not None:
        os.environ["MINARI_DATASETS_PATH"] = str(root.resolve())
    try:
        folder = Path(get_dataset_path(dataset_id))
        if folder.exists():
            raise InputError(f"{folder} is already in use and is never overwritten: choose another --id")
        try:
            yield folder
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    finally:
        os.environ.pop("MINARI_DATASETS_PATH", None)
        os.environ.update({} if before is None else {"MINARI_DATASETS_PATH": before})
