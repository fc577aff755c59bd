"""One run of a learner, as a worker does it."""

import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flexgym.errors import InputError
from flexgym.experiments.trials.fingerprint import module_values
from flexgym.experiments.trials.own_task import WithOwnTask
from flexgym.experiments.trials.parcel import Parcel
from flexgym.experiments.trials.protocol import Protocol
from flexgym.experiments.trials.records import Figures, Outcome, Point
from flexgym.experiments.trials.snapshot import snapshot
from flexgym.experiments.trials.trial import BenchmarkTrial
from flexgym.scoring.players import Player
from flexgym.scoring.policies import opened
from flexgym.scoring.trial import Trial
from flexgym.support.generators import generators_kept, seed_everything
from flexgym.support.notes import Severity

Learner = Callable[[BenchmarkTrial], object]


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run."""

    name: str
    protocol: Protocol
    task: str
    seed: int
    split: str
    learner: Parcel


def work(job: Job, folder: Path) -> dict[str, Any]:
    """A run leaves no files, and one that was cut off begins again."""
    began = time.process_time()
    learner = job.learner.open()
    if isinstance(learner, WithOwnTask):
        learner.register()
    run = _Run(job, time.process_time() - began)
    try:
        return run.outcome(learner).model_dump()
    except (Exception, SystemExit) as error:
        raise InputError(_cause(error)) from None


def work_elsewhere(job: Job, data: object) -> tuple[dict[str, Any], dict[str, bytes]]:
    return work(job, Path()), {}


class _Run:
    """Trains the learner, scores its policy along the way and at the end, and keeps the time of each apart."""

    def __init__(self, job: Job, importing: float) -> None:
        """`importing` is the time that the learner's own libraries took."""
        protocol = job.protocol
        self.job = job
        self.trial = BenchmarkTrial(protocol, job.task, job.seed, self._score_watched)
        options = {**protocol.options(job.task, job.seed), "split": job.split}
        self.scoring = Trial(protocol.cases[job.task].id, options, protocol.episodes, protocol.scoring_seed(job.seed))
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
        played = self.scoring.play(player)
        returns = played.returns
        if trial._watched is not None:
            self._add_point(returns[: self.job.protocol.curve_episodes])
        return Outcome(
            score=self._score(returns),
            steps=trial.used,
            seconds=self.learning,
            harness_seconds=time.process_time() - self.learning,
            replayed=trial._budget.replayed(),
            curve=self.curve,
            cautions=self._cautions(policy, player),
            form=str(trial._form),
            figures=Figures.of(self.scoring.judge(played, player, None)) if self.job.protocol.in_money else None,
        )

    def _player(self, policy: object) -> Player:
        return self.scoring.player(opened(policy, self.scoring.entry.id), self.trial.wrap, self.trial._form)

    def _score_watched(self) -> None:
        if self.trial._watched is None:
            return
        self.learning += time.process_time() - self.resumed
        seeds = next(self.scoring.seeds())[: self.job.protocol.curve_episodes]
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
        room = (self.scoring.reference[: len(returns)] - naive).sum()
        return float((returns - naive).sum() / room) if room else 0.0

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
    package = Path(__file__).parents[2]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        if not path.is_relative_to(package) and not {"site-packages", "dist-packages"} & set(path.parts):
            return f"{cause} ({path.name}, line {frame.lineno})"
    return cause
