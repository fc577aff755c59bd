"""The cheapest use of a battery, with perfect foresight.

Given a cap on the imports of each billing period, the recursion is exact, at negative prices too. With a demand charge
on the peak, a linear program proposes the caps and bounds the cost. That program may charge and discharge at once.
Where it gains by it, those steps get a whole-number choice, until plan and bound meet or the time is up.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from flexgym.errors import InputError, SolverError
from flexgym.markets.numerics.recursion import curve_at, first_cost, follow, recurse
from flexgym.markets.numerics.scale import ordinary
from flexgym.markets.numerics.solvers import PROVEN
from flexgym.markets.site import battery
from flexgym.markets.site.battery import BUY, LOAD, SELL, SUPPLY, Store
from flexgym.support.arrays import Integers, Mask, Matrix, Vector
from flexgym.support.compiled.jit import kernel

FIRST_PROGRAM_SECONDS = 1.0  # at least, since without the linear program the bound knows nothing of the peak


class Peaks(NamedTuple):
    """A demand charge on the highest import of each period."""

    period: Integers  # of each step, from 0
    charge: float  # for each kWh of a period's highest import in one step
    free: Vector | float = 0.0  # for each period: imports up to this add no charge, as after an earlier peak

    def highest(self, imports: Vector) -> Vector:
        found = np.zeros(self.period.max() + 1)
        np.maximum.at(found, self.period, imports)
        return found

    def charges(self, imports: Vector) -> Vector:
        return self.charge * (self.highest(imports) - self.free).clip(min=0)

    def free_by_step(self) -> Vector:
        return np.broadcast_to(self.free, self.period.max() + 1)[self.period]


class Schedule(NamedTuple):
    """A battery's plan, with its cost and a bound on the least cost."""

    level: Vector  # after each step
    flow: Vector  # into the battery's terminals
    grid: Vector
    unmet: Vector
    cost: float
    bound: float  # no schedule costs less
    money: float  # the size of one step's cost, which stands in for a cost near 0

    @property
    def optimal(self) -> bool:
        return self.cost - self.bound <= PROVEN * max(abs(self.cost), self.money)


def best_schedule(store: Store, inputs: Matrix, initial: float, final: float, peaks: Peaks, seconds: float) -> Schedule:
    deadline = time.monotonic() + seconds
    store = battery.usable(store, inputs, len(inputs), initial)
    best = within_caps(store, inputs, initial, final, peaks, np.full(len(inputs), np.inf))
    if best is None:
        raise InputError(_why_not(store, inputs, initial, final))
    whole = np.zeros(len(inputs), bool)  # the steps that have a whole-number choice
    bound = best.bound
    searched = peaks.charge == 0  # then the recursion has said all
    while True:
        best = best._replace(bound=min(bound, best.cost))
        if best.optimal or (searched and (peaks.charge == 0 or time.monotonic() >= deadline)):
            return best
        caps, proven, both_ways = _program(store, inputs, initial, final, peaks, whole, deadline)
        searched = True
        bound = max(bound, proven)
        if caps is not None:
            found = within_caps(store, inputs, initial, final, peaks, caps[peaks.period] + peaks.free_by_step())
            if found is not None and found.cost < best.cost:
                best = found
        tempting = inputs[:, BUY] < np.maximum(inputs[:, SELL], 0)  # flowing both ways would earn
        wider = whole | both_ways | tempting
        if whole.all():
            deadline = -np.inf
        elif (wider == whole).all():  # no further step to suspect, so the next round is the last
            wider = np.ones_like(whole)
        whole = wider


def within_caps(
    store: Store, inputs: Matrix, initial: float, final: float, peaks: Peaks, caps: Vector
) -> Schedule | None:
    """Its `bound` leaves out the demand charge, and holds for any plan within the caps."""
    problem = battery.known(store, inputs, caps, final)
    later, error = recurse(problem, battery.rounding(store, inputs))
    if first_cost(problem, later, 0, initial) == np.inf:
        return None
    levels = follow(problem.moves, later, initial).clip(0, store.capacity)
    flow = battery.flows_of(store, np.diff(levels))
    grid, unmet, cost = _settle(store, inputs, flow, caps)
    usual_energy = max(inputs[:, LOAD].mean(), min(store.power, store.capacity))
    money = (ordinary(inputs[:, BUY:]) or peaks.charge) * usual_energy
    return Schedule(levels[1:], flow, grid, unmet, cost + peaks.charges(grid).sum(), cost - 2 * error, money)


@kernel
def _settle(store: Store, inputs: Matrix, flow: Vector, caps: Vector) -> tuple[Vector, Vector, float]:
    grid = np.empty(len(flow))
    unmet = np.zeros(len(flow))
    cost = 0.0
    for step in range(len(flow)):
        grid[step], short = battery.exchange(store, inputs[step], flow[step], caps[step])
        if store.penalty < np.inf and short > 1e-9 * inputs[step, LOAD]:
            unmet[step] = short
            cost += store.penalty * short
        cost += battery.bill(inputs[step], grid[step])
    return grid, unmet, cost


def _why_not(store: Store, inputs: Matrix, level: float, final: float) -> str:
    """Keep the battery as full as can be, until something fails."""
    moves = battery.known(store, inputs, np.full(len(inputs), np.inf), 0.0).moves
    for step in range(len(inputs)):
        curve = curve_at(moves, step, 0)
        level = min(level + curve[-1, 0], store.capacity) if len(curve) else -1.0
        if level < -1e-9 * store.capacity or not len(curve):
            return (
                f"the load of step {step} cannot be served within import_limit, even with the battery's help. "
                "With an unmet_penalty, such load is counted and priced"
            )
    return f"final is {final:g} kWh, but the battery can reach only {level:g} by the end"


def _program(
    store: Store, inputs: Matrix, initial: float, final: float, peaks: Peaks, whole: Mask, deadline: float
) -> tuple[Vector | None, float, Mask]:
    """The caps, a bound on the cost, and the steps in which the solution flows both ways."""
    steps = len(inputs)
    periods = peaks.period.max() + 1
    picked = np.flatnonzero(whole)
    power = min(store.power, store.capacity / store.charge_efficiency)
    unit = max(inputs[:, LOAD].mean(), power) or 1.0
    money = ordinary(inputs[:, BUY:]) or peaks.charge
    load = inputs[:, LOAD]
    supply = inputs[:, SUPPLY]
    ones = np.ones(steps)
    zeros = np.zeros(steps)
    most_in = np.minimum(load + power, store.import_limit)
    most_out = np.minimum(supply + power, store.export_limit)
    short = (load - supply - store.import_limit).clip(min=0) if store.penalty < np.inf else zeros
    one = sparse.eye_array(steps)
    some = sparse.eye_array(steps, format="csr")[picked]
    member = sparse.csr_array((ones, (np.arange(steps), peaks.period)))
    battery_cap = sparse.diags_array(power * ones[picked] / unit)
    import_cap = sparse.diags_array(most_in[picked] / unit)
    export_cap = sparse.diags_array(most_out[picked] / unit)
    gains = (-store.charge_efficiency * one, one / store.discharge_efficiency)
    # Columns: charge, discharge, level, import, export, unmet, caps, and whether a step charges, and imports.
    rows = sparse.block_array(
        [
            [*gains, one - sparse.eye_array(steps, k=-1), None, None, None, None, None, None],  # the level's dynamics
            [-one, one, None, one, -one, one, None, None, None],  # the balance at the meter
            [None, None, None, one, None, None, -member, None, None],  # imports stay under their cap
            [some, None, None, None, None, None, None, -battery_cap, None],  # charge, or discharge
            [None, some, None, None, None, None, None, battery_cap, None],
            [None, None, None, some, None, None, None, None, -import_cap],  # import, or export
            [None, None, None, None, some, None, None, None, export_cap],
        ]
    )
    first = np.r_[initial, zeros[1:]]
    none = zeros[picked]
    low = np.r_[first, load - supply, np.full(steps + 4 * len(picked), -np.inf)]
    high = np.r_[first, load, peaks.free_by_step(), none, none + power, none, most_out[picked]]
    upper = np.r_[power * ones, power * ones, store.capacity * ones, most_in, most_out, short, np.full(periods, np.inf)]
    lower = np.zeros(len(upper) + 2 * len(picked))
    lower[3 * steps - 1] = final / unit
    penalty = np.where(short > 0, store.penalty, 0)
    costs = np.r_[
        zeros, zeros, zeros, inputs[:, BUY], -inputs[:, SELL], penalty, np.full(periods, peaks.charge), none, none
    ]
    least_time = 0.01 if whole.any() else FIRST_PROGRAM_SECONDS
    options = {"mip_rel_gap": PROVEN / 10, "time_limit": max(deadline - time.monotonic(), least_time)}
    found = milp(
        costs / money,
        constraints=LinearConstraint(rows, low / unit, high / unit),
        integrality=np.arange(len(costs)) >= len(upper),
        bounds=Bounds(lower, np.r_[upper / unit, none + 1, none + 1]),
        options=options,
    )
    if found.status not in (0, 1):
        raise SolverError(f"the battery's program could not be solved: {found.message}")
    if found.x is None or (found.status == 1 and not whole.any()):
        return None, -np.inf, whole
    charge, discharge, _, bought, sold, unmet = found.x[: 6 * steps].reshape(6, -1)
    caps = found.x[6 * steps :][:periods]
    needed = np.minimum(bought + unmet, most_in / unit) - peaks.free_by_step() / unit
    np.maximum.at(caps, peaks.period, np.where(unmet > 1e-9, needed, 0))
    both_ways = (np.minimum(charge, discharge) > 1e-7) | (np.minimum(bought, sold) > 1e-7)
    bound = found.mip_dual_bound if whole.any() else found.fun
    return (caps + 1e-8) * unit, bound * unit * money, both_ways
