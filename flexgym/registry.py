"""The tasks and their baselines, named by entry point so that nothing loads until it is used."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import EnvSpec

from flexgym.errors import InputError, unknown
from flexgym.importing import import_module
from flexgym.importing import load as load

Rule = Callable[..., object] | str  # a baseline, or its `module:name`


class Entry(NamedTuple):
    name: str
    id: str
    task: type | str
    baselines: dict[str, Rule]
    summary: str
    variant: EnvSpec | None = None  # where the task was found under a user's own Gymnasium id

    @property
    def options(self) -> dict[str, Any]:
        """Those that a user's own id sets."""
        given = self.variant.kwargs if self.variant else {}
        return {name: value for name, value in given.items() if name not in ("task", "render_mode")}

    @property
    def tier(self) -> str | None:
        """How hard the task is for a tuned rule, at the default options: `sanity`, `easy`, `challenge` or `open`."""
        return tuned_rules().get(self.name, {}).get("tier")


TASKS: dict[str, Entry] = {}
GAMES: dict[str, Entry] = {}
BUILT_IN: set[str] = set()
ENV = "flexgym.core.single:FlexEnv"
VECTOR_ENV = "flexgym.core.vector:FlexVectorEnv"
RANDOM: dict[str, Rule] = {"random": "flexgym.baselines.chance:random"}
_HERE = Path(__file__).parent
RULES = (_HERE if (_HERE / "baselines").is_dir() else _HERE.parent) / "baselines" / "rules.json"


@cache
def tuned_rules() -> dict[str, dict[str, Any]]:
    return json.loads(RULES.read_text(encoding="utf-8"))


def register(name: str, task: type | str, baselines: Mapping[str, Rule], summary: str = "") -> None:
    """Add a task as `flexgym/<name>-v0`, or under the version that ends its name.

    A task of your own is replaced if it is registered again, as when a notebook's cell is run twice.

    Args:
        name: The task's short name.
        task: A subclass of `flexgym.envs.Task`, or its `"module:name"`.
        baselines: By name, functions from the task and a batch of observations to a batch of actions. Each may be
            given as a `"module:name"`.
        summary: A line for `flexgym list`.

    Returns:
        Nothing. `gym.make` then knows the id, and flexgym's functions know the name too.
    """
    short = name.removesuffix("-v0")
    if short in BUILT_IN:
        raise InputError(f"a task named {name!r} is already registered by flexgym itself: choose another name")
    if not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"a task's name takes letters, digits, '_', '.' and '-' alone, got {name!r}")
    env_id = f"flexgym/{name}" if re.search(r"-v\d+$", name) else f"flexgym/{name}-v0"
    gymnasium.registry.pop(env_id, None)
    gymnasium.register(
        env_id,
        entry_point=ENV,
        vector_entry_point=VECTOR_ENV,
        kwargs={"task": env_id},
        disable_env_checker=True,  # the envs check actions themselves, with clearer messages
    )
    TASKS[short] = Entry(short, env_id, task, {**baselines, **RANDOM}, summary)


def find(task: str) -> Entry:
    """Look a task up by its id, its short name, or a user's own Gymnasium id for a variant of it.

    As in Gymnasium, `module:name` imports the module first.
    """
    if not isinstance(task, str):
        raise InputError(f"a task is named by a string such as 'DeadlineSupply', not by a {type(task).__name__}")
    module, _, name = task.rpartition(":")
    if module:
        import_module(module, task)
    short = name.removeprefix("flexgym/").removesuffix("-v0")
    if short in TASKS | GAMES:
        return (TASKS | GAMES)[short]
    for env_id in (name, f"{name}-v0"):
        if env_id in gymnasium.registry:
            return _variant(gymnasium.registry[env_id])
    raise unknown("task", name, TASKS | GAMES)


def _variant(spec: EnvSpec) -> Entry:
    """The id must stand for a task and its options alone, or else a score would be of another env than the user's."""
    maker = spec.entry_point
    if isinstance(maker, type):
        maker = f"{maker.__module__}:{maker.__name__}"
    base = spec.kwargs.get("task")
    if maker not in (ENV, "flexgym.envs.single:FlexEnv") or base in (None, spec.id):
        raise InputError(
            f"Gymnasium knows {spec.id!r}, but not as a flexgym task with options. Register a variant as "
            f"flexgym.register_variant({spec.id!r}, 'Battery', ...)"
        )
    if spec.additional_wrappers:
        raise InputError(
            f"{spec.id!r} is registered with the wrapper {spec.additional_wrappers[0].name}, which a batch of "
            "episodes cannot apply. Register it without, and give your wrappers to evaluate as wrap="
        )
    entry = find(base)
    return entry._replace(variant=replace(spec, kwargs=entry.options | spec.kwargs))


def _builtin(place: str, policies: str, baselines: str, summary: str, name: str | None = None) -> None:
    """`place` is `module:class` within flexgym.envs, and `policies` a module of flexgym.baselines.

    A baseline is the function of its name, or is given as `name=function`. A later version has a `name`.
    """
    env_id = name or f"{place.partition(':')[2]}-v0"
    name = env_id.removesuffix("-v0")
    named: dict[str, Rule] = {}
    for one in baselines.split():
        baseline, _, function = one.partition("=")
        named[baseline] = f"flexgym.baselines.{policies}:{function or baseline}"
    if policies == "games":
        GAMES[name] = Entry(name, env_id, f"flexgym.envs.{place}", named | RANDOM, summary)
    else:
        register(name, f"flexgym.envs.{place}", named, summary)
    BUILT_IN.add(name)


_builtin(
    "deadline.supply:DeadlineSupply",
    "deadline",
    "edf due_now no_purchase rule=edf",
    "Buy and allocate energy for deadline classes",
)
_builtin(
    "rate.supply:RateSupply",
    "rate",
    "majorization even no_purchase rule=majorization",
    "Buy and allocate energy for rate-limited services",
)
_builtin(
    "deadline.report:DeadlineReport",
    "deadline",
    "truthful truthful_or_nothing best_response earliest rule=truthful",
    "Order energy by deadline from a menu",
)
_builtin(
    "deadline.pricing:DeadlinePricing",
    "deadline",
    "marginal_cost best_flat rule=tail_rule",
    "Price each deadline from demand and a forecast",
)
_builtin(
    "rate.forward:RateForward",
    "rate",
    "convex_plan best_plan mean_plan rule=shaded_plan",
    "Sell services and buy energy a day ahead",
)
_builtin(
    "nonpreemptive.planner:NonPreemptive",
    "nonpreemptive",
    "social_plan window_start rule=gain_rule",
    "Start loads that cannot be paused",
)
_builtin(
    "ancillary.pricing:AncillaryPricing",
    "ancillary",
    "ramp_pricing marginal_cost best_flat rule=linear_rule",
    "Set prices when ramps are costly",
)
_builtin(
    "ancillary.consumer:AncillaryConsumer",
    "ancillary",
    "equilibrium at_once rule=count_rule",
    "Charge by a deadline under ramp prices",
)
_builtin(
    "household.schedule:HouseholdSchedule",
    "household",
    "best_response unscheduled rule=count_rule",
    "Run appliances under a day's prices",
)
_builtin(
    "household.report:HouseholdReport",
    "household",
    "truthful average rule=truthful",
    "Declare an appliance's values to a mechanism",
)
_builtin(
    "deadline.supply_spot:DeadlineSupplySpot",
    "spot",
    "mpc=deadline_mpc edf due_now no_purchase rule=buy_ahead",
    "DeadlineSupply at real, varying prices",
)
_builtin(
    "rate.supply_spot:RateSupplySpot",
    "spot",
    "mpc=rate_mpc majorization even no_purchase rule=buy_ahead",
    "RateSupply at real, varying prices",
)
_builtin(
    "deadline.arrivals:DeadlineArrivals", "arrivals", "dp best_flat rule", "Price each deadline as consumers arrive"
)
_builtin(
    "deadline.supply_markov:DeadlineSupplyMarkov",
    "spot",
    "dp mpc=markov_mpc edf rule=buy_ahead",
    "DeadlineSupplySpot in a fitted Markov chain",
)
_builtin(
    "site.battery_markov:BatteryMarkov",
    "battery_markov",
    "dp mpc=mean_mpc self_consumption idle rule",
    "Run a home battery in a fitted Markov chain",
)
_builtin("fleet.task:Fleet", "fleet", "dp mpc least_laxity at_once rule", "Charge up to 1,000 cars in a fitted chain")
_builtin(
    "site.charging_lot:ChargingLot",
    "charging",
    "mpc edf least_laxity solar_first at_once rule=paced",
    "Charge cars under a site limit",
)
_builtin("site.battery:Battery", "battery_mpc", "mpc dp self_consumption idle rule", "Run a home battery on real days")
_builtin(
    "deadline.market:DeadlineMarket",
    "games",
    "truthful earliest equilibrium=other_name",
    "A game: consumers order energy by deadline",
)
_builtin(
    "ancillary.market:AncillaryMarket",
    "games",
    "optimum equilibrium nash=nash_draws at_once",
    "A game: consumers draw power under ramp prices",
)
_builtin(
    "household.market:HouseholdMarket",
    "games",
    "truthful nash=nash_reports average equilibrium=other_name",
    "A game: households declare their values",
)
_builtin(
    "nonpreemptive.market:NonPreemptiveMarket",
    "games",
    "truthful indifferent",
    "A game: loads declare their disutility",
)
_builtin(
    "deadline.drawn_market:DrawnDeadlineMarket",
    "games",
    "truthful earliest",
    "A game: consumers of private types order energy by deadline",
    "DeadlineMarket-v1",
)
_builtin(
    "household.drawn_market:DrawnHouseholdMarket",
    "games",
    "truthful average",
    "A game: households of private types declare their values",
    "HouseholdMarket-v1",
)
_builtin(
    "nonpreemptive.drawn_market:DrawnLoadMarket",
    "games",
    "truthful indifferent",
    "A game: loads of private types declare their disutility",
    "NonPreemptiveMarket-v1",
)
