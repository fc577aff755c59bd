"""Non-preemptive loads (Dahlin and Jain): the relaxed optimum, its equilibrium prices, and FLEX-SCHED.

A schedule has a row for each load and a column for each start: the share of the load that starts then.
"""

from typing import NamedTuple

import numpy as np

from flexgym.arrays import Integers, Matrix, Vector
from flexgym.jit import kernel
from flexgym.markets.interior import Program, blank_columns, minimise, set_column


class Loads(NamedTuple):
    duration: Integers
    power: Vector
    worth: Matrix  # (loads, starts): utility less disutility. Starts that do not fit the horizon are never read
    renewable: Vector  # may be negative, where loads that are already running exceed it
    cost_quadratic: float
    cost_linear: float


class Prices(NamedTuple):
    """Theorem 1's prices."""

    generation: Vector  # p_gen
    consumption: Matrix  # p_con, for each load and start
    early: Matrix  # p_S
    late: Matrix  # p_E


@kernel
def disutility(duration: Integers, early: Matrix, late: Matrix) -> Matrix:
    """What each start costs each load: each slot's rate on the work done by then, and on the work left (eq. 101)."""
    result = np.zeros(early.shape)
    for load in range(len(duration)):
        from_then, until_then = early[load, ::-1].cumsum()[::-1], late[load].cumsum()
        for start in range(early.shape[1] - duration[load] + 1):
            run = slice(start, start + duration[load])
            result[load, start] = (from_then[run].sum() + until_then[run].sum()) / duration[load]
    return result


def fits(loads: Loads) -> Matrix:
    """1 for each start that ends within the horizon."""
    slots = len(loads.renewable)
    return 1.0 * (np.arange(slots) + loads.duration[:, None] <= slots)


def running(duration: Integers, schedule: Matrix) -> Matrix:
    """The share of each load that is on in each slot."""
    begun = np.pad(schedule.cumsum(axis=1), ((0, 0), (1, 0)))
    before = (np.arange(schedule.shape[1]) + 1 - duration[:, None]).clip(min=0)
    return begun[:, 1:] - np.take_along_axis(begun, before, axis=1)


def generation(loads: Loads, schedule: Matrix) -> Vector:
    return (loads.power @ running(loads.duration, schedule) - loads.renewable).clip(min=0)


def thermal_cost(loads: Loads, generated: Vector) -> float:
    return float(loads.cost_quadratic * generated @ generated + loads.cost_linear * generated.sum())


def welfare(loads: Loads, schedule: Matrix) -> float:
    return float((loads.worth * schedule).sum()) - thermal_cost(loads, generation(loads, schedule))


def relax(loads: Loads, waiting: Vector) -> tuple[Matrix, Vector, float]:
    """Solve (SPP-R) for the share of each load that is waiting. Returns the schedule, the prices and the welfare."""
    stated = _program(loads, waiting)
    solution = minimise(stated)
    return _schedule(stated, solution.amounts), solution.prices, -solution.cost


@kernel
def _program(loads: Loads, waiting: Vector) -> Program:
    count, slots = len(waiting), len(loads.renewable)
    edges = np.zeros(count + 1, np.int64)
    for load in range(count):
        starts = slots - loads.duration[load] + 1
        edges[load + 1] = edges[load] + (starts + 1 if starts > 0 and waiting[load] > 1e-12 else 0)
    columns = blank_columns(edges[-1], slots)
    for load in range(count):
        for j in range(edges[load], edges[load + 1]):
            start, served = j - edges[load], j < edges[load + 1] - 1  # the last column is the share never served
            length, cost = (loads.duration[load], -loads.worth[load, start]) if served else (0, 0.0)
            set_column(columns, j, start, length, loads.power[load], cost, 0.0, 2 * waiting[load])
    quadratic, linear = np.full(slots, loads.cost_quadratic), np.full(slots, loads.cost_linear)
    return Program(columns, edges, waiting, -loads.renewable, quadratic, linear)


@kernel
def _schedule(stated: Program, amounts: Vector) -> Matrix:
    schedule = np.zeros((len(stated.totals), len(stated.base)))
    for load in range(len(schedule)):
        for j in range(stated.edges[load], stated.edges[load + 1] - 1):
            schedule[load, j - stated.edges[load]] = amounts[j]
    return schedule


def energy_bills(loads: Loads, prices: Vector) -> Matrix:
    """What each start of each load pays for its energy."""
    paid, starts = np.r_[0, prices.cumsum()], np.arange(len(prices))
    return loads.power[:, None] * (paid[np.minimum(starts + loads.duration[:, None], len(prices))] - paid[starts])


def surpluses(loads: Loads, prices: Vector) -> Vector:
    """What each load gains from its best start at the energy prices, or from none: the dual of `sum(x) <= 1`."""
    return ((loads.worth - energy_bills(loads, prices)) * fits(loads)).max(axis=1, initial=0.0)


def equilibrium_prices(loads: Loads, early: Matrix, late: Matrix, prices: Vector) -> Prices:
    surplus = surpluses(loads, prices)[:, None]
    consumption = energy_bills(loads, prices) + disutility(loads.duration, early, late) + surplus
    return Prices(
        prices, consumption * fits(loads), early + surplus * (np.arange(len(prices)) == len(prices) - 1), late
    )


def net_prices(loads: Loads, prices: Prices) -> Matrix:
    """What a load pays for each start, less what it is paid for its flexibility."""
    return prices.consumption - disutility(loads.duration, prices.early, prices.late)


def flex_sched(schedule: Matrix, replicas: int, generator: np.random.Generator) -> Matrix:
    """FLEX-SCHED(N): each of a load's replicas draws its start. Returns the share that drew each."""
    chances = np.column_stack([schedule, (1 - schedule.sum(axis=1)).clip(min=0)])
    return generator.multinomial(replicas, chances / chances.sum(axis=1, keepdims=True))[:, :-1] / replicas
