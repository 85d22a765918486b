"""What a node keeps of its jobs, stations and pools. A field that names a heap or an entry is its number."""

from typing import Any, NamedTuple

from .distributions import BLANK, Distributions
from .records import Record, Records, extended

ENDS, NOTICES, PATIENCE, ARRIVALS, SHIFTS, MOVING, READY = range(1, 8)
"""The heaps that a node has one of. The first five are timers, and are sorted by their epochs."""

WORKING, BLOCKED, DOWN, WAITING, GONE = range(5)
"""A job's phases. In the first three it has a server."""

ENTRIES_A_JOB = 3


class Transfer(NamedTuple):
    """A job on its way to another node, with its slot there."""

    number: int
    entered: float
    slot: int


class Job(Record):
    number: int
    entered: float
    slot: int
    serial: int  # Counts the arrivals at the node's stations.
    arrival: float
    start: float
    end: float
    law: int  # Of its service.
    work: float  # NaN until a sequence is drawn.
    left: float  # The work that is left after the stretch under way.
    due: float  # When that stretch, or a repair, ends.
    route: int
    phase: int
    since: float
    server: int  # Only servers that break down are told apart.
    is_overtime: bool
    line: int  # Its entry in a pool's `waiting` or `serving`, a station's `blocked`, or MOVING.
    timer: int  # Its entry in PATIENCE, NOTICES or ENDS.
    duty: int  # Its entry in a pool's `busy`.
    index: int
    next_unused: int


class Slot(Record):
    """One class at one station."""

    station: int
    pool: int
    priority: float
    target_wait: float
    service: int
    patience: int
    baulk_at: int
    first_route: int
    route_count: int
    thresholds: int  # Where those of its routes start; BLANK if there is nothing to choose.
    names: int  # Where the names of its class's metrics start; 0 if the network has one class.
    present: int
    waiting: int
    logged_present: int
    logged_waiting: int
    is_changed: bool
    next_changed: int


class Route(Record):
    slot: int
    successor: int  # BLANK within the node.
    blocks: bool


class Station(Record):
    number: int  # Its place among all of the network's.
    capacity: float
    present: int
    waiting: int
    entered: int
    blocked: int  # A heap of the jobs that are bound for it, by the end of their service.
    entry: int  # In READY.


class Pool(Record):
    """A pool, or a station's own servers."""

    servers: int
    taken: int
    preemption: int
    shift_end: int
    can_stop: bool
    is_foreseen: bool  # Whether a service's end is known at its start.
    breaks_down: bool
    waiting: int  # A heap in the order.
    serving: int  # A heap against the order, if jobs can be stopped.
    busy: int  # A heap by the start on the server, if there is overtime.
    idle: int  # A heap of servers by number, if they break down.
    is_unsettled: bool
    next_unsettled: int
    most_servers: int
    duty_time: float
    duty_since: float


class State(Distributions):
    jobs: Records[Job]
    slots: Records[Slot]
    routes: Records[Route]
    stations: Records[Station]
    pools: Records[Pool]
    unused_job: int  # The first of a chain.
    serial: int
    services: Any  # This and the rest are streams, one for each slot.
    patiences: Any
    baulks: Any
    routings: Any

    def _new_job(self, number: int, entered: float, slot: int) -> Job:
        """Any job or entry that the caller held is no longer valid after this."""
        if self.unused_job == BLANK:
            self._make_room()
        job = self.jobs[self.unused_job]
        self.unused_job = job.next_unused
        job.number, job.entered, job.slot, job.law = number, entered, slot, BLANK
        return job

    def _pop_job(self, heap: int) -> Job:
        index = self._pop(heap)
        return self.jobs[index]

    def _retire(self, job: Job) -> None:
        job.next_unused, self.unused_job = self.unused_job, job.index

    def _make_room(self) -> None:
        old, entry = len(self.jobs), len(self.entries)
        more = old + 8
        self.jobs, self.entries = extended(self.jobs, more), extended(self.entries, ENTRIES_A_JOB * more)
        for index in range(old, old + more):
            job = self.jobs[index]
            job.index, job.phase = index, GONE
            job.line, job.timer, job.duty = entry, entry + 1, entry + 2
            for _ in range(ENTRIES_A_JOB):
                self.entries[entry].owner = index
                entry += 1
            self._retire(job)
