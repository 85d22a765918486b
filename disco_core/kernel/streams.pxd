from libc.stdint cimport uint64_t


cdef struct Source:
    uint64_t words[4]


cdef str lead_of(object seed, object repno)


cdef class Stream:
    cdef Source source
    cdef readonly str name, key

    cdef int start(self, str lead) except -1


cdef class Streams:
    cdef readonly str name
    cdef readonly tuple keys
    cdef tuple members
    cdef object table
    cdef readonly size_t _address
