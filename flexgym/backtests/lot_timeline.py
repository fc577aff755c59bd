"""A charging site in a backtest. Cars keep their chargers overnight."""

import numpy as np

from flexgym.backtests.lot_cars import NO_CHARGER, cars_of_period
from flexgym.backtests.periods import DAY, runs
from flexgym.backtests.rolling_lot import RollingLot
from flexgym.backtests.timeline import Played, Readings, Timeline, price_range
from flexgym.core.chart import Chart, Clock
from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE, ENERGY, RATE
from flexgym.envs.site.lot_layout import FLOW
from flexgym.errors import SolverError
from flexgym.markets.numerics.flow import Jobs
from flexgym.markets.site.charging import Lot, best_charging, cost_of_cars_alone
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.notes import Note, Topic, warning

SHORT = 0.01  # the kWh that count as a shortfall
QUIET_DAYS = 7  # so many without a car look like missing records


class LotTimeline(Timeline[Matrix]):
    """The period of a charging site."""

    task: RollingLot

    def __init__(self, task: RollingLot, rows: Integers) -> None:
        super().__init__(task, rows)
        self.supply = task.supply[rows].ravel()
        self.prices = task.spot.table[rows].ravel()
        self.relaxed = task.site.least > 0
        self.opens_run = np.r_[True, np.diff(self.dates) != DAY]  # for each day: it is the first, or follows a gap

        cars, asked = cars_of_period(task, self.dates)
        arrival = cars[:, ARRIVAL].astype(np.int64)
        turned_away = cars[:, CHARGER] == NO_CHARGER
        self.lost = np.bincount(arrival[turned_away], asked[turned_away], len(self.prices))  # their kWh, by step

        # These have an entry for each car that found a charger.
        self.cars = cars[~turned_away]
        self.asked = asked[~turned_away]
        self.arrival = arrival[~turned_away]
        self.charger = self.cars[:, CHARGER].astype(np.int64)
        self.stop = np.minimum(self.cars[:, DEPARTURE], self._run_end(self.arrival)).astype(np.int64)
        could_take_later = self.cars[:, RATE] * (self.cars[:, DEPARTURE] - self.stop)
        self.excused = np.minimum(self.cars[:, ENERGY], could_take_later)

        self.facts = {
            "cars": len(cars),
            "requested_energy": float(asked.sum()),
            "cars_turned_away": int(turned_away.sum()),
            "turned_away_energy": float(self.lost.sum()),
            "undeliverable_energy": float((self.asked - self.cars[:, ENERGY]).sum()),
        }
        self.notes += self._explain(np.setdiff1d(self.dates, self.dates[arrival // self.steps]))

    def _run_end(self, steps: Integers) -> Integers:
        """For each step: where the next gap, or the period's end, cuts its days off."""
        ends = np.r_[np.flatnonzero(self.opens_run)[1:], len(self.dates)] * self.steps
        return ends[np.searchsorted(ends, steps, "right")]

    def _explain(self, dates_without_cars: Array) -> list[Note]:
        facts = self.facts
        options = self.task.options
        texts = []
        if facts["cars_turned_away"]:
            texts.append(
                f"{facts['cars_turned_away']:,} cars found all {options.n_chargers} chargers taken (n_chargers). Their "
                f"{facts['turned_away_energy']:,.1f} kWh count as not served."
            )
        if facts["undeliverable_energy"] > SHORT:
            texts.append(
                f"{facts['undeliverable_energy']:,.1f} kWh are more than the stays allow at "
                f"{options.charger_power:g} kW (charger_power), and count as not served."
            )
        texts += [
            f"No car arrived from {run[0]} to {run[-1]}. Those days are played: check that no records are missing."
            for run in runs(dates_without_cars)
            if len(run) >= QUIET_DAYS
        ]
        notes = [warning(Topic.DATA, text) for text in texts]
        if self.supply.any() and facts["requested_energy"]:
            share = self.supply.sum() / facts["requested_energy"]
            notes.append(Note(Topic.DATA, f"The supply came to {share:.2f} of the demand."))
        return notes

    def stock(self, day: int, left: Matrix | None) -> Matrix:
        midnight = day * self.steps
        first, stop = np.searchsorted(self.arrival, [midnight, midnight + self.steps])
        coming = self.cars[first:stop].copy()
        coming[:, [ARRIVAL, DEPARTURE]] -= midnight
        if left is None or self.opens_run[day]:  # any cars from before are then among those that come at step 0
            return coming
        return np.vstack([left, coming])

    def played(self, flows: Matrix, readings: Readings) -> Played:
        step, charger, energy = readings
        metered = flows[:, FLOW.grid_energy] + flows[:, FLOW.renewable_energy]
        if not np.allclose(np.bincount(step, energy, len(flows)), metered, atol=1e-6):
            raise RuntimeError("the chargers' energy differs from the site's, so no bill is given. Please report this")
        return self._played(self._car_at(charger, step), step, energy, flows[:, FLOW.grid_energy])

    def _car_at(self, charger: Integers, step: Integers) -> Integers:
        """The last car that came to each charger by each step."""
        length = len(self.prices)
        plugged_in = self.charger * length + self.arrival  # sorts by charger, and then by time
        order = plugged_in.argsort()
        return order[np.searchsorted(plugged_in[order], charger * length + step, "right") - 1]

    def hindsight(self, seconds: float) -> tuple[Played | None, float]:
        site = self.task.site
        lot = Lot(
            cars=Jobs(self.arrival, self.stop, self.cars[:, ENERGY], self.cars[:, RATE]),
            excused=self.excused,
            seat=site.seat[self.charger],
            circuits=site.circuits,
            supply=self.supply,
            prices=self.prices,
            limit=site.limit,
            penalty=site.penalty,
            peaks=list(self.peaks.values()),
        )
        beyond_help = site.penalty * (self.facts["turned_away_energy"] + self.facts["undeliverable_energy"])
        try:
            best = best_charging(lot, seconds=seconds)
        except SolverError:
            return None, cost_of_cars_alone(lot) + beyond_help
        return self._played(best.car, best.step, best.energy, best.imports), best.bound + beyond_help

    def inputs_shown(self) -> dict[str, str]:
        options = self.task.options
        return {
            "Cars": f"{self.facts['cars']:,}, which asked for {self.facts['requested_energy']:,.1f} kWh",
            "Supply, such as sun": f"{self.supply.sum():,.1f} kWh",
            "Chargers": f"{options.n_chargers:,} of {options.charger_power:g} kW",
            "Site limit": f"{self.task.site.limit / self.hours:g} kW",
            "Import price": price_range(self.prices),
        }

    def _played(self, car: Integers, step: Integers, energy: Vector, imports: Vector) -> Played:
        """The first three have an entry for each car and step in which it charged."""
        delivered = np.bincount(car, energy, len(self.cars))
        unmet = (self.asked - self.excused - delivered).clip(min=0)
        steps = {
            "import_price": self.prices,
            "renewable_available": self.supply,
            "delivered_energy": np.bincount(step, energy, len(imports)).astype(float),
            "grid_energy": imports,
            "unmet_energy": np.bincount(self.stop - 1, unmet, len(imports)) + self.lost,
        }
        facts = {
            **self.facts,
            "delivered_energy": float(delivered.sum()),
            "cars_short": int(np.sum(unmet > SHORT)),
            "deferred_energy": float((self.asked - delivered - unmet).clip(min=0).sum()),
        }
        return Played(steps, facts, {"step": step, "charger": self.charger[car], "car": car, "energy": energy})

    def chart(self, steps: dict[str, Vector]) -> Chart:
        own = (steps["delivered_energy"] - steps["grid_energy"]).clip(min=0)
        bars = {"renewable": own / self.hours, "grid": steps["grid_energy"] / self.hours}
        lines = {"renewable available": steps["renewable_available"] / self.hours}
        return Chart("time", "kW", bars, lines, {"price": steps["import_price"]}, Clock(0, 60 * self.hours))
