from cpython.ref cimport PyObject
from libc.stdint cimport int64_t

from disco_core.kernel.queues cimport Pending


cdef enum:
    CALL, LOAD, STORE, FREE


ctypedef int (*Entry)(void** result, void** exception, Frame* frame, int64_t command, PyObject* values) noexcept


# What compiled code knows as `self`; compiled/abi.py mirrors it. The node's attributes follow it.
cdef struct Frame:
    Entry entry
    void* scheduler
    PyObject* node
    PyObject* dlogger
    PyObject* simproc
    int64_t layer
    double epoch
    Pending* events
    int64_t event_count


cdef class CompiledHandler:
    cdef Frame* frame
    cdef object node
    cdef list values
    cdef tuple changing


cdef inline int run_frame(Frame* frame, int64_t command, PyObject* values) except -1:
    """Calls the entry in numba's convention, where -1 too means that a Python exception is set."""
    cdef void* result
    cdef void* exception = NULL
    return frame.entry(&result, &exception, frame, command, values)
