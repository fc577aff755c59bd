"""A game as a PettingZoo ParallelEnv."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Space
from pettingzoo import ParallelEnv

from flexgym.core.adapter import Adapter
from flexgym.core.batch import Batch, check_render_mode, clipped
from flexgym.core.day import UnlistedDay, under_torchrl
from flexgym.core.game import FLOW, Markets, make_game
from flexgym.core.single import METADATA
from flexgym.errors import InputError, listing
from flexgym.registry import find
from flexgym.support.arrays import Array, Singles

STATE_BOUND = 1e6


class GameEnv(Adapter, ParallelEnv):
    """A game as a PettingZoo parallel env, which `flexgym.make_parallel` returns.

    After a step, each agent's `info` holds her `payment`, and the `welfare` and `supplier_revenue` of that step.
    """

    _boundary: Markets

    def __init__(self, game: str, render_mode: str | None = None, **options: Any) -> None:
        self.task_id = find(game).id
        self.task = make_game(game, options)
        self.metadata = {**METADATA, "name": self.task_id}
        self.render_mode = check_render_mode(render_mode)
        self.possible_agents = [f"agent_{index}" for index in range(self.task.agents)]
        self.agents: list[str] = []
        self._boundary = Markets(Batch(self.task, 1, record=render_mode is not None))
        self._own_spaces = {agent: self._spaces(self._batch.chosen) for agent in self.possible_agents}
        size = self.task.agents * self.task.observation_size + len(self.task.situation(self._batch.state, 0))
        self.state_space = Box(-STATE_BOUND, STATE_BOUND, (size,), np.float32)

    def observation_space(self, agent: str) -> Space:
        """Return the space of an agent's observations.

        Args:
            agent: The agent's name, such as `agent_0`.

        Returns:
            A `Box`. Every call for the same agent returns the same object.
        """
        return self._own_spaces[agent][0]

    def action_space(self, agent: str) -> Space:
        """Return the space of an agent's actions.

        Args:
            agent: The agent's name, such as `agent_0`.

        Returns:
            A `Box`. Every call for the same agent returns the same object.
        """
        return self._own_spaces[agent][1]

    def reset(
        self, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[dict[str, Singles], dict[str, dict]]:
        """Begin an episode.

        Args:
            seed: The random seed, which determines this episode and the episodes that follow it.
            options: In a game whose episodes are real days, `{"day": "2016-06-21"}` chooses the date to play.

        Returns:
            The first observations and the infos, as two dicts keyed by agent name.
        """
        self._boundary.seed([seed])
        self._boundary.reset(day=(options or {}).get("day"))
        self.agents = list(self.possible_agents)
        return self._each(self._boundary.observe()), {agent: self._first_info() for agent in self.agents}

    def _first_info(self) -> dict[str, Any]:
        zeros = {"payment": 0.0, "welfare": 0.0} if self.task.options.step_info else {}
        return _as_info(zeros | self._batch.info(0))

    def state(self) -> Singles:
        """Return the state of the whole market, for use by a central critic.

        Returns:
            One vector that holds every agent's observation in turn, followed by what only the supplier knows.
        """
        markets = self._batch
        if not markets.ready:
            raise ResetNeeded("state() was called before reset()")
        whole = np.r_[self._boundary.observe().ravel(), self.task.situation(markets.state, 0)]
        return whole.clip(-STATE_BOUND, STATE_BOUND).astype(np.float32)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        """Step all agents at once.

        Args:
            actions: A dict that maps every agent's name to her action.

        Returns:
            The observations, rewards, terminations, truncations and infos, as five dicts keyed by agent name.
        """
        if not self.agents:
            raise ResetNeeded("step() was called before reset(), or after the episode ended")
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by agent, not a {type(actions).__name__}")
        if odd := set(self.agents).symmetric_difference(actions):
            raise InputError(
                f"each agent needs one action, and no one else. Missing or unknown: {listing(sorted(map(str, odd)))}"
            )
        rows = []
        for agent in self.agents:
            try:
                rows.append(clipped(actions[agent], (self.task.action_size,)))
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        markets = self._batch
        welfare, rewards = self._boundary.play(np.array(rows))
        shared = {"welfare": welfare.item(), "supplier_revenue": markets.flows[0, FLOW.supplier_revenue].item()}
        if self.task.options.step_info:
            shared |= markets.info(0)
        infos = [_as_info({"payment": payment, **shared}) for payment in markets.state.accounts.payments[0].tolist()]
        ended = markets.finished > 0
        if ended:
            self.agents = []
        terminated = dict.fromkeys(self.possible_agents, ended)
        truncated = dict.fromkeys(self.possible_agents, False)
        return (
            self._each(self._boundary.observe()),
            self._each(rewards[0].tolist()),
            terminated,
            truncated,
            self._each(infos),
        )

    def render(self) -> Array | None:
        """Draw a picture of the episode so far.

        Returns:
            An RGB image, or None if the env was made without a `render_mode`.
        """
        return self._batch.frame(0) if self.render_mode else None

    def _each(self, values: Iterable[object]) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))


def _as_info(fields: dict[str, Any]) -> dict[str, Any]:
    return UnlistedDay(fields) if "day" in fields and under_torchrl() else fields


def make_parallel(game: str, **options: Any) -> GameEnv:
    """Make a multi-agent game.

    Args:
        game: The game's name or id, such as `DeadlineMarket`.
        **options: The game's options, and `render_mode`.

    Returns:
        A PettingZoo parallel env.
    """
    return GameEnv(game, **options)
