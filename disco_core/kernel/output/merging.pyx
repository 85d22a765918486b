"""Merges the nodes' shares of a metric into its figures: over the network, by key and over time."""

import math

import msgspec

from disco_core.errors import ModelError
from disco_core.kernel.output.metrics import KINDS
from disco_core.kernel.output.percentiles import percentile_name
from disco_core.kernel.output.sketches import merged, percentiles
from disco_core.kernel.output.spans import span_lengths

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport NAN, fabs, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from disco_core.kernel.output.metrics cimport COUNT, LEVEL, RATIO, TALLY, Cell, Kind, Ledger
from disco_core.kernel.output.sketches cimport CODE_SHIFT, Entry
from disco_core.kernel.output.sums cimport ExactSums

cdef enum:
    SPARE_BITS = 20  # Of the 53 in a point of a curve.

cdef double WHOLE_FROM = 2.0**52  # Every float from here on is a whole number.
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

    `make_metric` takes the fields of a `Metric`, in their order.
    """

    cdef Ledger ledger
    cdef object make_metric
    cdef const double[::1] lengths
    cdef int span_count
    cdef bytes sums, no_curve
    cdef dict metrics

    def __init__(self, Ledger ledger, make_metric):
        self.ledger, self.make_metric = ledger, make_metric
        self.lengths = span_lengths(ledger.duration, ledger.horizon)
        self.span_count = len(self.lengths)
        self.sums, self.no_curve = b"", zeros(self.span_count)
        cdef int at
        for at in range(self.span_count):
            floats(self.no_curve)[at] = NAN

    def merge(self, dict shares):
        """The metrics in order of name, with the tallies' percentiles among them.

        Each one's shares come in the order of their nodes, as `DataLogger._close` makes them.
        """
        self.metrics = {}
        for name, of_nodes in shares.items():
            self.add_metric(name, of_nodes)
        return {name: self.metrics[name] for name in sorted(self.metrics)}

    cdef int add_metric(self, str name, list shares) except -1:
        kind_name = self.ledger.kinds[name]
        cdef Kind kind = KINDS.index(kind_name)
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
        curve, curve_weights, curve_totals = self.over_time(kind, self.ledger.buckets[name])
        sketch, has_sketch = b"", kind == TALLY and bool(self.ledger.ranks(name))
        if has_sketch:
            sketch = merged(grouped_by_key(shares, keys))
            self.add_percentiles(name, sketch, keys.distinct)
        self.metrics[name] = self.make_metric(
            kind_name, value, keys.distinct, values, curve, sketch, parts, has_sketch, curve_weights, curve_totals
        )
        return 0

    cdef int add_percentiles(self, str tally, bytes by_key, list keys) except -1:
        """From its sketch, which has a group for each key."""
        pooled = by_key
        if len(keys) > 1:
            pooled = merged(by_key, is_pooled=True)
        for rank in self.ledger.ranks(tally):
            name = percentile_name(tally, rank)
            if name in self.ledger.kinds:
                raise ModelError(f'metric "{name}" is logged by the model, and is a percentile too. Rename it.')
            overall, values = percentiles(pooled, rank, 1), percentiles(by_key, rank, len(keys))
            self.metrics[name] = self.make_metric("percentile", floats(overall)[0], keys, values, self.no_curve)
        return 0

    cdef Keys keys_of(self, list shares):
        packed = tuple([of_node for _, of_node, _, _ in shares])
        keys = self.ledger.known_keys.get(packed)
        if keys is None:
            keys = self.ledger.known_keys[packed] = Keys(packed)
        return keys

    cdef tuple over_time(self, Kind kind, ExactSums buckets):
        """The curve, its weights if it has any, and its totals if one has no weight to divide it."""
        if len(self.sums) < buckets.count * sizeof(double):
            self.sums = zeros(buckets.count)
        cdef bytes curve = zeros(self.span_count)
        cdef double* sums = floats(self.sums)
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
    if point == 0 or not isfinite(2 * point) or nearest_whole(fabs(point) * 1e4) / 1e4 == fabs(point):
        return point
    memcpy(&bits, &point, sizeof(double))
    bits = (bits + (1 << (SPARE_BITS - 1))) & -(1 << SPARE_BITS)
    memcpy(&point, &bits, sizeof(double))
    return point


cdef inline double nearest_whole(double size) noexcept:
    """As `rint`, for what is not negative, but with no call."""
    if size >= WHOLE_FROM:
        return size
    return (size + WHOLE_FROM) - WHOLE_FROM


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
    """The exact sum of one field of the cells. Two floats nearly always hold it, before it is rounded."""
    cdef Py_ssize_t at, step = sizeof(Cell) // sizeof(double)
    cdef double total = 0, rest = 0
    cdef bint is_exact = True
    for at in range(count):
        is_exact &= add_with_error(&rest, add_with_error(&total, first[at * step])) == 0
    if is_exact and isfinite(total + rest):
        return total + rest
    return exact_sum([first[at * step] for at in range(count)])


cdef inline double add_with_error(double* total, double term) noexcept:
    """Returns what the rounding of the sum has lost, exactly (Knuth's two-sum)."""
    cdef double before = total[0]
    total[0] += term
    cdef double taken = total[0] - before
    return (before - (total[0] - taken)) + (term - taken)


cdef bytes zeros(Py_ssize_t count):
    """Room for so many floats or 64-bit integers, to be filled in before anything else sees it."""
    cdef bytes made = PyBytes_FromStringAndSize(NULL, 8 * count)
    memset(<char*>made, 0, 8 * count)
    return made


cdef inline double* floats(bytes data) noexcept:
    return <double*><char*>data
