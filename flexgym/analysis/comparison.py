"""Several agents and all baselines on the same episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flexgym.core.chart import COLOURS
from flexgym.errors import InputError
from flexgym.report import scores
from flexgym.report.chains import chain_sections
from flexgym.report.evaluation import episode_section, regret_spread
from flexgym.report.page import Page, Plot, Section, credits_of, plot
from flexgym.scoring.episodes import Wrap
from flexgym.scoring.evaluation import make_trial
from flexgym.scoring.intervals import Interval, ratio_interval, verdict
from flexgym.scoring.policies import by_name
from flexgym.scoring.result import FORMAT, Result, as_html, method, money, notes_of, score_table
from flexgym.scoring.shifts import shifted
from flexgym.scoring.trained import adopted_options
from flexgym.scoring.trial import Trial
from flexgym.support.storage import plain
from flexgym.support.tables import Table, between, estimate, figure, priced

if TYPE_CHECKING:
    import pandas as pd

PICTURED = 7
FLOOR = -1.0


class Difference(NamedTuple):
    """The lead of one policy over another, episode by episode."""

    policy: str
    other: str
    score: float | None
    score_interval: Interval | None
    mean: float  # in money
    interval: Interval
    bill: float | None  # where the task has a penalty of its own: the two parts of that
    penalty: float | None

    @property
    def verdict(self) -> str:
        return verdict(self.interval)


@dataclass(frozen=True, repr=False)
class Comparison:
    """The results of several policies and of all baselines on the same episodes.

    `comparison[name]` is the `Result` of the policy or baseline with that name.

    Attributes:
        results: The `Result` of each policy that was passed to `compare`, by name.
        baselines: The `Result` of each baseline, by name, with the best baseline first.
    """

    trial: Trial
    policies: dict[str, Any]
    results: dict[str, Result]
    baselines: dict[str, Result]

    @classmethod
    def of(cls, trial: Trial, policies: dict[str, Any]) -> "Comparison":
        results = {name: trial.score(policy, name) for name, policy in policies.items()}
        return cls(trial, policies, results, {result.policy: result for result in trial.score_baselines()})

    def __getitem__(self, name: str) -> Result:
        return (self.baselines | self.results)[name]

    @property
    def rows(self) -> list[Result]:
        """The results of the policies that were passed to `compare`, followed by those of the remaining baselines."""
        return [*self.results.values(), *(one for name, one in self.baselines.items() if name not in self.results)]

    @property
    def differences(self) -> list[Difference]:
        """A list of the paired differences in score and in return, with their 95% intervals.

        Each policy that was passed to `compare` is compared with each of the others, and with the best remaining
        baseline that is not the reference.
        """
        pairs = list(combinations(self.results.values(), 2))
        rivals = [one for one in self.rows[len(self.results) :] if one.policy != self.trial.task.reference]
        if rivals:
            pairs += [(one, rivals[0]) for one in self.results.values()]
        return [self._difference(one, other) for one, other in pairs]

    def _difference(self, one: Result, other: Result) -> Difference:
        lead = other.regrets - one.regrets
        score = None
        score_interval = None
        if one.score is not None:
            room = self.trial.reference - self.trial.play("naive").returns
            score = lead.sum() / room.sum()
            score_interval = ratio_interval(lead, room, self.trial.clusters)
        saving = self.trial.saving(lead, one.penalties, other.penalties)
        return Difference(
            policy=one.policy,
            other=other.policy,
            score=score,
            score_interval=score_interval,
            mean=saving["mean"],
            interval=saving["interval"],
            bill=saving.get("bill"),
            penalty=saving.get("penalty"),
        )

    def to_frame(self) -> "pd.DataFrame":
        """Convert the results to a table.

        Returns:
            A DataFrame with a row for each policy and baseline. The columns hold the score and the regret with the ends
            of their intervals, the mean return, and the task's metrics.
        """
        import pandas as pd

        rows = []
        for one in self.rows:
            score_low, score_high = one.score_interval or (None, None)
            regret_low, regret_high = one.regret_interval
            score = {"score": one.score, "score_low": score_low, "score_high": score_high}
            regret = {"regret": one.regret, "regret_low": regret_low, "regret_high": regret_high}
            if one.nash_conv is not None:
                score["nash_conv"] = one.nash_conv
            rows.append({**score, **regret, "mean_return": one.mean_return, **one.metrics})
        return pd.DataFrame(rows, pd.Index([one.policy for one in self.rows], name="policy"))

    def to_dict(self) -> dict[str, Any]:
        """Convert the comparison to a dict that can be written as JSON.

        Returns:
            A dict with the `task`, the results of the `policies` and of the `baselines` by name, and the `differences`.
        """
        return plain(
            {
                "format": FORMAT,
                "task": self.trial.entry.id,
                "policies": {name: one.to_dict() for name, one in self.results.items()},
                "differences": [one._asdict() for one in self.differences],
                "baselines": {name: one.to_dict() for name, one in self.baselines.items()},
            }
        )

    def report(self, path: str | Path) -> Path:
        """Write a report of the comparison as one self-contained HTML page.

        Args:
            path: The path of the HTML file to write. Missing folders are created.

        Returns:
            The path of the file that was written.
        """
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        self.page().write(Path(path))
        return Path(path)

    def difference_table(self) -> Table:
        first = self.rows[0]
        size = money(first)
        columns = ["Policy", "Against", "It is", "Lead in score [95%]"]
        columns.append(f"{priced('Lead in return', first.currency)} [95%]")
        if first.penalties is not None:
            columns += ["Without penalty", "In penalty"]
        rows = []
        for one in self.differences:
            leads = [estimate(one.score, one.score_interval), estimate(one.mean, one.interval, size)]
            parts = [figure(part, size) for part in (one.bill, one.penalty) if part is not None]
            rows.append([one.policy, one.other, one.verdict, *leads, *parts])
        return Table(columns, rows, words=3)

    def page(self) -> Page:
        rows = self.rows
        own = list(self.results.values())
        entry = self.trial.entry
        agents = list(zip(self.policies.values(), own, strict=True))[:PICTURED]
        paired = (
            "Each lead is measured episode by episode, so its interval is narrower than those of the scores. It covers "
            "the choice of weeks, and not the luck of training. No allowance is made for the number of pairs."
        )
        rewards = [
            f"{one.policy} was trained with the {one.training_reward} reward." for one in own if one.training_reward
        ]
        sections = [
            Section(
                "Scores",
                method(rows[0]),
                score_table(rows, self.trial.roles),
                [self._dots(), regret_spread(own[:PICTURED])],
            ),
            Section("Paired differences", paired, self.difference_table()),
            *chain_sections(self.trial, agents, rows),
            episode_section(self.trial, agents),
        ]
        if rows[0].metrics:
            sections.append(Section("Metrics", table=scores.metric_table(rows)))
        sections.append(Section("Set-up and data", notes=[*rewards, *notes_of(rows)]))
        tiles = [(one.policy, figure(one.score, 1), between(one.score_interval, 1)) for one in own]
        title = f"{len(own)} policies on {entry.name}"
        return Page(title, scores.lead(rows[0], entry.summary), sections, tiles, credits_of(self.trial.task))

    def _dots(self) -> Plot:
        rows = self.rows[::-1]
        score, low, high = np.array([(one.score, *(one.score_interval or (None, None))) for one in rows], float).T
        colours = [COLOURS[0] if one.policy in self.results else COLOURS[5] for one in rows]
        with plot(f"Scores with 95% intervals. Those below {FLOOR:g} are drawn there.", xlabel="score") as shown:
            shown.axes.hlines(range(len(rows)), low.clip(min=FLOOR), high.clip(min=FLOOR), colours)
            shown.axes.scatter(score.clip(min=FLOOR), range(len(rows)), c=colours, zorder=3)
            shown.axes.set_yticks(range(len(rows)), [one.policy[-28:] for one in rows])
        return shown

    def _repr_html_(self) -> str:
        return as_html(self.rows, self.trial.roles, self.difference_table())

    def __repr__(self) -> str:
        return f"{score_table(self.rows, self.trial.roles).markdown()}\n\n{self.difference_table().markdown()}"


def with_wrappers(trial: Trial, policies: dict[str, Any], wrap: Wrap | Mapping[str, Wrap] | None) -> dict[str, Any]:
    """One `wrap` is for all but baselines and runs, which act on the task's own observations."""
    if not isinstance(wrap, Mapping):
        wrap = {
            name: wrap
            for name, one in policies.items()
            if wrap and not isinstance(one, str) and not hasattr(one, "facts")
        }
    if strangers := sorted(wrap.keys() - policies.keys()):
        raise InputError(f"wrap names {strangers[0]!r}, which is none of the policies")
    return {name: trial.wrapped(policy, wrap.get(name)) for name, policy in policies.items()}


def compare(
    policies: Mapping[str, Any] | Sequence[Any],
    task: str,
    episodes: int = 1000,
    seed: int = 0,
    *,
    shift: str | None = None,
    wrap: Wrap | Mapping[str, Wrap] | None = None,
    **options: Any,
) -> Comparison:
    """Score several policies and all baselines on the same episodes, with paired differences.

    Args:
        policies: Up to 30 policies, as a list or as a dict keyed by name. Each policy may have any form that `evaluate`
            accepts.
        task: The task's name or id.
        episodes: The number of episodes that each policy plays.
        seed: The random seed that determines the episodes. With the same seed, every policy plays the same episodes.
        shift: A change of conditions under which to play. A season, such as `"winter"`, keeps only the days of that
            season. `"wind"` replaces the supply by wind, `"heavy"` multiplies the demand by 1.5, and `"storm"` uses the
            prices of the Texas storm of February 2021.
        wrap: A function that takes an env and returns it inside the wrappers with which the policies were trained, or a
            dict of such functions keyed by policy name. A single function is not applied to baselines or runs.
        **options: The task's options. If some of the policies are runs, the options that define the task default to the
            values with which those runs were trained. You must set any such option on which the runs disagree.

    Returns:
        A `Comparison`, which holds each policy's result and the paired differences between the policies.
    """
    named = by_name(policies, task)
    options = adopted_options(list(named.values()), task, options)
    trial = make_trial(task, shifted(task, options, shift) if shift else options, episodes, seed)
    return Comparison.of(trial, with_wrappers(trial, named, wrap))
