"""Take a task that the user has registered along to a worker, which has only flexgym's own ids."""

from collections.abc import Callable
from dataclasses import dataclass

import gymnasium
from gymnasium.envs.registration import load_env_creator

from flexgym.experiments.trials.trial import BenchmarkTrial
from flexgym.registry import BUILT_IN, Entry, register


@dataclass(frozen=True)
class WithOwnTask:
    """A learner, together with the registration of the task that it is to learn."""

    learner: Callable[[BenchmarkTrial], object]
    entry: Entry
    wrapper_classes: list[object]  # they travel so that a worker finds them under their names

    def __call__(self, trial: BenchmarkTrial) -> object:
        return self.learner(trial)

    def register(self) -> None:
        entry = self.entry
        if entry.name not in BUILT_IN:
            register(entry.id.removeprefix("flexgym/"), entry.task, entry.baselines, entry.summary)
        if entry.variant and entry.wrappers:
            entry.variant.kwargs["task"] = entry.id
            gymnasium.registry[entry.key] = entry.variant


def with_task(learner: Callable[[BenchmarkTrial], object], entry: Entry) -> Callable[[BenchmarkTrial], object]:
    if entry.name in BUILT_IN and not entry.wrappers:
        return learner
    return WithOwnTask(learner, entry, [load_env_creator(spec.entry_point) for spec in entry.wrappers])
