from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.stdint cimport int32_t, int64_t

from disco_core.kernel.queues cimport BOXED, FLAG, INTEGER, NOTHING, REAL, Pending


cdef extern from "Python.h":
    long long PyLong_AsLongLongAndOverflow(object, int*)


cdef class Event:
    cdef readonly str sender_node, sender_simproc
    cdef readonly double epoch
    cdef readonly object data
    cdef dict _headers


cdef object data_of(const Pending* pending)
cdef Event open_event(const Pending* pending, tuple nodes, tuple simprocs)
cdef int write_event(bytearray stream, const Pending* pending, int32_t target, object data, object headers) except -1
cdef Py_ssize_t read_event(bytes stream, Py_ssize_t at, Pending* pending, int32_t* target) except -1


cdef inline bint pack_scalar(Pending* pending, object data) noexcept:
    """Puts a scalar in the event itself. Anything else is marked BOXED, and left to the caller."""
    cdef int overflow = 0
    pending.shape = BOXED
    if type(data) is float:
        pending.shape, pending.words[0].real = REAL, <double>data
    elif type(data) is int:
        pending.words[0].integer = PyLong_AsLongLongAndOverflow(data, &overflow)
        pending.shape = BOXED if overflow else INTEGER
    elif data is None:
        pending.shape, pending.words[0].integer = NOTHING, 0
    elif type(data) is bool:
        pending.shape, pending.words[0].integer = FLAG, data is True
    return pending.shape != BOXED


cdef inline void box(Pending* pending, object data, object headers) noexcept:
    Py_INCREF(data)
    Py_INCREF(headers)
    pending.shape = BOXED
    pending.words[0].boxed = <PyObject*>data
    pending.words[1].boxed = <PyObject*>headers


cdef inline void release(Pending* pending) noexcept:
    if pending.shape == BOXED:
        Py_XDECREF(pending.words[0].boxed)
        Py_XDECREF(pending.words[1].boxed)
