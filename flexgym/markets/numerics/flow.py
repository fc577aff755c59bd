"""The cheapest way to deliver jobs at known prices: the hindsight problem of the open tasks.

Only the sources have costs, so the loads that the jobs can take form a polymatroid, and taking all that can be taken
from the cheapest source first is optimal. A source makes room for itself by moving other energy along a path.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from flexgym.arrays import Integers, Matrix, Vector
from flexgym.jit import inlined, kernel


class Jobs(NamedTuple):
    first: Integers
    stop: Integers  # one past the last slot
    energy: Vector
    rate: Vector


class Circuits(NamedTuple):
    """Nested limits. Circuit 0 is the whole site, and every other comes after the one that it lies in."""

    parent: Integers
    limit: Vector  # in each slot


class Plan(NamedTuple):
    given: Matrix  # (jobs, slots)
    taken: Matrix  # (slots, sources)
    cost: float


@kernel
def cheapest(jobs: Jobs, prices: Matrix, amounts: Matrix, penalty: float) -> Plan:
    """Each slot (row) has a few sources (columns). Energy that is not delivered costs the penalty.

    Ties go to the earlier slot, then to the earlier source, then to the earlier job.
    """
    whole = Circuits(np.zeros(1, np.int64), np.full(1, np.inf))
    return cheapest_within(jobs, np.zeros(len(jobs.energy), np.int64), whole, prices, amounts, penalty)


@kernel
def cheapest_within(
    jobs: Jobs, seat: Integers, circuits: Circuits, prices: Matrix, amounts: Matrix, penalty: float
) -> Plan:
    """`seat` is each job's innermost circuit. The search runs over nodes, each of which is a circuit in one slot."""
    count, (slots, sources), groups = len(jobs.energy), prices.shape, len(circuits.limit)
    given, taken, left = np.zeros((count, slots)), np.zeros((slots, sources)), jobs.energy.copy()
    tiny, cost, search, nodes = 1e-13 * jobs.energy.sum(), 0.0, 0, slots * groups
    # A node is reached by a job that gives up energy there, or else (as -1 - node) from a circuit around or within it.
    queue, reached_by, by_node = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.zeros(count, np.int64)
    node_seen, job_seen, full = np.zeros(nodes, np.int64), np.zeros(count, np.int64), np.zeros(nodes, np.bool_)
    carried, waiting = np.zeros(nodes), 0
    for job in range(count):
        waiting += left[job] > tiny
    for index in np.argsort(prices.ravel(), kind="mergesort"):
        slot, source = divmod(index, sources)
        if waiting == 0 or prices[slot, source] >= penalty:
            break
        rest = amounts[slot, source]
        while rest > tiny and waiting and not full[slot]:
            search, head, tail, found = search + 1, 0, 1, -1
            queue[0], node_seen[slot] = slot, search
            while head < tail and found < 0:
                node, head = queue[head], head + 1
                group, at = divmod(node, slots) if groups > 1 else (0, node)
                for job in range(count):
                    if left[job] > tiny and _can_take(jobs, given, job, at, tiny) and seat[job] == group:
                        found, by_node[job] = job, node
                        break
                for job in range(count if found < 0 else 0):
                    if job_seen[job] != search and _can_take(jobs, given, job, at, tiny) and seat[job] == group:
                        job_seen[job], by_node[job] = search, node
                        for other in range(group * slots + jobs.first[job], group * slots + jobs.stop[job]):
                            if (
                                given[job, other - group * slots] > tiny
                                and node_seen[other] != search
                                and not full[other]
                            ):
                                queue[tail], node_seen[other], reached_by[other], tail = other, search, job, tail + 1
                for near in range(groups if found < 0 and groups > 1 else 0):
                    other = near * slots + at
                    inward = (
                        near > 0 and circuits.parent[near] == group and carried[other] < circuits.limit[near] - tiny
                    )
                    outward = group > 0 and circuits.parent[group] == near and carried[node] > tiny
                    if (inward or outward) and node_seen[other] != search and not full[other]:
                        queue[tail], node_seen[other], reached_by[other], tail = other, search, -1 - node, tail + 1
            if found < 0:  # nothing that this search reached can ever take more
                for position in range(tail):
                    full[queue[position]] = True
                break
            moved = min(rest, left[found])
            for moving in (False, True):  # first find how much the path can carry, then move it
                job, node = found, by_node[found]
                while True:
                    at = node % slots if groups > 1 else node
                    if job >= 0 and moving:
                        given[job, at] += moved
                    elif job >= 0:
                        moved = min(moved, jobs.rate[job] - given[job, at])
                    if node == slot:
                        break
                    job = reached_by[node]
                    before = by_node[job] if job >= 0 else -1 - job
                    if job >= 0 and moving:
                        given[job, at] -= moved
                    elif job >= 0:
                        moved = min(moved, given[job, at])
                    elif moving:
                        carried[max(node, before)] += moved if node > before else -moved
                    else:
                        moved = min(
                            moved, circuits.limit[node // slots] - carried[node] if node > before else carried[before]
                        )
                    node = before
            rest, left[found] = rest - moved, left[found] - moved
            taken[slot, source] += moved
            waiting -= left[found] <= tiny
        cost += taken[slot, source] * prices[slot, source]
    for job in range(count):
        cost += penalty * left[job] if left[job] > 1e3 * tiny else 0.0
    return Plan(given, taken, cost)


@inlined
def _can_take(jobs: Jobs, given: Matrix, job: int, slot: int, tiny: float) -> bool:
    return jobs.first[job] <= slot < jobs.stop[job] and given[job, slot] < jobs.rate[job] - tiny


def nest(members: Sequence[Collection[int]], limits: Sequence[float], count: int) -> tuple[Circuits, Integers]:
    """Order sets of so many things, any two of which are nested or apart. Also returns each thing's innermost one."""
    order = sorted((index for index, one in enumerate(members) if one), key=lambda index: -len(set(members[index])))
    seat, parent = np.zeros(count, np.int64), [0]
    for index in order:
        own = np.array(list(members[index]))
        if own.max() >= count:
            raise ValueError(f"circuits[{index}] has number {own.max()}, but the last is {count - 1}")
        if np.ptp(seat[own]):
            other = order[seat[own].max() - 1]
            raise ValueError(f"circuits[{index}] and circuits[{other}] overlap: any two must be nested or apart")
        parent.append(seat[own[0]])
        seat[own] = len(parent) - 1
    return Circuits(np.array(parent), np.array([np.inf, *(limits[index] for index in order)])), seat
