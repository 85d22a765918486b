from libc.stdint cimport int64_t


cdef enum:
    DROPPED_BITS = 45  # Of a float's 64, which leaves the sign, the exponent and 7 of the fraction.
    CODE_SHIFT = 64 - DROPPED_BITS


cdef struct Entry:
    int64_t code, count


cdef class Sketch:
    cdef Entry* entries
    cdef Py_ssize_t used
    cdef int size_bits
    cdef int64_t held  # The code of the last observation, which is not yet in the table; or -1.

    cdef int add(self, int cell, double value) except -1
    cdef void clear(self) noexcept
