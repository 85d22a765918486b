"""Sums of floats with no rounding, so that the order of the terms does not matter."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport isfinite, ldexp
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

cdef enum:
    LIMBS_OF_A_FLOAT = 3


@cython.final
@cython.no_gc
cdef class ExactSums:
    """`count` sums, each a long fixed-point number. Only the range of limbs that is in use takes memory."""

    def __cinit__(self, int count):
        self.count = count

    def __dealloc__(self):
        free(self.limbs)

    cdef int add(self, int number, double value) except -1:
        """A value that is not finite is left out."""
        if value == 0 or not isfinite(value):
            return 0
        cdef uint64_t digits
        memcpy(&digits, &value, sizeof(double))
        cdef int64_t sign = 1 - 2 * <int64_t>(digits >> 63)
        cdef int exponent = (digits >> 52) & 0x7FF
        # In IEEE 754, a normal number has a leading 1 that is not stored.
        digits = (digits << 12 >> 12) | (<uint64_t>(exponent != 0) << 52)
        exponent = max(exponent, 1) + LOWEST_BIT - 1075
        cdef int shift = exponent & 31
        cdef int64_t* limb = limb_at(self, number, exponent >> 5, LIMBS_OF_A_FLOAT)
        cdef int step = self.held_sums
        limb[0] += sign * <int64_t>((digits << shift) & 0xFFFFFFFFu)
        digits >>= 32 - shift
        limb[step] += sign * <int64_t>(digits & 0xFFFFFFFFu)
        limb[2 * step] += sign * <int64_t>(digits >> 32)
        return 0

    cdef void clear(self) noexcept:
        """Makes every sum 0."""
        if self.limbs != NULL:
            memset(self.limbs, 0, self.held_limbs * self.held_sums * sizeof(int64_t))

    cdef void write_floats(self, double* floats) noexcept:
        """Writes all the sums, rounded."""
        cdef int row, at
        cdef double root
        cdef const int64_t* limbs
        memset(floats, 0, self.count * sizeof(double))
        floats += self.first_sum
        for row in range(self.held_limbs):
            # A limb's unit may be out of a float's range, but its square root never is.
            root = ldexp(1, unit_exponent(self.first_limb + row) // 2)
            limbs = self.limbs + row * self.held_sums
            for at in range(self.held_sums):
                floats[at] += limbs[at] * root * root

    cdef list terms(self, int number):
        """Floats that add up to one sum exactly. A limb may have more digits than a float, so it gives two."""
        cdef list found = []
        cdef int row, exponent
        cdef int64_t limb
        if not self.first_sum <= number < self.first_sum + self.held_sums:
            return found
        for row in range(self.held_limbs):
            limb = self.limbs[row * self.held_sums + number - self.first_sum]
            exponent = unit_exponent(self.first_limb + row)
            if limb:
                found.append(ldexp(limb % 65536, exponent))
                found.append(ldexp(limb - limb % 65536, exponent))
        return found

    def to_bytes(self):
        """The places of the limbs that are not zero, and those limbs: two arrays of 64-bit integers."""
        cdef int at, row, used = 0
        cdef int64_t limb
        for at in range(self.held_limbs * self.held_sums):
            used += self.limbs[at] != 0
        cdef bytes places = PyBytes_FromStringAndSize(NULL, used * sizeof(int64_t))
        cdef bytes limbs = PyBytes_FromStringAndSize(NULL, used * sizeof(int64_t))
        used = 0
        for at in range(self.held_sums):
            for row in range(self.held_limbs):
                limb = self.limbs[row * self.held_sums + at]
                if limb:
                    (<int64_t*><char*>places)[used] = (self.first_sum + at) * LIMBS + self.first_limb + row
                    (<int64_t*><char*>limbs)[used] = limb
                    used += 1
        return places, limbs

    def add_bytes(self, bytes places not None, bytes limbs not None):
        """Adds the sums that `to_bytes` gave. Raises ValueError if they are not of this many sums."""
        cdef Py_ssize_t at
        cdef int64_t place
        cdef int64_t* limb
        if len(places) != len(limbs):
            raise ValueError("each limb of a sum needs a place")
        for at in range(len(places) // sizeof(int64_t)):
            place = (<int64_t*><char*>places)[at]
            if not 0 <= place < self.count * LIMBS:
                raise ValueError("a limb belongs to none of the sums")
            limb = limb_at(self, place // LIMBS, place % LIMBS, 1)
            limb[0] += (<int64_t*><char*>limbs)[at]


cdef inline int unit_exponent(int limb) noexcept:
    return 32 * limb - LOWEST_BIT


cdef inline int64_t* limb_at(ExactSums sums, int number, int limb, int span) except NULL:
    """The first of `span` limbs of a sum, all of which are then held."""
    cdef bint has_sum = sums.first_sum <= number < sums.first_sum + sums.held_sums
    if not (has_sum and sums.first_limb <= limb and limb + span <= sums.first_limb + sums.held_limbs):
        widen(sums, number, limb, span)
    return sums.limbs + (limb - sums.first_limb) * sums.held_sums + number - sums.first_sum


cdef int widen(ExactSums sums, int number, int limb, int span) except -1:
    """At first only a pair of sums is held, since what is logged once is a total and its weight."""
    cdef int first_sum = number - number % 2, held_sums = min(2, sums.count - first_sum)
    cdef int first_limb = limb, end_limb = limb + span, row
    if sums.limbs != NULL:
        first_limb = min(first_limb, sums.first_limb)
        end_limb = max(end_limb, sums.first_limb + sums.held_limbs)
        if first_sum != sums.first_sum or held_sums != sums.held_sums:
            first_sum, held_sums = 0, sums.count
    cdef int64_t* limbs = <int64_t*>calloc((end_limb - first_limb) * held_sums, sizeof(int64_t))
    if limbs == NULL:
        raise MemoryError
    cdef int64_t* target
    for row in range(sums.held_limbs):
        target = limbs + (sums.first_limb + row - first_limb) * held_sums + sums.first_sum - first_sum
        memcpy(target, sums.limbs + row * sums.held_sums, sums.held_sums * sizeof(int64_t))
    free(sums.limbs)
    sums.limbs, sums.first_sum, sums.held_sums = limbs, first_sum, held_sums
    sums.first_limb, sums.held_limbs = first_limb, end_limb - first_limb
    return 0
