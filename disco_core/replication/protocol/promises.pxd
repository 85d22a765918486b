from libc.stdint cimport int64_t

from disco_core.kernel.scheduler cimport Position, Scheduler


cdef class Promises:
    cdef Scheduler scheduler
    cdef const int64_t[::1] group_starts, target_group, sole_link, source_place, source_id, target_id
    # Lists of channels by local group, then by peer, each with where every group's or peer's part starts.
    cdef const int64_t[::1] into, into_starts, out_of, out_of_starts
    cdef const int64_t[::1] from_peers, from_peers_starts, to_peers, to_peers_starts
    cdef const double[::1] min_delay
    cdef double[::1] promised
    cdef double floor

    cdef inline void raise_promise(self, int64_t channel, double next_call) noexcept
    cdef inline bint ignores_events(self, int64_t group) noexcept
    cdef void raise_floor(self, double floor) noexcept
    cdef int accept(self, int peer, bytes promises) except -1
    cdef bytes made_to(self, int peer)
    cdef Position horizon(self) noexcept
    cdef void update(self, double until) noexcept
