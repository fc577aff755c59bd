"""The agents that ship with the package."""

from importlib.resources import files
from pathlib import Path
from typing import Any

from flexgym.baselines.agent import Agent
from flexgym.core.origin import Origin
from flexgym.core.task import FORMS
from flexgym.errors import InputError
from flexgym.registry import Entry

AGENTS = {"pretrained": "regret", "pretrained_plain": "plain"}  # and the rewards with which PPO trains such agents
# These change which days and what data the agent meets, and not what its observations and actions mean.
WORLD = {
    "reward",
    "split",
    "step_info",
    "season",
    "align",
    "fold",
    "test_from",
    "supply",
    "load",
    "prices",
    "sessions",
    "renewable_share",
    "demand_scale",
    "first_hour",
    "import_fee",
    "export_prices",
    "timezone",
    "currency",
    "metered",
}
PRICE_UNITS = {"firm_price", "real_time_price"}  # observations are relative to these


def agent_file(task: str, name: str) -> Path:
    return Path(str(files("flexgym.baselines"))) / "agents" / f"{task}{name.removeprefix('pretrained')}.npz"


def pretrained(entry: Entry, task: Any, agent_name: str) -> Any:
    if not (path := agent_file(entry.name, agent_name)).is_file():
        raise InputError(
            f"{entry.name} has no {agent_name} agent. Train one with: flexgym run {entry.name} --reward "
            f"{AGENTS[agent_name]}"
        )
    if task.has_own_problem:
        raise InputError(
            f"the shipped agents know nothing of your problem. Train one: flexgym run {entry.name} --set ..."
        )
    agent = Agent.load(path)
    trained = type(task.options)(**agent.facts["options"])
    changed = Origin.of(entry.id, trained).differences(Origin.of(entry.id, task.options), dict(task.implied))
    for name, (usual, value) in changed.items():
        if name not in {*WORLD, *FORMS, *PRICE_UNITS, task.size_option}:
            usual = usual if getattr(trained, name) is not None else task.implied.get(name)
            raise InputError(
                f"the pretrained agent does not fit {name}={value}: it was trained with {name}={usual}. "
                f"Train your own with: flexgym run {entry.name} --set {name}=..."
            )
    return agent
