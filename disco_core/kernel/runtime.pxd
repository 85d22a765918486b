from disco_core.kernel.logger cimport DataLogger
from disco_core.kernel.scheduler cimport Scheduler
from disco_core.kernel.streams cimport Stream


cdef class NodeRuntime:
    cdef Scheduler _scheduler
    cdef int _index
    cdef readonly object _host
    cdef readonly str name
    cdef readonly DataLogger dlogger
    cdef dict _streams
    cdef object _rng
    cdef readonly bint _has_taken_seed

    cdef Scheduler scheduler(self)
    cdef int layer(self, simproc) except -1
    cdef Stream open_stream(self, name, key)
