"""Merges the nodes' shares of a metric into its figures: over the network, by key and over time."""

import math

import msgspec

from disco_core.kernel.output.metrics import KINDS
from disco_core.kernel.output.sketches import merged, percentiles

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport NAN, isfinite, rint
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from disco_core.kernel.output.metrics cimport COUNT, LEVEL, RATIO, TALLY, Cell, Kind, Ledger
from disco_core.kernel.output.sketches cimport CODE_SHIFT, Entry
from disco_core.kernel.output.sums cimport ExactSums

cdef enum:
    SPARE_BITS = 20  # Of the 53 in a point of a curve.

cdef object decode_keys = msgspec.msgpack.Decoder(list[str]).decode


def exact_sum(values):
    """Exact, and infinite where it overflows."""
    try:
        return math.fsum(values)
    except OverflowError:
        return exact_sum([value / 2.0**64 for value in values]) * 2.0**64
    except ValueError:  # Parts have overflowed in both directions.
        return math.inf


@cython.final
cdef class Keys:
    """The distinct keys of some shares in order, and each of their cells' place among those."""

    cdef list distinct
    cdef bytes places
    cdef Py_ssize_t cell_count

    def __init__(self, tuple packed):
        cdef list of_cells = []
        cdef Py_ssize_t cell
        for keys in packed:
            of_cells += decode_keys(keys)
        self.distinct, self.cell_count = [], len(of_cells)
        self.places = zeros(self.cell_count)
        cdef int64_t* places = <int64_t*><char*>self.places
        last = None
        # A node's keys are often in order, and then sorting is far quicker than hashing.
        for cell in sorted(range(self.cell_count), key=of_cells.__getitem__):
            if of_cells[cell] != last:
                last = of_cells[cell]
                self.distinct.append(last)
            places[cell] = len(self.distinct) - 1


@cython.final
cdef class Merger:
    """For one run, all of whose time buckets are in the ledger.

    A metric's shares come in the order of their nodes, as `DataLogger._close` makes them.
    """

    cdef Ledger ledger
    cdef dict known_keys
    cdef const double[::1] lengths
    cdef readonly int span_count

    def __init__(self, Ledger ledger, const double[::1] span_lengths):
        self.ledger, self.known_keys = ledger, {}
        self.lengths, self.span_count = span_lengths, len(span_lengths)

    def figures(self, str name, list shares):
        """A metric's (value, keys, values, parts), and what `over_time` gives. Arrays come as bytes."""
        cdef Kind kind = KINDS.index(self.ledger.kinds[name])
        cdef Keys keys = self.keys_of(shares)
        cdef bytes joined = b"".join([of_node for _, _, of_node, _ in shares])
        if len(joined) != keys.cell_count * sizeof(Cell):
            raise ValueError("a share needs one cell for each key")
        cdef const Cell* cells = <Cell*><char*>joined
        cdef const int64_t* places = <int64_t*><char*>keys.places
        cdef Py_ssize_t at, key_count = len(keys.distinct)

        # A row of totals and a row of weights, each with the network's before the keys'.
        cdef bytes parts = zeros(2 * (1 + key_count))
        cdef double* totals = floats(parts)
        cdef double* weights = totals + 1 + key_count
        for at in range(keys.cell_count):
            totals[1 + places[at]] += cells[at].total
            weights[1 + places[at]] += cells[at].weight
        totals[0] = sum_over_cells(&cells.total, keys.cell_count)
        if has_weights(kind):
            weights[0] = sum_over_cells(&cells.weight, keys.cell_count)

        cdef double span = self.ledger.duration - self.ledger.warmup
        cdef bytes values = zeros(key_count)
        for at in range(key_count):
            floats(values)[at] = value_of(kind, totals[1 + at], weights[1 + at], span)
        value = value_of(kind, totals[0], weights[0], span)
        if not has_weights(kind):
            parts = b""
        return (value, keys.distinct, values, parts) + self.over_time(kind, self.ledger.buckets[name])

    def percentiles(self, list shares, ranks):
        """A tally's sketch with a group for each key, and for each rank its (value, values by key)."""
        cdef Keys keys = self.keys_of(shares)
        by_key = merged(grouped_by_key(shares, keys))
        pooled = by_key
        if len(keys.distinct) > 1:
            pooled = merged(by_key, is_pooled=True)
        found = []
        for rank in ranks:
            overall = percentiles(pooled, rank, 1)
            found.append((floats(overall)[0], percentiles(by_key, rank, len(keys.distinct))))
        return by_key, found

    cdef Keys keys_of(self, list shares):
        packed = tuple([of_node for _, of_node, _, _ in shares])
        keys = self.known_keys.get(packed)
        if keys is None:
            keys = self.known_keys[packed] = Keys(packed)
        return keys

    cdef tuple over_time(self, Kind kind, ExactSums buckets):
        """The curve, its weights if it has any, and its totals if one has no weight to divide it."""
        cdef bytes pairs = zeros(buckets.count), curve = zeros(self.span_count)
        cdef double* sums = floats(pairs)
        cdef double* points = floats(curve)
        cdef bint has_stray_total = False
        cdef int at
        buckets.write_floats(sums)
        for at in range(self.span_count):
            points[at] = value_of(kind, sums[2 * at], sums[2 * at + 1], self.lengths[at])
            has_stray_total |= sums[2 * at] != 0 and sums[2 * at + 1] == 0
            if kind == LEVEL or kind == TALLY:
                points[at] = shortened(points[at])
        weights = totals = b""
        if has_weights(kind):
            weights = every_other(sums + 1, self.span_count)
        if kind == RATIO and has_stray_total:
            totals = every_other(sums, self.span_count)
        return curve, weights, totals


cdef inline double shortened(double point) noexcept:
    """To about ten digits, since the rest would be a fifth of a stored result. A round number stays."""
    cdef int64_t bits
    if not isfinite(2 * point) or rint(point * 1e4) / 1e4 == point:
        return point
    memcpy(&bits, &point, sizeof(double))
    bits = (bits + (1 << (SPARE_BITS - 1))) & -(1 << SPARE_BITS)
    memcpy(&point, &bits, sizeof(double))
    return point


cdef bytes every_other(const double* first, int count):
    cdef bytes taken = zeros(count)
    cdef double* target = floats(taken)
    cdef int at
    for at in range(count):
        target[at] = first[2 * at]
    return taken


cdef bytes grouped_by_key(list shares, Keys keys):
    """All the shares' entries, with the place of its key for each one's cell."""
    cdef bytearray joined = bytearray().join([of_node for _, _, _, of_node in shares])
    cdef Entry* entry = <Entry*><char*>joined
    cdef const int64_t* places = <int64_t*><char*>keys.places
    cdef int64_t cell, cell_count, bin_mask = (1 << CODE_SHIFT) - 1
    cdef Entry* end
    for _, _, cells, sketch in shares:
        cell_count = len(cells) // sizeof(Cell)
        end = entry + <size_t>len(sketch) // sizeof(Entry)
        while entry < end:
            cell = entry.code >> CODE_SHIFT
            if not 0 <= cell < cell_count:
                raise ValueError("a sketch counts for a cell that its share lacks")
            entry.code = places[cell] << CODE_SHIFT | entry.code & bin_mask
            entry += 1
        places += cell_count
    return bytes(joined)


cdef inline bint has_weights(Kind kind) noexcept:
    return kind != COUNT and kind != LEVEL


cdef inline double value_of(Kind kind, double total, double weight, double span) noexcept:
    if kind == COUNT:
        return total
    if kind == LEVEL:
        return total / span
    if weight == 0:
        return NAN
    return total / weight


cdef double sum_over_cells(const double* first, Py_ssize_t count) except? -1:
    """The exact sum of one field of the cells."""
    cdef Py_ssize_t at, step = sizeof(Cell) // sizeof(double)
    cdef double total = 0
    if count <= 2:  # One addition rounds only once.
        for at in range(count):
            total += first[at * step]
        if isfinite(total):
            return total
    return exact_sum([first[at * step] for at in range(count)])


cdef bytes zeros(Py_ssize_t count):
    """Room for so many floats or 64-bit integers, to be filled in before anything else sees it."""
    cdef bytes made = PyBytes_FromStringAndSize(NULL, 8 * count)
    memset(<char*>made, 0, 8 * count)
    return made


cdef inline double* floats(bytes data) noexcept:
    return <double*><char*>data
