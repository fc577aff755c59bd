"""The most that one agent gains by leaving a strategy profile, with the lie itself and pictures of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexgym.core.game import ReportGame
from flexgym.envs.ancillary.market import AncillaryMarket
from flexgym.scoring.adapters import Actor
from flexgym.scoring.games.responses import NOISE, Profile, best_draws, best_reports, fresh_payoffs, method_of
from flexgym.scoring.intervals import Interval, mean_interval
from flexgym.support.arrays import Vector

ALONG = "share of the way from her usual report to the lie"
WAY = np.linspace(0, 1, 11)
Trainer = Callable[[Profile, int], Actor]


@dataclass(frozen=True)
class Deviation:
    """One agent's best departure from the profile, measured on fresh episodes."""

    method: str  # "exact", "numerical" or "trained"
    agent: int
    gain: float
    gain_interval: Interval
    payoff: float  # hers under the profile
    lie: dict[str, Any] | None  # None if the search found nothing better
    curves: dict[str, tuple[Vector, Vector]] = field(repr=False)  # payoff against report, by the axis's label
    curve_level: float

    @property
    def exploitable(self) -> bool:
        return self.lie is not None and bool(self.gain_interval[0] > NOISE * max(abs(self.payoff), self.gain))


def best_deviation(profile: Profile, episodes: int, first_seed: int, trainer: Trainer | None = None) -> Deviation:
    """Search on episodes of its own. Measure the winner on those from `first_seed`, or on the whole weather tree."""
    learned = trainer(profile, first_seed) if trainer else None
    if isinstance(profile.game, AncillaryMarket):
        return _on_tree(profile.game, profile, learned, first_seed)
    assert isinstance(profile.game, ReportGame)
    return _by_report(profile.game, profile, learned, episodes, first_seed)


def _by_report(game: ReportGame, profile: Profile, learned: Actor | None, episodes: int, first_seed: int) -> Deviation:
    responses, sample = best_reports(profile, first_seed, learned)
    agent, _, report, _ = max(responses, key=lambda one: one.gain)
    usual = sample.actions[0, agent]

    def mean_payoffs(reports: Vector) -> Vector:
        return game.payoffs_of(sample.state, sample.actions, agent, reports)

    curve = game.curve(agent)
    curves = {curve.label: (curve.positions, mean_payoffs(curve.reports))}
    measured = []
    lie = None
    rivals = None
    if report is not None:
        curves[ALONG] = (WAY, mean_payoffs(usual + WAY[:, None] * (report - usual)))
        lie = {"action": report, **game.describe(agent, report)}
        measured.append(report)
        if rivals := game.rivals(agent):
            measured.append(rivals.reports[mean_payoffs(rivals.reports).argmax()].astype(np.float32))
    reports = np.reshape(measured, (len(measured), game.action_size))
    payoffs = fresh_payoffs(profile, {agent: reports}, episodes, first_seed)[agent]
    gains = payoffs[:, 1 if lie else 0] - payoffs[:, 0]
    each = np.arange(episodes)
    if lie and rivals:
        lead = payoffs[:, 1] - payoffs[:, 2]
        lie["rival"] = {
            "among": rivals.label,
            "action": reports[1],
            "report": game.describe(agent, reports[1])["report"],
        }
        lie["rival"] |= {"lead": lead.mean(), "lead_interval": mean_interval(lead, each)}
    return Deviation(
        method=method_of(responses),
        agent=agent,
        gain=float(gains.mean()),
        gain_interval=mean_interval(gains, each),
        payoff=float(payoffs[:, 0].mean()),
        lie=lie,
        curves=curves,
        curve_level=float(mean_payoffs(usual[None])[0]),
    )


def _on_tree(game: AncillaryMarket, profile: Profile, learned: Actor | None, seed: int) -> Deviation:
    responses, draws = best_draws(profile, seed, learned)
    agent, method, own, gain = max(responses, key=lambda one: one.gain)
    assert own is not None
    along = np.array([game.tree_payoff(draws, agent, draws[agent] + part * (own - draws[agent])) for part in WAY])
    payoff = float(along[0])
    curves = {ALONG: (WAY, along)}
    tree = game.tree
    action = 2 * own / game.most[game.kinds[agent]] - 1
    lie = {
        "action": action,
        "unit": "draw at each node of the weather tree",
        "report": own,
        "truth": draws[agent],
        "parent": tree.parent,
        "weather": tree.weather,
    }
    return Deviation(method, agent, gain, (gain, gain), payoff, lie if gain > 0 else None, curves, payoff)
