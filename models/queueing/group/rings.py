"""Finds the jobs that wait for each other for good."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from .distributions import BLANK
from .heaps import NONE
from .queues import Queues
from .records import viewed_as
from .state import BLOCKED, DOWN, GONE, WAITING, WORKING, Job

_LONGEST_CHAIN = 4
"""Of stations that block each other, for the quick look. A longer one is left to the search."""


class _Standstill(NamedTuple):
    """What jobs that no timer will move have, and what they wait for."""

    station: int
    server: int  # The pool, or BLANK.
    unit: int
    target: int  # The station that blocks them, or BLANK.
    queue: int
    pool: int  # The one that they wait for, if they have no queue.


def deadlocked(node: Queues) -> list[int]:
    """The stations with jobs that are blocked or hold a unit, and will never move.

    Every job with no timer is taken to be so at first. Then those are let go that may yet get what they need.
    """
    if not _may_be_stuck(node):
        return []
    stuck, may_lose_a_job = _standstills(node)
    kept = Counter[int]()
    bound_for, waiting_for = defaultdict(list), defaultdict(list)
    for jobs, count in stuck.items():
        kept[jobs.server] += count
        kept[jobs.unit] += count
        if jobs.target != BLANK:
            bound_for[jobs.target].append(jobs)
        for pool in _wanted_pools(node, jobs):
            waiting_for[pool].append(jobs)

    most_servers = np.maximum(node.pools["most_servers"], 1).tolist()
    free = [jobs for station in may_lose_a_job for jobs in bound_for.pop(station, ())]
    for pool in list(waiting_for):
        if kept[pool] < most_servers[pool]:
            free += waiting_for.pop(pool)
    while free:
        jobs = free.pop()
        count = stuck.pop(jobs, 0)
        free += bound_for.pop(jobs.station, ())
        for pool in (jobs.server, jobs.unit):
            kept[pool] -= count
            if kept[pool] < most_servers[pool]:
                free += waiting_for.pop(pool, ())
    return sorted({jobs.station for jobs in stuck if jobs.target != BLANK or jobs.unit != BLANK})


def _may_be_stuck(node: Queues) -> bool:
    """Spares most runs the search. A job is not stuck if it waits for a station that will lose a job."""
    phases, station_of = node.jobs["phase"].tolist(), node.slots["station"].tolist()
    if BLOCKED in phases:
        stations = [station_of[slot] for slot in node.jobs["slot"].tolist()]
        slot_of = node.routes["slot"].tolist()
        moving, blocked = set[int](), set[tuple[int, int]]()
        for station, phase, route in zip(stations, phases, node.jobs["route"].tolist(), strict=True):
            if phase == BLOCKED:
                blocked.add((station, station_of[slot_of[route]]))
            elif phase in (WORKING, DOWN):
                moving.add(station)
        for _ in range(_LONGEST_CHAIN):
            moving |= {station for station, target in blocked if target in moving}
        if any(target not in moving for _, target in blocked):
            return True
    if not node.has_holds:
        return False
    units = node.jobs["unit"].tolist()
    return any(unit != BLANK and phase == WAITING for unit, phase in zip(units, phases, strict=True))


def _standstills(node: Queues) -> tuple[Counter[_Standstill], set[int]]:
    """How many jobs there are of each, and the stations of all other jobs."""
    jobs = viewed_as(Job, node.jobs)
    jobs = jobs[jobs["phase"] != GONE]
    is_blocked = jobs["phase"] == BLOCKED
    timers = node.entries["previous"][jobs["timer"]], node.entries["first"][jobs["timer"]]
    has_timer = (timers[0] != NONE) & (timers[1] < np.inf)
    is_still = is_blocked | ((jobs["phase"] == WAITING) & ~has_timer)
    station = node.slots["station"][jobs["slot"]]
    target = np.full(len(jobs), BLANK)
    target[is_blocked] = node.slots["station"][node.routes["slot"][jobs["route"][is_blocked]]]
    server = np.where(is_blocked & ~jobs["is_overtime"], jobs["pool"], BLANK)
    columns = station, server, jobs["unit"], target, jobs["queue"], node.slots["pool"][jobs["slot"]]
    rows = np.column_stack(columns)[is_still].tolist()
    return Counter(map(_Standstill._make, rows)), set(station[~is_still].tolist())


def _wanted_pools(node: Queues, jobs: _Standstill) -> list[int]:
    """Any one of them will do."""
    if jobs.target != BLANK:
        return []
    if jobs.queue == BLANK:
        return [jobs.pool]
    queue = node.queues[jobs.queue]
    is_short = queue.waiting < queue.load_min and queue.load_wait == np.inf
    if is_short and jobs.unit != BLANK:
        return [jobs.unit]  # For the rest of their load.
    pools: list[int] = node.links[queue.first_pool : queue.first_pool + queue.pool_count].tolist()
    return pools
