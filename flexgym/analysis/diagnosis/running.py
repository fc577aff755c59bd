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
    """A policy's regret, broken down by the steps that the policy took.

    Attributes:
        kind: The kind of value function by which the steps were graded: `"exact"`, `"hindsight"` or `"bound"`.
        meaning: A few sentences that explain what a step's regret measures under this `kind` of value function, and
            what it does not show.
        regret: The sum of the steps' regrets in an episode, averaged over the episodes. The unit is money.
        regret_interval: The 95% confidence interval of `regret`.
        critic_error: The root mean square difference, over all steps, between the critic's estimate and the value by
            which the step was graded. The error is None if there is no critic.
        notes: Sentences that say how the data was read, how the policy was played, and why the critic's estimates may
            differ from the task's values.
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
        """A DataFrame with a row for each step that was played.

        The columns are `episode`, `step`, `regret` and `value`, the entries of the observation and of the action by
        name, the reference's action as `reference.<name>`, and `critic` if there is a critic. An entry whose name would
        clash with another column gets the prefix `observation.` or `action.`.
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
        """The main findings in a few sentences, with which the report also opens."""
        return " ".join(page.summary(self._found, self._policy))

    def report(self, path: str | Path) -> Path:
        """Write a report of the diagnosis as one self-contained HTML page.

        Args:
            path: The path of the HTML file to write. Missing folders are created.

        Returns:
            The path of the file that was written.
        """
        path = Path(path)
        if path.is_dir():
            raise InputError(f"the report is a page, such as diagnosis.html, and {path} is a folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        page.diagnosis_page(self._found, self._policy, self._task, self._reference, self.notes).write(path)
        return path

    def to_dict(self) -> dict[str, Any]:
        """Convert the diagnosis, without its table of steps, to a dict that can be written as JSON.

        Returns:
            A dict with every attribute, the `summary`, and `regret_by_step`, which is the mean regret at each step of
            an episode.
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
    """Find the steps and the states in which a policy loses money.

    The function plays the same episodes as `evaluate`, and grades each step by the best value function that the task
    has.

    Args:
        policy: The policy to diagnose, in any form that `evaluate` accepts.
        task: The name or id of a task with one agent.
        episodes: The number of episodes to play.
        seed: The random seed that determines the episodes. With the same seed, every policy plays the same episodes.
        critic: A learned value function to check against the task's values. Give a function or a torch module that maps
            a batch of the task's observations to their values in money. If the policy is a Stable-Baselines3 model or a
            run, the default is the policy's own critic.
        shift: A change of conditions under which to play. A season, such as `"winter"`, keeps only the days of that
            season. `"wind"` replaces the supply by wind, `"heavy"` multiplies the demand by 1.5, and `"storm"` uses the
            prices of the Texas storm of February 2021.
        batch_size: The number of episodes that are played at once.
        wrap: A function that takes an env and returns it inside the wrappers with which the policy was trained.
        **options: The task's options. If the policy is a run, the options that define the task default to the values
            with which the run was trained.

    Returns:
        A `Diagnosis`, which holds the regret with its interval and a table of all steps, and can write a report.
    """
    policy = opened(policy, task)
    options = adopted_options([policy], task, options)
    trial = make_trial(task, shifted(task, options, shift) if shift else options, episodes, seed, batch_size)
    return Diagnosis(trial, policy, wrap, critic, None)
