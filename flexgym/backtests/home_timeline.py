"""A home in a backtest."""

import numpy as np

from flexgym.backtests.rolling_battery import RollingBattery
from flexgym.backtests.timeline import Played, Readings, Timeline, price_range
from flexgym.core.chart import Chart
from flexgym.envs.site.home import FLOW
from flexgym.markets.site.battery import BUY, INPUTS, LOAD, SELL, SUPPLY
from flexgym.markets.site.battery_plan import Peaks, best_schedule
from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.notes import Note, Topic, warning

VISIBLE = 0.05  # kWh


class HomeTimeline(Timeline[float]):
    """The period of a home with a battery."""

    task: RollingBattery

    def __init__(self, task: RollingBattery, rows: Integers) -> None:
        super().__init__(task, rows)
        self.inputs = task.inputs[rows].reshape(-1, INPUTS)
        # A meter counts imports and exports apart, even within one step. No battery here can net what passes so.
        exports = self.inputs[:, SUPPLY] if task.options.metered else task.exported[rows].ravel()
        self.passing = np.minimum(self.inputs[:, LOAD], exports)
        self.notes += self._explain()

    def _explain(self) -> list[Note]:
        notes = []
        if self.passing.sum() >= VISIBLE:
            text = (
                f"{self.passing.sum():,.1f} kWh were both imported and exported within a step. Every bill has them as "
                "the meter did. A real battery would net some, and so save a little more."
            )
            notes.append(Note(Topic.DATA, text))
        load, supply, buy, sell = self.inputs[:, [LOAD, SUPPLY, BUY, SELL]].T
        if ((sell < 0) & (supply > load) | (buy < 0) & (supply > 0)).any():
            text = (
                "At a negative price, the supply is curtailed wherever that saves money, without a battery too. If "
                "your inverter does not do that, your real bill is higher."
            )
            notes.append(warning(Topic.MODEL, text))
        return notes

    def stock(self, day: int, left: float | None) -> float:
        return self.task.options.initial if left is None else left

    def played(self, flows: Matrix, readings: Readings) -> Played:
        level = np.zeros(len(flows))
        level[readings.step] = readings.value
        battery = flows[:, FLOW.charged_energy] - flows[:, FLOW.discharged_energy]
        grid = flows[:, FLOW.grid_energy] - flows[:, FLOW.export_energy]
        return self._played(level, battery, grid, flows[:, FLOW.unmet_energy])

    def hindsight(self, seconds: float) -> tuple[Played, float]:
        uncharged = Peaks(np.zeros(len(self.inputs), np.int64), 0.0)
        peaks = self.peaks.get("monthly_peak_charge", uncharged)
        best = best_schedule(self.task.store, self.inputs, self.task.options.initial, 0.0, peaks, seconds)
        for_passing = self.passing @ (self.inputs[:, BUY] - self.inputs[:, SELL])
        return self._played(best.level, best.flow, best.grid, best.unmet), best.bound + for_passing

    def _played(self, level: Vector, battery: Vector, grid: Vector, unmet: Vector) -> Played:
        """`battery` is the energy into it, and `grid` the import. Either is below 0 for the other way."""
        load = self.inputs[:, LOAD]
        supply = self.inputs[:, SUPPLY]
        steps = {
            "import_price": self.inputs[:, BUY],
            "export_price": self.inputs[:, SELL],
            "load_energy": load,
            "renewable_available": supply,
            "curtailed_energy": (grid + unmet + supply - load - battery).clip(min=0),
            "charged_energy": battery.clip(min=0),
            "discharged_energy": (-battery).clip(min=0),
            "grid_energy": grid.clip(min=0) + self.passing,
            "export_energy": (-grid).clip(min=0) + self.passing,
            "unmet_energy": unmet,
            "level": level,
        }
        store = self.task.store
        facts = {
            "final_level": float(level[-1]),
            "steps_short": int(np.sum(unmet > 0)),
            "cycles": float(steps["discharged_energy"].sum() / store.discharge_efficiency / (store.capacity or 1)),
            "curtailed_energy": float(steps["curtailed_energy"].sum()),
        }
        return Played(steps, facts)

    def inputs_shown(self) -> dict[str, str]:
        options = self.task.options
        names = ("Imports without a battery", "Exports without a battery")
        if not options.metered and not self.task.exported.any():
            names = ("Load", "Supply, such as sun")
        totals = {name: f"{total:,.1f} kWh" for name, total in zip(names, self.inputs.sum(axis=0), strict=False)}
        round_trip = options.charge_efficiency * options.discharge_efficiency
        return totals | {
            "Battery": f"{options.capacity:g} kWh and {options.power:g} kW; it gives back {round_trip:.0%}",
            "Import price": price_range(self.inputs[:, BUY]),
            "Export price": price_range(self.inputs[:, SELL]),
        }

    def chart(self, steps: dict[str, Vector]) -> Chart:
        return self.task.picture(steps["import_price"], steps)
