"""A task with a user's options, under a Gymnasium id of her own."""

from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.envs.registration import parse_env_id

from flexgym.data.sources import anchored
from flexgym.errors import InputError
from flexgym.registry import ENV, GAMES, TASKS, VECTOR_ENV, find
from flexgym.support.importing import load
from flexgym.support.schema import parse


def register_variant(env_id: str, task: str, /, **options: Any) -> None:
    """Register a task with your options under an id of your own.

    Registering the same id again replaces the variant, so a notebook's cell can safely be run twice.

    Args:
        env_id: The Gymnasium id of the new variant, such as `"mine/Windy-v0"`.
        task: The name or id of the task or game on which the variant is based, or the id of another variant.
        **options: The options that define the variant. Their names and ranges are checked at registration.

    Returns:
        Nothing. Afterwards, `gym.make` and flexgym's own functions accept the id, and `gym.make_vec` makes a natively
        batched env from it.
    """
    try:
        namespace, _, _ = parse_env_id(env_id)
    except (gymnasium.error.Error, TypeError):
        raise InputError(f"{env_id!r} is no Gymnasium id. Write one such as 'mine/Windy-v0'") from None
    if namespace == "flexgym" or env_id.removesuffix("-v0") in TASKS | GAMES:
        raise InputError(f"{env_id!r} would hide one of flexgym's own ids. Use a namespace of yours, as in 'mine/...'")
    if env_id in gymnasium.registry and gymnasium.registry[env_id].entry_point != ENV:
        raise InputError(f"{env_id!r} is the id of another env already. Choose another")

    entry = find(task)
    if entry.key == env_id:
        raise InputError(f"{env_id!r} has wrappers, so a variant of it needs an id of its own")
    options = anchored(entry.options | options, Path())
    parse(
        load(entry.task).Options, {name: value for name, value in options.items() if name != "render_mode"}, entry.name
    )
    gymnasium.registry.pop(env_id, None)
    gymnasium.register(
        env_id,
        entry_point=ENV,
        vector_entry_point=VECTOR_ENV,
        kwargs={"task": entry.key, **options},
        disable_env_checker=True,  # the envs check actions themselves, with clearer messages
    )
