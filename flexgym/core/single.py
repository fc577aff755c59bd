"""A task as a Gymnasium Env: a batch of one."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from flexgym.arrays import Singles
from flexgym.core.batch import Batch, check_render_mode, clipped
from flexgym.core.task import Named, make_task
from flexgym.errors import InputError

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}


class FlexEnv(Named, gymnasium.Env[Singles, Singles]):
    """One episode at a time. The last step's `info` holds the episode's totals."""

    metadata = METADATA

    def __init__(self, task: str, render_mode: str | None = None, **options: Any) -> None:
        self.metadata = dict(METADATA)  # Gymnasium's vector envs write to it
        self.render_mode = check_render_mode(render_mode)
        self.task_id = task
        self.task = make_task(task, options)
        self.observation_space, self.action_space = self.task.spaces()
        self._batch = Batch(self.task, 1, record=render_mode is not None)
        self._shape = (self.task.action_size,)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        if options:
            raise InputError(f"reset() takes no options, got {sorted(options)}: pass them to gymnasium.make()")
        batch = self._batch
        if seed is not None or not batch.ready:
            batch.seed([seed], batch.rows)
            super().reset(seed=None if seed is None else int(seed))
        batch.start(batch.rows)
        return batch.observe()[0], {}

    def step(self, action: Singles) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        if batch.finished:
            raise ResetNeeded("step() was called after the episode ended: call reset() first")
        if type(action) is not np.ndarray or action.shape != self._shape:
            action = clipped(action, self._shape)
        rewards, _ = batch.advance(batch.check(action[None]), batch.rows)
        ended = batch.finished > 0
        return batch.observe()[0], rewards.item(), ended, False, batch.summary(0) if ended else {}

    def render(self) -> Any:
        return self._batch.frame(0) if self.render_mode else None

    def problem(self) -> dict[str, Any]:
        """The current episode, hidden future included, as a problem for `flexgym.solve`."""
        if not self._batch.ready:
            raise ResetNeeded("problem() was called before reset()")
        return self.task.problem(self._batch.state, 0)
