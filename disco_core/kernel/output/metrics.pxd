cimport cython
from libc.math cimport INFINITY, isfinite

from disco_core.kernel.output.sketches cimport Sketch
from disco_core.kernel.output.sums cimport ExactSums


cdef enum Kind:
    TALLY, LEVEL, COUNT, RATIO


cdef enum:
    BUCKET_COUNT = 100


# One key's share of a metric. A level's `weight` is its current value, held since `since`.
cdef struct Cell:
    double total, weight, since


cdef class Ledger:
    cdef readonly double now
    cdef readonly double warmup
    cdef public double duration, next_sample
    cdef readonly double horizon
    cdef int last_bucket
    cdef double* edges  # Where each bucket begins, and then infinity twice.
    cdef double buckets_an_epoch
    cdef public bint is_duration_read
    cdef public list ahead
    cdef readonly dict kinds, buckets
    cdef readonly object rows
    cdef public list journal
    cdef bint backlog
    cdef readonly object percentiles
    cdef dict known_ranks
    cdef dict known_keys  # What the merging of one replication leaves for the next.


@cython.final
cdef class Meter:
    cdef Kind kind
    cdef str name, node
    cdef Ledger ledger
    cdef ExactSums buckets  # The ledger's: a total and a weight for each.
    cdef Cell* cells
    cdef int cell_count, own_cell
    cdef dict cell_of
    cdef object last_keys
    cdef bytes last_cells
    cdef Cell bucket
    cdef int bucket_number
    cdef double bucket_start, bucket_end
    cdef Cell gain  # Since the last sample.
    cdef Sketch sketch  # None, unless this is a tally with percentiles.
    cdef bytes packed_keys  # None until it is asked for, and whenever a key has come or gone since.
    cdef bint is_dormant  # Only an earlier replication has logged it, unless it has a key.
    cdef bytes opening  # None, or else the bucket and the cells that `rewind` puts back.

    cdef inline int admit(self, double amount, double weight) except -1
    cdef int observe_any(self, int number, double amount, double weight) except -1
    cdef int observe_at(self, int number, double amount, double weight, double epoch, double dated) except -1
    cdef int observe_any_dated(self, int number, double amount, double weight, double dated) except -1
    cdef int add_any_interval(self, int number, double start, double end, double value) except -1
    cdef int turn_bucket(self, double epoch) except -1
    cdef int mark_opening(self) except -1
    cdef int rewind(self) except -1


cdef int find_cell(Meter meter, object key) except -1


cdef inline int cell_number(Meter meter, object key) except -1:
    """The cell of a key, made on first use. None is the node's own key."""
    if key is None and meter.own_cell >= 0:
        return meter.own_cell
    return find_cell(meter, key)


cdef inline void add(Cell* cell, double amount, double weight) noexcept:
    cell.total += amount
    cell.weight += weight


cdef inline double length(double start, double end) noexcept:
    """0 if it ends before it starts. As max(0, end - start), it would compile to a branch."""
    return end - min(start, end)


cdef inline bint is_plain(Meter meter, double value) noexcept:
    """Whether there is nothing to refuse, no bucket to turn and no journal to keep, as is nearly always so."""
    return meter.ledger.now < meter.bucket_end and isfinite(value) and meter.ledger.journal is None


cdef inline int observe(Meter meter, int number, double amount, double weight) except -1:
    if not is_plain(meter, amount + weight):
        return meter.observe_any(number, amount, weight)
    return take(meter, number, amount, weight)


cdef inline int observe_dated(Meter meter, int number, double amount, double weight, double dated) except -1:
    """An observation that counts now, but lies in the bucket of an earlier epoch."""
    if not (is_plain(meter, amount + weight) and 0 <= dated <= meter.ledger.now):
        return meter.observe_any_dated(number, amount, weight, dated)
    plot(meter, amount, weight, dated)
    return add_to_totals(meter, number, amount, weight)


cdef inline int plot(Meter meter, double amount, double weight, double epoch) except -1:
    """Adds to the bucket of any epoch, whether or not that has been handed over."""
    cdef int bucket
    if meter.bucket_start <= epoch < meter.bucket_end:
        add(&meter.bucket, amount, weight)
        return 0
    bucket = bucket_of(meter.ledger, epoch)
    meter.buckets.add(2 * bucket, amount)
    return meter.buckets.add(2 * bucket + 1, weight)


cdef inline int bucket_of(Ledger ledger, double epoch) noexcept:
    """The estimate may be rounded either way, so the buckets' own edges decide."""
    cdef int bucket = <int>min(epoch * ledger.buckets_an_epoch, <double>ledger.last_bucket)
    while epoch < ledger.edges[bucket]:
        bucket -= 1
    while epoch >= ledger.edges[bucket + 1]:
        bucket += 1
    return bucket


cdef inline void enter_bucket(Meter meter, int bucket) noexcept:
    meter.bucket_number = bucket
    meter.bucket_start, meter.bucket_end = meter.ledger.edges[bucket], meter.ledger.edges[bucket + 1]


cdef inline int take(Meter meter, int number, double amount, double weight) except -1:
    if meter.kind == LEVEL:
        set_level(&meter.cells[number], &meter.bucket, meter.ledger.now, amount)
        return 0
    add(&meter.bucket, amount, weight)
    return add_to_totals(meter, number, amount, weight)


cdef inline int add_to_totals(Meter meter, int number, double amount, double weight) except -1:
    """All that an observation of this epoch adds to, but for the time buckets."""
    if meter.ledger.now >= meter.ledger.warmup:
        add(&meter.cells[number], amount, weight)
        if meter.ledger.next_sample < INFINITY:
            add(&meter.gain, amount, weight)
        if meter.sketch is not None:
            return meter.sketch.add(number, amount)
    return 0


cdef inline int add_interval(Meter meter, int number, double start, double end, double value) except -1:
    """Raises a cell's level by `value` from `start` to `end`. Most lie within the current bucket."""
    if not (
        meter.ledger.now <= start <= end < min(meter.bucket_end, meter.ledger.duration, meter.ledger.next_sample)
        and is_plain(meter, value)
    ):
        return meter.add_any_interval(number, start, end, value)
    meter.cells[number].total += value * length(max(start, meter.ledger.warmup), end)
    meter.bucket.total += value * (end - start)
    return 0


cdef inline void set_level(Cell* cell, Cell* bucket, double now, double value) noexcept:
    if now > bucket.since:
        bucket.total += bucket.weight * (now - bucket.since)
        bucket.since = now
    bucket.weight += value - cell.weight
    if now > cell.since:
        cell.total += cell.weight * (now - cell.since)
        cell.since = now
    cell.weight = value
