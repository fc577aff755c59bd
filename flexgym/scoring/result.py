"""The outcome of an evaluation, and how it is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any

from flexgym.scoring.intervals import Interval
from flexgym.support.arrays import Vector
from flexgym.support.storage import plain
from flexgym.support.tables import Table, estimate, figure, priced

FORMAT = 1


@dataclass(frozen=True)
class Result:
    """How a policy did against the reference and the naive baseline, on the same episodes.

    Money is the mean for one episode, and intervals are 95% confidence intervals.

    Attributes:
        task: The task's id.
        policy: The baseline's or the learner's name.
        score: `(policy - naive) / (reference - naive)`, never clipped. None unless the reference is ahead of naive.
        score_interval: Its interval.
        regret: The reference's return less the policy's.
        regret_interval: Its interval.
        mean_return: The policy's return.
        reference_return: The reference's.
        naive_return: The naive baseline's.
        reference: `"optimal"`; `"bound"` where no policy need reach it; or `"baseline"` where your wrappers or your
            subclass have changed the task, so that the paper's policy need not be optimal.
        episodes: How many were played.
        seed: The seed that chose them.
        split: The days that they came from.
        training_reward: `"plain"`, `"regret"`, or `"custom"` for a reward that wrappers gave, where the policy tells.
        metrics: The task's own. They can be read as attributes too.
        savings: Against a bound only: the money saved over `mpc`, or Fleet's `dp`, and over the naive baseline.
        notes: How the data was read and the policy played. Warnings come first.
        regrets: One for each episode.
        deviation: In a game: the gain, interval, method and agent of the best deviation found.
        tier: `"sanity"`, `"easy"`, `"challenge"` or `"open"`.
        hindsight_return: In a fitted Markov chain: the return with perfect foresight.
        currency: That of the money, where the data names one.
        penalties: For each episode: the part of its cost that is the task's own penalty, and on no bill.
        draws: What the intervals count as independent, such as `"9 weeks"`.
        bound: Against a bound only: `"hindsight"` if it has perfect foresight, and `"causal"` if it has none.
        gains: In a game: what each agent gains by her best deviation. It is a lower bound unless the method is exact.
        nash_conv: Their sum, which is 0 in a Nash equilibrium.
        nash_conv_interval: Its interval.
        payoffs: In a game: each agent's.
        payments: In a game: what each agent pays.
        return_interval: The interval of `mean_return`. It is not paired, so it is wider than that of the regret.
    """

    task: str
    policy: str
    score: float | None
    score_interval: Interval | None
    regret: float
    regret_interval: Interval
    mean_return: float
    reference_return: float
    naive_return: float
    reference: str
    episodes: int
    seed: int
    split: str
    training_reward: str | None
    metrics: dict[str, float | None]
    savings: dict[str, dict[str, Any]]
    notes: list[str] = field(repr=False)
    regrets: Vector = field(repr=False, compare=False)
    deviation: dict[str, Any] | None = None
    tier: str | None = None
    hindsight_return: float | None = None
    currency: str | None = None
    penalties: Vector | None = field(default=None, repr=False, compare=False)
    draws: str | None = None
    bound: str | None = None
    gains: list[float] | None = field(default=None, repr=False)
    nash_conv: float | None = None
    nash_conv_interval: Interval | None = None
    payoffs: list[float] | None = field(default=None, repr=False)
    payments: list[float] | None = field(default=None, repr=False)
    return_interval: Interval | None = None

    def __getattr__(self, name: str) -> float | None:
        try:
            return self.__dict__["metrics"][name]
        except KeyError:
            raise AttributeError(f"the result has no {name!r}") from None

    def _repr_html_(self) -> str:
        return as_html([self], {})

    def to_dict(self) -> dict[str, Any]:
        """The result, ready for JSON.

        Returns:
            The version of the format, and every attribute but those with a value for each episode.
        """
        names = [item.name for item in fields(self) if item.name not in ("regrets", "penalties")]
        return plain({"format": FORMAT} | {name: getattr(self, name) for name in names})


def money(result: Result) -> float:
    """The size against which a result's sums of money are rounded."""
    return abs(result.reference_return - result.naive_return) or abs(result.reference_return)


def score_of(mean_return: float, beside: Result) -> float | None:
    """Of another return on a result's episodes."""
    if beside.score is None:
        return None
    return (mean_return - beside.naive_return) / (beside.reference_return - beside.naive_return)


def regret_name(result: Result) -> str:
    return name_of_gap(result.reference)


def name_of_gap(reference: str) -> str:
    """What the distance to that kind of reference is called."""
    return {"bound": "Gap to bound", "baseline": "Gap to baseline"}.get(reference, "Regret")


def method(result: Result) -> str:
    top = "the optimal policy"
    if result.reference == "baseline":
        top = "the paper's policy, which need not be optimal on this changed task"
    elif result.bound == "causal":
        top = "a bound that no policy without foresight passes on average"
    elif result.reference == "bound":
        top = "a bound from perfect foresight, which no causal policy need reach"
    episodes = f"{result.episodes:,} episodes" if result.episodes > 1 else "episode"
    source = "stream" if "episode" in (result.draws or "") or result.hindsight_return is not None else "days"
    sentences = [
        f"All policies played the same {episodes} from the {result.split} {source}.",
        f"A score of 1 is {top}, and 0 is the naive baseline.",
        f"Intervals are paired, and rest on {result.draws} as independent draws.",
    ]
    if result.bound == "causal":
        sentences.append("The optimum lies between the best policy and the lower of that bound and hindsight.")
    if result.payoffs:
        sentences.append("The return is welfare, and the score is that of welfare.")
    if result.deviation:
        sentences.append("NashConv is the sum of what each agent gains by her best deviation, and 0 in an equilibrium.")
        sentences.append(f"Here it is {certainty(result)}.")
    return " ".join(sentences)


def certainty(result: Result) -> str:
    """Of a game's gains."""
    assert result.deviation
    return "from exact best responses" if result.deviation["method"] == "exact" else "a lower bound from a search"


def nash_conv_of(result: Result) -> str:
    """With its own digits, since it may be tiny beside the welfare."""
    assert result.nash_conv is not None
    size = max(result.nash_conv, 1e-2)
    low, high = result.nash_conv_interval or (0, 0)
    shown = figure(result.nash_conv, size) if low == high else estimate(result.nash_conv, (low, high), size)
    return shown if result.deviation and result.deviation["method"] == "exact" else f"at least {shown}"


def notes_of(results: Sequence[Result]) -> list[str]:
    """Those that hold for some policies alone come first, with their names."""
    shared = [note for note in results[0].notes if all(note in result.notes for result in results)]
    own = [f"{result.policy}: {note}" for result in results for note in result.notes if note not in shared]
    return own + shared


def score_table(results: Sequence[Result], roles: Mapping[str, str]) -> Table:
    """`roles` are words to put behind some policies' names, such as "naive"."""
    first = results[0]
    size = money(first)
    columns = [
        "Policy",
        "Welfare score [95%]" if first.payoffs else "Score [95%]",
        f"{priced(regret_name(first), first.currency)} [95%]",
        priced("Mean return", first.currency),
    ]
    if first.deviation:
        columns.insert(1, "NashConv [95%]")
    rows = []
    if first.reference == "bound":
        if first.hindsight_return is not None:
            rows.append(_bound_row("hindsight", first.hindsight_return, first))
        rows.append(_bound_row(f"{first.bound or 'hindsight'} bound", first.reference_return, first))
    for result in results:
        row = [
            f"{result.policy} ({roles[result.policy]})" if result.policy in roles else result.policy,
            estimate(result.score, result.score_interval),
            estimate(result.regret, result.regret_interval, size),
            figure(result.mean_return, size),
        ]
        if result.deviation:
            row.insert(1, nash_conv_of(result))
        rows.append(row)
    return Table(columns, rows)


def _bound_row(name: str, mean_return: float, beside: Result) -> list[str]:
    size = money(beside)
    gap = beside.reference_return - mean_return
    row = [name, figure(score_of(mean_return, beside), 1), figure(gap, size), figure(mean_return, size)]
    return [name, "", *row[1:]] if beside.deviation else row


def as_html(results: Sequence[Result], roles: Mapping[str, str], *more: Table) -> str:
    """For a notebook."""
    tables = "".join(table.html() for table in (score_table(results, roles), *more) if table.rows)
    notes = "".join(f"<li>{escape(note)}</li>" for note in notes_of(results))
    text = f"<p>{escape(results[0].task)}. {escape(method(results[0]))}</p><ul>{notes}</ul>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{tables}<small>{text}</small></div>'
