"""A task as a native Gymnasium VectorEnv."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from flexgym.core.adapter import Adapter
from flexgym.core.batch import Batch, Seeds, check_render_mode, first_seed, reset_options
from flexgym.core.boundary import Boundary
from flexgym.core.day import let_strings_pass
from flexgym.core.forms import each_of, one_of
from flexgym.core.making import make_task, refuse_game
from flexgym.core.single import METADATA
from flexgym.core.spaces import UnitBox
from flexgym.core.task import check_time_limit
from flexgym.errors import InputError, unknown
from flexgym.registry import find
from flexgym.support.arrays import Array, Mask, Singles, Vector


class FlexVectorEnv(Adapter, VectorEnv[Singles, Singles, Array]):
    """Many episodes in one kernel call. It returns what `SyncVectorEnv` would, in each autoreset mode."""

    def __init__(
        self,
        task: str,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        record = check_render_mode(render_mode) is not None
        refuse_game(task)
        rules = make_task(task, find(task).options | options)
        check_time_limit(max_episode_steps, rules)  # it may come with an env's spec
        self._attach(task, Boundary(Batch(rules, num_envs, record)), render_mode)

    def _attach(self, task_id: str, boundary: Boundary, render_mode: str | None) -> None:
        batch = boundary.batch
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        let_strings_pass()
        self.task_id = task_id
        self.task = batch.task
        self._boundary = boundary
        self.num_envs = batch.size
        self._all = np.ones(self.num_envs, np.bool_)
        self._step_info = self.task.options.step_info
        self.single_observation_space, self.single_action_space = self._spaces(batch.chosen)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = UnitBox((self.num_envs, self.task.action_size))
        if boundary.form.discrete:
            self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Singles, dict[str, Any]]:
        """Begin episodes.

        Args:
            seed: Env i is seeded with `seed + i`, or with `seed[i]`.
            options: `day` chooses the date, and `reset_mask` the envs to reset.

        Returns:
            The observations, and the infos as columns.
        """
        batch = self._batch
        rows = self._batch.rows
        options = reset_options(options, "reset_mask", "day")
        if "reset_mask" in options:
            mask = np.asarray(options["reset_mask"])
            if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
                raise InputError(f"reset_mask must be {self.num_envs} booleans, got {mask.dtype} of shape {mask.shape}")
            if not batch.ready and not mask.all():
                raise ResetNeeded("the first reset() must reset every env")
            rows = rows[mask]
        self._boundary.seed(first_seed(self) if seed is None and not batch.ready else seed, rows)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        self._boundary.reset(rows, options.get("day"))
        return self._boundary.observe(), self._infos(np.isin(batch.rows, rows))

    def step(self, actions: Singles) -> tuple[Singles, Vector, Mask, Mask, dict[str, Any]]:
        """Step every env.

        Args:
            actions: A row for each env, clipped to [-1, 1].

        Returns:
            The observations, the rewards, which episodes have ended, no truncations, and the infos as columns.
        """
        boundary = self._boundary
        batch = boundary.batch
        restarts = batch.finished > 0
        if not restarts:
            rewards, ended = boundary.step(actions)
        elif self.autoreset_mode is AutoresetMode.NEXT_STEP:
            waiting = batch.ended()
            rewards, ended = boundary.step(actions, batch.rows[~waiting])
            boundary.reset(batch.rows[waiting])
        else:
            raise ResetNeeded(
                f"step() was called after the episode of env {batch.ended().argmax()} ended: "
                "call reset(options={'reset_mask': terminated}) first"
            )
        observations = boundary.observe()
        has_news = restarts or batch.finished or self._step_info or batch.for_torchrl
        infos = self._infos(self._all) if has_news else {}
        parts = self._item_rewards() if boundary.form.item_rewards else {}
        if batch.finished and self.autoreset_mode is AutoresetMode.SAME_STEP:
            rows = batch.rows[ended]
            final = np.full(self.num_envs, None, dtype=object)
            final[rows] = np.fromiter(each_of(one_of(observations, rows)), dtype=object, count=len(rows))
            last = self._infos(ended) | parts
            boundary.reset(rows)
            infos = {"final_obs": final, "_final_obs": ended.copy(), "final_info": last, "_final_info": ended.copy()}
            infos |= self._infos(self._all)
            observations = boundary.observe()
        return observations, rewards, ended, np.zeros(self.num_envs, np.bool_), infos | parts

    def redraw_future(self, seed: int | None = None) -> None:
        """Draw the hidden rest of each episode anew, given all that was seen. Only a task in a Markov chain can.

        Args:
            seed: Env i draws with `seed + i`. Default: a fresh one for each call.
        """
        self._batch.redraw(seed)

    def render(self) -> tuple[Any, ...] | None:
        """Picture the episodes so far.

        Returns:
            An RGB image for each env, or None without a `render_mode`.
        """
        return tuple(self._batch.frame(row) for row in range(self.num_envs)) if self.render_mode else None

    def _item_rewards(self) -> dict[str, Array]:
        """An env that has only been reset has no reward, and so no parts of one."""
        return {"item_rewards": self._boundary.item_rewards, "_item_rewards": self._batch.clock > 0}

    def _infos(self, told: Mask) -> dict[str, Any]:
        """`Batch.info` of some rows, as columns."""
        batch = self._batch
        infos = {}
        if self._step_info:
            flows = batch.flows
            counted = dated = told
        else:
            flows = batch.totals
            counted = told & batch.ended()
            dated = told & ~counted & (batch.clock <= (1 if batch.for_torchrl else 0))
        if counted.any():
            for name, values in zip(self.task.flows, flows.T, strict=True):
                infos[name] = np.where(counted, values, 0.0)
                infos[f"_{name}"] = counted.copy()
        if self.task.dated and dated.any():
            infos["day"] = batch.info_dates()
            infos["_day"] = dated.copy()
            infos["day"][~dated] = None
        return infos
