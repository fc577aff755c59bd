"""Each agent's gain from her best deviation, and their sum, NashConv.

As in OpenSpiel, an agent's gain is her expected payoff from a best response to the others' strategies, less that from
her own. With drawn types, she responds knowing her own type alone, and the gain is the mean over her types.
"""

from typing import NamedTuple

import numpy as np

from flexgym.core.game import DrawnGame, by_agent
from flexgym.envs.ancillary.market import AncillaryMarket
from flexgym.scoring.games.responses import (
    BRIEF_EPISODES,
    MAX_ROWS,
    SEARCH_EPISODES,
    SEARCH_SEED,
    Profile,
    Sample,
    begun,
    best_draws,
    best_reports,
    brief_size,
    fresh_payoffs,
    method_of,
)
from flexgym.scoring.intervals import Interval, mean_interval
from flexgym.support.arrays import Matrix, Vector

THOROUGH = 100  # up to so many agents times distinct agents, the search is that of an audit
EPISODES_A_TYPE = 16  # one type is drawn for so many of the episodes that are scored
TYPES = (8, 4096)  # the fewest and the most


class Gains(NamedTuple):
    """What each agent of a profile can gain by deviating."""

    each: Vector  # for every agent; never below 0
    intervals: list[Interval]  # of each
    interval: Interval  # of their sum
    method: str  # "exact", or "numerical" for a lower bound

    @property
    def nash_conv(self) -> float:
        return float(self.each.sum())


def find_gains(profile: Profile, episodes: int, first_seed: int, brief: bool = False) -> Gains:
    """A response is measured on other episodes than chose it, so the search's luck is no part of a gain."""
    game = profile.game
    if isinstance(game, DrawnGame):
        return _over_types(game, profile, episodes, first_seed)
    if isinstance(game, AncillaryMarket):
        responses = best_draws(profile, first_seed)[0]
        draws = np.array([[one.gain for one in responses]])
    else:
        brief = brief or game.agents * len(profile.distinct) > THOROUGH
        responses = best_reports(profile, first_seed, brief=brief)[0]
        lies = {one.agent: one.action[None] for one in responses if one.action is not None}
        draws = np.zeros((episodes, len(responses)))
        for agent, payoffs in fresh_payoffs(profile, lies, episodes, first_seed).items():
            draws[:, profile.distinct.index(agent)] = payoffs[:, 1] - payoffs[:, 0]
    return _summed(profile, draws, method_of(responses))


def _over_types(game: DrawnGame, profile: Profile, episodes: int, first_seed: int) -> Gains:
    agents = profile.distinct
    count = max(int(np.clip(episodes // EPISODES_A_TYPE, *TYPES)) // len(agents), 4)
    owners = begun(game, count, 3 * SEARCH_SEED + first_seed)
    truths = by_agent(game, game.strategy(owners.observe().astype(float)))
    generator = np.random.default_rng(first_seed)
    size = _sample_size(game)
    draws = np.zeros((count, len(agents)))
    for draw in range(count):
        first = 4 * SEARCH_SEED + first_seed + 2 * size * draw
        for column, agent in enumerate(agents):
            own_type = [part[draw, agent] for part in owners.state.types]
            sample = _given_type(profile, agent, own_type, size, first)
            report = _best_for_type(game, sample, agent, truths[draw, agent], generator)
            if report is not None:
                payoffs = _given_type(profile, agent, own_type, size, first + size).payoffs(agent, report[None])
                draws[draw, column] = (payoffs[:, 1] - payoffs[:, 0]).mean()
    return _summed(profile, draws, "exact" if game.exact_reports else "numerical")


def _sample_size(game: DrawnGame) -> int:
    """The episodes on which one type's response is chosen, and again those on which it is measured."""
    if game.exact_reports:
        return SEARCH_EPISODES["exact"]
    if game.clears_quickly:  # a gain may be a tenth of its spread over the episodes
        return int(np.clip(MAX_ROWS // game.agents, BRIEF_EPISODES, 4 * SEARCH_EPISODES["exact"]))
    return min(4 * brief_size(game), BRIEF_EPISODES)


def _best_for_type(
    game: DrawnGame, sample: Sample, agent: int, truth: Vector, generator: np.random.Generator
) -> Vector | None:
    """Her best report on these episodes, or None if no report that was tried beats her own."""
    lies = np.vstack([truth, game.lies(truth)])
    found, method = sample.best_report(agent, lies, generator, True, brief_size(game))
    reports = np.array([truth, found])
    if game.clears_quickly and method == "numerical":
        others = np.array([one for one in (found, *lies) if not np.allclose(one, sample.actions[0, agent])])
        reports = np.vstack([truth, sample.first(len(sample.actions) // 2).refined(agent, others)])
    return sample.confirmed(agent, reports)[0]


def _given_type(profile: Profile, agent: int, own_type: list[Vector], size: int, first_seed: int) -> Sample:
    """Episodes in which she has that type, and all else is drawn."""
    markets = begun(profile.game, size, first_seed)
    for table, own in zip(markets.state.types, own_type, strict=True):
        table[:, agent] = own
    return Sample.played(profile, markets)


def _summed(profile: Profile, draws: Matrix, method: str) -> Gains:
    """`draws` has a row of gains for each independent draw, and a column for each distinct agent."""
    columns = np.searchsorted(profile.distinct, profile.twins)
    draws = draws * (draws.mean(axis=0) > 0)  # a deviation that lost on fresh episodes is none
    intervals = [_interval(own) for own in draws.T]
    whole = _interval(draws @ np.bincount(columns))
    return Gains(draws.mean(axis=0)[columns], [intervals[column] for column in columns], whole, method)


def _interval(gains: Vector) -> Interval:
    """She may keep her strategy, so the true gain is not below 0."""
    low, high = mean_interval(gains, np.arange(len(gains)))
    return max(low, 0.0), high
