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
    """Score a policy on test days, on a scale where the naive baseline scores 0 and the reference scores 1.

    In a game, the return that is scored is welfare. The result then also holds `gains`, which is what each agent can
    gain by changing her strategy, and `nash_conv`, which is the sum of the gains.

    Args:
        policy: The policy to score: a baseline's name, a run or its folder, a Stable-Baselines3 model or its zip file,
            a torch module, or a function from a batch of observations to a batch of actions. In a game, all agents
            share the policy, unless you give a list with a policy for each agent, or a dict keyed by agent name. Agents
            that the dict leaves out play the paper's strategy.
        task: The name or id of a task or a game.
        episodes: The number of episodes to play, up to a million.
        seed: The random seed that determines the episodes. With the same seed, every policy plays the same episodes.
        shift: A change of conditions under which to play. A season, such as `"winter"`, keeps only the days of that
            season. `"wind"` replaces the supply by wind, `"heavy"` multiplies the demand by 1.5, and `"storm"` uses the
            prices of the Texas storm of February 2021.
        batch_size: The number of episodes that are played at once. The score does not depend on this number.
        wrap: A function that takes an env and returns it inside the wrappers with which the policy was trained.
        search: Whether to search for each agent's best deviation in a game. The search takes most of the running time,
            and False skips it.
        **options: The task's options, such as `fold=3` or `split="validation"`. If the policy is a run, the options
            that define the task default to the values with which the run was trained.

    Returns:
        A `Result`, which holds the score and the regret with their 95% intervals, the task's metrics, and notes.
    """
    policy = opened(policy, task)
    options = adopted_options([policy], task, options)
    trial = make_trial(task, shifted(task, options, shift) if shift else options, episodes, seed, batch_size, search)
    return trial.score(trial.wrapped(policy, wrap))
