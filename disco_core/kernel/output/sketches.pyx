"""Sketches: how many of a tally's observations fell in each of a fixed set of logarithmic bins.

A value's bin is the nearest float with 8 significant bits. That lies within 0.4% of it, and is the value itself
for zero and for whole numbers up to 256. It takes no logarithm, so every processor finds the same bin. Counts are
integers, so sketches merge to the same sums in any order.
"""

import numpy as np

cimport cython
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

cdef extern from *:
    void __builtin_prefetch(const void* address) noexcept

cdef enum:
    DROPPED_BITS = 45  # Of a float's 64, which leaves the sign, the exponent and 7 of the fraction.
    CODE_SHIFT = 64 - DROPPED_BITS
    ZERO_BIN = 1 << (CODE_SHIFT - 1)
    LAST_FINITE = (0x7FF << (52 - DROPPED_BITS)) - 1

BIN_BITS = CODE_SHIFT
"""A code is a cell's number followed by this many bits of a bin. Bins rise with their values."""


cdef inline int64_t bin_of(double value) noexcept:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    cdef int64_t steps = ((bits << 1 >> DROPPED_BITS) + 1) >> 1
    steps = min(steps, <int64_t>LAST_FINITE)
    return ZERO_BIN - steps if value < 0 else ZERO_BIN + steps


def bin_values(bins):
    """The value that stands for each bin."""
    steps = bins - ZERO_BIN
    return np.sign(steps) * (np.abs(steps) << DROPPED_BITS).view(np.float64)


@cython.final
@cython.no_gc
cdef class Sketch:
    """One meter's counts by cell and bin, in a hash table, so that only the bins in use take memory."""

    def __cinit__(self):
        self.held = -1
        resize(self, 3)

    def __dealloc__(self):
        free(self.entries)

    cdef int add(self, int cell, double value) except -1:
        """An entry is seldom in the cache. So it is asked for now, and counted at the next call."""
        count_held(self)
        self.held = <int64_t>cell << CODE_SHIFT | bin_of(value)
        __builtin_prefetch(&self.entries[home_of(self, self.held)])
        return 0

    def to_bytes(self):
        """A code and its count, as two 64-bit integers, for each bin in use. They are in no order."""
        count_held(self)
        table = np.frombuffer((<char*>self.entries)[:sizeof(Entry) << self.size_bits], np.int64).reshape(-1, 2)
        return table[table[:, 1] > 0].tobytes()

    def add_bytes(self, bytes data):
        """Adds the counts that `to_bytes` gave."""
        for code, count in np.frombuffer(data, np.int64).reshape(-1, 2).tolist():
            increase(self, code, count)


cdef inline int count_held(Sketch sketch) except -1:
    cdef int64_t code = sketch.held
    sketch.held = -1
    return increase(sketch, code, 1) if code >= 0 else 0


cdef inline uint64_t home_of(Sketch sketch, int64_t code) noexcept:
    """A cell's bins lie side by side, so they do not collide with each other, and share cache lines."""
    return (code + scrambled(code >> CODE_SHIFT)) & ((1ULL << sketch.size_bits) - 1)


cdef inline uint64_t scrambled(uint64_t number) noexcept:
    return (number * 0x9E3779B97F4A7C15ULL) >> 32


cdef inline Entry* find(Sketch sketch, int64_t code) noexcept:
    """The code's entry, or else the free one that it would take. An odd step reaches every entry."""
    cdef uint64_t at = home_of(sketch, code)
    while sketch.entries[at].count and sketch.entries[at].code != code:
        at = (at + (scrambled(code) | 1)) & ((1ULL << sketch.size_bits) - 1)
    return &sketch.entries[at]


cdef inline int increase(Sketch sketch, int64_t code, int64_t count) except -1:
    cdef Entry* entry = find(sketch, code)
    if entry.count:
        entry.count += count
        return 0
    entry.code, entry.count = code, count
    sketch.used += 1
    if 4 * sketch.used > 3LL << sketch.size_bits:
        resize(sketch, sketch.size_bits + 1)
    return 0


cdef int resize(Sketch sketch, int size_bits) except -1:
    cdef Entry* old = sketch.entries
    cdef Py_ssize_t at, old_size = 0 if old == NULL else 1LL << sketch.size_bits
    cdef Entry* entries = <Entry*>calloc(1LL << size_bits, sizeof(Entry))
    if entries == NULL:
        raise MemoryError
    sketch.entries, sketch.size_bits = entries, size_bits
    for at in range(old_size):
        if old[at].count:
            find(sketch, old[at].code)[0] = old[at]
    free(old)
    return 0
