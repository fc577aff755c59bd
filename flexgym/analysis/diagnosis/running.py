"""`flexgym.diagnose`, and what it returns."""

from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flexgym.analysis.diagnosis import page
from flexgym.analysis.diagnosis.critics import critic_of
from flexgym.analysis.diagnosis.findings import Findings
from flexgym.analysis.diagnosis.grading import grading_of
from flexgym.analysis.diagnosis.steps import graded_steps
from flexgym.core.task import entry_names
from flexgym.errors import InputError
from flexgym.scoring.episodes import Wrap
from flexgym.scoring.evaluation import make_trial
from flexgym.scoring.policies import opened
from flexgym.scoring.shifts import shifted
from flexgym.scoring.trained import adopted_options
from flexgym.scoring.trial import TIE, Trial
from flexgym.support.notes import for_users
from flexgym.support.storage import plain

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


class Diagnosis:
    """The regret of each step that a policy took.

    Attributes:
        kind: The value function that graded the steps: `"exact"`, `"hindsight"` or `"bound"`.
        meaning: What a step's regret is under that kind, and what it does not show.
        regret: The mean over the episodes of the sum over their steps, in money.
        regret_interval: Its 95% interval.
        critic_error: The root mean square of the critic less the value, over the steps. None without a critic.
        notes: How the data was read and the policy played, and why a critic may differ from the value.
    """

    def __init__(self, trial: Trial, policy: object, wrap: Wrap | None, critic: object, name: str | None) -> None:
        task = trial.task
        grading = grading_of(task)
        player = trial.player(policy, wrap)
        estimator = critic_of(critic, player)
        steps = graded_steps(trial, player, grading, estimator)
        stake = float(np.abs(steps.rewards).sum(axis=1).mean() + np.abs(steps.values[:, 0]).mean())
        rounding = max(TIE * stake, grading.oracle.error if grading.oracle else 0.0)
        self._found = Findings(task, grading, steps, trial.clusters, rounding)
        self._policy = name or (policy if isinstance(policy, str) else _name_of(player.policy))
        self._task = trial.entry.name
        self._reference = trial.best_baseline
        self.kind = grading.kind
        self.meaning = grading.meaning
        self.regret = self._found.regret
        self.regret_interval = self._found.regret_interval
        self.critic_error = self._found.critic_error
        self.notes = estimator.notes + for_users([*player.notes, *trial.notes])

    @cached_property
    def steps(self) -> "pd.DataFrame":
        """A row for each step: its `episode`, `step`, `regret` and `value`, the observation and the action by name, the
        reference's action as `reference.<name>`, and the `critic` if there is one.

        A name that would come twice gets `observation.` or `action.` before it.
        """
        import pandas as pd

        steps = self._found.steps
        episode, step = np.indices(steps.regrets.shape).reshape(2, -1)
        columns = {"episode": episode, "step": step, "regret": steps.regrets.ravel(), "value": steps.values.ravel()}
        seen = entry_names(self._found.task, "observation")
        done = entry_names(self._found.task, "action")
        taken = {*columns, "critic", *(set(seen) & set(done))}
        headings = (
            [f"observation.{name}" if name in taken else name for name in seen],
            [f"action.{name}" if name in taken else name for name in done],
            [f"reference.{name}" for name in done],
        )
        frames = [pd.DataFrame(columns)]
        for names, table in zip(headings, (steps.observations, steps.actions, steps.reference_actions), strict=True):
            frames.append(pd.DataFrame(table.reshape(len(step), -1), columns=names))
        if steps.critic is not None:
            frames.append(pd.DataFrame({"critic": steps.critic.ravel()}))
        return pd.concat(frames, axis=1)

    @property
    def summary(self) -> str:
        """The sentences with which the report opens."""
        return " ".join(page.summary(self._found, self._policy))

    def report(self, path: str | Path) -> Path:
        """Write one self-contained HTML page.

        Args:
            path: The page's file. Its folder is made if need be.

        Returns:
            That path.
        """
        path = Path(path)
        if path.is_dir():
            raise InputError(f"the report is a page, such as diagnosis.html, and {path} is a folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        page.diagnosis_page(self._found, self._policy, self._task, self._reference, self.notes).write(path)
        return path

    def to_dict(self) -> dict[str, Any]:
        """The diagnosis without its table of steps, ready for JSON.

        Returns:
            The attributes, the `summary`, and the mean regret of each step as `regret_by_step`.
        """
        names = ("kind", "meaning", "regret", "regret_interval", "critic_error", "summary", "notes")
        fields = {name: getattr(self, name) for name in names}
        return plain({"format": FORMAT, **fields, "regret_by_step": self._found.by_step})

    def __repr__(self) -> str:
        return f"{self.summary} {self.meaning}"

    def _repr_html_(self) -> str:
        return f'<p class="tex2jax_ignore mathjax_ignore">{escape(repr(self))}</p>'


def _name_of(policy: object) -> str:
    return str(getattr(policy, "name", None) or getattr(policy, "__name__", None) or type(policy).__name__)


def diagnose(
    policy: object,
    task: str,
    episodes: int = 1000,
    seed: int = 0,
    critic: object = None,
    *,
    shift: str | None = None,
    batch_size: int = 1024,
    wrap: Wrap | None = None,
    **options: Any,
) -> Diagnosis:
    """Find the steps and the states in which a policy loses its money.

    It plays the episodes that `evaluate` would, and grades each step by the best value function that the task has.

    Args:
        policy: Anything that `evaluate` takes.
        task: The name or id of a task with one agent.
        episodes: How many to play.
        seed: Chooses the episodes.
        critic: A function or a torch module, from a batch of the task's observations to their values in money. Default:
            that of a Stable-Baselines3 model or of a run.
        shift: As in `evaluate`.
        batch_size: How many episodes are played at once.
        wrap: A function that puts an env into the wrappers that the policy was trained through.
        **options: The task's options. By default they are a run's own.

    Returns:
        The regret with its interval, a table of all steps, and a report.
    """
    policy = opened(policy, task)
    options = adopted_options([policy], task, options)
    trial = make_trial(task, shifted(task, options, shift) if shift else options, episodes, seed, batch_size)
    return Diagnosis(trial, policy, wrap, critic, None)
