"""What a node keeps of its jobs, stations and pools. A field that names a heap or an entry is its number."""

import math
from typing import Any, NamedTuple

from .distributions import BLANK, Distributions
from .heaps import Entry
from .records import Record, Records, extended

ENDS, NOTICES, PATIENCE, ARRIVALS, SHIFTS, LOADS, MOVING, READY, CHOOSING, CLAIMS, OFFERS = range(1, 12)
"""The heaps that a node has one of. The first six are timers, and are sorted by their epochs."""

WORKING, BLOCKED, DOWN, WAITING, GONE = range(5)
"""A job's phases. In the first three it has a server."""

ENTRIES_A_JOB = 3


class Transfer(NamedTuple):
    """A job on its way to another node, with its slot and its step there."""

    number: int
    entered: float
    slot: int
    step: int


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
    patience: float  # Its own, for the visit that it is on its way to; NaN if it has none.
    left: float  # The work that is left after the stretch under way.
    due: float  # When that stretch, or a repair, ends.
    route: int
    phase: int
    since: float
    pool: int  # Of its server; BLANK if another job of its load has that.
    server: int  # Only servers that break down are told apart.
    is_overtime: bool
    line: int  # Its entry in a `waiting`, `serving` or `blocked`, a queue, MOVING or CHOOSING.
    timer: int  # Its entry in PATIENCE, NOTICES or ENDS.
    duty: int  # Its entry in a pool's `busy`, or in LOADS.
    index: int
    next_unused: int
    ticket: int  # For the trace: what its server is known by, to all of its load.
    queue: int  # The one that it is in, if any.
    is_overdue: bool
    next_in_load: int  # Itself, if it is alone.
    previous_in_load: int
    unit: int  # The pool of which it holds one, if any.
    unit_since: float
    step: int  # BLANK unless it has its own.
    refusal: int  # Its last, if that was at `refused_at`.
    refused_at: float


class Slot(Record):
    """One class at one station."""

    station: int
    pool: int  # The first that serves it.
    priority: float
    target_wait: float
    service: int
    patience: int
    baulk_at: int
    queue: int  # BLANK if its pool keeps its jobs.
    stopped_queue: int  # Another only for loads, which stay as they are once they have started.
    held: int  # The pool of which a job needs a unit, if any.
    unit_queue: int
    chooses: bool  # Whether a served job takes the shortest queue.
    has_detour: bool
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
    step: int  # In the target's node; BLANK unless the route is a job's own.


class Station(Record):
    number: int  # Its place among all of the network's.
    capacity: float
    present: int
    waiting: int
    entered: int
    blocked: int  # A heap of the jobs that are bound for it, by the end of their service.
    entry: int  # In READY.
    expected: int  # What jobs that choose at the epoch `expected_at` are to add to those present.
    expected_at: float


class Pool(Record):
    """A pool, or a station's own servers."""

    index: int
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
    first_queue: int  # Where its queues start in `links`.
    queue_count: int
    staff: int  # The servers of its open rows that are not unlimited.
    unlimited_rows: int
    is_measured: bool  # Whether it is never unlimited.
    most_servers: int
    duty_time: float
    duty_since: float


class State(Distributions):
    jobs: Records[Job]
    slots: Records[Slot]
    routes: Records[Route]
    stations: Records[Station]
    pools: Records[Pool]
    blank_job: Records[Job]
    blank_entry: Records[Entry]
    unused_job: int  # The first of a chain.
    serial: int
    services: Any  # This and the rest are streams, one for each slot.
    patiences: Any
    baulks: Any

    def _new_job(self, number: int, entered: float, slot: int) -> Job:
        """Any job or entry that the caller held is no longer valid after this."""
        if self.unused_job == BLANK:
            self._make_room()
        job = self.jobs[self.unused_job]
        self.unused_job = job.next_unused
        job.number, job.entered, job.slot, job.law = number, entered, slot, BLANK
        job.step = job.refusal = BLANK
        job.patience = math.nan
        return job

    def _pop_job(self, heap: int) -> Job:
        index = self._pop(heap)
        return self.jobs[index]

    def _retire(self, job: Job) -> None:
        job.next_unused, self.unused_job = self.unused_job, job.index

    def _make_room(self) -> None:
        old, entry = len(self.jobs), len(self.entries)
        more = old + 8
        self.jobs = extended(self.jobs, more, self.blank_job)
        self.entries = extended(self.entries, ENTRIES_A_JOB * more, self.blank_entry)
        for index in range(old, old + more):
            job = self.jobs[index]
            job.index = job.next_in_load = job.previous_in_load = index
            job.line, job.timer, job.duty = entry, entry + 1, entry + 2
            for _ in range(ENTRIES_A_JOB):
                self.entries[entry].owner = index
                entry += 1
            self._retire(job)
