"""Open the policy that a user names on the command line."""

from pathlib import Path
from typing import Any, NamedTuple

from flexgym.baselines.agent import Agent
from flexgym.errors import InputError
from flexgym.registry import Entry, load
from flexgym.training.runs import Run


class Opened(NamedTuple):
    policy: Any
    name: str | None
    options: dict[str, Any]  # those it was trained with, if it knows them
    run: Run | None = None


def open_policy(text: str, entry: Entry) -> Opened:
    path = Path(text)
    if text in (*entry.baselines, "optimal", "naive", "pretrained"):
        return Opened(text, None, {})
    if path.is_dir() or path.suffix == ".npz":
        run = Run.open(path) if path.is_dir() else None
        agent = run.agent() if run else Agent.load(path)
        if agent.facts["task"] != entry.id:
            raise InputError(f"{text} was trained on {agent.facts['task']}, not on {entry.id}")
        return Opened(agent, None, agent.facts["options"], run)
    if path.is_file():
        from flexgym.training.models import load_zip

        return Opened(load_zip(path), path.name, {})
    if path.suffix == ".zip" or len(path.parts) > 1:
        raise InputError(f"there is no file or run folder at {text}")
    return Opened(load(text), text, {}) if ":" in text else Opened(text, None, {})
