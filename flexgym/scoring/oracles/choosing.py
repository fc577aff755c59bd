"""`flexgym.oracle`: choose the oracle of a task, or say why it has none."""

from typing import Any

import gymnasium

from flexgym.core.game import Game
from flexgym.core.making import make_task
from flexgym.core.task import Task
from flexgym.envs.ancillary.own_pricing import OwnAncillaryPricing
from flexgym.envs.ancillary.pricing import AncillaryPricing
from flexgym.envs.deadline.arrivals import DeadlineArrivals
from flexgym.envs.deadline.supply_markov import DeadlineSupplyMarkov
from flexgym.envs.fleet.task import Fleet
from flexgym.envs.site.battery_markov import BatteryMarkov
from flexgym.errors import InputError
from flexgym.scoring.episodes import layers
from flexgym.scoring.oracles.arrivals import ArrivalsOracle
from flexgym.scoring.oracles.base import Oracle
from flexgym.scoring.oracles.fleet import FleetOracle
from flexgym.scoring.oracles.ramps import OwnPricingOracle, PricingOracle
from flexgym.scoring.oracles.storage import BatteryOracle, DeliveryOracle
from flexgym.scoring.trained import KEEP_THE_REWARD

ORACLES: dict[type[Task], type[Oracle]] = {
    DeadlineArrivals: ArrivalsOracle,
    BatteryMarkov: BatteryOracle,
    AncillaryPricing: PricingOracle,
    OwnAncillaryPricing: OwnPricingOracle,
    Fleet: FleetOracle,
    DeadlineSupplyMarkov: DeliveryOracle,
}
OWN_REWARD = "your wrappers or your subclass may have changed its reward, whose optimal value nobody has worked out"
TRY_DIAGNOSE = "flexgym.diagnose can still grade a policy's steps"


def oracle(task: object, **options: Any) -> Oracle:
    """Return the exact optimal values V* and Q* of a task, as functions of observations.

    The tasks that have an oracle are DeadlineArrivals, BatteryMarkov, AncillaryPricing, Fleet without a limit, and
    DeadlineSupplyMarkov with `allocation="fixed"`. The values refer to the plain reward.

    Args:
        task: The task's name or id, or a single or vector env of the task.
        **options: The task's options, such as `problem`. Give no options if `task` is an env, because the env's own
            options are used.

    Returns:
        An `Oracle`, which has the methods `value`, `q` and `advantage` and the attribute `error`.
    """
    rules = make_task(task, options) if isinstance(task, str) else _task_of(task, options)
    name = type(rules).__name__.removeprefix("Own")
    if rules.guard:
        rules.guard.refuse("the oracle, which knows the task")
    if isinstance(rules, Game):
        raise InputError(f"{name} is a game, and an oracle is for tasks with one agent")
    if is_changed(rules):
        raise InputError(f"this task has no oracle: {OWN_REWARD}")
    if isinstance(rules, Fleet) and rules.value_kind == "relaxation":
        raise InputError(
            f"with a site limit, Fleet's optimal value is not known. Set site_limit='none'. {TRY_DIAGNOSE}"
        )
    if isinstance(rules, DeadlineSupplyMarkov) and rules.value_kind == "relaxation":
        example = "" if rules.has_own_problem else ", such as that of season='summer'"
        raise InputError(
            f"where the agent allocates, {name}'s optimal value is known only along the optimal path. Set "
            f"allocation='fixed', which needs a chain without negative prices{example}. {TRY_DIAGNOSE}"
        )
    found = tables_of(rules)
    if found is None:
        raise InputError(f"{name} has no oracle, since {_why_not(rules)}. {TRY_DIAGNOSE}")
    if isinstance(found, FleetOracle) and not found.interpolates_exactly:
        raise InputError(
            f"cars that need more than max_need make the value inexact between whole units. {TRY_DIAGNOSE}"
        )
    return found


def tables_of(task: Task) -> Oracle | None:
    """The oracle of a task, or of its relaxation where that is what the task's tables hold."""
    return next((ORACLES[kind](task) for kind in type(task).__mro__ if kind in ORACLES), None)


def is_changed(task: Task) -> bool:
    """Whether a user's code stands between the task and the value function that flexgym has for it."""
    own = [kind for kind in type(task).__mro__ if not kind.__module__.startswith(("flexgym.", "builtins", "typing"))]
    built_in = any(kind.__module__.startswith("flexgym.envs.") for kind in type(task).__mro__)
    return task.changed_by_user or (
        built_in and any({"advance", "start", "observe"} & vars(kind).keys() for kind in own)
    )


def _why_not(task: Task) -> str:
    if task.value_kind == "hindsight":
        return "an observation does not tell the chances of what is to come, so only the value with hindsight is known"
    return "its optimal value is not kept as a table over observations"


def _task_of(env: Any, options: dict[str, Any]) -> Task:
    if options:
        raise InputError(f"an env has its options already, so oracle takes no {min(options)} beside it")
    inner = getattr(env, "unwrapped", env)
    if isinstance(inner, gymnasium.vector.AsyncVectorEnv):
        raise InputError("the envs of an AsyncVectorEnv live in other processes. Give oracle the task and its options")
    singles = getattr(inner, "envs", [env])  # a vector env that was built around single ones
    outer = [*_vector_layers(env), *(layers(singles[0]) if isinstance(singles[0], gymnasium.Env) else ())]
    if changing := [type(one).__name__ for one in outer if type(one).__name__ not in KEEP_THE_REWARD]:
        raise InputError(
            f"the wrapper {changing[0]} may change what the env shows or pays. For the values of the task beneath "
            "it, pass env.unwrapped"
        )
    task = getattr(getattr(singles[0], "unwrapped", inner), "task", None)
    if not isinstance(task, Task):
        raise InputError(f"oracle takes a task's name or a flexgym env, and not {type(inner).__name__}")
    return task


def _vector_layers(env: Any) -> list[object]:
    if isinstance(env, gymnasium.vector.VectorWrapper):
        return [env, *_vector_layers(env.env)]
    return [env, *_vector_layers(env.venv)] if "venv" in getattr(env, "__dict__", ()) else []
