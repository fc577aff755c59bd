"""Battery, from day to day."""

from typing import Self

import numpy as np

from flexgym.backtests.rolling import Closing, Opening, RollingTask
from flexgym.data.days import Days
from flexgym.data.profiles import Profile
from flexgym.envs.site.battery import Battery, BatteryOptions, Horizon, State
from flexgym.envs.site.meter import read_sources
from flexgym.support.arrays import Vector


class RollingBattery(RollingTask[float], Battery):
    """Each day is the first of an episode without an end. The stock, and the reading, is the stored energy in kWh."""

    @staticmethod
    def sources(options: BatteryOptions) -> dict[str, Profile]:
        return read_sources(options, 0, own_size=True)

    @classmethod
    def on(cls, options: BatteryOptions, days: Days) -> Self:
        return cls(options, days)

    def _horizon(self) -> Horizon:
        return Horizon(end=np.inf, billed_share=1.0, can_start=None)

    def resume(self, state: State, opening: Opening[float]) -> State:
        state.level[0] = opening.stock
        state.peak[0] = opening.peak
        state.billed_steps[0] = round(opening.days_left * self.meter.steps)
        return state

    def begin_month(self, state: State, now: int, days: float) -> None:
        state.peak[0] = 0.0
        state.billed_steps[0] = now + round(days * self.meter.steps)

    def closing(self, state: State) -> Closing[float]:
        return Closing(state.peak[0], state.level[0])

    def reading(self, state: State) -> Vector:
        return state.level
