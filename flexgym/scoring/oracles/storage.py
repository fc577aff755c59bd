"""The oracles of the two tasks whose recursion runs on one level: a battery's charge, or the energy delivered."""

import numpy as np

from flexgym.envs.common import dispatch
from flexgym.envs.deadline.supply_markov import DeadlineSupplyMarkov
from flexgym.envs.site import battery_markov
from flexgym.envs.site.battery_markov import BatteryMarkov
from flexgym.markets.numerics.recursion import costs_after
from flexgym.scoring.oracles.base import SINGLE, Oracle, Situation
from flexgym.support.arrays import Integers, Matrix, Singles, Vector


class BatteryOracle(Oracle[BatteryMarkov]):
    """The state is the step, the chain's state and the battery's level."""

    def __init__(self, task: BatteryMarkov) -> None:
        super().__init__(task)
        self._storage, self._later, error = task.solution
        dearest = max(np.abs(task.world.inputs[..., 2:]).max(), task.penalty * (task.store.import_limit < np.inf))
        self.error = error + SINGLE * dearest * task.store.capacity / task.store.charge_efficiency

    def _restore(self, observations: Matrix, clock: Integers) -> battery_markov.State:
        _, own, level = self.task.read(observations)
        state = self.task.allocate(len(clock))
        state.path[np.arange(len(clock)), clock] = own
        state.level[:] = level.clip(0, self._storage.most)
        return state

    def _q(self, situation: Situation, actions: Singles, value: Vector) -> Vector:
        state, clock = situation
        own = state.path[np.arange(len(clock)), clock].astype(np.int64)
        return self._step(situation, actions) - costs_after(self._later, clock, own, state.level)


class DeliveryOracle(Oracle[DeadlineSupplyMarkov]):
    """The state is the step, the chain's state and the energy delivered.

    Where the agent allocates, these are the values of a relaxation, in which all that was delivered counts for the
    earliest deadlines.
    """

    def __init__(self, task: DeadlineSupplyMarkov) -> None:
        super().__init__(task)
        self._later, error = task.solution
        market = task.market
        self.error = error + SINGLE * (np.abs(market.prices).max() + market.markup) * market.demand.sum()

    def _restore(self, observations: Matrix, clock: Integers) -> dispatch.State:
        task = self.task
        _, own, delivered = task.read_world(observations)
        rows = np.arange(len(clock))
        state = task.allocate(len(clock))
        state.path[rows, clock] = own
        state.supply[rows, clock] = task.market.supply[clock, own]
        state.price[rows, clock] = task.market.prices[clock, own]
        deadlines = clock[:, None] + np.arange(task.steps)
        ordered = np.r_[task.market.demand, np.zeros(task.steps)][deadlines]
        if task.options.allocation == "fixed":  # what waits is then the latest part of the bundle
            undelivered = task.storage.least[deadlines.clip(max=task.steps - 1)] - delivered[:, None]
            state.waiting[:] = undelivered.clip(0, ordered)
        else:
            state.waiting[:] = task.read(observations)[2].clip(0, ordered)
        return state

    def _q(self, situation: Situation, actions: Singles, value: Vector) -> Vector:
        state, clock = situation
        own = state.path[np.arange(len(clock)), clock].astype(np.int64)
        rewards = self._step(situation, actions)
        delivered = self.task.storage.most - state.waiting.sum(axis=1)
        return rewards - costs_after(self._later, clock, own, delivered)
