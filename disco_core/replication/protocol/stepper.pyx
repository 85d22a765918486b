"""Advances one partition as far as the lead and the other workers' promises allow."""

import numpy as np

from disco_core.replication.protocol.channels import plan_channels
from disco_core.replication.protocol.messages import Failed

cimport cython
from libc.math cimport INFINITY, nextafter
from libc.stdint cimport int64_t

from disco_core.replication.protocol.promises cimport Promises
from disco_core.kernel.scheduler cimport Position, Scheduler, next_call, precedes
from disco_core.replication.protocol.exchange cimport Exchange

cdef enum:
    CREEPS_BEFORE_ASKING = 3

cdef double STEP_S = 0.02


cdef inline Position earlier(Position one, Position other) noexcept:
    return one if precedes(one, other) else other


@cython.final
cdef class Stepper:
    cdef public bint is_running
    cdef readonly double done_until
    cdef object simulation, ranks, clock
    cdef Scheduler scheduler
    cdef Exchange exchange
    cdef Promises promises
    cdef Position limit, ceiling
    cdef double earliest_stop, frontier, stride_epochs, stride_s
    cdef bint has_neighbours
    cdef int creeps

    def __init__(self, simulation, Exchange exchange, placement, int partition, double epoch, clock):
        channels = plan_channels(simulation.topology, placement, partition)
        self.simulation, self.exchange, self.clock = simulation, exchange, clock
        self.scheduler = exchange.scheduler = simulation.scheduler
        self.promises = exchange.promises = Promises(self.scheduler, channels)
        self.promises.raise_floor(epoch)
        self.ranks = np.flatnonzero(placement[simulation.topology.order % len(placement)] == partition)
        # Whole windows would let two workers on a cycle fall into taking turns; halves keep both busy.
        self.stride_epochs = channels.window / 2
        self.has_neighbours = len(self.promises.from_peers) or len(self.promises.to_peers)
        # Long enough that working out the promises after each stride costs little beside it.
        self.stride_s = 1e-3 + 2e-7 * len(channels.sole_link) if self.has_neighbours else STEP_S
        self.limit = self.ceiling = Position(INFINITY, 0)
        self.done_until = self.earliest_stop = self.frontier = epoch

    def take_turns(self):
        """With more workers than cores, they do so anyway. Then fewer and longer strides save batches."""
        self.stride_epochs *= 2
        self.stride_s = max(self.stride_s, STEP_S / 4)

    def run_until(self, double epoch, rank):
        self.limit = earlier(Position(epoch, self.ranks.searchsorted(rank)), self.ceiling)
        self.is_running, self.earliest_stop = True, self.done_until

    def hold(self):
        """Stops running. Idle time after the last call is given back, so that a slower worker need not cover it."""
        self.is_running, self.done_until = False, self.earliest_stop

    def raise_floor(self, double epoch):
        self.promises.raise_floor(epoch)

    def step(self, int64_t max_calls, timing):
        """Makes strides, with batches in between, for a while or for `max_calls`.

        Returns whether it could go on at once, or how the model failed. It stops running at its limit.
        """
        cdef double began = self.clock(), now = began, exchanging_s = 0, paused
        cdef double deadline = began + STEP_S if max_calls < 0 else INFINITY
        while True:
            calls = self.stride(max_calls, self.stride_s if max_calls < 0 else INFINITY)
            now = paused = self.clock()
            if not (self.is_running and calls and calls != max_calls and now < deadline):
                break
            max_calls -= calls
            self.send_news()
            self.exchange.receive()
            now = self.clock()
            exchanging_s += now - paused
            if self.exchange.inbox:
                break
        timing.handlers_s += now - began - exchanging_s
        timing.transport_s += exchanging_s
        return calls if isinstance(calls, Failed) else calls > 0

    cdef object stride(self, int64_t max_calls, double budget_s):
        """Makes calls up to the horizon. Returns how many, or how the model failed."""
        cdef Position horizon = self.promises.horizon(), end = earlier(self.limit, horizon), frontier
        cdef double next_epoch = next_call(self.scheduler).epoch
        cdef int64_t calls = 0
        if next_epoch < next_epoch + self.stride_epochs < end.epoch:
            end = Position(next_epoch + self.stride_epochs, 0)
        failure = None
        try:
            if not self.exchange.is_too_far_ahead():
                calls = self.scheduler.run(end.epoch, end.place, max_calls, budget_s)
        except (Exception, SystemExit) as error:
            failure = error  # Out of memory there is no traceback, and Cython's `return` here would crash.
        if failure is not None:
            self.ceiling, self.is_running = next_call(self.scheduler), False
            text = self.simulation.explain(failure, self.scheduler.simprocs[self.ceiling.place].node)
            return Failed(self.ceiling.epoch, int(self.ranks[self.ceiling.place]), text)
        if calls:
            self.done_until = self.earliest_stop = nextafter(self.scheduler.ledger.now, INFINITY)
            self.creeps = 0
            if self.scheduler.ledger.backlog and self.scheduler.ledger.rows.is_full:
                self.simulation.write_rows()
        frontier = earlier(next_call(self.scheduler), horizon)
        self.creeps += not calls and frontier.epoch > self.frontier and self.stride_epochs < INFINITY
        self.frontier = frontier.epoch
        if not precedes(frontier, self.limit):
            self.is_running, self.done_until = False, self.limit.epoch
        return calls

    def is_creeping(self):
        """True once for every few strides in which only promises moved."""
        if creeping := self.creeps >= CREEPS_BEFORE_ASKING:
            self.creeps = 0
        return creeping

    cpdef send_news(self):
        if self.has_neighbours:
            self.promises.update(self.limit.epoch)
        self.exchange.send_news(self.frontier)
