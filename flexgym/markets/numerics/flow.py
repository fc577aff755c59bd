"""The cheapest way to deliver jobs at known prices: the perfect-foresight problem of the open tasks.

Only the sources have costs, so the loads that the jobs can take form a polymatroid, and taking all that can be taken
from the cheapest source first is optimal. A source makes room for itself by moving other energy along an augmenting
path, as in a maximum flow.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from flexgym.support.arrays import Integers, Matrix, Vector
from flexgym.support.compiled.jit import glue, inlined, kernel, subroutine
from flexgym.support.compiled.loops import sort_indices, total

NEVER = 2**62  # as the last search that saw a job or a node: no later one need look at it


class Jobs(NamedTuple):
    """Energies to deliver, each within a window and at no more than a rate."""

    first: Integers
    stop: Integers  # one past the last step
    energy: Vector
    rate: Vector


class Circuits(NamedTuple):
    """Nested limits. Circuit 0 is the whole site, and every other comes after the one that it lies in."""

    parent: Integers
    limit: Vector  # in each step


class Plan(NamedTuple):
    """What each job is given and each source supplies, and the cost."""

    given: Matrix  # (jobs, steps)
    taken: Matrix  # (steps, sources)
    cost: float


class Work(NamedTuple):
    """The flow so far, and the state of the search. Node `circuit * steps + step` is one circuit in one step."""

    given: Matrix  # (jobs, steps)
    left: Vector  # of each job's energy
    carried: Vector  # by each node
    queue: Integers
    reached_by: Integers  # a job that gives up energy at the node, or -1 less a node of a circuit around or within it
    by_node: Integers  # where each job was reached
    job_seen: Integers  # the number of the last search that did
    node_seen: Integers


@kernel
def no_circuits() -> Circuits:
    """The whole site alone, with no limit."""
    circuits = Circuits(np.zeros(1, np.int64), np.zeros(1))
    circuits.limit[0] = np.inf
    return circuits


@glue
def cheapest(jobs: Jobs, prices: Matrix, amounts: Matrix, penalty: float) -> Plan:
    """Each step (row) has a few sources (columns). Energy that is not delivered costs the penalty.

    Ties go to the earlier step, then to the earlier source, then to the earlier job.
    """
    return cheapest_within(jobs, np.zeros(len(jobs.energy), np.int64), no_circuits(), prices, amounts, penalty)


@kernel
def cheapest_within(
    jobs: Jobs, seat: Integers, circuits: Circuits, prices: Matrix, amounts: Matrix, penalty: float
) -> Plan:
    """The same within the circuits' limits. `seat` is each job's innermost circuit."""
    count = len(jobs.energy)
    steps, sources = prices.shape
    nodes = steps * len(circuits.limit)
    taken = np.zeros((steps, sources))
    reals = np.zeros(count + nodes)  # few allocations, since they take as long as a small problem
    of_jobs = np.zeros(2 * count, np.int64)
    of_nodes = np.zeros(3 * nodes, np.int64)
    work = Work(
        given=np.zeros((count, steps)),
        left=reals[:count],
        carried=reals[count:],
        queue=of_nodes[:nodes],
        reached_by=of_nodes[nodes : 2 * nodes],
        by_node=of_jobs[:count],
        job_seen=of_jobs[count:],
        node_seen=of_nodes[2 * nodes :],
    )

    useful = np.empty(steps * sources, np.int64)
    found = 0
    for step in range(steps):
        for source in range(sources):
            useful[found] = step * sources + source
            found += (amounts[step, source] > 0) & (prices[step, source] < penalty)
    order = sort_indices(useful[:found], prices.ravel())
    return Plan(work.given, taken, _fill(jobs, seat, circuits, prices, amounts, penalty, work, order, taken))


@subroutine
def _fill(
    jobs: Jobs,
    seat: Integers,
    circuits: Circuits,
    prices: Matrix,
    amounts: Matrix,
    penalty: float,
    work: Work,
    order: Integers,
    taken: Matrix,
) -> float:
    """Take all that can be taken from each source in turn, and return the cost."""
    given = work.given
    left = work.left
    tiny = 1e-13 * total(jobs.energy)
    cost = 0.0
    search = 0
    waiting = 0
    for job in range(len(left)):
        left[job] = jobs.energy[job]
        waiting += left[job] > tiny
    for index in order:
        if waiting == 0:
            break
        step = int(np.int64(np.uint32(index) // np.uint32(prices.shape[1])))  # several times as fast as in 64 bits
        source = index - step * prices.shape[1]
        rest = amounts[step, source] if work.node_seen[step] < NEVER else 0.0
        untried = 0  # the first job that may still take from this source directly
        while rest > tiny and waiting:
            job = _first_taker(jobs, seat, given, left, untried, 0, step, tiny)
            if job >= 0:  # most energy needs no search
                untried = job + 1
                moved = min(rest, left[job], jobs.rate[job] - given[job, step])
                given[job, step] += moved
            else:
                untried = len(left)
                search += 1
                job = _search(jobs, seat, circuits, work, step, search, tiny)
                if job < 0:
                    break
                moved = _augment(jobs.rate, circuits.limit, work, step, job, min(rest, left[job]))
            rest -= moved
            left[job] -= moved
            taken[step, source] += moved
            waiting -= int(left[job] <= tiny)
        cost += taken[step, source] * prices[step, source]
    for job in range(len(left)):
        if left[job] > 1e3 * tiny:
            cost += penalty * left[job]
    return cost


@inlined
def _search(jobs: Jobs, seat: Integers, circuits: Circuits, work: Work, root: int, search: int, tiny: float) -> int:
    """Breadth first, for a job that can take more from the root's step along some path. -1 if there is none."""
    given, left, carried, queue, reached_by, by_node, job_seen, node_seen = work
    steps = given.shape[1]
    nested = len(circuits.limit) > 1
    queue[0] = root
    node_seen[root] = search
    head = 0
    tail = 1
    while head < tail:
        node = queue[head]
        head += 1
        circuit = node // steps if nested else 0
        offset = circuit * steps
        step = node - offset
        taker = _first_taker(jobs, seat, given, left, 0, circuit, step, tiny)
        if taker >= 0:
            by_node[taker] = node
            return taker
        for job in range(len(left)):  # a job that takes more here can take less in another step
            if job_seen[job] < search and _can_take(jobs, given, job, step, tiny) and seat[job] == circuit:
                job_seen[job] = search
                by_node[job] = node
                for other in range(offset + jobs.first[job], offset + jobs.stop[job]):
                    if (given[job, other - offset] > tiny) & (node_seen[other] < search):
                        queue[tail] = other
                        node_seen[other] = search
                        reached_by[other] = job
                        tail += 1
        for near in range(len(circuits.limit) if nested else 0):
            other = near * steps + step
            inward = near > 0 and circuits.parent[near] == circuit and carried[other] < circuits.limit[near] - tiny
            outward = circuit > 0 and circuits.parent[circuit] == near and carried[node] > tiny
            if (inward or outward) and node_seen[other] < search:
                queue[tail] = other
                node_seen[other] = search
                reached_by[other] = -1 - node
                tail += 1
    for place in range(tail):  # nothing that this search reached can ever take more
        node_seen[queue[place]] = NEVER
    for job in range(len(left)):
        job_seen[job] = NEVER if job_seen[job] == search else job_seen[job]
    return -1


@inlined
def _augment(rates: Vector, limits: Vector, work: Work, root: int, found: int, moved: float) -> float:
    """Send up to so much along the path that the search found, and return how much it could carry.

    It walks back from the job twice: to find the bottleneck, and to move that much.
    """
    given = work.given
    carried = work.carried
    steps = given.shape[1]
    for moving in (False, True):
        job = found
        node = work.by_node[found]
        while True:
            step = node % steps if len(limits) > 1 else node
            if job >= 0 and moving:
                given[job, step] += moved
            elif job >= 0:
                moved = min(moved, rates[job] - given[job, step])
            if node == root:
                break
            job = work.reached_by[node]
            before = work.by_node[job] if job >= 0 else -1 - job
            if job >= 0 and moving:
                given[job, step] -= moved
            elif job >= 0:
                moved = min(moved, given[job, step])
            elif moving:
                carried[max(node, before)] += moved if node > before else -moved
            elif node > before:  # into an inner circuit
                moved = min(moved, limits[node // steps] - carried[node])
            else:
                moved = min(moved, carried[before])
            node = before
    return moved


@inlined
def _first_taker(
    jobs: Jobs, seat: Integers, given: Matrix, left: Vector, begin: int, circuit: int, step: int, tiny: float
) -> int:
    """The first job from `begin` on that sits in the circuit, and both wants and can take more in the step, or -1."""
    for job in range(max(begin, 0), len(left)):  # which tells the compiler that no index is negative
        if left[job] > tiny and _can_take(jobs, given, job, step, tiny) and seat[job] == circuit:
            return job
    return -1


@inlined
def _can_take(jobs: Jobs, given: Matrix, job: int, step: int, tiny: float) -> bool:
    return jobs.first[job] <= step < jobs.stop[job] and given[job, step] < jobs.rate[job] - tiny


def nest(members: Sequence[Collection[int]], limits: Sequence[float], count: int) -> tuple[Circuits, Integers]:
    """Order sets of so many things, any two of which are nested or apart. Also returns each thing's innermost one."""
    order = [index for index, one in enumerate(members) if one]
    order.sort(key=lambda index: -len(set(members[index])))  # so that each comes after those that it lies in
    seat = np.zeros(count, np.int64)
    parent = [0]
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
