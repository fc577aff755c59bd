"""Best responses: what one agent would do against a strategy profile, if her type were fixed."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from flexgym.core.batch import Batch, clipped
from flexgym.core.game import Game, Markets, ReportGame, by_agent
from flexgym.envs.ancillary.market import AncillaryMarket
from flexgym.scoring.adapters import Actor
from flexgym.scoring.games.search import climb
from flexgym.support.arrays import Array, Matrix, Singles, Vector

SEARCH_EPISODES = {"exact": 512, "numerical": 32}
BRIEF_EPISODES = 64  # in place of the first, in a brief search
SEARCH_SEED = 2**40  # apart from the seeds of any measurement
NOISE = 1e-6  # a gain below this share of her payoff is rounding
MAX_ROWS = 2**16


class Profile:
    """One policy for all, or one for each agent, as one actor over a batch of markets."""

    name = "agent"

    def __init__(self, game: Game, actors: Sequence[Actor], alike: Sequence[object] = (0,)) -> None:
        """Actors with equal entries in `alike` play one policy."""
        self.game = game
        self.actors = actors
        self.alike = alike

    def __call__(self, observations: Singles) -> Singles:
        count = len(self.actors)
        size = self.game.action_size
        actions = np.empty((len(observations), size), np.float32)
        for index, act in enumerate(self.actors):
            actions[index::count] = clipped(act(observations[index::count]), (len(observations) // count, size))
        return actions

    @cached_property
    def twins(self) -> list[int]:
        """For each agent, the first of her kind and her policy. The two gain alike."""
        first: dict[object, int] = {}
        pairs = [(kind, self.alike[agent % len(self.alike)]) for agent, kind in enumerate(self.game.kinds)]
        return [first.setdefault(pair, agent) for agent, pair in enumerate(pairs)]

    @property
    def distinct(self) -> list[int]:
        return sorted(set(self.twins))


class Sample(NamedTuple):
    """Episodes of a game of reports, with the profile's actions in them."""

    game: ReportGame
    state: tuple  # of the game, with a row for each episode
    actions: Array

    @classmethod
    def of(cls, profile: Profile, size: int, first_seed: int) -> "Sample":
        return cls.played(profile, begun(profile.game, size, first_seed))

    @classmethod
    def played(cls, profile: Profile, markets: Markets) -> "Sample":
        assert isinstance(profile.game, ReportGame)
        return cls(profile.game, markets.state, by_agent(profile.game, profile(markets.observe())))

    def first(self, size: int) -> "Sample":
        """The first so many of the episodes."""
        return Sample(self.game, _first(self.state, size), self.actions[:size])

    def payoffs(self, agent: int, reports: Matrix) -> Matrix:
        """(episodes, 1 + reports): hers under the profile, and then from each report."""
        tried = np.broadcast_to(reports, (len(self.actions), *reports.shape))
        return self.game.payoffs(self.state, self.actions, agent, np.hstack([self.actions[:, [agent]], tried]))

    def best_report(
        self, agent: int, starts: Matrix, generator: np.random.Generator, brief: bool, size: int
    ) -> tuple[Vector, str]:
        """Hers, and how it was found: exactly on all the episodes, or by a search on the first so many."""
        report = self.game.exact_report(self.state, self.actions, agent)
        if report is not None:
            return report, "exact"
        few = self.first(size)
        payoffs = partial(self.game.payoffs_of, few.state, few.actions, agent)
        return climb(payoffs, np.vstack([self.actions[0, agent], starts]), generator, brief), "numerical"

    def refined(self, agent: int, reports: Matrix) -> Matrix:
        """Her two best of the reports on these episodes, with others that go less far from her own, or further."""
        own = self.actions[0, agent]
        leaders = reports[self.payoffs(agent, reports)[:, 1:].mean(axis=0).argsort()[-2:]]
        return np.vstack([own + stretch * (leaders - own) for stretch in (0.3, 0.6, 1.0, 1.4)]).clip(-1, 1)

    def confirmed(self, agent: int, reports: Matrix) -> tuple[Vector | None, float]:
        """The best of the reports and its gain here, or None and 0 if none gains."""
        reports = reports.astype(np.float32).astype(float)
        payoff, *others = self.payoffs(agent, reports).mean(axis=0)
        gain = max(others) - payoff
        return (reports[np.argmax(others)], gain) if gain > NOISE * abs(payoff) else (None, 0.0)


class Response(NamedTuple):
    """The best deviation that was found for one agent."""

    agent: int
    method: str  # "exact", "numerical" or "trained"
    action: Vector | None  # a report, or a draw for each node; None if nothing better than her own was found
    gain: float  # on the episodes that chose it, so it flatters a report


def begun(game: Game, size: int, first_seed: int) -> Markets:
    markets = Markets(Batch(game, size))
    markets.seed(first_seed)
    markets.reset()
    return markets


def _first(tables: tuple, size: int) -> tuple:
    """The first rows of a state."""
    parts = (_first(part, size) if isinstance(part, tuple) else part[:size] for part in tables)
    return type(tables)(*parts)


def brief_size(game: Game) -> int:
    """Episodes for a brief search. A large market takes longer to clear, and differs less from the next."""
    return min(max(96 // game.agents, 4), SEARCH_EPISODES["numerical"], 24)


def best_reports(
    profile: Profile, first_seed: int, learned: Actor | None = None, brief: bool = False
) -> tuple[list[Response], Sample]:
    """For each distinct agent, on episodes of the search's own. A `learned` deviator takes the search's place."""
    game = profile.game
    assert isinstance(game, ReportGame)
    generator = np.random.default_rng(first_seed)
    wide = BRIEF_EPISODES if brief else min(SEARCH_EPISODES["exact"], max(MAX_ROWS // game.agents, 32))
    narrow = brief_size(game) if brief else SEARCH_EPISODES["numerical"]
    sample = Sample.of(profile, wide, SEARCH_SEED + first_seed)
    seen = begun(game, 1, SEARCH_SEED + first_seed).observe()
    truths = game.strategy(seen.astype(float))
    responses = []
    for agent in profile.distinct:
        if learned is None:
            report, method = sample.best_report(agent, game.starts(agent), generator, brief, narrow)
            reports = np.array([report, truths[agent]])
            if game.clears_quickly and method == "numerical" and not brief:
                reports = np.vstack([reports, sample.refined(agent, np.vstack([report, game.starts(agent)]))])
        else:
            method = "trained"
            reports = learned(seen[[agent]])
        responses.append(Response(agent, method, *sample.confirmed(agent, reports)))
    return responses, sample


def tree_draws(game: AncillaryMarket, act: Actor) -> Matrix:
    """Every agent's draw at every node, from playing each history of the weather."""
    histories = game.tree.histories(game.steps - 1)
    markets = begun(game, len(histories), 0)
    markets.state.day.weather[:] = game.tree.weather[histories]
    for _ in range(game.steps):
        markets.play(act(markets.observe()))
    draws = np.zeros((game.agents, len(game.tree.parent)))
    draws[:, histories] = markets.state.draws.transpose(1, 0, 2)
    return draws


def best_draws(profile: Profile, seed: int, learned: Actor | None = None) -> tuple[list[Response], Matrix]:
    """For each distinct agent, with her exact gain; and every agent's draws under the profile."""
    from flexgym.markets.ancillary.tree import best_deviation

    game = profile.game
    assert isinstance(game, AncillaryMarket)
    generator = np.random.default_rng(seed)
    draws = tree_draws(game, profile)
    exact = game.rule is None and game.costs.ramp_up == game.costs.ramp_down
    method = "trained" if learned else "exact" if exact else "numerical"

    def answer(agent: int) -> Vector:
        consumer = game.consumers[game.kinds[agent]]
        most = game.most[game.kinds[agent]]
        if learned is not None:  # no agent sees another, so her draws are the same whoever else plays that way
            return tree_draws(game, learned)[agent]
        if exact:
            return best_deviation(
                game.whole, game.tree, consumer, game.rest(draws, agent), game.agents, game.options.pricing == "ramp"
            )

        def payoffs(tried: Array) -> Vector:
            return np.array([game.tree_payoff(draws, agent, (one + 1) / 2 * consumer.max_power) for one in tried])

        return (climb(payoffs, 2 * draws[agent, None] / most - 1, generator) + 1) / 2 * consumer.max_power

    responses = []
    for agent in profile.distinct:
        own = answer(agent)
        gain = game.tree_payoff(draws, agent, own) - game.tree_payoff(draws, agent, draws[agent])
        responses.append(Response(agent, method, own, max(gain, 0.0)))
    return responses, draws


def method_of(responses: Sequence[Response]) -> str:
    """The least certain of their methods."""
    return "numerical" if any(one.method == "numerical" for one in responses) else responses[0].method


def fresh_payoffs(profile: Profile, reports: dict[int, Matrix], episodes: int, first_seed: int) -> dict[int, Matrix]:
    """By agent: her `Sample.payoffs`, on the episodes that are scored."""
    parts: dict[int, list[Matrix]] = {agent: [] for agent in reports}
    size = max(MAX_ROWS // profile.game.agents, 1)
    for first in range(0, episodes if reports else 0, size):
        sample = Sample.of(profile, min(size, episodes - first), first_seed + first)
        for agent, own in reports.items():
            parts[agent].append(sample.payoffs(agent, own))
    return {agent: np.vstack(own) for agent, own in parts.items()}
