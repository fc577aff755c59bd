"""A task as a native Gymnasium VectorEnv."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from flexgym.arrays import Array, Mask, Singles, Vector
from flexgym.core.batch import Batch, check_render_mode
from flexgym.core.single import METADATA
from flexgym.core.spaces import UnitBox
from flexgym.core.task import Named, make_task
from flexgym.errors import InputError, unknown


class FlexVectorEnv(Named, VectorEnv[Singles, Singles, Array]):
    """Many episodes in one kernel call. It returns what `SyncVectorEnv` would, in each autoreset mode."""

    def __init__(
        self,
        task: str,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.render_mode = check_render_mode(render_mode)
        self.task_id = task
        self.task = make_task(task, options)
        self._batch = Batch(self.task, num_envs, record=render_mode is not None)
        self.num_envs = self._batch.size
        self.single_observation_space, self.single_action_space = self.task.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = UnitBox((self.num_envs, self.task.action_size))

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Singles, dict[str, Any]]:
        batch, rows = self._batch, self._batch.rows
        if extra := sorted(set(options or ()) - {"reset_mask"}):
            raise InputError(f"reset() takes only the option 'reset_mask', got {extra}")
        if options:
            mask = np.asarray(options["reset_mask"])
            if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
                raise InputError(f"reset_mask must be {self.num_envs} booleans, got {mask.dtype} of shape {mask.shape}")
            if not batch.ready and not mask.all():
                raise ResetNeeded("the first reset() must reset every env")
            rows = rows[mask]
        batch.seed(seed, rows)
        if isinstance(seed, int):
            super().reset(seed=seed)
        batch.start(rows)
        return batch.observe(), {}

    def step(self, actions: Singles) -> tuple[Singles, Vector, Mask, Mask, dict[str, Any]]:
        batch = self._batch
        actions = batch.check(actions)
        if not batch.finished:
            rewards, ended = batch.advance(actions, batch.rows)
        elif self.autoreset_mode is AutoresetMode.NEXT_STEP:
            waiting = batch.ended()
            rewards, ended = batch.advance(actions, batch.rows[~waiting])
            batch.start(batch.rows[waiting])
        else:
            raise ResetNeeded(
                f"step() was called after the episode of env {batch.ended().argmax()} ended: "
                "call reset(options={'reset_mask': terminated}) first"
            )
        observations, infos = batch.observe(), self._totals(ended) if batch.finished else {}
        if batch.finished and self.autoreset_mode is AutoresetMode.SAME_STEP:
            rows = batch.rows[ended]
            final = np.full(self.num_envs, None, dtype=object)
            final[rows] = np.fromiter(observations[rows], dtype=object, count=len(rows))
            infos = {"final_obs": final, "_final_obs": ended.copy(), "final_info": infos, "_final_info": ended.copy()}
            batch.start(rows)
            observations = batch.observe()
        return observations, rewards, ended, np.zeros(self.num_envs, np.bool_), infos

    def render(self) -> tuple[Any, ...] | None:
        return tuple(self._batch.frame(row) for row in range(self.num_envs)) if self.render_mode else None

    def _totals(self, ended: Mask) -> dict[str, Any]:
        infos: dict[str, Any] = {}
        for name, totals in zip(self.task.flows, self._batch.totals.T, strict=True):
            infos[name], infos[f"_{name}"] = np.where(ended, totals, 0.0), ended.copy()
        return infos
