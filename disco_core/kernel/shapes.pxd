from disco_core.kernel.queues cimport Pending


cdef bint is_known(int shape) except -1
cdef object unpack_tuple(const Pending* pending)
cdef int pack_as(Pending* pending, int shape, object data) except -1
