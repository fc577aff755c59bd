"""Find a learner's critic, and turn its values into the task's own money."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flexgym.errors import InputError
from flexgym.scoring.adapters import SB3Model, adapt
from flexgym.scoring.model_checks import Filters
from flexgym.scoring.players import Player
from flexgym.scoring.trained import is_normaliser
from flexgym.stored.recipes import Recipe
from flexgym.stored.runs import Run
from flexgym.support.arrays import Singles, Vector

Values = Callable[[Singles], Vector]
SHAPED = (
    "The critic learnt the regret reward, whose shaping takes the task's value to go out of every return. It therefore "
    "estimates minus the regret still to come, and is not meant to match the value."
)


class Critic(NamedTuple):
    """A critic, if one was found, and what a reader must know before comparing it with the value."""

    begin: Callable[[], Values] | None  # gives a function for one batch of episodes, to be called step by step
    notes: list[str]


def critic_of(given: object, player: Player) -> Critic:
    """`given` is the user's own critic. Without one, the policy's is taken."""
    policy = player.policy
    if given is not None:
        if not callable(given):
            raise InputError(f"critic must be a function from observations to values, not {type(given).__name__}")
        return Critic(lambda: adapt(given).actor(player.task.steps), [])
    folder = policy.folder if isinstance(policy, Run) else getattr(policy, "run_folder", None)
    if folder is not None:
        return _of_run(folder, player)
    if not isinstance(player.adapter, SB3Model) or not hasattr(policy, "gamma"):
        return Critic(None, [])
    if player.wrap is not None:
        return Critic(None, ["The model's critic is left out, since it sees through wrap=. Pass it as critic=."])
    return _of_model(policy, player)


def _of_model(model: Any, player: Player) -> Critic:
    values = _values_of(model)
    if values is None:
        return Critic(None, [f"{type(model).__name__} has no critic of the observation alone."])
    scale = 1.0
    notes = _discounting(model.gamma, player.task.steps)
    for statistics in filter(is_normaliser, player.filters):
        if statistics.norm_reward:
            scale *= float(np.sqrt(statistics.ret_rms.var + statistics.epsilon))
            notes.append(f"The critic's values are multiplied by {scale:.4g}, which undoes VecNormalize's scaling.")
    if player.training.reward == "regret":
        notes.append(SHAPED)
    elif player.training.reward == "custom":
        notes.append("The critic learnt a reward that wrappers gave, so it need not match the task's value.")
    if hasattr(model, "target_entropy"):
        notes.append("The critic's values include a bonus for entropy, which the task does not pay.")

    def begin() -> Values:
        filters = Filters(player.filters, player.task.steps)
        return lambda observations: scale * values(filters(observations))

    return Critic(begin, notes)


def _of_run(folder: Path, player: Player) -> Critic:
    """The weights of best.zip are read into a model that is built from the recipe, so nothing is unpickled."""
    from flexgym.core.sb3 import FlexVecEnv  # late, since these bring torch
    from flexgym.learners import models, zips
    from flexgym.support.generators import generators_kept

    run = Run.open(folder)
    recipe = run.recipe
    if reason := _why_no_critic(recipe, player.task.steps):
        return Critic(None, [f"This run has no critic to compare, since {reason}."])
    if not (folder / "best.zip").exists():
        return Critic(None, ["The run's critic is left out, since its folder has no best.zip."])
    envs = FlexVecEnv.around(player.origin.task, player.task, recipe.n_envs, player.form)
    try:
        with generators_kept():
            model = models.build(recipe, envs, player.task.items)
        zips.restore_policy(model, folder / "best.zip")
    except InputError:
        return Critic(None, ["The run's critic is left out, since it does not fit the task with these options."])
    values = _values_of(model)
    assert values is not None
    scale = run.record.reward_scale
    notes = [f"The critic's values are multiplied by {scale:.4g}, which undoes the run's scaling of rewards."]
    notes += _discounting(model.gamma, player.task.steps)
    if run.training_reward == "regret":
        notes.append(SHAPED)
    if recipe.copies > 1:
        notes.append(
            "This learner compares copies of one episode, so its critic learns only the differences between their "
            "values. Its level means nothing, and its error against the value is large even where it serves well."
        )
    if recipe.compress:
        notes.append("The critic learnt compressed rewards, which cannot be turned back into money.")
    return Critic(lambda: lambda observations: scale * values(observations), notes)


def _why_no_critic(recipe: Recipe, steps: int) -> str | None:
    if recipe.algorithm == "apg":
        return "apg needs none"
    if recipe.structured and recipe.network == "shared":
        return "structured PPO values each item apart, and only against the other copies of its episode"
    settings = recipe.arguments
    if recipe.paired and (steps == 1 or settings.get("gamma") == 0 or settings.get("gae_lambda", 0.95) >= 1):
        return "its paired learner trains none with these settings"
    return None


def _discounting(gamma: float, steps: int) -> list[str]:
    if gamma >= 1 or steps == 1:
        return []
    weight = gamma ** (steps - 1)
    return [
        f"The critic discounts by {gamma:g}, so an episode's last reward counts {weight:.2g} times. The value does not."
    ]


def _values_of(model: Any) -> Values | None:
    """The value of an on-policy model, or the mean of an off-policy model's Q functions at its own action."""
    import torch

    policy = model.policy
    if hasattr(policy, "lstm_actor") or not any(hasattr(policy, one) for one in ("predict_values", "critic", "q_net")):
        return None

    def values(observations: Singles) -> Vector:
        policy.set_training_mode(False)
        with torch.no_grad():
            seen = policy.obs_to_tensor(observations)[0]
            if hasattr(policy, "predict_values"):
                return policy.predict_values(seen).numpy(force=True).ravel()
            if hasattr(policy, "q_net"):
                return policy.q_net(seen).max(dim=1).values.numpy(force=True)
            each = policy.critic(seen, policy._predict(seen, deterministic=True))
            joined = torch.cat(each, dim=1) if isinstance(each, tuple) else each
            return joined.flatten(1).mean(dim=1).numpy(force=True)

    return values
