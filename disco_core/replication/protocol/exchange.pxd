from libc.stdint cimport int64_t

from disco_core.replication.protocol.promises cimport Promises
from disco_core.kernel.scheduler cimport Scheduler


cdef class Peer:
    cdef int number
    cdef int64_t batches_sent, batches_received
    cdef int64_t bytes_sent, bytes_released  # Of events. The second counts those no longer held against us.
    cdef int64_t bytes_received, bytes_consumed, bytes_reported
    cdef bytes promises  # As last sent.
    cdef dict early  # Batches that overtook another, by number.
    cdef object unconsumed  # (The sender's clock, bytes received by then), oldest first.
    cdef list messages


cdef class Exchange:
    cdef readonly object inbox
    cdef object router
    cdef dict peers
    cdef int64_t ahead_bytes
    cdef Scheduler scheduler
    cdef Promises promises

    cdef bint is_too_far_ahead(self) except -1
    cpdef receive(self)
    cdef int take_in(self, Peer peer, bytes batch) except -1
    cdef int send_news(self, double frontier) except -1
    cdef int send(self, Peer peer, bytearray events, bytes promises, double clock) except -1
