"""Make the task that a name and some options stand for."""

from collections.abc import Mapping
from typing import Any

from flexgym.core.forms import PLAIN, Form
from flexgym.core.task import FOR_TRAINING, FORMS, Task, TaskOptions, check_time_limit
from flexgym.core.wrapped import WrappedTask
from flexgym.errors import InputError, listing
from flexgym.registry import GAMES, TASKS, Entry, find
from flexgym.support.importing import load
from flexgym.support.notes import Note, Topic
from flexgym.support.schema import parse


def make_task(name: str, options: Mapping[str, Any]) -> Task:
    entry = find(name)
    kind = load(entry.task)
    if not (isinstance(kind, type) and issubclass(kind, Task)):
        raise InputError(f"{entry.name} must be registered with a subclass of flexgym.envs.Task, not with {kind!r}")
    given = {**variant_options(entry), **options}
    if given.get("problem") is not None and "problem" not in kind.Options.model_fields:
        takers = [one.name for one in (TASKS | GAMES).values() if one.own_problem]
        raise InputError(f"{entry.name} takes no problem. These do: {', '.join(takers)}")
    for name in given:
        if name.startswith("problem."):
            raise InputError(f"{name} is no option. In Python, change that field in the dict that you give as problem")
    checked = parse(kind.Options, given, entry.name)
    built_in = _built_in_base(kind)
    if built_in and getattr(checked, "problem", None) is not None:
        kind = _for_own_problem(kind, built_in)
        _refuse_settled_options(entry, kind, checked)
    _check_form(entry, checked)
    task = kind(checked)
    for attribute in ("steps", "observation_size", "action_size"):
        if not hasattr(task, attribute):
            raise InputError(f"{kind.__name__} must set the attribute {attribute}")
    if entry.variant:
        check_time_limit(entry.variant.max_episode_steps, task)
    if entry.wrappers:
        task = WrappedTask(task, entry)
        _demote_reference(task, entry, f"the wrapper {listing(task.wrappers)}")
    elif built_in and not _is_ours(kind) and not _vouches_for_reference(task, built_in):
        _demote_reference(task, entry, f"the subclass {kind.__name__}")
    return task


def variant_options(entry: Entry) -> dict[str, Any]:
    """Those of a user's own id that change the task. Scoring chooses the split and the reward for itself."""
    return {name: value for name, value in entry.options.items() if name not in FOR_TRAINING}


def refuse_game(name: str) -> None:
    if find(name).name in GAMES:
        raise InputError(f"{name} is a game of several agents: make it with flexgym.make_parallel or make_sb3_vec")


def refuse_wrappers(name: str, what: str) -> None:
    if wrappers := find(name).wrappers:
        raise InputError(f"{name} is registered with the wrapper {wrappers[0].name}, which {what} cannot apply")


def refuse_forms(options: Mapping[str, object], what: str) -> None:
    if (form := Form.of(options)) != PLAIN:
        raise InputError(f"{what} takes flat observations, continuous actions and one reward, and not {form}")


def _check_form(entry: Entry, options: TaskOptions) -> None:
    if entry.name in GAMES:
        refuse_forms(vars(options), "a game")
    if entry.wrappers:
        refuse_forms(vars(options), "an id with wrappers")
    if Form.of(vars(options)).item_rewards and options.reward == "regret":
        raise InputError("item_rewards splits the plain reward. The shaping of reward='regret' belongs to no item")


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("flexgym.")


def _built_in_base(kind: type[Task]) -> Entry | None:
    """The entry of the built-in task that the class is, or derives from."""
    entries = {entry.task: entry for entry in (TASKS | GAMES).values() if isinstance(entry.task, str)}
    places = (f"{base.__module__}:{base.__name__}" for base in kind.__mro__ if _is_ours(base))
    return next((entries[place] for place in places if place in entries), None)


def _for_own_problem(kind: type[Task], built_in: Entry) -> type[Task]:
    assert built_in.own_problem
    own = load(built_in.own_problem.entry_point)
    return own if _is_ours(kind) else _combined(kind, own)


def _combined(subclass: type[Task], own: type[Task]) -> type[Task]:
    """A user's subclass, on top of the class that takes her problem."""
    if not issubclass(own, next(base for base in subclass.__mro__ if _is_ours(base))):
        raise InputError(f"{subclass.__name__} is a subclass, and cannot take a problem. Use a registered wrapper")
    return type(subclass.__name__, (subclass, own), {"__module__": subclass.__module__})


def _refuse_settled_options(entry: Entry, kind: type[Task], options: TaskOptions) -> None:
    of_the_built_in = next(base for base in type(options).__mro__ if _is_ours(base))
    allowed = {"problem", *FOR_TRAINING, *FORMS, *kind.open_options}
    settled = (options.model_fields_set & of_the_built_in.model_fields.keys()) - allowed  # type: ignore[attr-defined]
    if settled:
        raise InputError(
            f"{entry.name}: {min(settled)} cannot be given beside problem, which settles the whole model and has no "
            f"dates. Change the problem's own fields. The options that remain: {', '.join(sorted(allowed))}"
        )
    if options.split == "storm":
        raise InputError(f"{entry.name}: a problem has no storm split")


def _vouches_for_reference(task: Task, built_in: Entry) -> bool:
    """Whether the user's subclass names its own reference, or writes its own bound."""
    own = {name for kind in type(task).__mro__ if not _is_ours(kind) for name in vars(kind)}
    set_in_init = "reference" in vars(task) and hasattr(load(built_in.task), "reference")
    writes_bound = task.reference == "bound" and bool(own & {"value_to_go", "causal_bound"})
    return "reference" in own or set_in_init or writes_bound


def _demote_reference(task: Task, entry: Entry, cause: str) -> None:
    """No theorem and no bound need hold for a task that a user's code has changed."""
    if task.reference == "bound":
        task.reference = task.rival or next(iter(entry.baselines))
    task.rival = None
    task.changed_by_user = True
    text = f"With {cause}, no policy is known to be optimal. A score of 1 is the baseline {task.reference}."
    task.notes.insert(0, Note(Topic.REFERENCE, text))
