"""A primal-dual interior-point method for the planner's program of the non-preemptive and the household market.

Each group shares a fixed total among its columns. A column draws power over a run of steps, and each step pays a
quadratic cost for the load above its free supply. Groups meet only in the steps, so each Newton direction comes from
one small dense system, the Schur complement, however many groups there are. That makes a small market cheap enough to
solve at every step of training, which general solvers are not. Every answer is checked against the bound that its own
prices prove.
"""

from typing import NamedTuple

import numpy as np

from flexgym.errors import SolverError
from flexgym.markets.numerics.cholesky import factorise, substitute
from flexgym.support.arrays import Integers, Mask, Matrix, Vector
from flexgym.support.compiled.jit import glue, kernel, subroutine
from flexgym.support.compiled.loops import argmax, assign, total

# Duality gaps, as shares of the money at stake.
AIM = 1e-12
ACCEPT = 1e-7

MAX_ITERATIONS = 300
BOLD_ITERATIONS = 25  # long moves can cycle, so after so many, short and well centred ones take over
BOLD_FRACTION = 0.995  # of the way to the nearest bound
CAREFUL_FRACTION = 0.7

EVEN = 0.01  # of a guess is spread evenly, so that no column begins at 0
COLD_MARGIN = 0.3  # the steps' own columns begin so far from 0, as a share of the load
WARM_MARGIN = 0.005


class Columns(NamedTuple):
    """Column j is an amount x from 0 to `upper[j]` that costs `cost[j] * x + curvature[j] * x**2 / 2`.

    It adds `power[j] * x` to the load of `length[j]` steps from `first[j]`.
    """

    first: Integers
    length: Integers
    power: Vector
    cost: Vector
    curvature: Vector
    upper: Vector


class Program(NamedTuple):
    """A convex program over groups of columns that share each step's cost."""

    columns: Columns  # the groups' columns, then two for each step, which the solver fills in
    edges: Integers  # group g has the columns from edges[g] up to edges[g + 1]
    totals: Vector
    base: Vector  # each step's fixed load less its free supply
    quadratic: Vector
    linear: Vector


class Solution(NamedTuple):
    """The amounts, the dual prices and the cost of a program."""

    amounts: Vector
    prices: Vector
    cost: float


class Iterate(NamedTuple):
    """The primal and dual variables."""

    amounts: Vector  # x, for each column
    slacks: Vector  # what x lacks of its upper bound
    lower_duals: Vector  # the Lagrange multipliers of x >= 0
    upper_duals: Vector  # those of the upper bounds
    prices: Vector  # those of each step's balance of energy
    group_duals: Vector  # those of each group's total, and a last one that stays 0, for the steps' own columns
    free: Mask  # the columns that can move at all


class Direction(NamedTuple):
    """How the variables move along a Newton direction. The slacks move against the amounts."""

    amounts: Vector
    lower_duals: Vector
    upper_duals: Vector
    prices: Vector
    group_duals: Vector


class Newton(NamedTuple):
    """The linearised optimality (Karush-Kuhn-Tucker) conditions at an iterate."""

    gradient: Vector  # of the Lagrangian in each amount, without the bounds' terms
    imbalance: Vector  # each step's primal residual
    lower_targets: Vector  # what each amount times its lower dual should become, over the amount
    upper_targets: Vector  # the same for each slack and its upper dual
    scaling: Vector  # the inverse of the barrier problem's Hessian, which is diagonal
    pivots: Integers  # each group's column of the greatest scaling, or -1
    schur: Matrix  # the Schur complement in the prices, and then its Cholesky factor


@kernel
def blank_columns(count: int, steps: int) -> Columns:
    size = count + 2 * steps
    return Columns(
        first=np.zeros(size, np.int64),
        length=np.zeros(size, np.int64),
        power=np.zeros(size),
        cost=np.zeros(size),
        curvature=np.zeros(size),
        upper=np.zeros(size),
    )


@subroutine
def set_column(
    columns: Columns, j: int, first: int, length: int, power: float, cost: float, curvature: float, upper: float
) -> None:
    columns.first[j] = first
    columns.length[j] = length
    columns.power[j] = power
    columns.cost[j] = cost
    columns.curvature[j] = curvature
    columns.upper[j] = upper


def minimise(program: Program, target: float) -> Solution:
    """Solve the program down to a duality gap of `target`, as a share of the money at stake."""
    return minimise_from(program, target, Solution(np.empty(0), np.empty(0), 0.0))


@glue
def minimise_from(program: Program, target: float, guess: Solution) -> Solution:
    """A warm start: a good guess at the amounts and prices saves time. A bad one is dropped, and an empty one ignored.

    Its amounts are 0 or more, and every column must then have room for its group's whole total.
    """
    for attempt in range(2 if len(guess.prices) else 1):
        solution, proved = _descend(program, target, guess, attempt == 0 and len(guess.prices) > 0)
        if proved:
            return solution
    raise SolverError("the interior-point solver could not prove its answer optimal: try units of more even size")


@kernel
def _descend(program: Program, target: float, guess: Solution, warm: bool) -> tuple[Solution, bool]:
    """Mehrotra's predictor-corrector method, from a feasible start. Also says whether the answer is proved."""
    steps = len(program.base)
    count = program.edges[-1] + 2 * steps
    groups = len(program.edges)
    point = Iterate(
        amounts=np.zeros(count),
        slacks=np.zeros(count),
        lower_duals=np.zeros(count),
        upper_duals=np.zeros(count),
        prices=np.zeros(steps),
        group_duals=np.zeros(groups),
        free=np.empty(count, np.bool_),
    )
    direction = Direction(
        amounts=np.zeros(count),
        lower_duals=np.zeros(count),
        upper_duals=np.zeros(count),
        prices=np.zeros(steps),
        group_duals=np.zeros(groups),
    )
    newton = Newton(
        gradient=np.zeros(count),
        imbalance=np.zeros(steps),
        lower_targets=np.zeros(count),
        upper_targets=np.zeros(count),
        scaling=np.zeros(count),
        pivots=np.zeros(groups, np.int64),
        schur=np.zeros((steps, steps)),
    )
    scratch = np.zeros(steps)
    best_amounts = np.zeros(program.edges[-1])
    best_prices = np.zeros(steps)
    best_cost = 0.0
    best_gap = np.inf
    proved = False
    complementarity = np.inf

    _start(program, guess, warm, point, scratch)
    for iteration in range(BOLD_ITERATIONS if warm else MAX_ITERATIONS):
        cost, stake, gap = _measure(program, point, newton.gradient, newton.imbalance)
        if gap < best_gap:
            assign(best_amounts, point.amounts[: len(best_amounts)])
            for step in range(steps):
                best_prices[step] = max(point.prices[step], 0.0)
            best_cost = cost
            best_gap = gap
        proved = proved or best_gap <= max(ACCEPT, target) * stake
        only_rounding_is_left = proved and complementarity < gap
        if not gap > target * stake or only_rounding_is_left:
            break
        if iteration == 0:
            barrier = (0.3 * gap if warm else max(gap, 0.1 * stake)) / count
            _start_duals(point, newton.gradient, barrier, warm)

        bold = iteration < BOLD_ITERATIONS
        complementarity = _linearise(program.columns.curvature, point, newton)
        _form_schur(program.columns, program.edges, newton.scaling, newton.pivots, newton.schur, scratch)
        factorise(newton.schur)
        step_size = 0.0
        for predicting in (True, False):
            _solve_newton(program.columns, program.edges, newton, direction)
            steepest = _move_duals(point, newton.lower_targets, newton.upper_targets, direction)
            step_size = min(1.0, (BOLD_FRACTION if bold else CAREFUL_FRACTION) / steepest)
            if predicting:
                _correct(point, direction, step_size, complementarity, bold, newton.lower_targets, newton.upper_targets)
        _add(point.amounts, step_size, direction.amounts)
        _add(point.slacks, -step_size, direction.amounts)
        _add(point.lower_duals, step_size, direction.lower_duals)
        _add(point.upper_duals, step_size, direction.upper_duals)
        _add(point.prices, step_size, direction.prices)
        _add(point.group_duals, step_size, direction.group_duals)
    return Solution(best_amounts, best_prices, best_cost), proved


@subroutine
def _start(program: Program, guess: Solution, warm: bool, point: Iterate, load: Vector) -> None:
    """Spread each total over its columns, and balance each step. A group that has no choice is fixed there."""
    columns = program.columns
    edges = program.edges
    amounts = point.amounts
    for group in range(len(edges) - 1):
        begin = edges[group]
        end = edges[group + 1]
        capacity = total(columns.upper[begin:end])
        share = min(max(program.totals[group] / capacity, 0.0), 1.0) if capacity > 0 else 0.0
        guessed = total(guess.amounts[begin:end]) if warm else 0.0
        for j in range(begin, end):
            amounts[j] = share * columns.upper[j]
            point.slacks[j] = (1 - share) * columns.upper[j]
            point.free[j] = 1e-11 < share < 1 - 1e-11
            if guessed > 0 and point.free[j]:
                amounts[j] = EVEN * amounts[j] + (1 - EVEN) * program.totals[group] * guess.amounts[j] / guessed
                point.slacks[j] = columns.upper[j] - amounts[j]
            if warm:  # the group's dual leaves its cheapest column with no gradient
                dual = -columns.cost[j] - _charge(columns, j, guess.prices)
                point.group_duals[group] = dual if j == begin else max(point.group_duals[group], dual)

    highest_load = point.prices  # each entry is read before the price takes its place
    _add_load(columns, columns.upper, 0, edges[-1], highest_load)
    _add_load(columns, amounts, 0, edges[-1], load)
    for step in range(len(load)):
        base = program.base[step]
        net = load[step] + base
        span = highest_load[step] + abs(base)
        margin = (WARM_MARGIN if warm else COLD_MARGIN) * (load[step] + abs(base)) + 1e-9 * span
        bought = edges[-1] + 2 * step
        unused = bought + 1  # free supply
        set_column(columns, bought, step, 1, -1.0, program.linear[step], 2 * program.quadratic[step], 2 * span)
        set_column(columns, unused, step, 1, 1.0, 0.0, 0.0, 2 * span)
        amounts[bought] = max(net, 0.0) + margin
        amounts[unused] = max(-net, 0.0) + margin
        for j in (bought, unused):
            point.slacks[j] = 2 * span - amounts[j]
            point.free[j] = span > 0
        marginal_cost = 2 * program.quadratic[step] * net + program.linear[step] if net > 0 else 0.0
        point.prices[step] = guess.prices[step] if warm else marginal_cost


@subroutine
def _start_duals(point: Iterate, gradient: Vector, barrier: float, warm: bool) -> None:
    """Make each product of a bound's dual and its distance equal to the barrier parameter."""
    for j in range(len(gradient)):
        if point.free[j]:
            point.lower_duals[j] = max(barrier / point.amounts[j], gradient[j] if warm else 0.0)
            point.upper_duals[j] = barrier / point.slacks[j]


@subroutine
def _measure(program: Program, point: Iterate, gradient: Vector, imbalance: Vector) -> tuple[float, float, float]:
    """The cost, the money at stake and the duality gap. It also fills in the gradient and the imbalance."""
    columns = program.columns
    edges = program.edges
    amounts = point.amounts
    cost = stake = dual_bound = scale = 0.0
    for group in range(len(edges)):
        is_group = group < len(edges) - 1  # the last round takes the steps' own columns
        for j in range(edges[group], edges[group + 1] if is_group else len(amounts)):
            reduced_cost = columns.cost[j] + _charge(columns, j, point.prices) + point.group_duals[group]
            curvature = columns.curvature[j]
            upper = columns.upper[j]
            gradient[j] = reduced_cost + curvature * amounts[j]
            cheapest = _minimiser(reduced_cost, curvature, upper) if point.free[j] else amounts[j]
            dual_bound += cheapest * (reduced_cost + curvature * cheapest / 2) - point.group_duals[group] * amounts[j]
            if is_group:
                own = amounts[j] * (columns.cost[j] + curvature * amounts[j] / 2)
                cost += own
                stake += abs(own)
            scale = max(scale, abs(columns.cost[j] + curvature * upper) * upper)
    assign(imbalance, program.base)
    _add_load(columns, amounts, 0, edges[-1], imbalance)
    for step in range(len(imbalance)):
        bought = max(imbalance[step], 0.0)
        own = bought * (program.quadratic[step] * bought + program.linear[step])
        cost += own
        stake += own
        dual_bound += point.prices[step] * program.base[step]
    _add_load(columns, amounts, edges[-1], len(amounts), imbalance)
    return cost, stake + 1e-6 * scale, cost - dual_bound


@subroutine
def _minimiser(cost: float, curvature: float, upper: float) -> float:
    """The x from 0 to `upper` with the least `cost * x + curvature * x**2 / 2`."""
    if cost >= 0:
        return 0.0
    return upper if -cost >= curvature * upper else -cost / curvature


@subroutine
def _linearise(curvature: Vector, point: Iterate, newton: Newton) -> float:
    """Set the scaling, and the predictor's targets, which are 0. Returns the complementarity gap."""
    amounts, slacks, lower_duals, upper_duals, _, _, free = point
    complementarity = 0.0
    for j in range(len(amounts)):
        if free[j]:
            newton.scaling[j] = 1 / (curvature[j] + lower_duals[j] / amounts[j] + upper_duals[j] / slacks[j])
        complementarity += lower_duals[j] * amounts[j] + upper_duals[j] * slacks[j]
        newton.lower_targets[j] = 0.0
        newton.upper_targets[j] = 0.0
    return complementarity


@subroutine
def _form_schur(
    columns: Columns, edges: Integers, scaling: Vector, pivots: Integers, schur: Matrix, others_load: Vector
) -> None:
    """The upper triangle of how each step's load answers each step's price.

    Each group's most movable column is its pivot, and is eliminated by hand, so that no huge terms cancel.
    """
    steps = len(schur)
    groups = len(edges) - 1
    schur[:] = 0.0
    for group in range(groups + 1):
        end = edges[group + 1] if group < groups else len(scaling)
        pivots[group] = -1
        if group < groups and end > edges[group]:
            pivots[group] = edges[group] + argmax(scaling[edges[group] : end])
        for j in range(edges[group], end):
            if j != pivots[group] and columns.length[j]:
                last = columns.first[j] + columns.length[j] - 1
                schur[columns.first[j], last] += scaling[j] * (columns.power[j] * columns.power[j])
    for row in range(steps):  # entry (s, t) sums the runs that start by s and last until t
        running = 0.0
        for column in range(steps - 1, row - 1, -1):
            running += schur[row, column]
            schur[row, column] = running + (schur[row - 1, column] if row else 0.0)

    for group in range(groups):
        pivot = pivots[group]
        if pivot < 0 or scaling[pivot] == 0:
            continue
        others_scaling = 0.0
        begin = steps  # the steps that the group reaches
        end = 0
        for j in range(edges[group], edges[group + 1]):
            if columns.length[j]:
                begin = min(begin, columns.first[j])
                end = max(end, columns.first[j] + columns.length[j])
            if j != pivot:
                others_scaling += scaling[j]
        others_load[:] = 0.0
        _add_load(columns, scaling, edges[group], pivot, others_load)
        _add_load(columns, scaling, pivot + 1, edges[group + 1], others_load)
        first = columns.first[pivot]
        stop = first + columns.length[pivot]
        inverse = 1 / (scaling[pivot] + others_scaling)
        for row in range(begin, end):
            own_load = scaling[pivot] * columns.power[pivot] if first <= row < stop else 0.0
            for column in range(row, end):
                schur[row, column] -= (others_load[row] + own_load) * inverse * others_load[column]
            extra = (others_load[row] * scaling[pivot] - others_scaling * own_load) * inverse * columns.power[pivot]
            for column in range(max(row, first), stop):
                schur[row, column] -= extra


@subroutine
def _solve_newton(columns: Columns, edges: Integers, newton: Newton, direction: Direction) -> None:
    """Move the amounts at the present prices, find the prices that undo the imbalance, and move them at those."""
    direction.prices[:] = 0.0
    _respond(columns, edges, newton, direction)
    assign(direction.prices, newton.imbalance)
    _add_load(columns, direction.amounts, 0, len(direction.amounts), direction.prices)
    substitute(newton.schur, direction.prices)
    _respond(columns, edges, newton, direction)


@subroutine
def _respond(columns: Columns, edges: Integers, newton: Newton, direction: Direction) -> None:
    """How the amounts move, within their groups' totals, and the groups' duals, given how the prices move."""
    scaling = newton.scaling
    moves = direction.amounts
    for j in range(len(moves)):
        pull = newton.lower_targets[j] - newton.upper_targets[j] - newton.gradient[j]
        moves[j] = pull - _charge(columns, j, direction.prices)
    for group in range(len(edges) - 1):
        pivot = newton.pivots[group]
        if pivot < 0:
            continue
        anchor = moves[pivot]  # the weighted mean is taken about the pivot's pull, so that no huge terms cancel
        weighted = 0.0
        weight = 1e-300
        for j in range(edges[group], edges[group + 1]):
            weighted += scaling[j] * (moves[j] - anchor)
            weight += scaling[j]
        mean = anchor + weighted / weight if scaling[pivot] else 0.0
        direction.group_duals[group] = mean
        moved = 0.0
        for j in range(edges[group], edges[group + 1]):
            moves[j] = scaling[j] * (moves[j] - mean) if j != pivot else 0.0
            moved += moves[j]
        moves[pivot] = -moved
    for j in range(edges[-1], len(moves)):
        moves[j] *= scaling[j]


@subroutine
def _move_duals(point: Iterate, lower_targets: Vector, upper_targets: Vector, direction: Direction) -> float:
    """Fill in how the bounds' duals move. Returns the largest share of itself that a positive variable would lose."""
    steepest = 1e-300
    for j in range(len(point.free)):
        if point.free[j]:
            amount_gain = direction.amounts[j] / point.amounts[j]
            slack_loss = direction.amounts[j] / point.slacks[j]
            direction.lower_duals[j] = lower_targets[j] - point.lower_duals[j] * (1 + amount_gain)
            direction.upper_duals[j] = upper_targets[j] - point.upper_duals[j] * (1 - slack_loss)
            lower_loss = -direction.lower_duals[j] / point.lower_duals[j]
            upper_loss = -direction.upper_duals[j] / point.upper_duals[j]
            steepest = max(steepest, -amount_gain, slack_loss, lower_loss, upper_loss)
    return steepest


@subroutine
def _correct(
    point: Iterate,
    predictor: Direction,
    step_size: float,
    complementarity: float,
    bold: bool,
    lower_targets: Vector,
    upper_targets: Vector,
) -> None:
    """Set the corrector's targets: Mehrotra's centring, and in bold iterations his second-order term."""
    amounts, slacks, lower_duals, upper_duals, _, _, free = point
    moves = predictor.amounts
    predicted = 0.0
    movable = 0
    for j in range(len(free)):
        predicted += (lower_duals[j] + step_size * predictor.lower_duals[j]) * (amounts[j] + step_size * moves[j])
        predicted += (upper_duals[j] + step_size * predictor.upper_duals[j]) * (slacks[j] - step_size * moves[j])
        movable += free[j]
    centring = min(predicted / complementarity, 1.0) ** 3
    barrier = centring * complementarity / (2 * movable)
    weight = step_size
    if not bold:
        barrier = max(barrier, 0.15 * complementarity / movable)
        weight = 0.0
    for j in range(len(free)):
        if free[j]:
            lower_targets[j] = (barrier - weight * moves[j] * predictor.lower_duals[j]) / amounts[j]
            upper_targets[j] = (barrier + weight * moves[j] * predictor.upper_duals[j]) / slacks[j]


@subroutine
def _add(values: Vector, times: float, others: Vector) -> None:
    for index in range(len(values)):
        values[index] += times * others[index]


@subroutine
def _add_load(columns: Columns, amounts: Vector, begin: int, end: int, load: Vector) -> None:
    """Add what the columns from `begin` up to `end` draw in each step."""
    for j in range(begin, end):
        for step in range(columns.first[j], columns.first[j] + columns.length[j]):
            load[step] += columns.power[j] * amounts[j]


@subroutine
def _charge(columns: Columns, j: int, prices: Vector) -> float:
    """What a unit of column j pays for its energy."""
    paid = 0.0
    for step in range(columns.first[j], columns.first[j] + columns.length[j]):
        paid += prices[step]
    return columns.power[j] * paid
