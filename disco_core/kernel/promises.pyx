"""Promises between workers: how far this one may run, and what it can promise the others.

A channel's promise is an epoch: every event still to come along it lies at or after that epoch.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, nextafter
from libc.stdint cimport int64_t

from disco_core.kernel.queues cimport due_of
from disco_core.kernel.scheduler cimport Scheduler, SimProc, sleeps_hard


def by_group(groups, group_count):
    """The channels of each local group, and where each group's start."""
    order = np.argsort(groups, kind="stable")
    return order, np.searchsorted(groups[order], np.arange(group_count + 1))


@cython.final
cdef class Promises:
    cdef Scheduler scheduler
    cdef object channels
    cdef readonly dict inbound, outbound
    cdef const int64_t[::1] group_starts, target_group, sole_link, from_peers
    cdef const int64_t[::1] into, into_starts, out_of, out_of_starts, source_place
    cdef const double[::1] min_delay
    cdef double[::1] promised
    cdef double floor

    def __init__(self, Scheduler scheduler, channels):
        """`inbound` and `outbound` list the channels from and to each neighbouring worker."""
        sources, targets = channels.source_group, channels.target_group
        self.scheduler, self.channels = scheduler, channels
        self.group_starts, self.target_group = channels.group_starts, targets
        self.sole_link, self.min_delay = channels.sole_link, channels.min_delay
        self.source_place = np.array(scheduler.places, np.int64)[channels.source_id]
        self.into, self.into_starts = by_group(targets, len(self.group_starts) - 1)
        self.out_of, self.out_of_starts = by_group(sources, len(self.group_starts) - 1)
        self.from_peers = np.flatnonzero(sources < 0)
        self.inbound = {~peer: np.flatnonzero(sources == peer) for peer in set(sources[sources < 0].tolist())}
        self.outbound = {~peer: np.flatnonzero(targets == peer) for peer in set(targets[targets < 0].tolist())}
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

    def raise_floor(self, double floor):
        """Takes in that no worker has a call left before `floor`."""
        cdef Py_ssize_t at
        self.floor = max(self.floor, floor)
        for at in range(len(self.from_peers)):
            self.raise_promise(self.from_peers[at], floor)

    def accept(self, int peer, bytes promises):
        """Takes in what a peer's `made_to` returned. The events sent before it must be in."""
        cdef const int64_t[::1] channels = self.inbound[peer]
        cdef const double* epochs = <const double*><char*>promises
        cdef Py_ssize_t at
        if len(promises) != len(channels) * sizeof(double):
            raise ValueError("the promises do not match the channels")
        for at in range(len(channels)):
            if epochs[at] > self.promised[channels[at]]:
                self.promised[channels[at]] = epochs[at]

    def made_to(self, int peer):
        if peer not in self.outbound:
            return b""
        cdef const int64_t[::1] channels = self.outbound[peer]
        cdef bytearray promises = bytearray(len(channels) * sizeof(double))
        cdef Py_ssize_t at
        for at in range(len(channels)):
            (<double*><char*>promises)[at] = self.promised[channels[at]]
        return bytes(promises)

    def horizon(self):
        """The (epoch, place) of the first call that an event still to come could cause or change.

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
        self.scheduler.beacon.waiting = -1 if awaited < 0 else self.channels.target_id[awaited]
        self.scheduler.beacon.awaited = -1 if awaited < 0 else self.channels.source_id[awaited]
        return horizon, horizon_place

    def update(self, double until):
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
