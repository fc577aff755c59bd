"""Play a model of Stable-Baselines3 exactly as it was trained, or refuse it with the cause and the remedy."""

import copy
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box

from flexgym.core.batch import Batch
from flexgym.core.game import Game
from flexgym.core.task import FOR_TRAINING, Task
from flexgym.errors import InputError
from flexgym.scoring.adapters import Observations, SB3Model
from flexgym.scoring.episodes import Episodes
from flexgym.scoring.trained import Training, is_frame_stack, is_normaliser, rewrap
from flexgym.scoring.wrapping import Wrapping
from flexgym.support.arrays import Array
from flexgym.support.notes import Note, Topic, warning

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecFrameStack

SAMPLE = range(2**41, 2**41 + 48)  # the seeds of the episodes that the checks play
BY_WRAP = "Pass wrap=, a function that puts an env into the same wrappers (--wrap module:function)"
BY_FUNCTION = "Pass a function that changes a batch of observations as your wrappers did, and then calls the model"


class ModelCheck:
    """Sets a model's training beside the episodes that it is to play.

    After `run`, `filters` and `wrapping` say how its observations must be prepared, and `notes` has any remarks.
    """

    def __init__(self, adapter: SB3Model, training: Training, task: Task, wrapping: Wrapping) -> None:
        self.model = adapter.policy
        self.takes_masks = adapter.takes_masks
        self.training = training
        self.task = task
        self.origin = wrapping.origin
        self.wrapping = wrapping
        self.filters = list(training.filters)
        self.notes: list[Note] = []
        self.remedy = BY_FUNCTION if isinstance(task, Game) else BY_WRAP

    def _episodes(self, wrapping: Wrapping, seeds: range) -> Episodes:
        return wrapping.episodes(partial(Batch.begun, self.task), seeds)

    def run(self) -> None:
        training = self.training
        episodes = self._episodes(self.wrapping, SAMPLE[:1])
        if self.wrapping.takes == "SB3 VecEnv":  # the user's VecEnv wrappers stand in for the model's own
            self.filters = [] if episodes.normalises else [one for one in self.filters if is_normaliser(one)]
            episodes = self._normalise_beneath_wrappers(episodes)
        elif training.unknown and self.wrapping.wrap is None:
            raise InputError(f"the model was trained through {', '.join(training.unknown)}. {self.remedy}")
        if episodes.observation_space.shape == self.model.observation_space.shape:  # any stacking is done already
            self.filters = [one for one in self.filters if not is_frame_stack(one)]
        if self.wrapping.wrap is None and training.wrappers and not self._harmless(training.wrappers):
            names = ", ".join(one if isinstance(one, str) else type(one).__name__ for one in training.wrappers)
            raise InputError(
                f"the model was trained through {names}, which may change what it sees or does. {self.remedy}. "
                "If they change the reward alone, wrap=lambda env: env says so"
            )
        self._check_spaces(episodes)
        if training.reward == "plain" and training.reward_wrappers and self._changed_the_reward():
            training.reward = "custom"
        if self.takes_masks and episodes.action_masks() is None:
            raise InputError(
                f"the model takes action masks, but no wrapper here has action_masks(). {self.remedy}, its "
                "ActionMasker included. If it was trained without masks, pass a function that calls it"
            )
        if statistics := [one for one in self.filters if getattr(one, "norm_obs", False)]:
            self._check_statistics(statistics[0])
            self.notes.append(
                Note(Topic.POLICY, "Observations are normalised with the statistics of training, frozen.")
            )
        elif not episodes.normalises:
            self._check_last_observations()

    def _normalise_beneath_wrappers(self, episodes: Episodes) -> Episodes:
        """Statistics that fit the task's own observations, and not the wrapped ones, were gathered beneath."""
        own = (self.task.observation_size,)
        if not (self.filters and self.filters[0].observation_space.shape == own != episodes.observation_space.shape):
            return episodes
        statistics = self.filters.pop(0)
        if statistics.norm_obs:
            self._check_statistics(statistics)

        def normalised(envs: Any) -> Any:
            layer = type(statistics)(envs, norm_obs=statistics.norm_obs, clip_obs=statistics.clip_obs)
            vars(layer).update({name: vars(statistics).get(name) for name in ("obs_rms", "epsilon")})
            return layer

        self.wrapping = self.wrapping.around(normalised)
        return self._episodes(self.wrapping, SAMPLE[:1])

    def _check_statistics(self, statistics: Any) -> None:
        """They must be those of training, and not of a VecNormalize that the model was given afterwards."""
        model = self.model
        steps = getattr(model, "num_timesteps", 0)
        count = getattr(statistics.obs_rms, "count", steps)
        attached_later = model.get_env() is not None and model._last_obs is None
        named = statistics is getattr(model, "vecnormalize", None)
        if steps and (count < 1 or (attached_later and not named and count < steps / 2)):
            raise InputError(
                f"the model has learnt from {steps:,} steps, but its VecNormalize has seen {count:,.0f}, so those are "
                "not the statistics of training. Load them with VecNormalize.load(FILE, env), or name them with "
                "flexgym.load(zip, vecnormalize=FILE)"
            )

    def _check_sizes_of_training(self, gives: tuple[int, ...] | None) -> None:
        """Name the options that differ, if the model's own records show that they explain another shape."""
        training = self.training
        takes = self.model.observation_space.shape
        if takes == gives or self.wrapping.wrap or any(map(is_frame_stack, self.filters)) or not training.origins:
            return
        changed = training.origins[0].differences(self.origin, dict(self.task.implied))
        named = [f"{name} {then}, here {now}" for name, (then, now) in changed.items() if name not in FOR_TRAINING]
        if not named:
            return
        remedy = "Score it with the options of its training"
        if training.run and self.task.size_option in changed:
            remedy += ". If its network is shared, the run's folder and its agent.npz play any number of items"
        raise InputError(
            f"the model takes observations of shape {takes}, but this task gives {gives}: it was trained with other "
            f"options ({'; '.join(named)}). {remedy}"
        )

    def _check_spaces(self, episodes: Episodes) -> None:
        takes = self.model.observation_space.shape
        gives = episodes.observation_space.shape
        self._check_sizes_of_training(gives)
        for one in self.filters:
            if one.observation_space.shape != gives and not is_frame_stack(one):
                raise InputError(
                    f"the statistics are for shape {one.observation_space.shape}, not {gives}. {self.remedy}"
                )
            if is_frame_stack(one) and gives:
                gives = (*gives[:-1], gives[-1] * one.stacked_obs.n_stack)
        if takes != gives:
            remedy = self.remedy[0].lower() + self.remedy[1:]
            raise InputError(
                f"the model takes observations of shape {takes}, but this task gives {gives}: it was trained on "
                f"another task, with other options, or through wrappers. For those: {remedy}"
            )
        if (
            takes is None
            and not self.filters
            and _shapes(self.model.observation_space) != _shapes(episodes.observation_space)
        ):
            raise InputError("the model takes named observations of other shapes: it was trained with other options")
        wanted = episodes.action_space
        own: Any = getattr(self.model, "action_space", wanted)
        unbounded = isinstance(own, Box) and own.shape == wanted.shape and not own.bounded_above.any()  # ClipAction
        if isinstance(own, Box) and isinstance(wanted, Box) and own.shape == wanted.shape:
            same = np.allclose(own.low, wanted.low) and np.allclose(own.high, wanted.high)
        else:
            same = own == wanted
        if not same and not (unbounded and not own.bounded_below.any()):
            raise InputError(f"the model acts in {own}, but this env takes {wanted}. {self.remedy}")

    def _harmless(self, wrappers: list[Any]) -> bool:
        """Whether copies of the wrappers leave all observations and all money as they are, under random actions."""
        if isinstance(wrappers[0], str):
            return False
        tester = self._as_in_training()
        try:
            ours = tester._sample(Wrapping(self.origin, self.wrapping.form, lambda env: env), SAMPLE[:3])
            theirs = tester._sample(Wrapping(self.origin, self.wrapping.form, partial(rewrap, wrappers)), SAMPLE[:3])
        except Exception:  # they cannot be copied, or do not take the task's own actions
            return False
        return all(np.array_equal(*pair) for pair in zip(ours, theirs, strict=True))

    def _changed_the_reward(self) -> bool:
        """Whether copies of the wrappers of training give other returns than the task does, under random actions."""
        wrapping = Wrapping(self.origin, self.wrapping.form, partial(rewrap, self.training.reward_wrappers))
        try:
            episodes = self._as_in_training()._episodes(wrapping, SAMPLE[:3])
            episodes.action_space.seed(0)
            while not episodes.ended:
                episodes.step(np.array([episodes.action_space.sample() for _ in episodes.batches]))
        except Exception:  # they cannot be copied, so nothing is known
            return False
        return episodes.changed_the_reward

    def _as_in_training(self) -> "ModelCheck":
        """The wrappers of training may need each step's info."""
        tester = copy.copy(self)
        tester.task = copy.copy(self.task)
        tester.task.options = self.task.options.model_copy(update={"step_info": self.training.step_info})
        return tester

    def _sample(self, wrapping: Wrapping, seeds: range) -> tuple[Array, Array]:
        """(steps, episodes, entries) of observations under random actions, and the returns."""
        episodes = self._episodes(wrapping, seeds)
        seen = []
        filters = Filters(self.filters, self.task.steps)
        episodes.action_space.seed(0)
        while not episodes.ended:
            seen.append(_as_rows(filters(episodes.seen)))
            episodes.step(np.array([episodes.action_space.sample() for _ in seen[-1]]))
        return np.array(seen), np.concatenate([batch.returns for batch in episodes.batches])

    def _check_last_observations(self) -> None:
        """A zip does not say that its observations were changed on their way, but it keeps the last that it saw."""
        last = getattr(self.model, "_last_obs", None)
        raw = getattr(self.model, "_last_original_obs", None)
        seeds = SAMPLE[: max(len(SAMPLE) // self.task.agents, 8)]
        if raw is not None and hasattr(self.model, "n_delta") and last is not None:  # ARS keeps its first ones
            strange = not np.array_equal(raw, last) and not self.training.filters
        elif isinstance(last, np.ndarray):
            strange = _unlike(last.reshape(len(last), -1), self._sample(self.wrapping, seeds)[0], self._same_horizon())
        elif raw is None or self.training.filters:
            strange = False
        elif hasattr(self.model, "replay_buffer"):  # it was given a new env, which erased its last observations
            strange = isinstance(raw, np.ndarray) and self._had_normaliser(raw, self._sample(self.wrapping, seeds)[0])
        else:  # on-policy models keep raw observations for a normaliser's sake alone
            strange = True
        if strange and raw is not None and not self.training.filters:
            raise InputError(
                "the model seems to have been trained under VecNormalize, whose statistics a zip does not hold. Name "
                "their file with --vecnormalize FILE, or flexgym.load(zip, vecnormalize=FILE). That file is a pickle, "
                f"and can run code. If a wrapper of another kind changed the observations: {self.remedy}"
            )
        if strange:
            raise InputError(f"the model was trained on observations that this env does not give. {self.remedy}")

    def _had_normaliser(self, raw: Array, sample: Array) -> bool:
        """Under VecNormalize an off-policy model keeps its last raw observation, and otherwise the one before that."""
        column = _clock_column(sample)
        if column is not None and self._same_horizon() and isinstance(raw, np.ndarray):
            kept = np.abs(sample[:, 0, column] - raw.reshape(len(raw), -1)[0, column]).argmin()
            steps_behind = (self.model.num_timesteps // len(raw) - kept) % len(sample)
            if steps_behind in (0, 1):
                return bool(steps_behind == 0)
        text = (
            "The model was given a new env, which hides whether it was trained under VecNormalize. If it was, this "
            "score is wrong. To have that checked, load the model without an env."
        )
        self.notes.append(warning(Topic.POLICY, text))
        return False

    def _same_horizon(self) -> bool:
        changed = (one.differences(self.origin, {}) for one in self.training.origins)
        return not any({"horizon", "days", "step_minutes"} & names.keys() for names in changed)


def _shapes(space: Any) -> dict[str, object]:
    return {name: part.shape for name, part in getattr(space, "spaces", {}).items()}


def _as_rows(observations: Observations) -> Array:
    if isinstance(observations, dict):
        return np.hstack([_as_rows(values) for values in observations.values()])
    return observations.reshape(len(observations), -1)


def _clock_column(sample: Array) -> int | None:
    """The first entry that differs between steps, but not between episodes."""
    clocks = (np.ptp(sample, axis=1) == 0).all(axis=0) & (np.ptp(sample[:, 0], axis=0) > 0)
    return int(clocks.argmax()) if clocks.any() else None


def _unlike(last: Array, sample: Array, same_horizon: bool) -> bool:
    """Entries that only tell the time must hold one of their values. Failing those, signs must be as in the sample."""
    column = _clock_column(sample)
    if column is not None and same_horizon:
        return bool((np.abs(last[:, column, None] - sample[:, 0, column]).min(axis=1) > 1e-5).any())
    positive = (sample.min(axis=(0, 1)) >= 0) & (sample.max(axis=(0, 1)) > 0)
    return bool(positive.any() and (last[:, positive] < 0).mean() > 0.1)


class Filters:
    """A model's own VecNormalize and VecFrameStack, applied to observations. Neither is changed."""

    def __init__(self, filters: list[Any], steps: int) -> None:
        self.steps = steps
        self.calls = 0
        self.parts = [self._stacker(one) if is_frame_stack(one) else one.normalize_obs for one in filters]

    def __call__(self, observations: Observations) -> Any:
        seen: Any = observations
        for part in self.parts:
            seen = part(seen)
        self.calls += 1
        return seen

    def _stacker(self, wrapper: "VecFrameStack") -> Callable[[Array], Array]:
        frames: list[Array] = []

        def stack(observations: Array) -> Array:
            if self.calls % self.steps == 0:
                frames[:] = [np.zeros_like(observations)] * wrapper.stacked_obs.n_stack
            frames[:] = [*frames[1:], observations]
            return np.concatenate(frames, axis=1 if wrapper.stacked_obs.channels_first else -1)

        return stack
