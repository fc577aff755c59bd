"""Policies by name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flexgym.core.forms import Form, Translator
from flexgym.core.origin import Origin
from flexgym.core.task import bound_of
from flexgym.errors import InputError, unknown
from flexgym.registry import find
from flexgym.scoring.pretrained import AGENTS, pretrained
from flexgym.stored.opening import open_policy
from flexgym.support.arrays import Array, Singles
from flexgym.support.importing import load

MAX_POLICIES = 30
ROLES = ("optimal", "naive", *AGENTS)


@dataclass(frozen=True)
class Baseline:
    """A policy that comes with a task. It acts on observations alone, through Stable-Baselines3's `predict` method."""

    name: str
    task: Any
    rule: Callable[[Any, Array], Array]
    origin: Origin

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Singles, None]:
        """Return the action for one observation, or the actions for a batch of observations.

        As in Stable-Baselines3, the result is a pair. Its second item is the recurrent state, which is always None.
        """
        observations = np.asarray(observation, dtype=np.float64)
        size = self.task.observation_size
        if observations.ndim not in (1, 2) or observations.shape[-1] != size:
            raise InputError(f"{self.name} expects observations of {size} numbers, got shape {observations.shape}")
        if not np.isfinite(observations).all():
            raise InputError(f"{self.name} got an observation that is NaN or infinite")
        actions = np.clip(self.rule(self.task, observations.reshape(-1, size)), -1, 1).astype(np.float32)
        return actions if observations.ndim == 2 else actions[0], None


@dataclass(frozen=True)
class InForm:
    """A baseline or a shipped agent in another form of its task. A discrete action is the nearest to its own."""

    policy: Any
    translator: Translator

    @property
    def name(self) -> str:
        return f"{self.policy.name}, rounded" if self.translator.form.discrete else self.policy.name

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """Return the action for one observation, or the actions for a batch, and None for the state."""
        return self.translator.nearest(self.policy.predict(self.translator.flatten(observation))[0]), None


def baseline(name: str, env: Any) -> Any:
    """Return one of a task's baseline policies, by name.

    Args:
        name: The name of one of the task's baselines. `"optimal"` stands for the baseline that scores 1, and `"naive"`
            for the baseline that scores 0. `"pretrained"` and `"pretrained_plain"` name the trained agents that ship
            with the task.
        env: The flexgym env in which the policy will act. It may be a single, vector or parallel env, with or without
            wrappers.

    Returns:
        A policy that acts on observations through `predict`, as a model of Stable-Baselines3 does.
    """
    inner = getattr(env, "unwrapped", env)
    if not hasattr(inner, "task_id"):
        try:  # a vector env that Gymnasium or Stable-Baselines3 built around single ones
            task_id, task = inner.get_attr("task_id")[0], inner.get_attr("task")[0]
        except AttributeError:
            raise InputError(f"baseline() needs a flexgym env, got {type(inner).__name__}") from None
    else:
        task_id, task = inner.task_id, inner.task
    policy = named(name, task_id, task)
    form = Form.of(vars(task.options))
    return InForm(policy, Translator(task, form)) if form.named or form.discrete else policy


def named(name: str, task_id: str, task: Any) -> Any:
    entry = find(task_id)
    baselines = entry.baselines_with(task.options)
    if task.guard:
        task.guard.refuse(f"the baseline {name}, which knows the task")
    if name == "optimal" and task.reference == "bound":
        raise InputError(
            f"{entry.name} has no known optimal policy with these options, only a {bound_of(task)} bound. "
            f"Its baselines: {', '.join(baselines)}"
        )
    if name in AGENTS:
        return pretrained(entry, task, name)
    name = {"optimal": task.reference, "naive": task.naive}.get(name, name)
    if name in entry.baselines and name not in baselines:
        raise InputError(f"{name} was tuned for {entry.name}'s own data. With a problem, use {', '.join(baselines)}")
    if name not in baselines:
        raise unknown(f"baseline of {entry.name}", name, [*baselines, *ROLES])
    return Baseline(name, task.unwrapped, load(baselines[name]), Origin.of(entry.id, task.options))


def opened(policy: Any, task: str) -> Any:
    """Load what a path or a `module:name` stands for. Names of baselines, and all else, stay as they are."""
    if isinstance(policy, str) and policy in (*find(task).baselines, *ROLES):
        return policy
    return open_policy(policy) if isinstance(policy, str | Path) else policy


def by_name(policies: Any, task: str) -> dict[str, Any]:
    """Open the policies. Those of a list are named by their text, their folder or themselves."""
    if isinstance(policies, Mapping):
        named = [(str(name), policy) for name, policy in policies.items()]
    else:
        listed = policies if isinstance(policies, Sequence) and not isinstance(policies, str) else [policies]
        named = [(_name(policy), policy) for policy in listed]
    if not 1 <= len(named) <= MAX_POLICIES:
        raise InputError(f"give from 1 to {MAX_POLICIES} policies, not {len(named)}")
    found: dict[str, Any] = {}
    for name, policy in named:
        if name in find(task).baselines and not (isinstance(policy, str) and policy == name):
            raise InputError(f"{name!r} is the name of a baseline: call your policy something else")
        free = (label for label in (name, *(f"{name} {n + 2}" for n in range(len(named)))) if label not in found)
        found[next(free)] = opened(policy, task)
    return found


def _name(policy: Any) -> str:
    if isinstance(policy, str | Path):
        return str(policy)
    own = getattr(policy, "folder", None) or getattr(policy, "name", None) or getattr(policy, "__name__", None)
    return f"{own} (given)" if hasattr(policy, "rule") else str(own or type(policy).__name__)
