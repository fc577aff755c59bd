"""The policies for Battery that learn from earlier days: model-predictive control, and a fitted chain's optimum."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from flexgym.baselines.battery import LEAN, under_peak
from flexgym.baselines.battery_forecasts import scenarios
from flexgym.data.chains import Chain, Factor
from flexgym.envs.site.battery import FAR_HOURS, Battery
from flexgym.envs.site.battery_markov import SERIES, chain_inputs
from flexgym.envs.site.meter import MONTH
from flexgym.markets.numerics.piecewise import X, Y, best_move, least_sum
from flexgym.markets.numerics.recursion import Curves, curve_at, mean_curves, solve
from flexgym.markets.site import battery
from flexgym.markets.site.battery import BUY, INPUTS, LOAD, Store
from flexgym.support.arrays import Array, Integers, Matrix, Vector
from flexgym.support.compiled.jit import kernel

CAP_ROUNDS = 7
PRECISION = 1e-4  # of `dp`: each step may err by this share of what a full battery is worth


def mpc(task: Battery, observations: Matrix) -> Matrix:
    """Plan 36 hours ahead in 12 scenarios, and move to the state of charge with the least mean cost over them."""
    if len(observations) == 1:
        return task.action(_best_flows(task, observations))
    distinct, index = np.unique(observations, axis=0, return_inverse=True)  # episodes often share their days
    return task.action(_best_flows(task, distinct)[index.ravel()])


def _best_flows(task: Battery, observations: Matrix) -> Vector:
    seen = task.observation_layout.split(observations)
    times = task.read_time(seen)
    _, _, steps_left = task.read_mood(seen)
    billed_steps = seen.peak_time_left * MONTH * task.meter.steps
    flows = np.zeros(len(observations))
    for time in set(times.tolist()):
        rows = np.flatnonzero(times == time)
        lengths = _block_lengths(task.meter.steps // 24, time, task.ahead)
        ends = lengths.cumsum()
        blocks = np.add.reduceat(scenarios(task, time, observations[rows]), ends - lengths, axis=2) / lengths[:, None]
        for row, paths in zip(rows, blocks, strict=True):
            planned = lengths[: max(np.searchsorted(ends, steps_left[row], "right"), 1)]
            plans_left = max(billed_steps[row] / planned.sum(), 1.0)
            peak = Peak(seen.peak[row] * task.unit, task.rules.peak_charge, plans_left)
            flows[row] = _first_flow(task.store, paths, planned, seen.level[row] * task.store.capacity, peak)
    return flows


@cache
def _block_lengths(hour: int, time: int, ahead: int) -> Integers:
    """A plan takes steps one by one for at least an hour, and then joins them into whole hours."""
    single = hour + -time % hour
    return np.diff(np.r_[np.arange(single), np.arange(single, ahead, hour), ahead])


class Peak(NamedTuple):
    """What a plan must know of the demand charge."""

    so_far: float
    charge: float
    plans_left: float  # how many plans of this length the rest of the billing period holds


@kernel
def _first_flow(store: Store, paths: Array, lengths: Integers, level: float, peak: Peak) -> float:
    if peak.charge > 0:
        cap = _best_cap(store, paths.sum(axis=0) / len(paths), lengths, level, peak)
        store = _capped(store, cap, peak, paths[0])
    curves = [_after_first(store, paths[scenario], lengths) for scenario in range(len(paths))]
    later = mean_curves(curves, np.full((1, len(paths)), 1 / len(paths)))[0].copy()
    # Among equal plans: store what is free, and buy no sooner than need be.
    lean = LEAN * np.abs(paths[0, :, BUY]).mean()
    present = paths[0, 0].copy()
    later[:, Y] -= lean * later[:, X]
    present[BUY] += 2 * lean
    return battery.flow_of(store, best_move(battery.step_curve(store, present, np.inf), later, level)[0])


@kernel
def _capped(store: Store, cap: float, peak: Peak, inputs: Matrix) -> Store:
    """Imports past the cap count as load that is not served, at what they would add to the peak charge."""
    if cap >= store.import_limit:
        return store
    price = peak.charge / peak.plans_left + np.abs(inputs[:, BUY]).max()
    return Store(
        store.capacity, store.power, store.charge_efficiency, store.discharge_efficiency, cap, store.export_limit, price
    )


@kernel
def _best_cap(store: Store, inputs: Matrix, lengths: Integers, level: float, peak: Peak) -> float:
    """By halving steps from the peak so far, as if the rest of the billing period were like the mean plan."""
    best = peak.so_far
    stride = (inputs[:, LOAD].max() + store.power - peak.so_far) / 2
    least = _cost_within(store, inputs, lengths, level, peak, best)
    if stride <= 0 or _cost_within(store, inputs, lengths, level, peak, best + stride / 2 ** (CAP_ROUNDS - 1)) >= least:
        return best
    for attempt in range(2 * CAP_ROUNDS):
        cap = max(best + stride * (1 if attempt % 2 else -1), peak.so_far)
        stride = stride / (1 + attempt % 2)
        cost = _cost_within(store, inputs, lengths, level, peak, cap) if cap != best else least
        best, least = (cap, cost) if cost < least else (best, least)
    return best


@kernel
def _cost_within(store: Store, inputs: Matrix, lengths: Integers, level: float, peak: Peak, cap: float) -> float:
    own = _capped(store, cap, peak, inputs)
    step = battery.step_curve(own, inputs[0], np.inf)
    later = _after_first(own, inputs, lengths)
    return peak.plans_left * best_move(step, later, level)[1] + peak.charge * cap


@kernel
def _after_first(store: Store, inputs: Matrix, lengths: Integers) -> Matrix:
    """The least cost after the first block, by the level."""
    later = np.zeros((2 if store.capacity > 0 else 1, 2))
    block = np.empty(INPUTS)
    later[-1, X] = store.capacity
    for index in range(len(lengths) - 1, 0, -1):
        size = lengths[index]
        block[:] = inputs[index]
        block[:BUY] *= size
        own = Store(
            store.capacity,
            size * store.power,
            store.charge_efficiency,
            store.discharge_efficiency,
            size * store.import_limit,
            size * store.export_limit,
            store.penalty,
        )
        later = least_sum(battery.step_curve(own, block, np.inf), later, 0.0, store.capacity)
    return later


def dp(task: Battery, observations: Matrix) -> Matrix:
    """Fit a Markov chain to the training days, and play that chain's optimal policy.

    The chain is of the kind that BatteryMarkov uses. The policy does not plan for a demand charge, but it never raises
    the peak by charging the battery.
    """
    chain, inputs, later = _fitted(task)
    seen = task.observation_layout.split(observations)
    steps = task.meter.steps
    time = task.read_time(seen)
    left = task.read_mood(seen)[2].astype(np.int64)
    present = task.read_inputs(seen)
    shown = task.shown(present)
    state = chain.join(
        [
            one.classify(time, seen.trend[:, index], shown[:, series])
            for index, (one, series) in enumerate(zip(chain.factors, SERIES, strict=True))
        ]
    )
    # The chain's costs to come are at its own level of prices, so the present price is drawn towards that.
    present[:, BUY:] = (present[:, BUY:] + 2 * inputs[time, state, BUY:]) / 3
    step = np.where(left < FAR_HOURS * steps // 24, 3 * steps - left.clip(min=1), time)
    flows = _flows(task.store, later, present, step, state, seen.level * task.store.capacity)
    return task.action(under_peak(task, seen, flows))


@lru_cache(maxsize=2)
def _fitted(task: Battery) -> tuple[Chain, Array, Curves]:
    rows = task.days.splits["train"]
    shown = task.shown(task.inputs[rows])
    dates = task.days.dates[rows]
    chain = Chain([Factor.fit(shown[..., series], dates, detail) for series, detail in SERIES.items()])
    inputs = chain_inputs(chain, task.inputs[rows])
    steps = 3 * task.meter.steps
    storage = battery.on_chain(task.store, inputs, chain.transition, steps, (task.store.capacity, 0.0))
    return chain, inputs, solve(storage, 0.0, PRECISION, battery.stakes(task.store, inputs, steps, task.typical)).later


@kernel
def _flows(store: Store, later: Curves, inputs: Matrix, step: Integers, state: Integers, level: Vector) -> Vector:
    flows = np.empty(len(level))
    for case in range(len(level)):
        move = best_move(
            battery.step_curve(store, inputs[case], np.inf), curve_at(later, step[case], state[case]), level[case]
        )
        flows[case] = battery.flow_of(store, move[0])
    return flows
