"""The cheapest way to deliver jobs at known prices: the hindsight problem of the three open tasks.

Only the sources have costs, so the loads that the jobs can take form a polymatroid, and taking all that can be taken
from the cheapest source first is optimal. A source makes room for itself by moving other energy along a path.
"""

from typing import NamedTuple

import numpy as np

from flexgym.arrays import Integers, Matrix, Vector
from flexgym.jit import kernel


class Jobs(NamedTuple):
    first: Integers
    stop: Integers  # one past the last slot
    energy: Vector
    rate: Vector


class Plan(NamedTuple):
    given: Matrix  # (jobs, slots)
    taken: Matrix  # (slots, sources)
    cost: float


@kernel
def cheapest(jobs: Jobs, prices: Matrix, amounts: Matrix, penalty: float) -> Plan:
    """Each slot (row) has a few sources (columns). Energy that is not delivered costs the penalty.

    Ties go to the earlier slot, then to the earlier source, then to the earlier job.
    """
    count, (slots, sources) = len(jobs.energy), prices.shape
    given, taken, left = np.zeros((count, slots)), np.zeros((slots, sources)), jobs.energy.copy()
    tiny, cost, search = 1e-13 * jobs.energy.sum(), 0.0, 0
    queue, by_job, by_slot = np.zeros(slots, np.int64), np.zeros(slots, np.int64), np.zeros(count, np.int64)
    slot_seen, job_seen, full = np.zeros(slots, np.int64), np.zeros(count, np.int64), np.zeros(slots, np.bool_)
    waiting = 0
    for job in range(count):
        waiting += left[job] > tiny
    for index in np.argsort(prices.ravel(), kind="mergesort"):
        slot, source = divmod(index, sources)
        if waiting == 0 or prices[slot, source] >= penalty:
            break
        rest = amounts[slot, source]
        while rest > tiny and waiting and not full[slot]:
            search, head, tail, found = search + 1, 0, 1, -1
            queue[0], slot_seen[slot] = slot, search
            while head < tail and found < 0:
                at, head = queue[head], head + 1
                for job in range(count):
                    if (
                        left[job] > tiny
                        and jobs.first[job] <= at < jobs.stop[job]
                        and given[job, at] < jobs.rate[job] - tiny
                    ):
                        found, by_slot[job] = job, at
                        break
                for job in range(count if found < 0 else 0):
                    if (
                        job_seen[job] != search
                        and jobs.first[job] <= at < jobs.stop[job]
                        and given[job, at] < jobs.rate[job] - tiny
                    ):
                        job_seen[job], by_slot[job] = search, at
                        for other in range(jobs.first[job], jobs.stop[job]):
                            if given[job, other] > tiny and slot_seen[other] != search and not full[other]:
                                queue[tail], slot_seen[other], by_job[other], tail = other, search, job, tail + 1
            if found < 0:  # nothing that this search reached can ever take more
                for position in range(tail):
                    full[queue[position]] = True
                break
            job, moved = found, min(rest, left[found])
            while True:
                at = by_slot[job]
                moved = min(moved, jobs.rate[job] - given[job, at])
                if at == slot:
                    break
                job = by_job[at]
                moved = min(moved, given[job, at])
            job = found
            while True:
                at = by_slot[job]
                given[job, at] += moved
                if at == slot:
                    break
                job = by_job[at]
                given[job, at] -= moved
            rest, left[found] = rest - moved, left[found] - moved
            taken[slot, source] += moved
            waiting -= left[found] <= tiny
        cost += taken[slot, source] * prices[slot, source]
    for job in range(count):
        cost += penalty * left[job] if left[job] > 1e3 * tiny else 0.0
    return Plan(given, taken, cost)
