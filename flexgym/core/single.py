"""A task as a Gymnasium Env: a batch of one."""

from dataclasses import replace
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from flexgym.core.adapter import Adapter
from flexgym.core.batch import Batch, check_render_mode, clipped, first_seed, reset_options
from flexgym.core.boundary import Boundary
from flexgym.core.day import let_strings_pass
from flexgym.core.forms import Form, one_of
from flexgym.core.making import make_task, refuse_game
from flexgym.core.origin import Origin, mark_on
from flexgym.registry import find
from flexgym.support.arrays import Singles

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}


class NominalLimit(int):
    """A `max_episode_steps` that is never reached, even by an env that is remade from its spec with longer episodes."""

    def __le__(self, elapsed: object) -> bool:
        """Python asks this for TimeLimit's `elapsed >= limit`."""
        return False


class FlexEnv(Adapter, gymnasium.Env[Singles, Singles]):
    """A task as a Gymnasium env, which plays one episode at a time.

    The `info` of an episode's last step holds the totals of that episode.

    A copy of an env has the same hidden future as the original, so a tree search on copies has perfect foresight. Call
    `redraw_future` on each copy to prevent this.
    """

    metadata = METADATA

    def __init__(self, task: str, render_mode: str | None = None, **options: Any) -> None:
        if "frameskip" in options:  # TorchRL offers it to every env, and withdraws it on just this answer
            raise TypeError("FlexEnv() got an unexpected keyword argument 'frameskip'")
        record = check_render_mode(render_mode) is not None
        options = find(task).options | options
        refuse_game(task)
        self._attach(task, Boundary(Batch(make_task(task, options), 1, record)), render_mode)

    @classmethod
    def _around(cls, task_id: str, batch: Batch, origin: Origin, form: Form | None = None) -> Self:
        """For scoring: an env whose episode is that of the batch."""
        env = cls.__new__(cls)
        env.origin = origin
        env._attach(task_id, Boundary(batch, form), None)
        env.spec = gymnasium.spec(task_id)
        return env

    def _attach(self, task_id: str, boundary: Boundary, render_mode: str | None) -> None:
        batch = boundary.batch
        self.metadata = dict(METADATA)  # Gymnasium's vector envs write to it
        let_strings_pass()
        self.task_id = task_id
        self.task = batch.task
        self._boundary = boundary
        self.render_mode = render_mode
        self.observation_space, self.action_space = self._spaces(batch.chosen)
        self._shape = (self.task.action_size,)
        self._step_info = self.task.options.step_info

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("_spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Wrappers that count time need a limit. It lies one past the end of an episode."""
        self._spec = spec and replace(spec, max_episode_steps=NominalLimit(self.task.steps + 1))
        registered = gymnasium.registry.get(spec.id) if spec else None
        if registered and registered.additional_wrappers:  # so that a saved model tells of them
            for space in (self.observation_space, self.action_space):
                mark_on(space)["wrappers"] = tuple(wrapper.name for wrapper in registered.additional_wrappers)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: The random seed, which determines this episode and the episodes that follow it.
            options: `{"day": "2016-06-21"}` chooses the date to play, which may lie in any split.

        Returns:
            The first observation and an info dict. If the task's episodes are real days, the info holds the date under
            the key `day`.
        """
        boundary = self._boundary
        day = reset_options(options, "day").get("day") if options else None
        if seed is not None:
            boundary.seed([seed])
            super().reset(seed=int(seed))
        elif not boundary.batch.ready:
            boundary.seed([first_seed(self)])
        boundary.reset(None, day)
        return one_of(boundary.observe(), 0), boundary.batch.info(0)

    def step(self, action: Singles) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Take one step.

        Args:
            action: The action to take. Each entry of a continuous action is clipped to [-1, 1].

        Returns:
            The observation, the reward, `terminated`, `truncated` and the info. `terminated` is True at the last step
            of the episode, and `truncated` is always False.
        """
        boundary = self._boundary
        batch = boundary.batch
        if batch.finished:
            raise ResetNeeded("step() was called after the episode ended: call reset() first")
        if boundary.translates:
            return self._step_in_form(action)
        if type(action) is not np.ndarray or action.shape != self._shape:
            action = clipped(action, self._shape)
        rewards, _ = boundary.step(action[None])
        ended = batch.finished > 0
        info = batch.info(0) if ended or self._step_info or batch.for_torchrl else {}
        return boundary.observe()[0], rewards.item(), ended, False, info

    def _step_in_form(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        boundary = self._boundary
        if not boundary.form.discrete:
            action = clipped(action, self._shape)
        rewards, ended = boundary.step([action])
        info = boundary.batch.info(0)
        if boundary.form.item_rewards:
            info["item_rewards"] = boundary.item_rewards[0]
        return one_of(boundary.observe(), 0), rewards.item(), bool(ended[0]), False, info

    def redraw_future(self, seed: int | None = None) -> None:
        """Draw the hidden remainder of the episode again, conditional on everything that the agent has seen.

        Call this method on each copy of the env that a planner simulates, so that the planner knows no more than the
        agent. Only tasks whose randomness is a Markov chain support the method.

        Args:
            seed: The random seed, which determines the new future and the episodes that follow. By default, each call
                uses a fresh seed.
        """
        self._batch.redraw(seed)

    def render(self) -> Any:
        """Draw a picture of the episode so far.

        Returns:
            An RGB image, or None if the env was made without a `render_mode`.
        """
        return self._batch.frame(0) if self.render_mode else None

    def problem(self) -> dict[str, Any]:
        """Describe the current episode, including its hidden future, as an optimisation problem.

        Returns:
            A dict that can be passed to `flexgym.solve`.
        """
        return self._batch.problem(0)
