"""The data logger: tallies, levels, counts and ratios, by node and key, and over time.

Time buckets are shared by a worker's nodes, which keeps a node small. They are summed exactly, as
long fixed-point numbers, so that it does not matter which nodes share a worker.
"""

import sys

import numpy as np

from disco_core.errors import ModelError
from disco_core.kernel.rows import RowBuffer

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, isfinite, ldexp
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

cnp.import_array()

cdef enum:
    BUCKET_COUNT = 100
    LIMBS = 69  # Of 32 bits each, held in 64: room for every double, and for 2**31 additions.
    LOWEST_BIT = 1126

BUCKETS = BUCKET_COUNT
KINDS = ("tally", "level", "count", "ratio")


cdef void add_exactly(int64_t* limbs, double value) noexcept:
    cdef int64_t sign = -1 if value < 0 else 1
    cdef uint64_t digits
    memcpy(&digits, &value, sizeof(double))
    cdef int exponent = (digits >> 52) & 0x7FF, shift
    if not isfinite(value):
        return
    # In IEEE 754, a normal number has a leading 1 that is not stored.
    digits = (digits << 12 >> 12) | (<uint64_t>(exponent != 0) << 52)
    exponent = max(exponent, 1) + LOWEST_BIT - 1075
    limbs += exponent >> 5
    shift = exponent & 31
    limbs[0] += sign * <int64_t>((digits << shift) & 0xFFFFFFFFu)
    digits >>= 32 - shift
    limbs[1] += sign * <int64_t>(digits & 0xFFFFFFFFu)
    limbs[2] += sign * <int64_t>(digits >> 32)


def bucket_sums(const int64_t[::1] limbs):
    """The totals and the weights of a metric's buckets, as floats."""
    cdef Py_ssize_t at
    sums = np.zeros(2 * BUCKET_COUNT)
    cdef double[::1] flat = sums
    for at in range(2 * BUCKET_COUNT * LIMBS):
        if limbs[at]:
            flat[at // LIMBS] += ldexp(limbs[at], 32 * (at % LIMBS) - LOWEST_BIT)
    return sums[0::2], sums[1::2]


@cython.final
cdef class Ledger:
    """What the data loggers of one worker share. If `journal` is a list, every action is added to it."""

    def __init__(self, double warmup, double duration):
        self.warmup, self.duration = warmup, duration
        self.kinds, self.buckets = {}, {}
        self.rows = RowBuffer()

    def limbs(self, str metric, str kind):
        """A metric's buckets, made on first use."""
        if self.kinds.setdefault(metric, kind) != kind:
            one, other = sorted([kind, self.kinds[metric]])
            raise ModelError(f'metric "{metric}" is logged as a {one} and as a {other}. Give each a name.')
        if metric not in self.buckets:
            self.buckets[metric] = np.zeros(2 * BUCKET_COUNT * LIMBS, np.int64)
        return self.buckets[metric]


@cython.final
@cython.no_gc
cdef class Meter:
    """One metric of one node."""

    def __init__(self, Ledger ledger, str node, str name, Kind kind):
        self.ledger, self.node, self.name, self.kind = ledger, node, name, kind
        self.limbs = <int64_t*>cnp.PyArray_DATA(ledger.limbs(name, KINDS[kind]))
        self.own_cell = -1
        self.bucket_end = self.end_of(0)

    def __dealloc__(self):
        free(self.cells)

    cdef int cell(self, object key) except -1:
        """The cell of a key, made on first use. None is the node's own key."""
        return self.own_cell if key is None and self.own_cell >= 0 else find_cell(self, key)

    cdef int admit(self, double amount, double weight) except -1:
        if not (isfinite(amount) and isfinite(weight)):
            raise not_finite(self, weight if isfinite(amount) else amount)
        if self.ledger.now >= self.bucket_end:
            self.turn_bucket(self.ledger.now)
        return 0

    cdef int observe(self, object key, double amount, double weight) except -1:
        return self.observe_cell(self.cell(key), amount, weight)

    cdef int observe_cell(self, int number, double amount, double weight) except -1:
        cdef Cell* cell = &self.cells[number]
        cdef double now = self.ledger.now
        self.admit(amount, weight)
        if self.ledger.journal is not None:
            note(self, KINDS[self.kind], (amount, weight))
        if self.kind == LEVEL:
            set_level(cell, &self.bucket, now, amount)
            return 0
        add(&self.bucket, amount, weight)
        if now >= self.ledger.warmup:
            add(cell, amount, weight)
        return 0

    cdef int observe_at(self, object key, double amount, double weight, double epoch) except -1:
        """An observation of a later epoch, which counts only if the run gets there."""
        cdef int number = self.cell(key), bucket
        self.admit(amount, weight)
        if not epoch >= self.ledger.now:
            raise ModelError(f'metric "{self.name}" was given at={epoch!r}; it must be now or later.')
        if self.ledger.journal is not None:
            note(self, KINDS[self.kind], (amount, weight, epoch))
        if epoch >= self.ledger.duration:
            return 0
        if epoch >= self.ledger.warmup:
            add(&self.cells[number], amount, weight)
        if epoch < self.bucket_end:
            add(&self.bucket, amount, weight)
        else:
            bucket = self.bucket_of(epoch)
            add_exactly(self.limbs + 2 * bucket * LIMBS, amount)
            add_exactly(self.limbs + (2 * bucket + 1) * LIMBS, weight)
        return 0

    cdef int add_interval(self, object key, double start, double end, double value) except -1:
        """Raises a level by `value` from `start` to `end`."""
        cdef int number = self.cell(key), bucket
        self.admit(value, 1)
        if not self.ledger.now <= start <= end:
            raise ModelError(
                f'metric "{self.name}" was given the interval from {start!r} to {end!r}; '
                "it must start now or later, and not end before it starts."
            )
        if self.ledger.journal is not None:
            note(self, "interval", (start, end, value))
        end = min(end, self.ledger.duration)
        self.cells[number].total += value * max(0.0, end - max(start, self.ledger.warmup))
        if end <= self.bucket_end:
            self.bucket.total += value * max(0.0, end - start)
            return 0
        bucket = self.bucket_of(start) if start < end else 0
        while start < end:
            add_exactly(self.limbs + 2 * bucket * LIMBS, value * (min(end, self.end_of(bucket)) - start))
            start = self.end_of(bucket)
            bucket += 1
        return 0

    cdef double end_of(self, int bucket) noexcept:
        """The last bucket ends only at infinity."""
        return self.ledger.duration * (bucket + 1) / BUCKET_COUNT if bucket < BUCKET_COUNT - 1 else INFINITY

    cdef int bucket_of(self, double epoch) noexcept:
        """The estimate errs low, so that the buckets' own ends decide."""
        cdef int bucket = max(0, <int>(epoch / self.ledger.duration * BUCKET_COUNT) - 1)
        while epoch >= self.end_of(bucket):
            bucket += 1
        return bucket

    cdef void turn_bucket(self, double epoch) noexcept:
        """Hands over each bucket that ends by `epoch`."""
        cdef double end
        while epoch >= self.bucket_end and self.bucket_number < BUCKET_COUNT:
            if self.kind == LEVEL:
                end = min(self.bucket_end, self.ledger.duration)
                self.bucket.total += self.bucket.weight * (end - self.bucket.since)
                self.bucket.since = end
            else:
                add_exactly(self.limbs + (2 * self.bucket_number + 1) * LIMBS, self.bucket.weight)
                self.bucket.weight = 0
            add_exactly(self.limbs + 2 * self.bucket_number * LIMBS, self.bucket.total)
            self.bucket.total = 0
            self.bucket_number += 1
            self.bucket_end = self.end_of(self.bucket_number)


cdef int find_cell(Meter meter, object key) except -1:
    cdef Cell* moved
    if key is not None and not isinstance(key, str):
        raise ModelError(f'a key of metric "{meter.name}" must be text, not {key!r}.')
    is_own = key is None or key == meter.node
    if not is_own and meter.cell_of is None:
        meter.cell_of = {}
    number = meter.own_cell if is_own else meter.cell_of.get(key, -1)
    if number >= 0:
        return number
    if meter.cell_count & (meter.cell_count - 1) == 0:
        moved = <Cell*>realloc(meter.cells, max(1, 2 * meter.cell_count) * sizeof(Cell))
        if moved == NULL:
            raise MemoryError
        meter.cells = moved
    meter.cells[meter.cell_count] = Cell(0, 0, meter.ledger.warmup)
    if is_own:
        meter.own_cell = meter.cell_count
    else:
        meter.cell_of[str(key)] = meter.cell_count
    meter.cell_count += 1
    return meter.cell_count - 1


cdef int note(Meter meter, str action, tuple numbers) except -1:
    meter.ledger.journal.append((action, meter.name, *numbers))
    return 0


cdef object not_finite(Meter meter, double value):
    return ModelError(f'metric "{meter.name}" was given {value}; it needs a finite number.')


# A step is 1 along an array, and 0 where one value stands for all.
cdef struct Batch:
    Py_ssize_t count
    int* cells
    double* amounts
    double* weights
    Py_ssize_t cell_step, amount_step, weight_step


cdef int observe_batch(Meter meter, Batch batch) except -1:
    """`observe_cell` for each value, with the checks done once and the bucket kept in registers."""
    meter.admit(0, 0)
    cdef Cell bucket = meter.bucket
    cdef Cell* cells = meter.cells
    cdef double now = meter.ledger.now, warmup = meter.ledger.warmup
    cdef Py_ssize_t at
    if meter.kind == LEVEL:
        for at in range(batch.count):
            set_level(&cells[batch.cells[at]], &bucket, now, batch.amounts[at * batch.amount_step])
    else:
        for at in range(batch.count):
            add(&bucket, batch.amounts[at * batch.amount_step], batch.weights[at * batch.weight_step])
            if now >= warmup:
                add(
                    &cells[batch.cells[at * batch.cell_step]],
                    batch.amounts[at * batch.amount_step],
                    batch.weights[at * batch.weight_step],
                )
    meter.bucket = bucket
    return 0


cdef inline void add(Cell* cell, double amount, double weight) noexcept:
    cell.total += amount
    cell.weight += weight


cdef inline void set_level(Cell* cell, Cell* bucket, double now, double value) noexcept:
    if now > bucket.since:
        bucket.total += bucket.weight * (now - bucket.since)
        bucket.since = now
    bucket.weight += value - cell.weight
    if now > cell.since:
        cell.total += cell.weight * (now - cell.since)
        cell.since = now
    cell.weight = value


cdef bint are_finite(cnp.ndarray doubles) noexcept:
    """Only the exponent of an infinity or a NaN carries over when 1 is added, and that test vectorises."""
    cdef const uint64_t* bits = <uint64_t*>cnp.PyArray_DATA(doubles)
    cdef uint64_t carries = 0
    cdef Py_ssize_t at
    for at in range(cnp.PyArray_SIZE(doubles)):
        carries |= ((bits[at] >> 52) & 0x7FF) + 1
    return carries < 0x800


cdef list keys_of(Meter meter):
    keys = [meter.node] * meter.cell_count
    for key, number in (meter.cell_of or {}).items():
        keys[number] = key
    return keys


cdef inline bint is_scalar(object value):
    return type(value) is float or type(value) is int or not hasattr(value, "__len__")


cdef bint are_last_keys(Meter meter, object keys) except -1:
    """Models pass the same keys every period, so their cells are kept. Mutable keys are compared."""
    last = meter.last_keys
    if keys is last or type(keys) is not type(last):
        return keys is last
    if cnp.PyArray_Check(keys):
        return keys.dtype == last.dtype and keys.tobytes() == last.tobytes()
    return keys == last


@cython.final
@cython.no_gc
cdef class DataLogger:
    """A node's output. Values may be scalars or arrays, and `key` one text or one for each value.

    What a node knows in advance it can log in advance, in scalars: with `at`, or as an `interval`.
    """

    def __init__(self, Ledger ledger, str node, int node_index):
        self.ledger, self.node, self.node_index = ledger, node, node_index
        self.meters = {}

    def tally(self, metric, value, key=None, at=None):
        """Adds an observation to a mean."""
        self.log(metric, TALLY, value, 1.0, key, at)

    def level(self, metric, value, key=None):
        """Sets a quantity that holds until it is set again. The metric is its mean over time."""
        self.log(metric, LEVEL, value, 1.0, key, None)

    def interval(self, metric, double start, double end, double value=1, key=None):
        """Adds `value` to a level from `start`, which is now or later, until `end`."""
        self.meter(metric, LEVEL).add_interval(key, start, end, value)

    def count(self, metric, n=1, key=None, at=None):
        """Adds to a total."""
        self.log(metric, COUNT, n, 1.0, key, at)

    def ratio(self, metric, numerator, denominator, key=None, at=None):
        """Adds to both parts of a ratio."""
        self.log(metric, RATIO, numerator, denominator, key, at)

    def record(self, table, /, **columns):
        """Adds a row to a table, or as many rows as the arrays among the columns are long."""
        rows = self.ledger.rows
        self.rows_recorded += rows.add(table, self.node_index, self.rows_recorded, self.ledger.now, columns)
        self.ledger.backlog = self.ledger.backlog or rows.is_full
        if self.ledger.journal is not None:
            shown = {name: np.asarray(value).tolist() for name, value in columns.items()}
            self.ledger.journal.append(("record", table, shown))

    cdef Meter meter(self, object metric, Kind kind):
        cdef int at
        for at in range(QUICK_METERS):
            if self.quick_names[at] == <PyObject*>metric and (<Meter>self.quick_meters[at]).kind == kind:
                return <Meter>self.quick_meters[at]
        return find_meter(self, metric, kind)

    cdef int log(self, object metric, Kind kind, object amount, object weight, object key, object at) except -1:
        cdef Meter meter = self.meter(metric, kind)
        if at is not None:
            return meter.observe_at(key, amount, weight, at)
        if is_scalar(amount) and is_scalar(weight) and (key is None or isinstance(key, str)):
            return meter.observe(key, amount, weight)
        return self.log_arrays(meter, amount, weight, key)

    cdef int log_arrays(self, Meter meter, object amount, object weight, object key) except -1:
        cdef cnp.ndarray amounts = as_doubles(amount), weights = as_doubles(weight)
        cdef double* amount_at = <double*>cnp.PyArray_DATA(amounts)
        cdef double* weight_at = <double*>cnp.PyArray_DATA(weights)
        cdef bint many_amounts = cnp.PyArray_NDIM(amounts) > 0, many_weights = cnp.PyArray_NDIM(weights) > 0
        cdef bint many_keys = not (key is None or isinstance(key, str) or is_scalar(key))
        cdef Py_ssize_t at, count = cnp.PyArray_SIZE(amounts if many_amounts else weights)
        cdef int one_cell
        cdef int* cell_at = &one_cell
        if many_keys:
            if not are_last_keys(meter, key):
                meter.last_cells = np.array([meter.cell(one) for one in key], np.intc).tobytes()
                meter.last_keys = key.copy() if hasattr(key, "copy") else tuple(key)
            cell_at, count = <int*><char*>meter.last_cells, len(key)
        else:
            one_cell = meter.cell(key)
        if (many_amounts and cnp.PyArray_SIZE(amounts) != count) or (
            many_weights and cnp.PyArray_SIZE(weights) != count
        ):
            raise ModelError(f'metric "{meter.name}" was given values and keys of different lengths.')
        if meter.kind == LEVEL and not many_keys:
            return meter.observe_cell(one_cell, amounts.sum(), 1)  # Levels add.
        cdef Batch batch = Batch(count, cell_at, amount_at, weight_at, many_keys, many_amounts, many_weights)
        if self.ledger.journal is None and are_finite(amounts) and are_finite(weights):
            return observe_batch(meter, batch)
        for at in range(count):
            meter.observe_cell(cell_at[at * many_keys], amount_at[at * many_amounts], weight_at[at * many_weights])
        return 0

    def _state(self):
        """Plain data from which `_restore` continues."""
        cdef Meter meter
        return self.rows_recorded, [
            (
                meter.name,
                KINDS[meter.kind],
                keys_of(meter),
                (<char*>meter.cells)[:meter.cell_count * sizeof(Cell)],
                (meter.bucket_number, meter.bucket_end, meter.bucket.total, meter.bucket.weight, meter.bucket.since),
            )
            for meter in self.meters.values()
        ]

    def _restore(self, state):
        cdef Meter meter
        self.rows_recorded, meters = state
        for name, kind, keys, cells, bucket in meters:
            meter = self.meter(name, KINDS.index(kind))
            for key in keys:
                meter.cell(key)
            assert len(cells) == meter.cell_count * sizeof(Cell)
            memcpy(meter.cells, <char*>cells, len(cells))
            meter.bucket_number, meter.bucket_end = bucket[:2]
            meter.bucket.total, meter.bucket.weight, meter.bucket.since = bucket[2:]

    def _close(self):
        """Ends the run. Returns (metric, keys, cells) for each metric; a cell starts (total, weight)."""
        cdef Meter meter
        cdef Cell* cell
        closed = []
        for meter in self.meters.values():
            meter.turn_bucket(INFINITY)
            for number in range(meter.cell_count if meter.kind == LEVEL else 0):
                cell = &meter.cells[number]
                cell.total += cell.weight * (self.ledger.duration - cell.since)
            cells = (<char*>meter.cells)[:meter.cell_count * sizeof(Cell)]
            closed.append((meter.name, keys_of(meter), cells))
        return closed


cdef Meter find_meter(DataLogger logger, object metric, Kind kind):
    cdef Meter meter = logger.meters.get(metric)
    cdef int count = len(logger.meters)
    if meter is None or meter.kind != kind:
        if not isinstance(metric, str) or not metric:
            raise ModelError(f"a metric's name must be text, not {metric!r}.")
        meter = logger.meters[metric] = Meter(logger.ledger, logger.node, sys.intern(str(metric)), kind)
        if count < QUICK_METERS:
            logger.quick_names[count], logger.quick_meters[count] = <PyObject*>meter.name, <PyObject*>meter
    return meter


cdef cnp.ndarray as_doubles(object values):
    return cnp.PyArray_FROMANY(values, cnp.NPY_DOUBLE, 0, 0, cnp.NPY_ARRAY_IN_ARRAY)
