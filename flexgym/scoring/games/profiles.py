"""Score a strategy profile: its welfare against the optimum, and its distance from an equilibrium."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flexgym.baselines.agent import Agent
from flexgym.core.batch import Batch
from flexgym.core.forms import Form
from flexgym.core.game import Game, ReportGame
from flexgym.errors import InputError
from flexgym.scoring.episodes import Wrap
from flexgym.scoring.games.gains import Gains, find_gains
from flexgym.scoring.games.responses import MAX_ROWS, Profile
from flexgym.scoring.players import Player
from flexgym.scoring.result import Result
from flexgym.scoring.trial import MAX_EPISODES, Outcome, Trial
from flexgym.stored.runs import Run
from flexgym.support.arrays import Matrix

LOWER_BOUND = (
    "NashConv and the gains are lower bounds, since a search can miss a deviation. Their intervals cover only the "
    "deviations that were found, so even [0, 0] proves no equilibrium."
)


class GameTrial(Trial):
    """An episode's return is its welfare. A policy is one for all agents, a list, or a dict by agent."""

    task: Game

    @property
    def batch_size(self) -> int:
        return max(min(self.protocol.batch_size, MAX_ROWS // self.task.agents), 1)

    def totals_of(self, batch: Batch) -> Matrix:
        """The flows, then each agent's payoff, then each one's payment."""
        accounts = batch.state.accounts
        return np.hstack([batch.totals, accounts.all_payoffs, accounts.all_payments])

    def judge(self, outcome: Outcome, player: Player, name: str | None) -> Result:
        totals, payoffs, payments = np.hsplit(outcome.totals, len(self.task.flows) + np.array([0, self.task.agents]))
        result = super().judge(outcome._replace(totals=totals), player, name)
        return replace(result, payoffs=payoffs.mean(axis=0).tolist(), payments=payments.mean(axis=0).tolist())

    def score(self, policy: Any, name: str | None = None) -> Result:
        result = super().score(policy, name)
        if isinstance(self.task, ReportGame) and not self.task.proven:
            result.notes.append("With these options, no theorem makes the truth an equilibrium.")
        if not self.search:
            return result
        found = self.gains(policy)
        if found.method != "exact":
            result.notes.append(LOWER_BOUND)
        agent = int(found.each.argmax())
        gain = float(found.each[agent])
        return replace(
            result,
            gains=found.each.tolist(),
            nash_conv=found.nash_conv,
            nash_conv_interval=found.interval,
            deviation={"gain": gain, "interval": found.intervals[agent], "method": found.method, "agent": agent},
            metrics={"exploitability": gain, **result.metrics},
        )

    @property
    def baselines(self) -> list[str]:
        return [name for name in super().baselines if name != "nash" or not self.task.why_no_nash()]

    @property
    def roles(self) -> dict[str, str]:
        return super().roles | ({"equilibrium": "another name of truthful"} if self.task.usual == "truthful" else {})

    def gains(self, policy: Any, brief: bool = False) -> Gains:
        return find_gains(self.actor(policy), self.protocol.episodes, MAX_EPISODES * self.protocol.seed, brief)

    def actor(self, policy: Any) -> Profile:
        return self._profile(self._players(policy))

    def _profile(self, players: list[Player]) -> Profile:
        return Profile(self.task, [player.actor() for player in players], list(map(id, players)))

    def player(self, policy: Any, wrap: Wrap | None = None, form: Form | None = None) -> Player:
        learners = _independent(policy)
        if wrap is not None or not (learners or isinstance(policy, Mapping | list | tuple)):
            return super().player(policy, wrap)
        players = self._players(policy)
        profile = self._profile(players)
        whole = Player(profile, self.task, self.origin)
        whole.notes += dict.fromkeys(note for player in players for note in player.notes)
        if learners:
            profile.name = learners.name
            whole.training = players[0].training
        return whole

    def _players(self, policy: Any) -> list[Player]:
        names = [f"agent_{index}" for index in range(self.task.agents)]
        if isinstance(policy, Mapping):
            if strangers := sorted(map(str, policy.keys() - set(names))):
                raise InputError(f"the game has agent_0 to {names[-1]}, and no {strangers[0]}")
            policy = [policy.get(name, self.task.usual) for name in names]
        policies = policy if isinstance(policy, Sequence) and not isinstance(policy, str) else [policy]
        if len(policies) not in (1, len(names)):
            raise InputError(
                f"a profile needs one policy, or one for each of the {len(names)} agents, got {len(policies)}"
            )
        if any(map(_independent, policies)):
            seated = enumerate(list(policies) * (len(names) // len(policies)))
            policies = [self._in_seat(one, seat) for seat, one in seated]
        distinct = {one if isinstance(one, str) else id(one): one for one in policies}
        players = {key: Trial.player(self, one) for key, one in distinct.items()}
        return [players[one if isinstance(one, str) else id(one)] for one in policies]

    def _in_seat(self, policy: object, seat: int) -> object:
        learners = _independent(policy)
        if learners is None:
            return policy
        if learners.seats != self.task.agents:
            raise InputError(
                f"the run has {learners.seats} independent learners, but the game {self.task.agents} agents"
            )
        return learners.seat(seat)


def _independent(policy: object) -> Agent | None:
    """The policy, if it holds a network for each agent."""
    agent = policy.agent() if isinstance(policy, Run) else policy
    return agent if isinstance(agent, Agent) and agent.seats else None
