"""The oracle of Fleet. Without a site limit, the site's value is the sum of its chargers' values."""

import numpy as np

from flexgym.envs.fleet.kernels import EMPTY, State
from flexgym.envs.fleet.task import Fleet
from flexgym.scoring.oracles.base import SINGLE, Oracle, Situation
from flexgym.support.arrays import Array, Integers, Matrix, Singles, Vector


class FleetOracle(Oracle[Fleet]):
    """The state is the step, the chain's state, and each car's need and stay.

    With a site limit, these are the values of the Lagrangian relaxation, and the actions still keep to the limit.
    """

    def __init__(self, task: Fleet) -> None:
        super().__init__(task)
        fleet = task.fleet
        dearest = np.abs(fleet.prices).max() + fleet.terms.penalty + fleet.terms.wear
        self.error = SINGLE * dearest * fleet.chargers * len(fleet.cars)
        self._plan = task.car_plan

    @property
    def interpolates_exactly(self) -> bool:
        """A car's cost to come is known at whole needs. It is a straight line between them where it is convex."""
        return bool((np.diff(self._plan.after, 2, axis=2) >= -self.error).all())

    def _restore(self, observations: Matrix, clock: Integers) -> State:
        task = self.task
        _, own, need, later = task.read(observations)
        state = task.allocate(len(clock))
        state.path[np.arange(len(clock)), clock] = own
        state.later[:] = np.minimum(later, task.steps - 1 - clock[:, None])
        state.need[:] = need * (later != EMPTY)
        state.idle_from[:] = task.fleet.chargers
        return state

    def _value(self, situation: Situation) -> Vector:
        """The task's tables count an empty charger as a full car that is about to leave, which could still sell."""
        empty = (situation.state.later == EMPTY).sum(axis=1)
        return super()._value(situation) + empty * self._plan.before[situation.clock, self._chain(situation), 0, 0]

    def _q(self, situation: Situation, actions: Singles, value: Vector) -> Vector:
        refunds = self.task.refunds(self.task.limit_prices)[situation.clock, self._chain(situation)]
        case, _, losses = self._losses(situation, actions)
        return value - np.bincount(case, losses, len(value)) - refunds

    def item_regrets(self, observations: Array, actions: Singles) -> Matrix:
        """(observations, chargers): each charger's part of the regret. With a limit, a part is no charger's."""
        situation = self._situation(observations.astype(np.float64), np.arange(len(actions)))
        case, charger, losses = self._losses(situation, actions, at_limit_prices=True)
        regrets = np.zeros(actions.shape)
        regrets[case, charger] = losses
        return regrets

    def _chain(self, situation: Situation) -> Integers:
        return situation.state.path[np.arange(len(situation.clock)), situation.clock]

    def _losses(
        self, situation: Situation, actions: Singles, at_limit_prices: bool = False
    ) -> tuple[Integers, Integers, Vector]:
        """For each car: its case, its charger, and by how much its move raises its least expected cost."""
        state, clock = situation
        fleet = self.task.fleet
        case, charger = np.nonzero(state.later != EMPTY)
        need = state.need[case, charger]
        amounts = self._amounts(case, need, actions[case, charger].astype(np.float64))
        step = clock[case]
        own = self._chain(situation)[case]
        later = state.later[case, charger]

        def at(table: Array, needs: Vector) -> Vector:
            below = np.minimum(needs.astype(np.int64), table.shape[2] - 2)
            low = table[step, own, below, later]
            return low + (needs - below) * (table[step, own, below + 1, later] - low)

        prices = fleet.prices + self.task.limit_prices if at_limit_prices else fleet.prices
        paid = prices[step, own] * amounts + fleet.terms.wear * (-amounts).clip(min=0)
        return case, charger, paid + at(self._plan.after, need - amounts) - at(self._plan.before, need)

    def _amounts(self, case: Integers, need: Vector, actions: Vector) -> Vector:
        """What each car takes, within its need and the site limit."""
        fleet = self.task.fleet
        if fleet.terms.max_need == 0:
            asked = np.minimum((actions + 1) / 2, need)
        else:
            asked = actions.clip(np.minimum(need - fleet.terms.max_need, 0), need)
        if fleet.limit >= fleet.chargers:
            return asked
        taken = np.bincount(case, asked.clip(min=0))[case]
        given = np.bincount(case, (-asked).clip(min=0))[case]
        allowed = fleet.limit + np.where(asked >= 0, given, taken)
        wanted = np.where(asked >= 0, taken, given)
        return asked * np.divide(allowed, wanted, np.ones_like(asked), where=wanted > allowed)
