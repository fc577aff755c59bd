"""Model-predictive control for a charging site.

Each scenario has its own sun, prices and cars to come, and is planned whole, as a minimum-cost flow. The first step is
that of the scenarios in the middle, by the energy that they deliver now. A car is best charged at full power or not at
all, so the mean of all first steps would do what few of the scenarios want.

Under a peak charge (demand charge), each scenario also chooses a cap on imports, counting the charge and what the cap
will be worth on the month's other days. Rounding to the chargers' least power raises no peak that the plan does not:
a peak is never undone, so any excess would add up from step to step. In a backtest with a monthly charge, plans also
leave a share of the cap free in later steps. Otherwise they would put charging off until the cap is full, and one car
more than expected would raise the month's peak.
"""

from typing import NamedTuple

import numpy as np

from flexgym.baselines.charging_forecasts import arrivals, bills_by_month, cap_charges
from flexgym.baselines.forecasts import Futures, futures
from flexgym.baselines.sharing import Round, latest_start, most_now, rounded_to_floor, share_out
from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.envs.site.plans import NEED, Site, Sources, best_cap, list_jobs, plan_within
from flexgym.markets.numerics.piecewise import X, Y
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import kernel

SCENARIOS = 12
CAP_ROUNDS = 7  # of golden section
RESERVE = 0.15  # of the cap in later steps, where a month's peak is at stake


class Present(NamedTuple):
    """Each has a row for each case."""

    chargers: Array  # (cases, chargers, 3): those that wait come first, by least laxity
    seat: Integers  # the innermost circuit of each of those
    weekend: Integers
    free_cap: Vector  # imports up to this add no charge


def mpc(task: ChargingLot, observations: Matrix) -> Matrix:
    """Plan the day ahead in 12 scenarios of sun, prices and arrivals, and take the median first step."""
    now, solar, chargers = task.read(observations)
    seen = task.observation_layout.split(observations)
    order = latest_start(chargers).argsort(axis=1, kind="stable")
    ordered = np.take_along_axis(chargers, order[..., None], axis=1)
    charges = cap_charges(task)
    free_cap = np.minimum(np.maximum(seen.peak * task.unit, _flat_until(charges)), task.site.limit)
    reserve = RESERVE if bills_by_month(task) else 0.0
    energy = np.zeros(order.shape)
    busy = chargers[..., NEED].any(axis=1)
    for step in np.unique(now[busy]).tolist():
        rows = busy & (now == step)
        weekend = (seen.weekend[rows] > 0).astype(np.int64)
        present = Present(ordered[rows], task.site.seat[order[rows]], weekend, free_cap[rows])
        future = futures(task, step, observations[rows], SCENARIOS)
        firsts = _first_steps(task.site, step, present, future, arrivals(task, SCENARIOS), charges, reserve)
        energy[rows] = _median_step(firsts)
    energy = np.take_along_axis(energy, order.argsort(axis=1), axis=1)
    if task.site.least > 0:
        energy = _to_fewer_cars(task, now, chargers, energy, solar + free_cap)
    return task.action(chargers, energy)


def _to_fewer_cars(task: ChargingLot, now: Integers, chargers: Array, energy: Matrix, free: Vector) -> Matrix:
    """Round a plan to the chargers' least power. It may grow only within what is `free` of a higher peak charge."""
    planned = energy.sum(axis=1)
    switch_on = Round(rounded_to_floor(task, now, chargers, energy), np.maximum(planned, free))
    top_up = Round(most_now(chargers) * (energy > 0), planned)
    return share_out(task, chargers, latest_start(chargers), switch_on, top_up)


def _flat_until(charges: Matrix) -> float:
    return charges[charges[:, Y] <= charges[0, Y], X].max()


def _median_step(firsts: Array) -> Matrix:
    """For each case: the mean of the two scenarios' first steps whose totals are in the middle."""
    by_total = firsts.sum(axis=2).argsort(axis=1, kind="stable")
    half = firsts.shape[1] // 2
    middle = by_total[:, half - 1 : half + 1]
    return np.take_along_axis(firsts, middle[..., None], axis=1).mean(axis=1)


@kernel
def _first_steps(
    site: Site, now: int, present: Present, future: Futures, cars: Array, charges: Matrix, reserve: float
) -> Array:
    """(cases, scenarios, chargers): the energy that each scenario's best plan gives now."""
    cases, scenarios, horizon = future.supply.shape
    firsts = np.zeros((cases, scenarios, len(site.seat)))
    for case in range(cases):
        chargers = present.chargers[case]
        for scenario in range(scenarios):
            sources = Sources(future.supply[case, scenario], future.prices[case, scenario], reserve)
            visits = list_jobs(site, chargers, present.seat[case], cars[present.weekend[case], scenario], now, horizon)
            if present.free_cap[case] < site.limit:
                plan, _ = best_cap(site, visits, sources, charges, present.free_cap[case], CAP_ROUNDS)
            else:
                plan = plan_within(site, visits, sources, site.limit)
            for index in range(len(chargers)):
                if chargers[index, NEED] > 0:  # those that wait come first, as their jobs do
                    firsts[case, scenario, index] = plan.given[index, 0]
    return firsts
