"""Score a strategy profile: its welfare against the optimum, and its exploitability."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from flexgym.audits.deviation import MAX_ROWS, Deviation, Profile, Trainer, best_deviation
from flexgym.core.game import Game
from flexgym.errors import InputError
from flexgym.scoring.evaluation import MAX_EPISODES, Trial
from flexgym.scoring.policies import Actor, actor
from flexgym.scoring.result import Result


class GameTrial(Trial):
    """An episode's return is its welfare. A policy is one for all agents, a list, or a dict by agent."""

    task: Game

    @property
    def batch_size(self) -> int:
        return max(min(self.protocol.batch_size, MAX_ROWS // self.task.agents), 1)

    def score(self, policy: Any, name: str | None = None) -> Result:
        result, found = super().score(policy, name), self.deviation(policy)
        facts = {"gain": found.gain, "interval": found.gain_interval, "method": found.method, "agent": found.agent}
        return replace(result, deviation=facts, metrics={"exploitability": max(found.gain, 0.0), **result.metrics})

    def deviation(self, policy: Any, trainer: Trainer | None = None) -> Deviation:
        return best_deviation(self.actor(policy), self.protocol.episodes, MAX_EPISODES * self.protocol.seed, trainer)

    def actor(self, policy: Any) -> Profile:
        names = [f"agent_{index}" for index in range(self.task.agents)]
        if isinstance(policy, Mapping):
            if strangers := sorted(map(str, policy.keys() - set(names))):
                raise InputError(f"the game has agent_0 to {names[-1]}, and no {strangers[0]}")
            policy = [policy.get(name, "equilibrium") for name in names]
        policies = policy if isinstance(policy, Sequence) and not isinstance(policy, str) else [policy]
        if len(policies) not in (1, len(names)):
            raise InputError(
                f"a profile needs one policy, or one for each of the {len(names)} agents, got {len(policies)}"
            )
        actors: dict[Any, Actor] = {}
        keys = [one if isinstance(one, str) else id(one) for one in policies]
        for key, one in zip(keys, policies, strict=True):
            actors.setdefault(key, actor(self.resolve(one), self.task.observation_size))
        return Profile(self.task, [actors[key] for key in keys])
