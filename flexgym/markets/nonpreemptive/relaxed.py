"""Non-preemptive loads (Dahlin and Jain): the relaxed optimum, its equilibrium prices, and FLEX-SCHED.

A schedule has a row for each load and a column for each start: the share of the load that starts then. (SPP) is
the paper's name for the social planner's problem, and (SPP-R) for its relaxation to such shares.
"""

from typing import NamedTuple

import numpy as np

from flexgym.markets.numerics.interior import AIM, Program, Solution, blank_columns, minimise_from, set_column
from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.compiled.jit import glue, kernel
from flexgym.support.compiled.loops import total


class Loads(NamedTuple):
    """The loads and the supply of one day."""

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
    """What each start costs each load: each step's rate on the work done by then, and on the work left (eq. 101)."""
    count, steps = early.shape
    result = np.zeros((count, steps))
    from_then = np.zeros(steps)  # the early rates from each step on
    until_then = np.zeros(steps)  # the late rates up to each step
    for load in range(count):
        early_sum = late_sum = 0.0
        for step in range(steps):
            early_sum += early[load, steps - 1 - step]
            late_sum += late[load, step]
            from_then[steps - 1 - step] = early_sum
            until_then[step] = late_sum
        for start in range(steps - duration[load] + 1):
            stop = start + duration[load]
            result[load, start] = (total(from_then[start:stop]) + total(until_then[start:stop])) / duration[load]
    return result


def fits(loads: Loads) -> Matrix:
    """1 for each start that ends within the horizon."""
    steps = len(loads.renewable)
    return (np.arange(steps) + loads.duration[:, None] <= steps).astype(float)


def running(duration: Integers, schedule: Matrix) -> Matrix:
    """The share of each load that is on in each step."""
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
    return relax_from(loads, waiting, AIM, np.zeros((0, 0)), np.zeros(0))


@glue
def relax_from(
    loads: Loads, waiting: Vector, target: float, guess: Matrix, prices: Vector
) -> tuple[Matrix, Vector, float]:
    """The same, down to a duality gap of `target`, and from a guess at the schedule and the prices unless empty."""
    program = _program(loads, waiting)
    amounts = _as_amounts(program.columns.first, program.edges, waiting, guess)
    solution = minimise_from(program, target, Solution(amounts, prices, 0.0))
    schedule = _as_schedule(program.columns.first, program.edges, solution.amounts, len(loads.renewable))
    return schedule, solution.prices, -solution.cost


@kernel
def _program(loads: Loads, waiting: Vector) -> Program:
    """A group for each load: a column for each start that is worth anything, and a last for what is never served."""
    count = len(waiting)
    steps = len(loads.renewable)
    columns = blank_columns(count * (steps + 1), steps)
    edges = np.zeros(count + 1, np.int64)
    j = 0
    for load in range(count):
        for start in range(steps - loads.duration[load] + 1):
            worth = loads.worth[load, start]
            if worth > 0 and waiting[load] > 1e-12:
                set_column(columns, j, start, loads.duration[load], loads.power[load], -worth, 0.0, 2 * waiting[load])
                j += 1
        if j > edges[load]:
            set_column(columns, j, 0, 0, 0.0, 0.0, 0.0, 2 * waiting[load])
            j += 1
        edges[load + 1] = j
    program = Program(columns, edges, waiting, np.zeros(steps), np.zeros(steps), np.zeros(steps))
    plenty = 100 * total(loads.power) or 1.0  # more supply than this would only blur the solver's sums
    for step in range(steps):
        program.base[step] = -min(loads.renewable[step], plenty)
        program.quadratic[step] = loads.cost_quadratic
        program.linear[step] = loads.cost_linear
    return program


@kernel
def _as_amounts(starts: Integers, edges: Integers, waiting: Vector, schedule: Matrix) -> Vector:
    amounts = np.zeros(edges[-1])
    for load in range(len(schedule)):
        last = edges[load + 1] - 1
        unserved = waiting[load]
        for j in range(edges[load], last + 1):
            amounts[j] = schedule[load, starts[j]] if j < last else max(unserved, 0.0)
            unserved -= amounts[j]
    return amounts


@kernel
def _as_schedule(starts: Integers, edges: Integers, amounts: Vector, steps: int) -> Matrix:
    schedule = np.zeros((len(edges) - 1, steps))
    for load in range(len(schedule)):
        for j in range(edges[load], edges[load + 1] - 1):
            schedule[load, starts[j]] = amounts[j]
    return schedule


def energy_bills(loads: Loads, prices: Vector) -> Matrix:
    """What each start of each load pays for its energy."""
    paid = np.r_[0, prices.cumsum()]
    starts = np.arange(len(prices))
    return loads.power[:, None] * (paid[np.minimum(starts + loads.duration[:, None], len(prices))] - paid[starts])


def surpluses(loads: Loads, prices: Vector) -> Vector:
    """What each load gains from its best start at the energy prices, or from none: the dual of `sum(x) <= 1`."""
    return ((loads.worth - energy_bills(loads, prices)) * fits(loads)).max(axis=1, initial=0.0)


def equilibrium_prices(loads: Loads, early: Matrix, late: Matrix, prices: Vector) -> Prices:
    surplus = surpluses(loads, prices)[:, None]
    consumption = energy_bills(loads, prices) + disutility(loads.duration, early, late) + surplus
    is_last = np.arange(len(prices)) == len(prices) - 1
    return Prices(prices, consumption * fits(loads), early + surplus * is_last, late)


def net_prices(loads: Loads, prices: Prices) -> Matrix:
    """What a load pays for each start, less what it is paid for its flexibility."""
    return prices.consumption - disutility(loads.duration, prices.early, prices.late)


def flex_sched(schedule: Matrix, replicas: int, generator: np.random.Generator) -> Matrix:
    """FLEX-SCHED(N): each of a load's replicas draws its start. Returns the share that drew each."""
    chances = np.column_stack([schedule, (1 - schedule.sum(axis=1)).clip(min=0)])
    return generator.multinomial(replicas, chances / chances.sum(axis=1, keepdims=True))[:, :-1] / replicas


def imbalance(loads: Loads, planned: Matrix, drawn: Matrix) -> Vector:
    """By how much the drawn load exceeds the supply, if the generator keeps to the plan as in the paper's step 4."""
    return loads.power @ running(loads.duration, drawn) - loads.renewable - generation(loads, planned)
