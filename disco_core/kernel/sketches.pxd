from libc.stdint cimport int64_t


cdef struct Entry:
    int64_t code, count


cdef class Sketch:
    cdef Entry* entries
    cdef Py_ssize_t used
    cdef int size_bits

    cdef int add(self, int cell, double value) except -1
