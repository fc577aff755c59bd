"""One run of the benchmark, as a worker does it."""

import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flexgym.benchmarking import protocol
from flexgym.benchmarking.fingerprint import module_values
from flexgym.benchmarking.parcel import Parcel
from flexgym.benchmarking.records import Outcome, Point
from flexgym.benchmarking.snapshot import snapshot
from flexgym.benchmarking.trial import BenchmarkTrial
from flexgym.errors import InputError
from flexgym.generators import generators_kept, seed_everything
from flexgym.notes import Severity
from flexgym.scoring.players import Player
from flexgym.scoring.policies import opened
from flexgym.scoring.trial import Trial

Learner = Callable[[BenchmarkTrial], object]


@dataclass(frozen=True)
class Job:
    name: str
    task: str
    seed: int
    steps: int
    split: str
    learner: Parcel


def work(job: Job, folder: Path) -> dict[str, Any]:
    """A run leaves no files, and one that was cut off begins again."""
    began = time.process_time()
    learner = job.learner.open()
    run = _Run(job, time.process_time() - began)
    try:
        return run.outcome(learner).model_dump()
    except (Exception, SystemExit) as error:
        raise InputError(_cause(error)) from None


def work_elsewhere(job: Job, data: object) -> tuple[dict[str, Any], dict[str, bytes]]:
    return work(job, Path()), {}


class _Run:
    def __init__(self, job: Job, importing: float) -> None:
        """`importing` is the time that the learner's own libraries took."""
        case = protocol.TASKS[job.task]
        self.job = job
        self.trial = BenchmarkTrial(case, job.seed, job.steps, self._score_watched)
        options = {**case.options, "fold": job.seed, "split": job.split}
        self.scoring = Trial(case.id, options, protocol.EPISODES, job.seed)
        self.curve: list[Point] = []
        self.learning = importing  # the learner's seconds, up to `resumed`
        self.resumed = 0.0

    def outcome(self, learner: Learner) -> Outcome:
        trial = self.trial
        seed_everything(trial.seed)
        self.resumed = time.process_time()
        policy = learner(trial)
        self.learning += time.process_time() - self.resumed
        trial._budget.check()
        if policy is None:
            raise InputError("the learner returned None, and not a policy")
        player = self._player(policy)
        returns = self.scoring.play(player).returns
        if trial._watched is not None:
            self._add_point(returns[: protocol.CURVE_EPISODES])
        return Outcome(
            score=self._score(returns),
            steps=trial.used,
            seconds=self.learning,
            harness_seconds=time.process_time() - self.learning,
            replayed=trial._budget.replayed(),
            curve=self.curve,
            cautions=self._cautions(policy, player),
        )

    def _player(self, policy: object) -> Player:
        return self.scoring.player(opened(policy, self.scoring.entry.id), self.trial.wrap)

    def _score_watched(self) -> None:
        if self.trial._watched is None:
            return
        self.learning += time.process_time() - self.resumed
        seeds = next(self.scoring.seeds())[: protocol.CURVE_EPISODES]
        modules = [sys.modules[name] for name in ("__main__", *self.job.learner.modules)]
        with generators_kept(value for module in modules for value in module_values(module).values()):
            batches = self._player(snapshot(self.trial._watched)).play(self.scoring.begin, seeds)
        self._add_point(np.concatenate([batch.returns for batch in batches]))
        self.resumed = time.process_time()

    def _add_point(self, returns: np.ndarray) -> None:
        self.curve.append(Point(steps=self.trial.used, seconds=self.learning, score=self._score(returns)))

    def _score(self, returns: np.ndarray) -> float:
        """Of the first so many episodes."""
        naive = self.scoring.play("naive").returns[: len(returns)]
        return float((returns - naive).sum() / (self.scoring.reference[: len(returns)] - naive).sum())

    def _cautions(self, policy: object, player: Player) -> list[str]:
        """Signs that the policy did not come from the trial's envs alone."""
        cautions = [str(note) for note in player.notes if getattr(note, "severity", None) is Severity.WARNING]
        if isinstance(policy, str) and not player.training.learned:
            cautions.append("The policy is one of flexgym's baselines, and was not learnt.")
        elif not self.trial.used:
            cautions.append("The learner took no step in the trial's envs.")
        if player.training.reward == "regret":
            cautions.append("The policy was trained on the regret reward, which is guided by the optimum.")
        return cautions


def _cause(error: BaseException) -> str:
    """With the last line that led to it in the user's own code."""
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    package = Path(__file__).parents[1]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        if not path.is_relative_to(package) and not {"site-packages", "dist-packages"} & set(path.parts):
            return f"{cause} ({path.name}, line {frame.lineno})"
    return cause
