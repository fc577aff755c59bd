"""Play a policy exactly as it was trained, or refuse it with the cause and the remedy."""

import copy
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box

from flexgym.arrays import Array
from flexgym.core.batch import Batch
from flexgym.core.game import Game
from flexgym.core.origin import Origin
from flexgym.core.task import Task
from flexgym.errors import InputError
from flexgym.notes import Note, Topic, warning
from flexgym.scoring.actors import Actor, Masks, Observations, actor, takes_masks
from flexgym.scoring.stages import Begin, Stage, Wrap, Wrapped
from flexgym.scoring.trained import is_frame_stack, is_normaliser, rewrap, training_of

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecFrameStack

SAMPLE = range(2**41, 2**41 + 48)  # the seeds of the episodes that the checks play
BY_WRAP = "Pass wrap=, a function that puts an env into the same wrappers (--wrap module:function)"
BY_FUNCTION = "Pass a function that changes a batch of observations as your wrappers did, and then calls the model"


class Player:
    def __init__(self, policy: Any, task: Task, origin: Origin, wrap: Wrap | None = None) -> None:
        if wrap is not None and not callable(wrap):
            raise InputError(f"wrap must be a function from an env to a wrapped env, not {type(wrap).__name__}")
        if wrap is not None and isinstance(task, Game):
            raise InputError(f"wrap is for tasks with one agent, and not for games. {BY_FUNCTION}")
        for attribute in ("reference", "naive"):
            if not hasattr(task, attribute):
                raise InputError(f"{type(task).__name__} cannot be scored without the attribute {attribute}")
        self.policy = policy
        self.task = task
        self.origin = origin
        self.wrap = wrap
        self.remedy = BY_FUNCTION if isinstance(task, Game) else BY_WRAP
        self.training = training_of(policy, task)
        self.notes = self.training.notes(origin, task)
        self.filters = self.training.filters
        self.takes_vectors = False
        if hasattr(policy, "observation_space") and hasattr(policy, "predict"):
            self._check_model()

    def actor(self, masks: Masks | None = None) -> Actor:
        """For one batch of episodes at a time."""
        act = actor(self.policy, self.task.steps, masks)
        filters = _Filters(self.filters, self.task.steps)
        return lambda observations: act(filters(observations))

    def play(self, begin: Begin, seeds: range, day: object = None) -> list[Batch]:
        stage = self._stage(self.wrap, begin, seeds, day)
        act = self.actor(stage.action_masks)
        while not stage.ended:
            stage.step(act(stage.seen))
        return stage.batches

    def _stage(self, wrap: Wrap | None, begin: Begin, seeds: range, day: object = None) -> Stage:
        if wrap is None:
            return Stage(begin(seeds[0], len(seeds)))
        if not self.takes_vectors:
            try:
                return Wrapped(begin, seeds, self.origin, wrap, None if day is None else {"day": day})
            except AttributeError as error:
                if error.name not in ("num_envs", "get_attr", "env_is_wrapped"):
                    raise
                self.takes_vectors = True
        from flexgym.scoring.vectors import VecWrapped  # late, since it brings torch

        return VecWrapped(self.origin.task, begin(seeds[0], len(seeds)), wrap)

    def _begin(self, seed: int, size: int) -> Batch:
        batch = Batch(self.task, size)
        batch.seed(seed, batch.rows)
        batch.start(batch.rows)
        return batch

    def _check_model(self) -> None:
        training = self.training
        stage = self._stage(self.wrap, self._begin, SAMPLE[:1])
        if self.takes_vectors:  # the user's VecEnv wrappers stand in for the model's own
            own = getattr(stage, "normalises", False)
            self.filters = [] if own else [one for one in self.filters if is_normaliser(one)]
            stage = self._normalise_beneath_wrappers(stage)
        elif training.unknown and self.wrap is None:
            raise InputError(f"the model was trained through {', '.join(training.unknown)}. {self.remedy}")
        if stage.observation_space.shape == self.policy.observation_space.shape:  # any stacking is done already
            self.filters = [one for one in self.filters if not is_frame_stack(one)]
        if self.wrap is None and training.wrappers and not self._harmless(training.wrappers):
            names = ", ".join(one if isinstance(one, str) else type(one).__name__ for one in training.wrappers)
            raise InputError(
                f"the model was trained through {names}, which may change what it sees or does. {self.remedy}. "
                "If they change the reward alone, wrap=lambda env: env says so"
            )
        self._check_spaces(stage)
        if takes_masks(self.policy) and stage.action_masks() is None:
            raise InputError(
                f"the model takes action masks, but no wrapper here has action_masks(). {self.remedy}, its "
                "ActionMasker included. If it was trained without masks, pass a function that calls it"
            )
        if statistics := [one for one in self.filters if getattr(one, "norm_obs", False)]:
            self._check_statistics(statistics[0])
            self.notes.append(
                Note(Topic.POLICY, "Observations are normalised with the statistics of training, frozen.")
            )
        elif not getattr(stage, "normalises", False):
            self._check_last_observations()

    def _normalise_beneath_wrappers(self, stage: Stage) -> Stage:
        """Statistics that fit the task's own observations, and not the wrapped ones, were gathered beneath."""
        wrap = self.wrap
        own = (self.task.observation_size,)
        if not (
            wrap and self.filters and self.filters[0].observation_space.shape == own != stage.observation_space.shape
        ):
            return stage
        statistics = self.filters.pop(0)
        if statistics.norm_obs:
            self._check_statistics(statistics)

        def normalised(envs: Any) -> Any:
            layer = type(statistics)(envs, norm_obs=statistics.norm_obs, clip_obs=statistics.clip_obs)
            vars(layer).update({name: vars(statistics).get(name) for name in ("obs_rms", "epsilon")})
            return wrap(layer)

        self.wrap = normalised
        return self._stage(self.wrap, self._begin, SAMPLE[:1])

    def _check_statistics(self, statistics: Any) -> None:
        """They must be those of training, and not of a VecNormalize that the model was given afterwards."""
        model = self.policy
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

    def _check_spaces(self, stage: Stage) -> None:
        takes = self.policy.observation_space.shape
        gives = stage.observation_space.shape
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
        wanted = stage.action_space
        own: Any = getattr(self.policy, "action_space", wanted)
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
        tester = copy.copy(self)
        tester.task = copy.copy(self.task)
        tester.task.options = self.task.options.model_copy(update={"step_info": self.training.step_info})
        try:
            ours = tester._sample(lambda env: env, SAMPLE[:3])
            theirs = tester._sample(partial(rewrap, wrappers), SAMPLE[:3])
        except Exception:  # they cannot be copied, or do not take the task's own actions
            return False
        return all(np.array_equal(*pair) for pair in zip(ours, theirs, strict=True))

    def _sample(self, wrap: Wrap | None, seeds: range) -> tuple[Array, Array]:
        """(steps, episodes, entries) of observations under random actions, and the returns."""
        stage = self._stage(wrap, self._begin, seeds)
        seen = []
        filters = _Filters(self.filters, self.task.steps)
        stage.action_space.seed(0)
        while not stage.ended:
            seen.append(filters(stage.seen).reshape(len(stage.seen), -1))
            stage.step(np.array([stage.action_space.sample() for _ in stage.seen]))
        return np.array(seen), np.concatenate([batch.returns for batch in stage.batches])

    def _check_last_observations(self) -> None:
        """A zip does not say that its observations were changed on their way, but it keeps the last that it saw."""
        last = getattr(self.policy, "_last_obs", None)
        raw = getattr(self.policy, "_last_original_obs", None)
        seeds = SAMPLE[: max(len(SAMPLE) // self.task.agents, 8)]
        if raw is not None and hasattr(self.policy, "n_delta") and last is not None:  # ARS keeps its first ones
            strange = not np.array_equal(raw, last) and not self.training.filters
        elif isinstance(last, np.ndarray):
            strange = _unlike(last.reshape(len(last), -1), self._sample(self.wrap, seeds)[0], self._same_horizon())
        elif raw is None or self.training.filters:
            strange = False
        elif hasattr(self.policy, "replay_buffer"):  # it was given a new env, which erased its last observations
            strange = self._had_normaliser(raw, self._sample(self.wrap, seeds)[0])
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
            steps_behind = (self.policy.num_timesteps // len(raw) - kept) % len(sample)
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


class _Filters:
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
