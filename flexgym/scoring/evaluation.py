"""`flexgym.evaluate`, and the trial that suits a task or a game."""

from collections.abc import Mapping
from typing import Any

from flexgym.registry import GAMES, find
from flexgym.scoring.episodes import Wrap
from flexgym.scoring.games.profiles import GameTrial
from flexgym.scoring.policies import opened
from flexgym.scoring.result import Result
from flexgym.scoring.shifts import shifted
from flexgym.scoring.trained import adopted_options
from flexgym.scoring.trial import Trial


def make_trial(
    task: str,
    options: Mapping[str, Any],
    episodes: int = 1000,
    seed: int = 0,
    batch_size: int = 1024,
    search: bool = True,
) -> Trial:
    kind = GameTrial if find(task).name in GAMES else Trial
    trial = kind(task, options, episodes, seed, batch_size)
    trial.search = search
    return trial


def evaluate(
    policy: object,
    task: str,
    episodes: int = 1000,
    seed: int = 0,
    *,
    shift: str | None = None,
    batch_size: int = 1024,
    wrap: Wrap | None = None,
    search: bool = True,
    **options: Any,
) -> Result:
    """Score a policy on test days, between the naive baseline (0) and the reference (1).

    For a game, the return is welfare, and the result also has each agent's `gains` and their sum, `nash_conv`.

    Args:
        policy: A baseline's name, a run or its folder, a Stable-Baselines3 model or its zip, a torch module, or a
            function from a batch of observations to a batch of actions. In a game all agents share it, unless it is a
            list, or a dict by agent in which the others play the paper's strategy.
        task: The task's or the game's name or id.
        episodes: How many to play, up to a million.
        seed: Chooses the episodes. Every policy meets the same ones.
        shift: A season, `"wind"`, `"heavy"` or `"storm"`, to score under that change.
        batch_size: How many episodes are played at once. The score does not depend on it.
        wrap: A function that puts an env into the wrappers that the policy was trained through.
        search: False skips a game's search for deviations, which takes most of the time.
        **options: The task's options, such as `fold=3` or `split="validation"`. By default they are a run's own.

    Returns:
        The score and the regret with their 95% intervals, the task's metrics, and notes.
    """
    policy = opened(policy, task)
    options = adopted_options([policy], task, options)
    trial = make_trial(task, shifted(task, options, shift) if shift else options, episodes, seed, batch_size, search)
    return trial.score(trial.wrapped(policy, wrap))
