"""One episode, step by step, as a table."""

from typing import Any

import numpy as np
import pandas as pd

from flexgym.core.task import entry_names
from flexgym.scoring.episodes import Wrap
from flexgym.scoring.evaluation import make_trial
from flexgym.scoring.policies import opened
from flexgym.scoring.trained import adopted_options


def rollout(
    policy: Any, task: str, seed: int = 0, *, day: object = None, wrap: Wrap | None = None, **options: Any
) -> pd.DataFrame:
    """Play one episode, and tabulate its steps.

    Args:
        policy: Anything that `evaluate` takes.
        task: The task's or the game's name or id.
        seed: The episode is the one that `reset(seed=seed)` begins.
        day: A date to play. Default: a test day.
        wrap: A function that puts an env into the wrappers that the policy was trained through.
        **options: The task's options. By default they are a run's own.

    Returns:
        A row for each step: the observation before it, the action, the flows and the plain `reward`. All are the
        task's own, beneath any wrappers. `attrs["day"]` is the date. In a game there is a row for each step and
        agent, and the flows and the reward, which is welfare, are the whole market's.
    """
    policy = opened(policy, task)
    trial = make_trial(task, adopted_options([policy], task, options), 1)
    batch = trial.replay(trial.wrapped(policy, wrap), seed, day)
    assert batch.record is not None
    observations, actions, rewards, flows = batch.record
    rules = trial.task
    shared = np.column_stack([flows[0], rewards[0]])[None].repeat(rules.agents, axis=0)
    values = np.concatenate([observations, actions, shared], axis=2).transpose(1, 0, 2)
    index = pd.Index(range(rules.steps), name="step")
    if rules.agents > 1:
        agents = [f"agent_{agent}" for agent in range(rules.agents)]
        index = pd.MultiIndex.from_product([index, agents], names=["step", "agent"])
    columns = [*entry_names(rules, "observation"), *entry_names(rules, "action"), *rules.flows, "reward"]
    frame = pd.DataFrame(values.reshape(len(index), -1), index, columns)
    frame.attrs["day"] = batch.dates()[0] if rules.dated else None
    return frame
