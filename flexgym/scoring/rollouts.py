"""One episode, step by step, as a table."""

from typing import Any

import numpy as np
import pandas as pd

from flexgym.core.batch import check_seed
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
        policy: The policy to play, in any form that `evaluate` accepts.
        task: The name or id of a task or a game.
        seed: The random seed. The episode that is played is the one that `reset(seed=seed)` begins.
        day: The date to play. By default, the seed chooses one of the test days.
        wrap: A function that takes an env and returns it inside the wrappers with which the policy was trained.
        **options: The task's options. If the policy is a run, the options that define the task default to the values
            with which the run was trained.

    Returns:
        A DataFrame with a row for each step, which holds the observation before the step, the action, the flows and the
        plain `reward`. The values are recorded inside the task, so they do not show what a wrapper makes of them.
        `attrs["day"]` holds the episode's date. In a game, there is a row for each step and agent. The flows are then
        those of the whole market, and the reward is the market's welfare.
    """
    if isinstance(seed, float) and seed % 1 == 0:  # a row of a diagnosis's table gives its episode as a float
        seed = int(seed)
    check_seed(seed)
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
