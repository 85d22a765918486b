from cpython.ref cimport PyObject
from libc.stdint cimport int64_t

from disco_core.kernel.output.metrics cimport Kind, Ledger, Meter


cdef enum:
    QUICK_METERS = 7  # One more would take each node's logger into the next size of allocation.


# Where a metric's key has its cell. The two names are those of compiled code, which never move or die.
cdef struct Shortcut:
    PyObject* metric
    PyObject* key
    PyObject* meter
    int cell


cdef class DataLogger:
    cdef Ledger ledger
    cdef str node
    cdef int node_index
    cdef dict meters
    cdef int64_t rows_recorded
    cdef PyObject* quick_names[QUICK_METERS]  # Of the first meters, to find them without hashing.
    cdef PyObject* quick_meters[QUICK_METERS]
    cdef Shortcut* shortcuts  # A hash table, which bridge.pyx keeps.
    cdef unsigned int shortcut_count, shortcut_room

    cdef Meter meter(self, object metric, Kind kind)
    cdef int log(self, object metric, Kind kind, object amount, object weight, object key, object at) except -1
    cdef int log_dated(
        self, object metric, Kind kind, double amount, double weight, object key, object at, double dated
    ) except -1
    cdef int log_arrays(self, Meter meter, object amount, object weight, object key) except -1
    cdef int rewind(self) except -1


cdef Meter find_meter(DataLogger logger, object metric, Kind kind)


cdef inline PyObject* meter_of(DataLogger logger, object metric, Kind kind) except NULL:
    """A metric's meter, made on first use. The logger keeps it alive, so no reference is counted."""
    cdef int at
    for at in range(QUICK_METERS):
        if logger.quick_names[at] == <PyObject*>metric and (<Meter>logger.quick_meters[at]).kind == kind:
            return logger.quick_meters[at]
    meter = find_meter(logger, metric, kind)
    return <PyObject*>meter
