"""What a policy tells of how it was trained."""

import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeGuard

import gymnasium

from flexgym.core.adapter import Adapter
from flexgym.core.making import variant_options
from flexgym.core.origin import Origin, mark_on
from flexgym.core.task import FOR_TRAINING, FORMS, Task
from flexgym.data.sources import BUNDLED
from flexgym.errors import InputError
from flexgym.registry import VECTOR_ENV, find
from flexgym.scoring.episodes import layers
from flexgym.scoring.pretrained import AGENTS
from flexgym.scoring.seen import seen_notes
from flexgym.support import trust
from flexgym.support.notes import Note, Topic, warning

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

# These leave observations as they are, and actions as the task would take them.
HARMLESS = {
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics", "RecordVideo"),
    *("ClipAction", "ClipReward", "TransformReward", "NormalizeReward", "RenderCollection", "HumanRendering"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder", "ScaledEnv", "SB3VecEnvWrapper"),
}
# NormalizeReward and ScaledEnv only scale it, which is a part of learning.
KEEP_THE_REWARD = HARMLESS - {"ClipReward", "TransformReward"}


@dataclass
class Training:
    """What is known of where and how a policy was trained."""

    origins: list[Origin] = field(default_factory=list)  # of every training that is known, the latest first
    reward: str | None = None
    learned: bool = True  # a baseline has an origin too
    custom_reward: bool = False  # a wrapper is known to have changed it
    used_model: bool = False
    shipped: bool = False
    continued: bool = False  # it learned again after it was saved, in an env of which nothing is known
    options: dict[str, Any] | None = None  # of a run, to be scored with unless others are given
    run: Origin | None = None  # the same, as one of the origins
    dates: set[str] = field(default_factory=set)  # that were chosen at reset
    filters: list[Any] = field(default_factory=list)  # VecNormalize and VecFrameStack, from the inside out
    wrappers: list[Any] = field(default_factory=list)  # those that may matter, from the outside in; or their names
    reward_wrappers: list[Any] = field(default_factory=list)  # all of its env's that may change the reward
    unknown: list[str] = field(default_factory=list)  # other VecEnv wrappers

    @property
    def step_info(self) -> bool:
        return any(origin.value("step_info") for origin in self.origins)

    def read_model(self, model: Any) -> None:
        """Take what a model of Stable-Baselines3 tells: by its present env, and by the spaces of its first."""
        if hasattr(model, "get_vec_normalize_env") and (env := model.get_env()) is not None:
            _read_wrappers(self, env)
            # An env that was attached later and never stepped shows how to play, but not where training took place.
            if getattr(model, "_last_obs", None) is not None:
                base = _base_of(env)
                for one in getattr(base, "envs", [base]):
                    _read_spaces(self, getattr(one, "unwrapped", one))
        if (statistics := getattr(model, "vecnormalize", None)) is not None:
            self.filters = [one for one in self.filters if not is_normaliser(one)] + [statistics]
        latest_is_known = bool(self.origins)
        saved = _read_spaces(self, model).get("saved")
        if saved is not None and not latest_is_known:
            self.continued = getattr(model, "start_time", 0) > saved  # which `learn` sets
        self._settle_reward()

    def read_facts(self, facts: object, task: Task) -> None:
        """Take what flexgym's trainer has recorded with an agent, if this is such a record."""
        if not _are_facts(facts):
            return
        self.options = facts["options"]
        self.used_model = facts.get("algorithm") == "apg"
        self.shipped = facts.get("name") in AGENTS
        self.run = Origin.with_defaults(facts["task"], type(task.options), facts["options"])
        self.origins.append(self.run)
        self._settle_reward()

    def _settle_reward(self) -> None:
        rewards = [one.value("reward") for one in self.origins]
        if "regret" in rewards:  # an agent that was guided once stays so
            self.reward = "regret"
        elif self.custom_reward:
            self.reward = "custom"
        elif rewards and self.reward is None:
            self.reward = rewards[0]

    def notes(self, origin: Origin, task: Task) -> list[Note]:
        """Refuse another task. Say what else sets the training apart from these episodes."""
        own = next((one for one in self.origins if one.task == origin.task), None)
        if own is None and self.origins:
            raise InputError(
                f"the policy was trained on {self.origins[0].task}, not on {origin.task}. To try it here all the "
                "same, pass a function that calls it"
            )
        notes = []
        if self.used_model:
            text = "The policy was trained by gradients through a model of the task's dynamics."
            notes.append(Note(Topic.POLICY, text))
        changed = own.differences(origin, dict(task.implied)) if own else {}
        if task.has_own_problem:  # which settles all other options
            changed = {name: pair for name, pair in changed.items() if name in ("problem", *task.open_options)}
        if named := [
            f"{name} {then}, here {now}" for name, (then, now) in changed.items() if name not in (*FOR_TRAINING, *FORMS)
        ]:
            notes.append(Note(Topic.POLICY, f"The policy was trained with other options: {'; '.join(named)}."))
        if self.shipped and (foreign := [name for name in changed if _is_own_data(name, origin)]):
            text = (
                f"This agent was trained on the bundled data, and can fail badly with your {' and '.join(foreign)}. "
                f"Train one on your own: flexgym run {find(origin.task).name} --config FILE"
            )
            notes.append(warning(Topic.POLICY, text))
        if self.learned:
            notes += seen_notes(self.origins, self.run, self.dates, origin, task)
        if self.continued:
            text = (
                "The model was loaded and trained further. Its zip records only the first env, so this may be no "
                "score on unseen days."
            )
            notes.append(warning(Topic.SEEN_DAYS, text))
        return notes


def _are_facts(facts: object) -> TypeGuard[dict[str, Any]]:
    return isinstance(facts, dict) and {"task", "options"} <= facts.keys()


def _is_own_data(option: str, origin: Origin) -> bool:
    value = origin.value(option)
    return option in BUNDLED and not (isinstance(value, str) and value in BUNDLED[option])


def _read_spaces(training: Training, holder: object) -> dict[str, Any]:
    mark = mark_on(getattr(holder, "observation_space", None), getattr(holder, "action_space", None))
    if mark:
        origin = Origin(mark["task"], mark["options"])
        if origin not in training.origins:
            training.origins.append(origin)
        training.dates.update(mark.get("days", ()))
        training.custom_reward |= bool(set(mark.get("wrappers", ())) - KEEP_THE_REWARD)
    return mark


def vec_layers(env: Any) -> list[Any]:
    """A VecEnv's wrappers, from the outside in."""
    return [env, *vec_layers(env.venv)] if "venv" in vars(env) else []


def _base_of(env: "VecEnv") -> Any:
    """What lies under a VecEnv's wrappers. Of SuperSuit's copies of a parallel env, the first."""
    wrappers = vec_layers(env)
    base = wrappers[-1].venv if wrappers else env
    return vars(base).get("vec_envs", [base])[0]


def is_normaliser(layer: object) -> bool:
    """The type is asked, since a wrapper passes other names on to what it wraps."""
    return hasattr(type(layer), "normalize_obs")


def is_frame_stack(layer: object) -> bool:
    return "stacked_obs" in vars(layer)


def _read_wrappers(training: Training, env: "VecEnv") -> None:
    for layer in reversed(vec_layers(env)):
        if is_normaliser(layer) or is_frame_stack(layer):
            training.filters.append(layer)
        elif type(layer).__name__ not in HARMLESS:
            training.unknown.append(type(layer).__name__)
    base = _base_of(env)
    if hasattr(base, "par_env"):
        if not isinstance(base.par_env, Adapter):
            training.unknown.append(type(base.par_env).__name__)
    elif hasattr(base, "envs"):
        training.wrappers = [one for one in layers(base.envs[0]) if _may_matter(one)]
        training.reward_wrappers = [one for one in layers(base.envs[0]) if type(one).__name__ not in KEEP_THE_REWARD]
        training.custom_reward |= any(isinstance(one, gymnasium.RewardWrapper) for one in training.reward_wrappers)
    elif hasattr(base, "remotes") and not base.closed:
        training.custom_reward |= base.env_is_wrapped(gymnasium.RewardWrapper, indices=0)[0]
        if base.env_is_wrapped(WrapperThatMayMatter, indices=0)[0]:
            training.wrappers = ["wrappers in another process"]


def _may_matter(wrapper: gymnasium.Wrapper) -> bool:
    return type(wrapper).__name__ not in HARMLESS and not isinstance(wrapper, gymnasium.RewardWrapper)


class _AsksTheWrapper(type):
    def __instancecheck__(cls, wrapper: Any) -> bool:
        return _may_matter(wrapper)


class WrapperThatMayMatter(metaclass=_AsksTheWrapper):
    """Stands for all such wrappers in `env_is_wrapped`, which is the one question that a worker answers about them."""


def rewrap(wrappers: list[gymnasium.Wrapper], env: gymnasium.Env) -> gymnasium.Env:
    """Copies of the wrappers, around another env."""
    for wrapper in reversed(wrappers):
        env = copy.deepcopy(wrapper, {id(wrapper.env): env, id(wrapper.unwrapped): env.unwrapped})
    return env


def adopted_options(policies: list[Any], task: str, given: dict[str, Any]) -> dict[str, Any]:
    """The given options, over those of a variant's id, over those that the runs among the policies had.

    An id from `register_variant` stands for one task whoever plays it, so the runs add nothing to its options.
    """
    entry = find(task)
    given = variant_options(entry) | given
    stored = [getattr(policy, "facts", None) for policy in policies]
    runs = [facts["options"] for facts in stored if _are_facts(facts) and facts["task"] == entry.id]
    if entry.variant and entry.variant.vector_entry_point == VECTOR_ENV:
        runs = []
    options = {}
    for run in runs:
        for name, value in run.items():
            if name in FOR_TRAINING or name in given:
                continue
            if any(name not in other or other[name] != value for other in runs):
                raise InputError(
                    f"the runs were trained with different values of {name}: set the one to score them with"
                )
            options[name] = value
    trust.named(task, given)
    trust.stored(None, options)
    return options | given
