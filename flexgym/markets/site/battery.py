"""A site with a battery: one step's rules, and their cost as a curve for the recursion. Energy is in kWh a step.

The level is the state of charge. A step has one flow at the battery's terminals and one at the meter, so neither can go
both ways at once. At a negative price the cost is then not convex in the level, which the recursion allows for.
"""

from typing import NamedTuple

import numpy as np

from flexgym.markets.numerics.piecewise import lowest, through
from flexgym.markets.numerics.recursion import Curves, Stakes, Storage, append, no_curves
from flexgym.markets.numerics.scale import check_energies, check_prices
from flexgym.support.arrays import Array, Matrix, Vector
from flexgym.support.compiled.jit import glue, inlined, kernel
from flexgym.support.compiled.loops import argsort

LOAD, SUPPLY, BUY, SELL, INPUTS = range(5)  # of a step
LEAST_IMPORT, LEAST_EXCHANGE, MOST_IMPORT = range(3)  # the choices at the meter, which curtailing supply allows


class Store(NamedTuple):
    """A battery and its connection to the grid."""

    capacity: float
    power: float
    charge_efficiency: float
    discharge_efficiency: float
    import_limit: float
    export_limit: float
    penalty: float  # for each kWh of load that the connection cannot serve; inf if that is forbidden


@inlined
def rise(store: Store, flow: float) -> float:
    """Of the level, from a flow into the terminals."""
    return flow * store.charge_efficiency if flow > 0 else flow / store.discharge_efficiency


@inlined
def flow_of(store: Store, change: float) -> float:
    return change / store.charge_efficiency if change > 0 else change * store.discharge_efficiency


@inlined
def allowed(store: Store, inputs: Vector, level: float, flow: float) -> float:
    """The nearest flow that the level, the power and the connection allow."""
    most = min(store.power, max(store.import_limit + inputs[SUPPLY] - inputs[LOAD], 0.0))
    least = max(-store.power, -store.export_limit - inputs[LOAD])
    return min(max(flow, least, flow_of(store, -level)), most, flow_of(store, store.capacity - level))


@inlined
def bill(inputs: Vector, grid: float) -> float:
    return grid * (inputs[BUY] if grid > 0 else inputs[SELL])


@inlined
def exchange(store: Store, inputs: Vector, flow: float, welcome: float) -> tuple[float, float]:
    """The cheapest import, which is negative for an export, and the load that goes unserved.

    Supply is curtailed only where it cannot be exported or that saves money, and not to import more than is `welcome`.
    """
    least = max(inputs[LOAD] + flow - inputs[SUPPLY], -store.export_limit)
    grid = min(least, store.import_limit)
    most = max(min(inputs[LOAD] + flow, store.import_limit, welcome), grid)
    unmet = least - grid
    for other in (min(max(0.0, grid), most), most):
        grid = other if bill(inputs, other) < bill(inputs, grid) else grid
    return grid, unmet


@kernel
def step_curve(store: Store, inputs: Vector, cap: float) -> Matrix:
    """The cost of each change in the level, with imports of at most `cap`."""
    load = inputs[LOAD]
    spare = inputs[SUPPLY] - inputs[LOAD]
    cap = min(cap, store.import_limit)
    short = max(-spare - store.import_limit, 0.0) if store.penalty < np.inf else 0.0
    least = max(-store.power, -store.export_limit - load, flow_of(store, -store.capacity))
    most = min(store.power, cap + spare + short, flow_of(store, store.capacity))
    if least > most + 1e-9 * load:
        return np.empty((0, 2))
    kinks = (least, most, 0.0, spare, spare - store.export_limit, spare + cap, -load, cap - load)
    flows = np.empty(len(kinks))
    for index in range(len(kinks)):
        flows[index] = min(max(kinks[index], least), max(least, most))
    order = argsort(flows)
    changes = np.empty(len(kinks))
    costs = np.empty((3, len(kinks)))
    for index in range(len(kinks)):
        flow = flows[order[index]]
        needed = max(flow - spare, -store.export_limit)
        low = min(needed, cap)
        high = min(load + flow, cap)
        fine = store.penalty * (needed - low) if short > 0 else 0.0
        changes[index] = rise(store, flow)
        costs[LEAST_IMPORT, index] = bill(inputs, low) + fine
        costs[LEAST_EXCHANGE, index] = bill(inputs, min(max(0.0, low), high)) + fine
        costs[MOST_IMPORT, index] = bill(inputs, high) + fine
    if inputs[SELL] <= 0:
        return through(changes, costs[LEAST_EXCHANGE if inputs[BUY] >= 0 else MOST_IMPORT])
    curve = through(changes, costs[LEAST_IMPORT])
    if inputs[BUY] < 0:  # both importing and exporting earn, so neither is the cheaper throughout
        return lowest(curve, through(changes, costs[MOST_IMPORT]))
    return curve


@kernel
def step_curves(store: Store, inputs: Array, caps: Vector) -> Curves:
    """`inputs` is (steps, states, INPUTS)."""
    curves = no_curves(inputs.shape[0], inputs.shape[1])
    used = 0
    for step in range(inputs.shape[0]):
        for state in range(inputs.shape[1]):
            curves, used = append(curves, used, step, state, step_curve(store, inputs[step, state], caps[step]))
    return curves


@glue
def as_storage(store: Store, moves: Curves, transition: Array, steps: int, final: float) -> Storage:
    least = np.zeros(steps)
    least[-1] = final
    no_shortfall = np.empty((1, moves.spans.shape[1]))
    no_shortfall[:] = np.inf
    return Storage(moves, transition, least, store.capacity, no_shortfall)


@glue
def known(store: Store, inputs: Matrix, caps: Vector, final: float) -> Storage:
    """The problem with perfect foresight, as a chain of one state."""
    moves = step_curves(store, inputs.reshape(len(inputs), 1, INPUTS), caps)
    return as_storage(store, moves, np.ones((1, 1, 1)), len(inputs), final)


@kernel
def flows_of(store: Store, changes: Vector) -> Vector:
    flows = np.empty(len(changes))
    for index in range(len(changes)):
        flows[index] = flow_of(store, changes[index])
    return flows


@kernel
def rounding(store: Store, inputs: Matrix) -> float:
    """A tolerance that drops only the corners that rounding makes. A few very large prices do not raise it."""
    mean = _mean_price(inputs, np.inf)
    price = min(mean, 100 * _mean_price(inputs, mean) or mean)
    return 1e-11 * min(store.capacity, len(inputs) * store.power) * price + 1e-300


@inlined
def _mean_price(inputs: Matrix, most: float) -> float:
    """The mean size of the prices, in which any above `most` counts as 0."""
    sizes = 0.0
    for step in range(len(inputs)):
        for price in (BUY, SELL):
            size = abs(inputs[step, price])
            sizes += size if size <= most else 0.0
    return sizes / (2 * len(inputs))


def usable(store: Store, inputs: Array, steps: int, initial: float) -> Store:
    """The same battery, without the power and the capacity that no schedule of so many steps can use."""
    most_in = store.import_limit + inputs[..., SUPPLY].max()
    most_out = store.export_limit + inputs[..., LOAD].max()
    highest = initial + steps * min(store.power, most_in) * store.charge_efficiency
    return store._replace(capacity=min(store.capacity, highest), power=min(store.power, max(most_in, most_out)))


def check_range(store: Store, inputs: Array, peak_charge: float = 0.0) -> None:
    """Refuse numbers that lie too far apart for the recursion."""
    prices = inputs[..., BUY:]
    penalty = store.penalty if store.penalty < np.inf and store.import_limit < np.inf else None
    check_prices(prices, prices=prices, unmet_penalty=penalty, peak_charge=peak_charge)
    load = inputs[..., LOAD]
    step = min(store.power, store.capacity)
    check_energies(load.mean() or step, capacity=store.capacity)
    check_energies(step, load=load, supply=inputs[..., SUPPLY], capacity=store.capacity)


def on_chain(store: Store, inputs: Array, transition: Array, steps: int, ends: tuple[float, float]) -> Storage:
    """The problem in a chain. `inputs` is (steps of a cycle, states, INPUTS), and `ends` the first and last levels."""
    initial, final = ends
    store = usable(store, inputs, steps, initial)
    moves = step_curves(store, inputs, np.full(len(inputs), np.inf))
    return as_storage(store, moves, transition, steps, final)


def stakes(store: Store, inputs: Array, steps: int, price: float) -> Stakes:
    """At most what a full battery is worth at that price, and less where the site has less use for it."""
    swing = min(store.capacity, steps * store.power)
    used = steps * inputs[..., LOAD].mean() or swing
    return Stakes(price * swing, price * min(swing, used))
