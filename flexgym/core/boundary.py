"""The one boundary between a batch of episodes and whoever acts in them."""

from typing import Any

import numpy as np

from flexgym.core.batch import Batch, Seeds
from flexgym.core.forms import PLAIN, Form, Translator
from flexgym.support.arrays import Integers, Mask, Matrix, Singles, Vector


class Boundary:
    """What an agent meets: observations and actions in its own form, and the reward that the options name.

    The adapters for Gymnasium, Stable-Baselines3 and PettingZoo, scoring and every learner play through this class.
    The batch beneath it keeps the plain reward, which is all that a score counts.

    Observations, actions and rewards have a row for each agent of each episode. All else has a row for each episode.
    """

    def __init__(self, batch: Batch, form: Form | None = None) -> None:
        """The batch's episodes may have begun already. Without a `form`, the task's options give it."""
        self.form = Form.of(vars(batch.task.options)) if form is None else form
        self.translator = Translator(batch.task, self.form)
        self.item_rewards: Matrix = np.zeros((batch.size, 1))  # of the last step, where the form has them
        self.translates = self.form != PLAIN
        self.batch = batch
        self.task = batch.task
        self.rows = batch.rows
        self._shaped = self._shapes_rewards()
        self._potential = np.zeros(batch.size)
        self._shaping = np.zeros(batch.size)  # its sum over each episode so far
        if self._shaped and batch.ready:
            batch.value_to_go(self.rows[~batch.ended()], self._potential)

    def _shapes_rewards(self) -> bool:
        return self.task.options.reward == "regret"

    def seed(self, seeds: Seeds, rows: Integers | None = None) -> None:
        """Choose the episodes to come: those of row i by `seeds + i`, or by `seeds[i]`."""
        self.batch.seed(seeds, self.rows if rows is None else rows)

    def reset(self, rows: Integers | None = None, day: object = None) -> None:
        """Begin the next episode of some rows, or of all."""
        if rows is None:
            rows = self.rows
        self.batch.start(rows, day)
        if self._shaped:
            self._shaping[rows] = 0.0
            self.batch.value_to_go(rows, self._potential)

    def observe(self, out: Singles | None = None) -> Any:
        """What the agents see now. A learner may name an array of its own to fill."""
        if self.translates:
            return self.translator.show(self.batch.observe(out))
        return self.batch.observe(out)

    def step(self, actions: object, rows: Integers | None = None) -> tuple[Vector, Mask]:
        """Step some rows, or all. Returns every row's reward, and which episodes have just ended."""
        batch = self.batch
        if rows is None:
            rows = self.rows
        if self.translates:
            actions = self.translator.decode(actions, (batch.size,))
        rewards, ended = batch.advance(batch.check(actions), rows)
        if self.translates and self.form.item_rewards:
            self._split(rewards, rows)
        if self._shaped:
            rewards += self._change_of_potential(rows, ended)
        return rewards, ended

    def _split(self, rewards: Vector, rows: Integers) -> None:
        parts = self.task.item_rewards(self.batch.state)
        if parts is None:
            parts = rewards[:, None]
        self.item_rewards = np.zeros(parts.shape)
        self.item_rewards[rows] = parts[rows]

    def _change_of_potential(self, rows: Integers, ended: Mask) -> Vector:
        """Potential-based shaping (Ng, Harada and Russell, 1999), with the task's value to go as the potential."""
        potential = self._potential.copy()
        potential[ended] = 0.0
        self.batch.value_to_go(rows[~ended[rows]], potential)
        change = potential - self._potential
        self._potential = potential
        self._shaping += change
        return change

    @property
    def splits_reward(self) -> bool:
        """Whether `item_rewards` has a column for each like item, and not the whole reward as its one column."""
        return self.form.item_rewards and self.task.item_rewards(self.batch.state) is not None

    @property
    def returns(self) -> Vector:
        """The sum of the rewards that each episode has given so far, with any shaping. In a game it is welfare."""
        return self.batch.returns + self._shaping

    @property
    def clock(self) -> Integers:
        """The steps that each episode has taken."""
        return self.batch.clock

    @property
    def state(self) -> Any:
        """The task's state, hidden future included. It is for a model of the dynamics, and never for a policy."""
        return self.batch.state
