"""The cheapest charging plan for a site, were the rest of the day known."""

from typing import NamedTuple

import numpy as np

from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE, ENERGY, RATE
from flexgym.markets.numerics.flow import Circuits, Jobs, Plan, cheapest_within
from flexgym.markets.numerics.piecewise import X, Y, value_at
from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.compiled.jit import kernel

SOLAR, GRID = 0, 1  # the sources of a step
NEED, STOP, LIMIT = range(3)  # of a charger: its car's energy still wanted, its departure, and its rate
GOLDEN = (5**0.5 - 1) / 2
NUDGE = 0.01  # the least rise in a cap that is tried, as a share of the way to the site limit


class Site(NamedTuple):
    """Energy is in kWh a step."""

    limit: float
    penalty: float
    peak_charge: float
    least: float  # a charger gives this much or nothing
    circuits: Circuits
    seat: Integers  # each charger's innermost circuit
    reach: float = np.inf  # well above what all chargers can draw. The search for a peak need not look higher


class Visits(NamedTuple):
    """The cars as jobs, with the circuit that each is on."""

    jobs: Jobs
    seat: Integers


class Sources(NamedTuple):
    """For each step from the present on."""

    solar: Vector
    prices: Vector
    reserve: float  # the share of the cap on imports that later steps leave unplanned, for surprises


@kernel
def list_jobs(site: Site, chargers: Matrix, seat: Integers, cars: Matrix, now: int, horizon: int) -> Visits:
    """One job for each charger, then one for each car that is still to come. Step 0 is the present.

    A stay that goes past the horizon brings a share of its energy, by time.
    """
    count = len(chargers) + len(cars)
    index = 0
    first = np.zeros(count, np.int64)
    stop = np.zeros(count, np.int64)
    seats = np.zeros(count, np.int64)
    energy = np.zeros(count)
    rate = np.zeros(count)
    for position, charger in enumerate(chargers):
        if charger[NEED] > 0:
            stop[index] = charger[STOP] - now
            energy[index] = charger[NEED]
            rate[index] = charger[LIMIT]
            seats[index] = seat[position]
            index = index + 1
    for car in cars:
        if now < car[ARRIVAL] < now + horizon:
            first[index] = car[ARRIVAL] - now
            stop[index] = car[DEPARTURE] - now
            energy[index] = car[ENERGY]
            rate[index] = car[RATE]
            seats[index] = site.seat[int(car[CHARGER])]
            index = index + 1
    for job in range(index):
        if stop[job] > horizon:
            energy[job] = energy[job] * (horizon - first[job]) / (stop[job] - first[job])
            stop[job] = horizon
    return Visits(Jobs(first[:index], stop[:index], energy[:index], rate[:index]), seats[:index])


@kernel
def tightest_first(visits: Visits) -> Visits:
    """The cost is the same in any order, and is found soonest in this one."""
    first, stop, energy, rate = visits.jobs
    order = (stop - first - energy / rate).argsort()
    return Visits(Jobs(first[order], stop[order], energy[order], rate[order]), visits.seat[order])


@kernel
def best_plan(
    site: Site, visits: Visits, solar: Vector, prices: Vector, peak: float, cap: float, rounds: int
) -> tuple[Plan, float]:
    """The plan, whose cost includes any rise in the peak charge, and the cap on imports that it keeps to.

    With a peak charge, so many rounds of `best_cap` choose the cap, or with none `cap` does. The plan pays no heed to
    a charger's least power.
    """
    sources = Sources(solar, prices, 0.0)
    if site.peak_charge == 0:
        return plan_within(site, visits, sources, site.limit), site.limit
    charges = np.zeros((2, 2))
    charges[0, X] = peak
    charges[1, X] = site.limit + 1  # past every cap
    charges[1, Y] = site.peak_charge * (charges[1, X] - peak)
    if rounds > 0:
        return best_cap(site, visits, sources, charges, peak, rounds)
    cap = max(cap, peak)
    return _charged(site, visits, sources, charges, cap), cap


@kernel
def best_cap(
    site: Site, visits: Visits, sources: Sources, charges: Matrix, least: float, rounds: int
) -> tuple[Plan, float]:
    """The best plan and its cap, from `least` to the site limit, by golden section.

    `charges` is a convex curve of what each cap costs. The plan's cost is convex in the cap too, and includes that.
    """
    low = least
    high = max(min(site.limit, site.reach), least)
    if least > 0:  # once there is a peak, it is usually best left alone
        plan = _charged(site, visits, sources, charges, least)
        if _charged(site, visits, sources, charges, least + NUDGE * (high - low)).cost >= plan.cost:
            return plan, least
    kept = low + GOLDEN * (high - low)
    best = _charged(site, visits, sources, charges, kept)
    for attempt in range(rounds):
        if attempt == rounds - 1:
            trial = low
        elif kept - low < high - kept:
            trial = low + (high - low) * GOLDEN
        else:
            trial = low + (high - low) * (1 - GOLDEN)
        plan = _charged(site, visits, sources, charges, trial)
        loser = trial
        if plan.cost < best.cost:
            loser = kept
            best = plan
            kept = trial
        if loser < kept:
            low = loser
        else:
            high = loser
    return best, kept


@kernel
def _charged(site: Site, visits: Visits, sources: Sources, charges: Matrix, cap: float) -> Plan:
    plan = plan_within(site, visits, sources, cap)
    return Plan(plan.given, plan.taken, plan.cost + value_at(charges, cap))


@kernel
def plan_within(site: Site, visits: Visits, sources: Sources, cap: float) -> Plan:
    """The cheapest plan that imports at most `cap` in each step. Its cost has no peak charge."""
    steps = 0
    for stop in visits.jobs.stop:
        steps = max(steps, stop)
    costs = np.zeros((steps, 2))
    amounts = np.zeros((steps, 2))
    for step in range(steps):
        costs[step, GRID] = sources.prices[step]
        amounts[step, GRID] = cap * (1 - sources.reserve) if step else cap
        amounts[step, SOLAR] = sources.solar[step]
    return cheapest_within(visits.jobs, visits.seat, site.circuits, costs, amounts, site.penalty)
