"""Policies for a car park. Amounts are in units: what one charger gives in one step."""

from functools import lru_cache

import numpy as np

from flexgym.baselines.tuning import ahead, tuned
from flexgym.envs.fleet.task import Fleet
from flexgym.markets.fleet.policy import EMPTY
from flexgym.markets.fleet.schedule import Visits, best_schedule
from flexgym.support.arrays import Integers, Matrix, Vector

KINDS = 6  # `mpc` stands in for the cars that will come at a step by so many kinds


def at_once(task: Fleet, observations: Matrix) -> Matrix:
    """Charge every car at full power. If that exceeds the site limit, all chargers are scaled down alike."""
    return np.ones((len(observations), task.action_size))


def least_laxity(task: Fleet, observations: Matrix) -> Matrix:
    """Use all the available power, and serve the car that can wait least first."""
    _, _, need, later = task.read(observations)
    return task.action(_share(need.clip(max=1), later - need, np.full(len(need), task.fleet.limit)))


def dp(task: Fleet, observations: Matrix) -> Matrix:
    """Rank units of energy by how much each lowers its car's expected future cost, and serve those worth the price.

    A car's expected future cost comes from dynamic programming for that car alone. Under a site limit, the units with
    the highest rank are served first, until the limit is reached.
    """
    return task.action(task.by_index(task.world, *task.read(observations)))


def mpc(task: Fleet, observations: Matrix) -> Matrix:
    """Plan the rest of the day for the parked cars and the expected arrivals, at the chain's mean prices."""
    fleet = task.fleet
    now, state, need, later = task.read(observations)
    amounts = np.zeros(need.shape)
    active = later != EMPTY if task.options.discharge else need > 0
    for row in np.flatnonzero(active.any(axis=1)):
        own = active[row]
        here, group = Visits.of(np.zeros(own.sum(), np.int64), later[row, own] + 1, need[row, own])
        visits = Visits._make(map(np.concatenate, zip(here, coming(task, now[row], later[row]), strict=True)))
        plan = best_schedule(fleet.terms, fleet.limit, mean_prices(task, now[row])[:, state[row]], visits)
        amounts[row, own] = plan.amounts[group, 0]
    return task.action(amounts)


@lru_cache(maxsize=256)
def mean_prices(task: Fleet, step: int) -> Matrix:
    """(steps from this one on, present states)."""
    return task.chain.forecasts(task.fleet.prices, step, task.steps - step)


def coming(task: Fleet, step: int, later: Integers) -> Visits:
    """The cars that are expected after this step, given those that are parked. Without a limit they do not matter."""
    fleet = task.fleet
    announced = np.bincount(later[later > 0] - 1, minlength=fleet.cars.shape[1]).astype(np.float64)
    staying = announced * (1 - fleet.terms.early)
    expected = fleet.arrivals(step + 1, staying) if task.reference == "bound" else np.zeros(0)
    first = 1 + np.flatnonzero(expected).repeat(KINDS)
    need, stay = _typical_cars(task)
    kind = (step + first) * KINDS + np.arange(len(first)) % KINDS
    stop = np.minimum(first + stay[kind], task.steps - step)
    return Visits(first, stop, need[kind], expected[first - 1] / KINDS)


@lru_cache(maxsize=16)
def _typical_cars(task: Fleet) -> tuple[Vector, Integers]:
    """The needs and stays of KINDS cars for each step: a low-discrepancy sample, with the true mean need."""
    shares = task.fleet.cars.T  # by stay, so that each step has short and long ones
    offsets = np.arange(task.steps)[:, None] * (np.sqrt(5) - 1) / 2 % 1
    kinds = np.searchsorted(shares.cumsum() / shares.sum(), (np.arange(KINDS) + offsets) / KINDS, side="right")
    later, need = np.unravel_index(kinds, shares.shape)
    mean_need = shares.sum(axis=0) @ np.arange(shares.shape[1])
    need = need * mean_need / np.maximum(need.mean(axis=1, keepdims=True), 1e-9)
    return need.clip(max=shares.shape[1] - 1).ravel(), later.ravel() + 1


@tuned(1.1, 0.8, 1.2, 1.0, 1.2, 0.6, 0.0, 0.0)
def rule(task: Fleet, observations: Matrix, constants: Vector) -> Matrix:
    """Charge a car now, unless enough later steps of its stay look cheaper.

    The rule judges a later step by its price on the mean training day, adjusted for how unusual the present price is.
    It makes the step look dearer when the car is more likely to have left by then, and when the site is usually busy at
    that time.
    """
    lasting, fading, caution, crowding, pushing, threshold, patience, reserve = constants
    fleet = task.fleet
    now, state, need, later = task.read(observations)
    typical = task.spot.typical * task.unit
    price = fleet.prices[now, state][:, None]
    usual, busy = _usual_day(task)
    wait = np.arange(task.steps)
    unusual = lasting * np.clip(fading, 0, 1) ** wait * (price - usual[now][:, None])
    risk = caution * (1 - (1 - fleet.terms.early) ** wait) * (fleet.terms.penalty - price)
    load = task.observation_layout.split(observations).pressure[:, None] * fleet.chargers / max(fleet.limit, 1e-9)
    crowd = np.maximum(ahead(busy, now) * (1 + pushing * (load - busy[now][:, None])) - threshold + 0.5, 0)
    looks = ahead(usual, now, np.inf) + unusual + risk + typical * (crowding * crowd - 0.1 * patience)

    def steps_under(level: Matrix) -> Matrix:
        """For each car: the later steps of its stay that look cheaper than that, less a reserve."""
        counts = ((looks < level) & (wait > 0)).cumsum(axis=1)
        spare = np.maximum(later - reserve * load.clip(max=3), 0)
        return np.minimum(np.take_along_axis(counts, later.clip(min=0), axis=1), spare)

    wanted = (need - steps_under(price)).clip(0, 1) * (price < fleet.terms.penalty)
    given = np.zeros(need.shape)
    if task.options.discharge:
        spare = np.minimum(steps_under(price - fleet.terms.wear), fleet.terms.max_need) - need
        given = np.where(later == EMPTY, 0, spare.clip(0, 1))
    return task.action(_share(wanted, later - need, fleet.limit + given.sum(axis=1)) - given)


@lru_cache(maxsize=16)
def _usual_day(task: Fleet) -> tuple[Vector, Vector]:
    """The mean price of each step, and the share of the limit that even charging would take then."""
    fleet = task.fleet
    need, later = np.indices(fleet.cars.shape)
    each = (fleet.cars * need).sum() / (fleet.cars * (later + 1)).sum()
    prices = np.mean(task.spot.table[task.days.splits["train"]], axis=0) * task.unit
    return prices, fleet.parked() * each / max(fleet.limit, 1e-9)


def _share(wanted: Matrix, rank: Matrix, total: Vector) -> Matrix:
    """Serve the lowest rank first, until the total is reached."""
    order = rank.argsort(axis=1, kind="stable")
    in_order = np.take_along_axis(wanted, order, axis=1)
    room = total[:, None] - (in_order.cumsum(axis=1) - in_order)
    amounts = np.empty(wanted.shape)
    np.put_along_axis(amounts, order, np.clip(room, 0, in_order), axis=1)
    return amounts
