cimport cython
from libc.stdint cimport int64_t


cdef enum:
    LIMBS = 69  # Of 32 bits each, held in 64: room for every double, and for 2**31 additions.
    LOWEST_BIT = 1126


@cython.final
cdef class ExactSums:
    cdef int64_t* limbs  # A row for each limb that is held, and in it a place for each sum that is held.
    cdef int count
    cdef int first_sum, held_sums, first_limb, held_limbs

    cdef int add(self, int number, double value) except -1
    cdef void clear(self) noexcept
    cdef void write_floats(self, double* floats) noexcept
    cdef list terms(self, int number)
