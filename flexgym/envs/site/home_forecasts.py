"""The forecasts, trends and surprises that Battery's observations hold. Each uses earlier data alone."""

import numpy as np

from flexgym.data.chains import fading_sums, trend
from flexgym.envs.site.battery_markov import SERIES
from flexgym.envs.site.home import Home
from flexgym.markets.site.battery import INPUTS, LOAD, SUPPLY
from flexgym.support.arrays import Array, Mask, Matrix

DAYS_AHEAD = 3  # a day's forecasts cover itself and the next two
LOAD_HALF_LIFE = 10.0  # days, of the moving average
SUPPLY_HALF_LIFE = 7.0
PRICE_HALF_LIFE = 3.0
SURPRISE_HOURS = 4.0  # a half-life too
LARGEST_TREND = 9
PUBLISHED = 2  # the true prices stand so many rows after their forecasts


def forecasts(task: Home, known: Mask) -> Array:
    """(days, INPUTS + 2, steps of three days), as observations show them. The last two rows are the true prices.

    The moving averages take in the `known` days alone, and skip the others.
    """
    meter = task.meter
    usual_fee = task.implied["import_fee"]

    def expected_energy(name: str, table: Matrix, half_life: float) -> Matrix:
        return np.tile(table, DAYS_AHEAD) if meter.sure(name) else _from_earlier_days(table, known, half_life)

    def true_prices(name: str, otherwise: float = 0.0) -> Matrix:
        return np.hstack([meter.table(name, later, otherwise) for later in range(DAYS_AHEAD)])

    def expected_prices(name: str, otherwise: float = 0.0) -> Matrix:
        if meter.sure(name):
            return true_prices(name, otherwise)
        tamed = np.arcsinh(meter.table(name) / task.typical)
        return task.typical * np.sinh(_from_earlier_days(tamed, known, PRICE_HALF_LIFE))

    # A net meter's exports count as supply, but they are readings of the load, and no better known than that is.
    generated = expected_energy("supply", task.inputs[..., SUPPLY] - task.exported, SUPPLY_HALF_LIFE)
    exported = expected_energy("load", task.exported, SUPPLY_HALF_LIFE)
    rows = [
        expected_energy("load", task.inputs[..., LOAD], LOAD_HALF_LIFE) / task.unit,
        (generated + exported) / task.unit,
        (expected_prices("prices") + expected_prices("import_fee", usual_fee)) / task.typical,
        expected_prices(task.exports_at) / task.typical,
        (true_prices("prices") + true_prices("import_fee", usual_fee)) / task.typical,
        true_prices(task.exports_at) / task.typical,
    ]
    return np.arcsinh(np.stack(rows, axis=1))


def with_trends_and_surprises(task: Home, forecasts: Array, known: Mask) -> Matrix:
    """A row for each step of each day: the inputs as they are shown, then `trend`, then `surprise`.

    A day that is not `known` adds nothing to either.
    """
    shown = task.shown(task.inputs)
    training = shown[task.days.splits["train"]]
    trends = []
    for series, detail in SERIES.items():
        usual = training[..., series]
        table = np.where(known[:, None], shown[..., series], usual.mean(axis=0))
        own = trend(table, usual.mean(axis=0), usual.std(axis=0), detail.half_life)
        trends.append(own.ravel().clip(-LARGEST_TREND, LARGEST_TREND))

    errors = shown - forecasts[:, :INPUTS, : task.meter.steps].transpose(0, 2, 1)
    kept = 0.5 ** (task.rules.hours / SURPRISE_HOURS)
    surprises = fading_sums((1 - kept) * (errors * known[:, None, None]).reshape(-1, INPUTS), kept)
    return np.column_stack([shown.reshape(-1, INPUTS), *trends, surprises])


def _from_earlier_days(table: Matrix, known: Mask, half_life: float) -> Matrix:
    """For each day: the exponential moving average of the known days before it, repeated for the days ahead."""
    kept = 0.5 ** (1 / half_life)
    averages = fading_sums(table[known], kept) / fading_sums(np.ones((known.sum(), 1)), kept)
    days_before = known.cumsum() - known
    return np.tile(np.vstack([np.zeros(table.shape[1]), averages])[days_before], DAYS_AHEAD)
