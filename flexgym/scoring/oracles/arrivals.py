"""The oracle of DeadlineArrivals."""

import numpy as np

from flexgym.envs.deadline.arrivals import DeadlineArrivals, State
from flexgym.scoring.oracles.base import SINGLE, Oracle, Situation
from flexgym.support.arrays import Integers, Matrix, Singles, Vector


class ArrivalsOracle(Oracle[DeadlineArrivals]):
    """The state is the offer, the chain's state and the backlog. The expectation is over the next consumer too."""

    def __init__(self, task: DeadlineArrivals) -> None:
        super().__init__(task)
        self.error = SINGLE * max(task.market.high, task.market.firm_price)

    def _restore(self, observations: Matrix, clock: Integers) -> State:
        task = self.task
        period, offer, own, backlog = task.read(observations)
        state = task.allocate(len(clock))
        state.path[np.arange(len(clock)), period] = own
        # The units that are due in k periods or later were sold at the offers so far, or in the periods before.
        later_periods = np.arange(task.action_size)
        most = (task.action_size - 1 - later_periods) * task.market.offers + offer[:, None]
        most = np.where(period[:, None] + later_periods < len(task.market.supply), most, 0)
        sold = np.zeros(len(clock), np.int64)
        for deadline in reversed(later_periods):
            state.backlog[:, deadline] = backlog[:, deadline].clip(0, most[:, deadline] - sold)
            sold += state.backlog[:, deadline]
        return state

    def _q(self, situation: Situation, actions: Singles, value: Vector) -> Vector:
        task = self.task
        market = task.market
        cases = np.arange(len(actions))
        period, offer = np.divmod(situation.clock, market.offers)
        own = situation.state.path[cases, period]
        backlog = task.backlogs.row_of(situation.state.backlog)
        unsold = task.values[period, offer + 1, own, backlog]
        gain = np.zeros(len(actions))
        choice = np.zeros(len(actions), np.int64)
        for wait, share in enumerate(market.shares):
            # She takes the cheapest deadline that is no later than hers, and the latest among equals.
            is_open = period + wait < len(market.supply)
            choice = np.where(is_open & (actions[:, wait] <= actions[cases, choice]), wait, choice)
            refuses = (actions[cases, choice].astype(np.float64) + 1) / 2
            price = market.low + (market.high - market.low) * refuses
            earned = price if market.profit else (price + market.high) / 2
            sold = task.values[period, offer + 1, own, task.backlogs.joined[backlog, choice]]
            gain += share * (1 - refuses) * (earned + sold - unsold)
        return unsold + market.arrival[period, own] * gain
