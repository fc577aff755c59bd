"""The agents that ship with the package."""

from importlib.resources import files
from pathlib import Path
from typing import Any

from flexgym.core.origin import Origin
from flexgym.errors import InputError
from flexgym.registry import Entry, load

# These change which days and what data the agent meets, and not what its observations and actions mean.
WORLD = {
    "reward",
    "split",
    "step_info",
    "season",
    "align",
    "supply",
    "load",
    "prices",
    "sessions",
    "renewable_share",
    "demand_scale",
    "first_hour",
}
PRICE_UNITS = {"firm_price", "real_time_price"}  # observations are relative to these


def pretrained(entry: Entry, task: Any) -> Any:
    path = Path(str(files("flexgym.baselines"))) / "agents" / f"{entry.name}.npz"
    if not path.is_file():
        raise InputError(f"{entry.name} has no pretrained agent. Train one with: flexgym run {entry.name}")
    agent = load("flexgym.baselines.agent:Agent").load(path)
    trained = type(task.options)(**agent.facts["options"])
    changed = Origin.of(entry.id, trained).differences(Origin.of(entry.id, task.options), dict(task.implied))
    for name, (usual, value) in changed.items():
        if name not in WORLD | PRICE_UNITS:
            usual = usual if getattr(trained, name) is not None else task.implied.get(name)
            raise InputError(
                f"the pretrained agent does not fit {name}={value}: it was trained with {name}={usual}. "
                f"Train your own with: flexgym run {entry.name} --set {name}=..."
            )
    return agent
