"""Promises between workers: how far this one may run, and what it can promise the others.

A channel's promise is an epoch: every event still to come along it lies at or after that epoch.
"""

import numpy as np

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport INFINITY, nextafter

from disco_core.kernel.queues cimport due_of
from disco_core.kernel.scheduler cimport SimProc, sleeps_hard


def by_owner(owners, count):
    """The channels of each owner from 0 to `count`, and where each owner's start."""
    order = np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0):]
    return order, np.searchsorted(owners[order], np.arange(count + 1))


@cython.final
cdef class Promises:
    def __init__(self, Scheduler scheduler, channels):
        sources, targets = channels.source_group, channels.target_group
        self.scheduler, self.group_starts, self.target_group = scheduler, channels.group_starts, targets
        self.sole_link, self.min_delay = channels.sole_link, channels.min_delay
        self.source_id, self.target_id = channels.source_id.astype(np.int64), channels.target_id.astype(np.int64)
        self.source_place = np.array(scheduler.places, np.int64)[channels.source_id]
        self.into, self.into_starts = by_owner(targets, len(self.group_starts) - 1)
        self.out_of, self.out_of_starts = by_owner(sources, len(self.group_starts) - 1)
        self.from_peers, self.from_peers_starts = by_owner(~sources, len(scheduler.outboxes))
        self.to_peers, self.to_peers_starts = by_owner(~targets, len(scheduler.outboxes))
        self.promised = np.zeros(len(sources))

    cdef inline void raise_promise(self, int64_t channel, double next_call) noexcept:
        """Raises a channel's promise, given that its source is not called before `next_call`."""
        if self.min_delay[channel] >= 0:
            next_call = max(next_call + self.min_delay[channel], nextafter(next_call, INFINITY))
        self.promised[channel] = max(self.promised[channel], next_call)

    cdef inline bint ignores_events(self, int64_t group) noexcept:
        """Whether a hard wakeup fixes the group's next call, whatever arrives."""
        cdef int64_t place = self.group_starts[group]
        return self.group_starts[group + 1] == place + 1 and sleeps_hard(&self.scheduler.simprocs[place])

    cdef void raise_floor(self, double floor) noexcept:
        """Takes in that no worker has a call left before `floor`."""
        cdef Py_ssize_t at
        self.floor = max(self.floor, floor)
        for at in range(len(self.from_peers)):
            self.raise_promise(self.from_peers[at], floor)

    cdef int accept(self, int peer, bytes promises) except -1:
        """Takes in what a peer's `made_to` returned. The events sent before it must be in."""
        cdef const double* epochs = <const double*><char*>promises
        cdef int64_t at, channel, start = self.from_peers_starts[peer]
        cdef int64_t count = self.from_peers_starts[peer + 1] - start
        if len(promises) != count * sizeof(double):
            raise ValueError("the promises do not match the channels")
        for at in range(count):
            channel = self.from_peers[start + at]
            if epochs[at] > self.promised[channel]:
                self.promised[channel] = epochs[at]
        return 0

    cdef bytes made_to(self, int peer):
        cdef int64_t at, start = self.to_peers_starts[peer], count = self.to_peers_starts[peer + 1] - start
        cdef bytes promises = PyBytes_FromStringAndSize(NULL, count * sizeof(double))
        for at in range(count):
            (<double*><char*>promises)[at] = self.promised[self.to_peers[start + at]]
        return promises

    cdef Position horizon(self) noexcept:
        """The first call that an event still to come could cause or change.

        Calls before it are safe. The beacon shows whose promise sets it.
        """
        cdef double horizon = INFINITY, epoch
        cdef int64_t horizon_place = 0, awaited = -1, channel, place
        cdef Py_ssize_t at
        for at in range(len(self.from_peers)):
            channel = self.from_peers[at]
            epoch, place = self.promised[channel], self.group_starts[self.target_group[channel]]
            if epoch <= horizon and self.ignores_events(self.target_group[channel]):
                epoch = max(epoch, due_of(&self.scheduler.calendar, place))
            if epoch < horizon or (epoch == horizon and place < horizon_place):
                horizon, horizon_place, awaited = epoch, place, channel
        self.scheduler.beacon.waiting = -1 if awaited < 0 else self.target_id[awaited]
        self.scheduler.beacon.awaited = -1 if awaited < 0 else self.source_id[awaited]
        return Position(horizon, horizon_place)

    cdef void update(self, double until) noexcept:
        """Works out this worker's promises in one pass, upstream first.

        They stop just past `until`: round a cycle they would otherwise raise each other for ever.
        """
        cdef int64_t group, at, channel
        cdef double next_call, cap = nextafter(until, INFINITY)
        cdef SimProc* source
        for group in range(len(self.group_starts) - 1):
            next_call = cap
            for at in range(self.group_starts[group], self.group_starts[group + 1]):
                next_call = min(next_call, due_of(&self.scheduler.calendar, at))
            if not self.ignores_events(group):
                for at in range(self.into_starts[group], self.into_starts[group + 1]):
                    next_call = min(next_call, self.promised[self.into[at]])
            for at in range(self.out_of_starts[group], self.out_of_starts[group + 1]):
                channel = self.out_of[at]
                self.raise_promise(channel, max(next_call, self.floor))
                if self.sole_link[channel] >= 0:
                    source = &self.scheduler.simprocs[self.source_place[channel]]
                    self.promised[channel] = max(self.promised[channel], source.links[self.sole_link[channel]].promised)
