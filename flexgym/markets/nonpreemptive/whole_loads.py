"""The planner's problem with whole loads (SPP). A plan holds each load's start, or -1 if it is not served."""

import time

import numpy as np
from scipy import sparse

from flexgym.markets.nonpreemptive.relaxed import Loads, energy_bills, fits, generation, surpluses, welfare
from flexgym.markets.numerics.solvers import Found, Linear
from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.compiled.jit import kernel, loop
from flexgym.support.compiled.loops import argmax, assign

MAX_ENTRIES = 2_000_000  # of the integer program; a larger one would overrun any short time limit


def as_schedule(starts: Integers, steps: int) -> Matrix:
    return 1.0 * (starts[:, None] == np.arange(steps))


def search(loads: Loads, relaxed: Matrix, prices: Vector, seconds: float) -> Found:
    """Round the relaxed schedule, then branch and bound with the cost replaced by ever more of its tangents."""
    deadline = time.monotonic() + seconds
    steps = len(prices)

    def value(starts: Integers) -> float:
        return welfare(loads, as_schedule(starts, steps))

    plan = _polish(loads, np.where(relaxed.sum(axis=1) > 0.5, relaxed.argmax(axis=1), -1))
    best = Found(plan, value(plan), welfare(loads, relaxed), float(loads.worth.max(initial=0.0)) or 1.0)
    # A start that loses more than the whole gap at the equilibrium prices is in no better plan.
    losses = surpluses(loads, prices)[:, None] - loads.worth + energy_bills(loads, prices)
    useful = (fits(loads) > 0) & (losses <= (best.bound - best.value) * 1.001 + 1e-9 * abs(best.bound))
    load, start = np.nonzero(useful | (as_schedule(plan, steps) > 0))
    if best.optimal or seconds == 0 or loads.duration[load].sum() > MAX_ENTRIES:
        return best

    count = len(load)
    identity = sparse.eye_array(steps)
    money = np.abs(loads.worth[load, start]).max(initial=0.0) or 1.0
    # The variables are the starts, then each step's generation, then the quadratic part of its cost.
    gains = np.r_[loads.worth[load, start], np.full(steps, -loads.cost_linear), np.full(steps, -money)] / money
    model = Linear(gains, np.r_[np.ones(count), np.full(2 * steps, np.inf)])
    model.make_whole(count)
    column = np.repeat(np.arange(count), loads.duration[load])
    step = start[column] + np.arange(len(column)) - np.searchsorted(column, column)
    draws = sparse.coo_array((loads.power[load][column], (step, column)), (steps, count))
    model.require(sparse.hstack([draws, -identity]), loads.renewable)
    model.require(sparse.coo_array((np.ones(count), (load, np.arange(count)))), np.ones(load.max() + 1))

    def add_tangents(points: Vector) -> None:
        """Add each step's tangent to the quadratic cost, at that generation."""
        slopes = 2 * loads.cost_quadratic * points / money
        rows = [sparse.coo_array((steps, count)), sparse.diags_array(slopes), -identity]
        model.require(sparse.hstack(rows), slopes * points / 2)

    for offset in np.linspace(-1.5, 1.5, 13) * loads.power.mean():
        add_tangents((generation(loads, relaxed) + offset).clip(min=0))
    seen = set()
    while not best.optimal and time.monotonic() < deadline:
        schedule = as_schedule(best.plan, steps)
        generated = generation(loads, schedule)
        add_tangents(generated)
        incumbent = np.r_[schedule[load, start], generated, loads.cost_quadratic * generated**2 / money]
        point, bound = model.search(incumbent, deadline)
        plan = np.full(len(loads.power), -1)
        chosen = point[:count] > 0.5
        plan[load[chosen]] = start[chosen]
        add_tangents(generation(loads, as_schedule(plan, steps)))
        better = max(best.plan, _polish(loads, plan), key=value)
        best = Found(better, value(better), min(best.bound, bound * money), best.money)
        if plan.tobytes() in seen:
            break
        seen.add(plan.tobytes())
    return best


@loop
def _place(loads: Loads, load: int, start: int, sign: float, net: Vector) -> None:
    if start >= 0:
        for step in range(start, start + loads.duration[load]):
            net[step] += sign * loads.power[load]


@loop
def _fill_gains(loads: Loads, load: int, net: Vector, gains: Vector) -> int:
    """What each start would add to welfare on top of the net load. Returns the best, or -1 if none adds anything."""
    duration = loads.duration[load]
    best = -1
    extra = 0.0
    for step in range(len(net)):
        before = max(net[step], 0.0)
        after = max(net[step] + loads.power[load], 0.0)
        gains[step] = (after - before) * (loads.cost_quadratic * (after + before) + loads.cost_linear)
        extra += gains[step]
        if step >= duration - 1:
            start = step - duration + 1
            gain = loads.worth[load, start] - extra
            extra -= gains[start]
            gains[start] = gain
            if gain > (gains[best] if best >= 0 else 0.0):
                best = start
    return best


@kernel
def _polish(loads: Loads, starts: Integers) -> Integers:
    """Move one load at a time while that pays."""
    starts = starts.copy()
    net = _net_without_loads(loads.renewable)
    gains = np.zeros(len(loads.renewable))
    for load in range(len(starts)):
        _place(loads, load, starts[load], 1.0, net)
    for _ in range(100):
        moved = False
        for load in range(len(starts)):
            _place(loads, load, starts[load], -1.0, net)
            start = _fill_gains(loads, load, net, gains)
            moved |= start != starts[load]
            starts[load] = start
            _place(loads, load, start, 1.0, net)
        if not moved:
            break
    return starts


@kernel
def _net_without_loads(renewable: Vector) -> Vector:
    net = np.zeros(len(renewable))
    for step in range(len(net)):
        net[step] = -renewable[step]
    return net


@kernel
def enumerate_best(loads: Loads) -> Integers:
    """The best plan for a handful of loads, by depth-first branch and bound.

    The cost is convex, so no load can add more later than it would now. That bounds every branch.
    """
    count = len(loads.power)
    steps = len(loads.renewable)
    best = np.full(count, -1)
    starts = np.full(count, -1)
    best_value = 0.0
    net = _net_without_loads(loads.renewable)
    scratch = np.zeros(steps)
    gains = np.zeros((count, steps + 1))  # of each load's starts that are still to be tried
    values = np.zeros(count + 1)  # the welfare of the loads before each depth
    hopes = np.zeros(count)  # the most that those after it can add
    depth = 0
    entering = True
    while 0 <= depth < count:
        if entering:
            _fill_gains(loads, depth, net, gains[depth])
            gains[depth, max(steps - loads.duration[depth] + 1, 0) :] = -np.inf
            gains[depth, steps] = hopes[depth] = 0.0  # the last entry stands for not starting
            for later in range(depth + 1, count):
                start = _fill_gains(loads, later, net, scratch)
                hopes[depth] += scratch[start] if start >= 0 else 0.0
        else:
            _place(loads, depth, starts[depth], -1.0, net)
        choice = argmax(gains[depth])
        values[depth + 1] = values[depth] + gains[depth, choice]
        gains[depth, choice] = -np.inf
        starts[depth] = choice if choice < steps else -1
        promising = values[depth + 1] + hopes[depth] > best_value + 1e-12
        entering = promising and depth < count - 1
        if entering:
            _place(loads, depth, starts[depth], 1.0, net)
        elif promising:
            assign(best, starts)
            best_value = values[count]
        depth += 1 if entering else -1
    return best
