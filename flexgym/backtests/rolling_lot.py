"""ChargingLot, from day to day."""

from typing import ClassVar, Self

import numpy as np

from flexgym.backtests.rolling import Closing, Opening, RollingTask
from flexgym.data import arrivals
from flexgym.data.arrivals import CHARGER, DEPARTURE, ENERGY, FIELDS, RATE
from flexgym.data.days import Days
from flexgym.data.profiles import Profile
from flexgym.data.sources import stays
from flexgym.envs.site.cars import RecordedCars
from flexgym.envs.site.charging_lot import ChargingLot, ChargingLotOptions, LotDays
from flexgym.envs.site.lot_kernels import State
from flexgym.envs.site.meter import read_sources
from flexgym.envs.site.plans import LIMIT, NEED, STOP
from flexgym.support.arrays import Matrix, Singles, Vector


class RollingLot(RollingTask[Matrix], ChargingLot):
    """Days begin at midnight, and cars keep their chargers overnight. The reading is the kWh that each charger gave.

    The stock is a table of cars in order of arrival, with times in steps from the start of the day that opens. Those
    that are parked already arrive at step 0 with what they still want. The others stay hidden until they come.
    """

    longest_stay: ClassVar[int] = 30

    @staticmethod
    def sources(options: ChargingLotOptions) -> dict[str, Profile]:
        found = read_sources(options, 0, own_size=False)
        records = stays(options.sessions, **options.file_defaults)
        if records is not None:
            found["sessions"] = arrivals.by_arrival(records, options.day_steps, options.rate)
        return found

    @classmethod
    def on(cls, options: ChargingLotOptions, days: Days) -> Self:
        quiet_hour = 0 if "sessions" in days.profiles else arrivals.QUIET_HOUR
        return cls(options, LotDays(days, first_hour=0, quiet_hour=quiet_hour))

    def _recorded_cars(self) -> RecordedCars:
        """The timeline seats the cars that are played. These serve as a planner's scenarios, so any spread will do."""
        recorded = RecordedCars(self.days, self.rate, self.options.demand_scale)
        recorded.cars[..., CHARGER] = np.arange(recorded.max_cars) % self.options.n_chargers
        return recorded

    def _publishable_prices(self) -> Matrix:
        next_days = np.arcsinh(self._prices(days_later=1) / self.spot.typical)
        return np.hstack([self.spot.shown, next_days])

    def resume(self, state: State, opening: Opening[Matrix]) -> State:
        state = state._replace(cars=opening.stock[None])
        self.open(state, np.zeros(1, np.int64), state.day)
        self._bill_month(state, opening.peak, opening.days_left)
        return state

    def begin_month(self, state: State, now: int, days: float) -> None:
        self._bill_month(state, 0.0, days)

    def _bill_month(self, state: State, peak: float, days_left: float) -> None:
        """The state has one peak. Where there is a daily demand charge, that is the day's."""
        if self.options.monthly_peak_charge and not self.options.peak_charge:
            state.peak[0] = peak
            # Planners read the charge from `site`. A higher peak would serve the rest of the month too.
            daily_share = self.options.monthly_peak_charge / self.hours / np.ceil(days_left)
            self.site = self.site._replace(peak_charge=daily_share)

    def closing(self, state: State) -> Closing[Matrix]:
        chargers = state.chargers[0]
        waiting = np.flatnonzero(chargers[:, NEED] > 0)
        parked = np.zeros((len(waiting), FIELDS))
        parked[:, DEPARTURE] = chargers[waiting, STOP] - self.steps
        parked[:, ENERGY] = chargers[waiting, NEED]
        parked[:, RATE] = chargers[waiting, LIMIT]
        parked[:, CHARGER] = waiting
        return Closing(state.peak[0], parked)

    def reading(self, state: State) -> Vector:
        return state.delivered[0]

    def adapt(self, seen: Singles, first_hour: int) -> None:
        clock = self.observation_layout.split(seen).clock
        steps_since = np.rint(clock * self.steps) - first_hour / self.hours
        clock[:] = steps_since % self.steps / self.steps
