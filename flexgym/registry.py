"""The tasks and their baselines, named by entry point so that nothing loads until it is used."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import EnvSpec, WrapperSpec

from flexgym.errors import InputError, unknown
from flexgym.support import checkout
from flexgym.support.importing import import_module
from flexgym.support.importing import load as load

Rule = Callable[..., object] | str  # a baseline, or its `module:name`


class OwnProblem(NamedTuple):
    """What takes a task's place when it is given the option `problem`."""

    entry_point: str
    baselines: Mapping[str, Rule | None] = {}  # those that differ from the task's. None removes one


class Entry(NamedTuple):
    """A registered task or game."""

    name: str
    id: str
    task: type | str
    baselines: dict[str, Rule]
    summary: str
    variant: EnvSpec | None = None  # where the task was found under a user's own Gymnasium id
    own_problem: OwnProblem | None = None

    @property
    def wrappers(self) -> tuple[WrapperSpec, ...]:
        """Those that a user's own id is registered with."""
        return self.variant.additional_wrappers if self.variant else ()

    @property
    def key(self) -> str:
        """The id from which the task can be made again, given its options. No option can stand for wrappers."""
        return self.variant.id if self.variant and self.wrappers else self.id

    def baselines_with(self, options: object) -> dict[str, Rule]:
        """The baselines of the task with those options."""
        if self.own_problem is None or getattr(options, "problem", None) is None:
            return self.baselines
        return {name: rule for name, rule in {**self.baselines, **self.own_problem.baselines}.items() if rule}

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
RULES = checkout.PARENT / "baselines" / "rules.json"


@cache
def tuned_rules() -> dict[str, dict[str, Any]]:
    return json.loads(RULES.read_text(encoding="utf-8"))


def register(name: str, task: type | str, baselines: Mapping[str, Rule], summary: str = "") -> None:
    """Register a task of your own under the Gymnasium id `flexgym/<name>-v0`.

    If the name already ends in a version, such as `-v1`, the id keeps that version. Registering the same name again
    replaces your task, so a notebook's cell can safely be run twice.

    Args:
        name: The task's short name.
        task: A subclass of `flexgym.envs.Task`, or the import path of such a class in the form `"module:name"`.
        baselines: The task's baselines, by name. Each baseline is a function that takes the task and a batch of
            observations and returns a batch of actions, or the `"module:name"` of such a function.
        summary: A line that describes the task in `flexgym list`.

    Returns:
        Nothing. Afterwards, `gym.make` accepts the id, and flexgym's functions accept both the id and the name.
    """
    short = name.removesuffix("-v0")
    if short in BUILT_IN:
        raise InputError(f"a task named {name!r} is already registered by flexgym itself: choose another name")
    if not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"a task's name takes letters, digits, '_', '.' and '-' alone, got {name!r}")
    env_id = f"flexgym/{_versioned(name)}"
    gymnasium.registry.pop(env_id, None)
    gymnasium.register(
        env_id,
        entry_point=ENV,
        vector_entry_point=VECTOR_ENV,
        kwargs={"task": env_id},
        disable_env_checker=True,  # the envs check actions themselves, with clearer messages
    )
    TASKS[short] = Entry(short, env_id, task, {**baselines, **RANDOM}, summary)


def _versioned(name: str) -> str:
    return name if re.search(r"-v\d+$", name) else f"{name}-v0"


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
    if "/" in short:
        raise InputError(
            f"unknown task {name!r}. A variant is known only to the process that registered it. Call "
            f"flexgym.register_variant again, or put that call in a module and name the task 'MODULE:{name}'"
        )
    raise unknown("task", name, TASKS | GAMES)


def _variant(spec: EnvSpec) -> Entry:
    """The id must stand for a task, its options and its wrappers alone. Otherwise a score would be of another env."""
    maker = spec.entry_point
    if isinstance(maker, type):
        maker = f"{maker.__module__}:{maker.__name__}"
    base = spec.kwargs.get("task")
    if maker not in (ENV, "flexgym.envs.single:FlexEnv") or base in (None, spec.id):
        raise InputError(
            f"Gymnasium knows {spec.id!r}, but not as a flexgym task with options. Register a variant as "
            f"flexgym.register_variant({spec.id!r}, 'Battery', ...)"
        )
    entry = find(base)
    wrappers = (*entry.wrappers, *spec.additional_wrappers)
    return entry._replace(variant=replace(spec, kwargs=entry.options | spec.kwargs, additional_wrappers=wrappers))


def _task(
    *, name: str, entry_point: str, summary: str, baselines: dict[str, Rule], own_problem: OwnProblem | None = None
) -> None:
    register(name, entry_point, baselines, summary)
    TASKS[name] = TASKS[name]._replace(own_problem=own_problem)
    BUILT_IN.add(name)


def _game(
    *, name: str, entry_point: str, summary: str, baselines: dict[str, Rule], own_problem: OwnProblem | None = None
) -> None:
    GAMES[name] = Entry(name, _versioned(name), entry_point, baselines | RANDOM, summary, own_problem=own_problem)
    BUILT_IN.add(name)


_task(
    name="DeadlineSupply",
    entry_point="flexgym.envs.deadline.supply:DeadlineSupply",
    summary="Buy and allocate energy for deadline classes",
    baselines={
        "edf": "flexgym.baselines.deadline:edf",
        "due_now": "flexgym.baselines.deadline:due_now",
        "no_purchase": "flexgym.baselines.deadline:no_purchase",
        "rule": "flexgym.baselines.deadline:edf",
    },
    own_problem=OwnProblem("flexgym.envs.deadline.own_problem:OwnDeadlineSupply"),
)
_task(
    name="RateSupply",
    entry_point="flexgym.envs.rate.supply:RateSupply",
    summary="Buy and allocate energy for rate-limited services",
    baselines={
        "majorization": "flexgym.baselines.rate:majorization",
        "even": "flexgym.baselines.rate:even",
        "no_purchase": "flexgym.baselines.deadline:no_purchase",
        "rule": "flexgym.baselines.rate:majorization",
    },
    own_problem=OwnProblem("flexgym.envs.rate.own_problem:OwnRateSupply"),
)
_task(
    name="DeadlineReport",
    entry_point="flexgym.envs.deadline.report:DeadlineReport",
    summary="Order energy by deadline from a menu",
    baselines={
        "truthful": "flexgym.baselines.deadline:truthful",
        "truthful_or_nothing": "flexgym.baselines.deadline:truthful_or_nothing",
        "best_response": "flexgym.baselines.deadline:best_response",
        "earliest": "flexgym.baselines.deadline:earliest",
        "rule": "flexgym.baselines.deadline:truthful",
    },
    own_problem=OwnProblem("flexgym.envs.deadline.own_problem:OwnDeadlineReport"),
)
_task(
    name="DeadlinePricing",
    entry_point="flexgym.envs.deadline.pricing:DeadlinePricing",
    summary="Price each deadline from demand and a forecast",
    baselines={
        "marginal_cost": "flexgym.baselines.deadline:marginal_cost",
        "best_flat": "flexgym.baselines.deadline:best_flat",
        "rule": "flexgym.baselines.deadline:tail_rule",
    },
)
_task(
    name="RateForward",
    entry_point="flexgym.envs.rate.forward:RateForward",
    summary="Sell services and buy energy a day ahead",
    baselines={
        "convex_plan": "flexgym.baselines.rate:convex_plan",
        "best_plan": "flexgym.baselines.rate:best_plan",
        "mean_plan": "flexgym.baselines.rate:mean_plan",
        "rule": "flexgym.baselines.rate:shaded_plan",
    },
)
_task(
    name="NonPreemptive",
    entry_point="flexgym.envs.nonpreemptive.planner:NonPreemptive",
    summary="Start loads that cannot be paused",
    baselines={
        "social_plan": "flexgym.baselines.nonpreemptive:social_plan",
        "window_start": "flexgym.baselines.nonpreemptive:window_start",
        "rule": "flexgym.baselines.nonpreemptive:gain_rule",
    },
)
_task(
    name="AncillaryPricing",
    entry_point="flexgym.envs.ancillary.pricing:AncillaryPricing",
    summary="Set prices when ramps are costly",
    baselines={
        "ramp_pricing": "flexgym.baselines.ancillary:ramp_pricing",
        "marginal_cost": "flexgym.baselines.ancillary:marginal_cost",
        "best_flat": "flexgym.baselines.ancillary:best_flat",
        "rule": "flexgym.baselines.ancillary:linear_rule",
    },
    own_problem=OwnProblem(
        "flexgym.envs.ancillary.own_pricing:OwnAncillaryPricing",
        {
            "ramp_pricing": "flexgym.baselines.ancillary_problem:ramp_pricing",
            "marginal_cost": "flexgym.baselines.ancillary_problem:marginal_cost",
            "best_flat": "flexgym.baselines.ancillary_problem:best_flat",
            "rule": None,
        },
    ),
)
_task(
    name="AncillaryConsumer",
    entry_point="flexgym.envs.ancillary.consumer:AncillaryConsumer",
    summary="Charge by a deadline under ramp prices",
    baselines={
        "equilibrium": "flexgym.baselines.ancillary:equilibrium",
        "at_once": "flexgym.baselines.ancillary:at_once",
        "rule": "flexgym.baselines.ancillary:count_rule",
    },
)
_task(
    name="HouseholdSchedule",
    entry_point="flexgym.envs.household.schedule:HouseholdSchedule",
    summary="Run appliances under a day's prices",
    baselines={
        "best_response": "flexgym.baselines.household:best_response",
        "unscheduled": "flexgym.baselines.household:unscheduled",
        "rule": "flexgym.baselines.household:count_rule",
    },
)
_task(
    name="HouseholdReport",
    entry_point="flexgym.envs.household.report:HouseholdReport",
    summary="Declare an appliance's values to a mechanism",
    baselines={
        "truthful": "flexgym.baselines.household:truthful",
        "average": "flexgym.baselines.household:average",
        "rule": "flexgym.baselines.household:truthful",
    },
)
_task(
    name="DeadlineSupplySpot",
    entry_point="flexgym.envs.deadline.supply_spot:DeadlineSupplySpot",
    summary="Serve deadline classes at real, varying prices",
    baselines={
        "mpc": "flexgym.baselines.spot_mpc:deadline_mpc",
        "edf": "flexgym.baselines.deadline:edf",
        "due_now": "flexgym.baselines.deadline:due_now",
        "no_purchase": "flexgym.baselines.deadline:no_purchase",
        "rule": "flexgym.baselines.spot:buy_ahead",
    },
)
_task(
    name="RateSupplySpot",
    entry_point="flexgym.envs.rate.supply_spot:RateSupplySpot",
    summary="Serve rate-limited services at real, varying prices",
    baselines={
        "mpc": "flexgym.baselines.spot_mpc:rate_mpc",
        "majorization": "flexgym.baselines.rate:majorization",
        "even": "flexgym.baselines.rate:even",
        "no_purchase": "flexgym.baselines.deadline:no_purchase",
        "rule": "flexgym.baselines.spot:buy_ahead",
    },
)
_task(
    name="DeadlineArrivals",
    entry_point="flexgym.envs.deadline.arrivals:DeadlineArrivals",
    summary="Price each deadline as consumers arrive",
    baselines={
        "dp": "flexgym.baselines.arrivals:dp",
        "best_flat": "flexgym.baselines.arrivals:best_flat",
        "rule": "flexgym.baselines.arrivals:rule",
    },
    own_problem=OwnProblem("flexgym.envs.deadline.own_chain:OwnDeadlineArrivals", {"rule": None}),
)
_task(
    name="DeadlineSupplyMarkov",
    entry_point="flexgym.envs.deadline.supply_markov:DeadlineSupplyMarkov",
    summary="Serve deadline classes at prices from a Markov chain",
    baselines={
        "dp": "flexgym.baselines.spot:dp",
        "mpc": "flexgym.baselines.spot_mpc:markov_mpc",
        "edf": "flexgym.baselines.deadline:edf",
        "rule": "flexgym.baselines.spot:buy_ahead",
    },
    own_problem=OwnProblem("flexgym.envs.deadline.own_chain:OwnDeadlineSupplyMarkov", {"rule": None}),
)
_task(
    name="BatteryMarkov",
    entry_point="flexgym.envs.site.battery_markov:BatteryMarkov",
    summary="Run a home battery in a fitted Markov chain",
    baselines={
        "dp": "flexgym.baselines.battery_markov:dp",
        "mpc": "flexgym.baselines.battery_markov:mean_mpc",
        "self_consumption": "flexgym.baselines.battery:self_consumption",
        "idle": "flexgym.baselines.battery:idle",
        "rule": "flexgym.baselines.battery:rule",
    },
    own_problem=OwnProblem("flexgym.envs.site.own_problem:OwnBatteryMarkov", {"rule": None}),
)
_task(
    name="Fleet",
    entry_point="flexgym.envs.fleet.task:Fleet",
    summary="Charge up to 1,000 cars at prices from a Markov chain",
    baselines={
        "dp": "flexgym.baselines.fleet:dp",
        "mpc": "flexgym.baselines.fleet:mpc",
        "least_laxity": "flexgym.baselines.fleet:least_laxity",
        "at_once": "flexgym.baselines.fleet:at_once",
        "rule": "flexgym.baselines.fleet:rule",
    },
    own_problem=OwnProblem("flexgym.envs.fleet.own_problem:OwnFleet", {"rule": None}),
)
_task(
    name="ChargingLot",
    entry_point="flexgym.envs.site.charging_lot:ChargingLot",
    summary="Charge cars under a site limit",
    baselines={
        "mpc": "flexgym.baselines.charging_mpc:mpc",
        "edf": "flexgym.baselines.charging:edf",
        "least_laxity": "flexgym.baselines.charging:least_laxity",
        "solar_first": "flexgym.baselines.charging:solar_first",
        "at_once": "flexgym.baselines.charging:at_once",
        "rule": "flexgym.baselines.charging:paced",
    },
)
_task(
    name="Battery",
    entry_point="flexgym.envs.site.battery:Battery",
    summary="Run a home battery on real days",
    baselines={
        "mpc": "flexgym.baselines.battery_mpc:mpc",
        "dp": "flexgym.baselines.battery_mpc:dp",
        "self_consumption": "flexgym.baselines.battery:self_consumption",
        "idle": "flexgym.baselines.battery:idle",
        "rule": "flexgym.baselines.battery:rule",
    },
)
_game(
    name="DeadlineMarket",
    entry_point="flexgym.envs.deadline.market:DeadlineMarket",
    summary="A game: consumers order energy by deadline",
    baselines={
        "truthful": "flexgym.baselines.games:truthful",
        "earliest": "flexgym.baselines.games:earliest",
        "equilibrium": "flexgym.baselines.games:truthful_as_equilibrium",
    },
)
_game(
    name="AncillaryMarket",
    entry_point="flexgym.envs.ancillary.market:AncillaryMarket",
    summary="A game: consumers draw power under ramp prices",
    baselines={
        "optimum": "flexgym.baselines.games:optimum",
        "equilibrium": "flexgym.baselines.games:equilibrium",
        "nash": "flexgym.baselines.games:nash_draws",
        "at_once": "flexgym.baselines.games:at_once",
    },
    own_problem=OwnProblem("flexgym.envs.ancillary.own_market:OwnAncillaryMarket"),
)
_game(
    name="HouseholdMarket",
    entry_point="flexgym.envs.household.market:HouseholdMarket",
    summary="A game: households declare their values",
    baselines={
        "truthful": "flexgym.baselines.games:truthful",
        "nash": "flexgym.baselines.games:nash_reports",
        "average": "flexgym.baselines.games:average",
        "equilibrium": "flexgym.baselines.games:truthful_as_equilibrium",
    },
)
_game(
    name="NonPreemptiveMarket",
    entry_point="flexgym.envs.nonpreemptive.market:NonPreemptiveMarket",
    summary="A game: loads declare their disutility",
    baselines={
        "truthful": "flexgym.baselines.games:truthful",
        "indifferent": "flexgym.baselines.games:indifferent",
    },
)
_game(
    name="DeadlineMarket-v1",
    entry_point="flexgym.envs.deadline.drawn_market:DrawnDeadlineMarket",
    summary="A game: consumers of private types order energy by deadline",
    baselines={
        "truthful": "flexgym.baselines.games:truthful",
        "earliest": "flexgym.baselines.games:earliest",
    },
)
_game(
    name="HouseholdMarket-v1",
    entry_point="flexgym.envs.household.drawn_market:DrawnHouseholdMarket",
    summary="A game: households of private types declare their values",
    baselines={
        "truthful": "flexgym.baselines.games:truthful",
        "average": "flexgym.baselines.games:average",
    },
)
_game(
    name="NonPreemptiveMarket-v1",
    entry_point="flexgym.envs.nonpreemptive.drawn_market:DrawnLoadMarket",
    summary="A game: loads of private types declare their disutility",
    baselines={
        "truthful": "flexgym.baselines.games:truthful",
        "indifferent": "flexgym.baselines.games:indifferent",
    },
)
