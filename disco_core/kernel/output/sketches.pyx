"""Sketches: how many of a tally's observations fell in each of a fixed set of logarithmic bins.

A value's bin is the nearest float with 8 significant bits. That lies within 0.4% of it, and is the value itself
for zero and for whole numbers up to 256. It takes no logarithm, so every processor finds the same bin. Counts are
integers, so sketches merge to the same sums in any order.
"""

import numpy as np

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport NAN, ceil, floor
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

cdef extern from *:
    void __builtin_prefetch(const void* address) noexcept

cdef enum:
    BIN_MASK = (1 << CODE_SHIFT) - 1
    ZERO_BIN = 1 << (CODE_SHIFT - 1)
    LAST_FINITE = (0x7FF << (52 - DROPPED_BITS)) - 1

BIN_BITS = CODE_SHIFT
"""A code is a cell's number followed by this many bits of a bin. Bins rise with their values."""


cdef inline int64_t bin_of(double value) noexcept:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    cdef int64_t steps = ((bits << 1 >> DROPPED_BITS) + 1) >> 1
    steps = min(steps, <int64_t>LAST_FINITE)
    if value < 0:
        return ZERO_BIN - steps
    return ZERO_BIN + steps


def bin_values(bins):
    """The value that stands for each bin."""
    steps = bins - ZERO_BIN
    return np.sign(steps) * (np.abs(steps) << DROPPED_BITS).view(np.float64)


cdef inline double value_of(int64_t code) noexcept:
    cdef int64_t steps = (code & BIN_MASK) - ZERO_BIN
    cdef int64_t bits = max(steps, -steps) << DROPPED_BITS
    cdef double size
    memcpy(&size, &bits, sizeof(double))
    if steps < 0:
        return -size
    return size


def merged(bytes entries not None, bint is_pooled=False):
    """Entries in any order, as one for each code, rising. If pooled, all are taken to be of cell 0."""
    cdef Py_ssize_t at, distinct = 0, count = len(entries) // sizeof(Entry)
    cdef Entry* memory = <Entry*>malloc((2 * count + 1) * sizeof(Entry))
    if memory == NULL:
        raise MemoryError
    memcpy(memory, <char*>entries, count * sizeof(Entry))
    if is_pooled:
        for at in range(count):
            memory[at].code &= BIN_MASK
    cdef Entry* ordered = sort_by_code(memory, memory + count, count)
    for at in range(count):
        if distinct and ordered[distinct - 1].code == ordered[at].code:
            ordered[distinct - 1].count += ordered[at].count
        else:
            ordered[distinct] = ordered[at]
            distinct += 1
    try:
        return (<char*>ordered)[:distinct * sizeof(Entry)]
    finally:
        free(memory)


cdef Entry* sort_by_code(Entry* entries, Entry* spare, Py_ssize_t count) noexcept:
    """A radix sort, which skips the bytes in which no codes differ. The result is in one of the two arrays."""
    cdef Py_ssize_t starts[257]
    cdef Py_ssize_t at
    cdef uint64_t differing = 0
    cdef int shift, digit
    for at in range(count):
        differing |= entries[at].code ^ entries[0].code
    for shift in range(0, 64, 8):
        if (differing >> shift) & 0xFF == 0:
            continue
        memset(starts, 0, sizeof(starts))
        for at in range(count):
            starts[1 + ((entries[at].code >> shift) & 0xFF)] += 1
        for digit in range(256):
            starts[digit + 1] += starts[digit]
        for at in range(count):
            digit = (entries[at].code >> shift) & 0xFF
            spare[starts[digit]] = entries[at]
            starts[digit] += 1
        entries, spare = spare, entries
    return entries


def percentiles(bytes sketch not None, double rank, Py_ssize_t cell_count):
    """Of a merged sketch: a float for each cell, as `numpy.percentile` interpolates it, or NaN."""
    cdef bytes found = PyBytes_FromStringAndSize(NULL, cell_count * sizeof(double))
    cdef const Entry* entry = <Entry*><char*>sketch
    cdef const Entry* end = entry + len(sketch) // sizeof(Entry)
    cdef const Entry* first
    cdef int64_t cell, observations
    for cell in range(cell_count):
        first, observations = entry, 0
        while entry < end and entry.code >> CODE_SHIFT == cell:
            observations += entry.count
            entry += 1
        (<double*><char*>found)[cell] = percentile(first, observations, rank)
    return found


cdef double percentile(const Entry* entries, int64_t observations, double rank) noexcept:
    if observations <= 0 or not 0 <= rank <= 100:
        return NAN
    cdef double place = (observations - 1) * (rank / 100)
    cdef double low = observation_at(entries, <int64_t>floor(place))
    cdef double high = observation_at(entries, <int64_t>ceil(place))
    cdef double share = place - floor(place)
    if low == high:
        return low
    return low * (1 - share) + high * share


cdef inline double observation_at(const Entry* entry, int64_t place) noexcept:
    while place >= entry.count:
        place -= entry.count
        entry += 1
    return value_of(entry.code)


def pooled(list sketches, Py_ssize_t rows, bint is_grouped):
    """The sum of a table of sketches, as a merged one with a cell for each column.

    If they are grouped, each is a row and its cells are the columns. Otherwise each is one row of one
    column, all its cells together, and a column's `rows` sketches follow those of the one before.
    """
    cdef Sketch total = Sketch()
    cdef const Entry* entries
    cdef Py_ssize_t number, at
    cdef int64_t code
    cdef bytes sketch
    for number, sketch in enumerate(sketches):
        entries = <Entry*><char*>sketch
        for at in range(len(sketch) // sizeof(Entry)):
            code = entries[at].code
            if not is_grouped:
                code = (number // rows) << CODE_SHIFT | code & BIN_MASK
            if entries[at].count > 0:
                increase(total, code, entries[at].count)
    return merged(total.to_bytes())


def weighed(list sketches, Py_ssize_t rows, bint is_grouped, const double[::1] limits):
    """For a table of sketches as `pooled` takes it, and a limit for each column: four arrays by column and row.

    They count all observations, those above the limit and those below it, and sum their values.
    """
    found = np.zeros((len(limits), rows, 4))
    cdef double[:, :, ::1] sums = found
    cdef const Entry* entries
    cdef Py_ssize_t number, at, row, column
    cdef double value, count
    cdef double* cell
    cdef bytes sketch
    for number, sketch in enumerate(sketches):
        entries, row, column = <Entry*><char*>sketch, number % rows, number // rows
        for at in range(len(sketch) // sizeof(Entry)):
            if is_grouped:
                column = entries[at].code >> CODE_SHIFT
            if not 0 <= column < limits.shape[0]:
                raise ValueError("a sketch counts for a column that has no limit")
            value, count, cell = value_of(entries[at].code), entries[at].count, &sums[column, row, 0]
            cell[0] += count
            cell[1] += count * (value > limits[column])
            cell[2] += count * (value < limits[column])
            cell[3] += count * value
    return np.moveaxis(found, 2, 0).copy()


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

    cdef void clear(self) noexcept:
        """Forgets all observations, and keeps its memory."""
        memset(self.entries, 0, sizeof(Entry) << self.size_bits)
        self.used, self.held = 0, -1

    def to_bytes(self):
        """A code and its count, as two 64-bit integers, for each bin in use. They are in no order."""
        count_held(self)
        cdef bytes data = PyBytes_FromStringAndSize(NULL, self.used * sizeof(Entry))
        cdef Entry* entries = <Entry*><char*>data
        cdef Py_ssize_t at = 0, written = 0
        while written < self.used:  # A free entry is written too, and overwritten: no branch could be foreseen.
            entries[written] = self.entries[at]
            written += self.entries[at].count > 0
            at += 1
        return data

    def add_bytes(self, bytes data):
        """Adds the counts that `to_bytes` gave."""
        for code, count in np.frombuffer(data, np.int64).reshape(-1, 2).tolist():
            increase(self, code, count)


cdef inline int count_held(Sketch sketch) except -1:
    cdef int64_t code = sketch.held
    sketch.held = -1
    if code < 0:
        return 0
    return increase(sketch, code, 1)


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
    cdef Py_ssize_t at, old_size = 0
    if old != NULL:
        old_size = 1LL << sketch.size_bits
    cdef Entry* entries = <Entry*>calloc(1LL << size_bits, sizeof(Entry))
    if entries == NULL:
        raise MemoryError
    sketch.entries, sketch.size_bits = entries, size_bits
    for at in range(old_size):
        if old[at].count:
            find(sketch, old[at].code)[0] = old[at]
    free(old)
    return 0
