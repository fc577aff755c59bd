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
    """A policy's performance, compared with the reference and the naive baseline on the same episodes.

    Amounts of money are means per episode unless stated otherwise, and all intervals are 95% confidence intervals.

    Attributes:
        task: The task's id.
        policy: The name of the policy that was scored, such as the name of a baseline or of a learner.
        score: The normalised return, `(mean_return - naive_return) / (reference_return - naive_return)`. The score is
            never clipped. It is None unless the reference earns more than the naive baseline.
        score_interval: The confidence interval of `score`, or None if there is no score.
        regret: The reference's mean return minus the policy's mean return.
        regret_interval: The confidence interval of `regret`.
        mean_return: The policy's mean return.
        reference_return: The reference's mean return, which corresponds to a score of 1.
        naive_return: The naive baseline's mean return, which corresponds to a score of 0.
        reference: The kind of reference. `"optimal"` is an optimal policy, and `"bound"` is an upper bound that perhaps
            no policy can reach. `"baseline"` means that your wrappers or your subclass have changed the task, so that
            the paper's policy may no longer be optimal.
        episodes: The number of episodes that were played.
        seed: The random seed that determined the episodes.
        split: The set of days from which the episodes were drawn, such as `"test"`.
        training_reward: The reward on which the policy was trained: `"plain"`, `"regret"`, or `"custom"` for a reward
            that wrappers supplied. The value is None if the policy does not record its reward.
        metrics: The task's own metrics, by name: the mean total of each flow in an episode, and any ratios of these
            totals. In a game, the search for deviations adds `exploitability`. Each metric can also be read as an
            attribute of the result.
        savings: The money that the policy saves compared with a strong baseline, such as `mpc` or Fleet's `dp`, and
            compared with the naive baseline, keyed by the baseline's name. The dict is empty unless the reference is a
            bound.
        notes: Sentences that say how the data was read and how the policy was played. Warnings come first.
        regrets: An array that holds the regret of each episode.
        deviation: In a game, the most profitable deviation that was found: its gain, the confidence interval of the
            gain, the method of the search, and the agent who deviates.
        tier: The task's tier, which says how hard the task is and how much is known of its optimum: `"sanity"`,
            `"easy"`, `"challenge"` or `"open"`. The tier is None for a problem of your own, or a task that you have
            changed.
        hindsight_return: The mean return with perfect foresight, for a task that is played in a fitted Markov chain.
        currency: The currency of all amounts of money, or None if the data names no currency.
        penalties: An array that holds the penalty of each episode, or None if the task has no penalty. The penalty is
            the part of the cost that the task adds for unserved energy, and would not appear on a real bill.
        draws: The number and kind of samples that the confidence intervals treat as independent, such as `"9 weeks"`.
        bound: The kind of bound, if the reference is one: `"hindsight"` if the bound assumes perfect foresight, and
            `"causal"` if it holds only for policies without foresight.
        gains: In a game, the amount that each agent gains by her best deviation. Each gain is a lower bound, unless the
            method of the search is exact.
        nash_conv: In a game, the sum of `gains` over the agents. The sum is 0 in a Nash equilibrium.
        nash_conv_interval: The confidence interval of `nash_conv`.
        payoffs: In a game, each agent's mean payoff, which is her utility minus her payment.
        payments: In a game, each agent's mean payment.
        return_interval: The confidence interval of `mean_return`. The return is not paired with that of the reference,
            so this interval is usually wider than `regret_interval`.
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
        """Convert the result to a dict that can be written as JSON.

        Returns:
            A dict with the version of the `format` and every attribute except the arrays `regrets` and `penalties`.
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
