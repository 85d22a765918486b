# cython: embedsignature=True, embedsignature.format=clinic
"""The data logger: a node's way to its meters and its recorded rows, for scalars and for arrays."""

import sys

import msgspec
import numpy as np

from disco_core.errors import ModelError
from disco_core.kernel.output.metrics import KINDS

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from disco_core.kernel.output.metrics cimport (
    COUNT, LEVEL, RATIO, TALLY, Cell, add, add_interval, cell_number, enter_bucket, observe, observe_dated, set_level
)

cnp.import_array()

cdef object encode_keys = msgspec.msgpack.Encoder().encode


# A step is 1 along an array, and 0 where one value stands for all.
cdef struct Batch:
    Py_ssize_t count
    int* cells
    double* amounts
    double* weights
    Py_ssize_t cell_step, amount_step, weight_step


cdef int observe_batch(Meter meter, Batch batch) except -1:
    """`observe` for each value, with the checks done once and the bucket kept in registers."""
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
    if meter.ledger.next_sample < INFINITY and meter.kind != LEVEL and now >= warmup:
        for at in range(batch.count):
            add(&meter.gain, batch.amounts[at * batch.amount_step], batch.weights[at * batch.weight_step])
    if meter.sketch is not None and now >= warmup:
        for at in range(batch.count):
            meter.sketch.add(batch.cells[at * batch.cell_step], batch.amounts[at * batch.amount_step])
    return 0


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
    if meter.cell_of is not None:
        for key, number in meter.cell_of.items():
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
    """A node's output, as `Node.dlogger`: metrics, which ignore the warm-up, and rows, which do not.

    A metric is kept by `key`, by default the node's name. Values may be scalars or arrays, and `key` one
    text or one for each value. What a node knows in advance it can log in advance, in scalars: as an
    `interval`, or with `at`, an epoch that is now or later. It counts only if the run gets there.
    `dated` puts a scalar at an earlier epoch of the curve over time, and changes nothing else.

    Logging raises ModelError for a value that is not finite, a name or key that is not text, arrays of
    different lengths, an `at` in the past, a `dated` that is not from 0 to the observation's epoch, and a
    name that is in use for another kind of metric.
    """

    def __init__(self, Ledger ledger, str node, int node_index):
        self.ledger, self.node, self.node_index = ledger, node, node_index
        self.meters = {}

    def __dealloc__(self):
        free(self.shortcuts)

    def tally(self, metric, value, key=None, at=None, dated=None):
        """Adds an observation. The metric is their mean, and over the network they are pooled."""
        if dated is None:
            self.log(metric, TALLY, value, 1.0, key, at)
        else:
            self.log_dated(metric, TALLY, value, 1.0, key, at, dated)

    def level(self, metric, value, key=None):
        """Sets a quantity that holds until it is set again, and is 0 before that.

        The metric is its mean over time. Over the network levels add, as do an array's values under one
        key.
        """
        self.log(metric, LEVEL, value, 1.0, key, None)

    def interval(self, metric, double start, double end, double value=1, key=None):
        """Adds `value` to a level from `start` until `end`. Raises ModelError unless now <= start <= end."""
        cdef Meter meter = self.meter(metric, LEVEL)
        add_interval(meter, cell_number(meter, key), start, end, value)

    def count(self, metric, n=1, key=None, at=None):
        """Adds `n`, which need not be whole. The metric is the total, and over the network counts add."""
        self.log(metric, COUNT, n, 1.0, key, at)

    def ratio(self, metric, numerator, denominator, key=None, at=None, dated=None):
        """Adds to both parts of a ratio. The metric divides their sums, by key and over the network."""
        if dated is None:
            self.log(metric, RATIO, numerator, denominator, key, at)
        else:
            self.log_dated(metric, RATIO, numerator, denominator, key, at, dated)

    def record(self, table=None, /, **columns):
        """Adds a row to a table, or as many rows as the arrays among the columns are long.

        The values are copied. A column holds numbers, text, bools or bytes, and None. Raises ModelError
        for any other value, a column that mixes these, arrays of different lengths, a table's name that
        is not made of letters, digits, spaces, - and _, and a column that disco adds itself: repid,
        variant, repno, node or epoch.
        """
        if table is None:  # Only then is "table" the table's name, and not a column's.
            table = columns.pop("table", None)
        rows = self.ledger.rows
        self.rows_recorded += rows.add(table, self.node_index, self.rows_recorded, self.ledger.now, columns)
        self.ledger.backlog = self.ledger.backlog or rows.is_full
        if self.ledger.journal is not None:
            shown = {name: np.asarray(value).tolist() for name, value in columns.items()}
            self.ledger.journal.append(("record", table, shown))

    cdef Meter meter(self, object metric, Kind kind):
        return <Meter>meter_of(self, metric, kind)

    cdef int log(self, object metric, Kind kind, object amount, object weight, object key, object at) except -1:
        cdef Meter meter = self.meter(metric, kind)
        if at is not None:
            return meter.observe_at(cell_number(meter, key), amount, weight, at, at)
        if is_scalar(amount) and is_scalar(weight) and (key is None or isinstance(key, str)):
            return observe(meter, cell_number(meter, key), amount, weight)
        return self.log_arrays(meter, amount, weight, key)

    cdef int log_dated(
        self, object metric, Kind kind, double amount, double weight, object key, object at, double dated
    ) except -1:
        cdef Meter meter = self.meter(metric, kind)
        if at is not None:
            return meter.observe_at(cell_number(meter, key), amount, weight, at, dated)
        return observe_dated(meter, cell_number(meter, key), amount, weight, dated)

    cdef int log_arrays(self, Meter meter, object amount, object weight, object key) except -1:
        cdef cnp.ndarray amounts = as_doubles(amount), weights = as_doubles(weight)
        cdef double* amount_at = <double*>cnp.PyArray_DATA(amounts)
        cdef double* weight_at = <double*>cnp.PyArray_DATA(weights)
        cdef bint many_amounts = cnp.PyArray_NDIM(amounts) > 0, many_weights = cnp.PyArray_NDIM(weights) > 0
        cdef bint many_keys = not (key is None or isinstance(key, str) or is_scalar(key))
        cdef Py_ssize_t at, count = cnp.PyArray_SIZE(weights)
        if many_amounts:
            count = cnp.PyArray_SIZE(amounts)
        cdef int one_cell
        meter.is_dormant = False  # An empty array makes no key, but it does make the metric.
        cdef int* cell_at = &one_cell
        if many_keys:
            if not are_last_keys(meter, key):
                meter.last_cells = np.array([cell_number(meter, one) for one in key], np.intc).tobytes()
                if type(key) is list or cnp.PyArray_Check(key):
                    meter.last_keys = key.copy()
                else:
                    meter.last_keys = tuple(key)
            cell_at, count = <int*><char*>meter.last_cells, len(key)
        else:
            one_cell = cell_number(meter, key)
        if (many_amounts and cnp.PyArray_SIZE(amounts) != count) or (
            many_weights and cnp.PyArray_SIZE(weights) != count
        ):
            raise ModelError(f'metric "{meter.name}" was given values and keys of different lengths.')
        if meter.kind == LEVEL and not many_keys:
            return observe(meter, one_cell, amounts.sum(), 1)  # Levels add.
        cdef Batch batch = Batch(count, cell_at, amount_at, weight_at, many_keys, many_amounts, many_weights)
        if self.ledger.journal is None and are_finite(amounts) and are_finite(weights):
            return observe_batch(meter, batch)
        for at in range(count):
            meter.observe_any(cell_at[at * many_keys], amount_at[at * many_amounts], weight_at[at * many_weights])
        return 0

    def _state(self):
        """Plain data from which `_restore` continues."""
        cdef Meter meter
        meters = []
        for meter in self.meters.values():
            bucket = meter.bucket_number, meter.bucket_end, meter.bucket.total, meter.bucket.weight, meter.bucket.since
            if self.ledger.next_sample < INFINITY:
                bucket += meter.gain.total, meter.gain.weight
            state = meter.name, KINDS[meter.kind], keys_of(meter), cells_of(meter), bucket
            if meter.sketch is not None:
                state += (meter.sketch.to_bytes(),)
            meters.append(state)
        return self.rows_recorded, meters

    def _restore(self, state):
        cdef Meter meter
        self.rows_recorded, meters = state
        for name, kind, keys, cells, bucket, *sketch in meters:
            meter = self.meter(name, KINDS.index(kind))
            for key in keys:
                cell_number(meter, key)
            assert len(cells) == meter.cell_count * sizeof(Cell)
            memcpy(meter.cells, <char*>cells, len(cells))
            enter_bucket(meter, min(bucket[0], self.ledger.last_bucket))
            meter.bucket.total, meter.bucket.weight, meter.bucket.since = bucket[2:5]
            meter.gain.total, meter.gain.weight = bucket[5:] or (0, 0)
            if sketch:
                meter.sketch.add_bytes(*sketch)

    def _mark_opening(self):
        """Notes what has been logged before epoch 0. Returns False if that could not be put back."""
        cdef Meter meter
        for meter in self.meters.values():
            if meter.sketch is not None:
                return False
            meter.mark_opening()
        return True

    cdef int rewind(self) except -1:
        """Goes back to the opening. A meter that was made since stays, but with no key it counts for nothing."""
        cdef Meter meter
        for meter in self.meters.values():
            meter.rewind()
        self.rows_recorded = self.shortcut_count = 0
        if self.shortcuts != NULL:
            memset(self.shortcuts, 0, self.shortcut_room * sizeof(Shortcut))
        return 0

    def _close(self, dict shares):
        """Ends the run, and adds this node's share of each metric to that metric's list in `shares`."""
        cdef Meter meter
        cdef list keys, last_keys = None
        packed_keys = None
        for meter in self.meters.values():
            if meter.is_dormant and not meter.cell_count:
                continue
            meter.turn_bucket(INFINITY)
            if meter.kind == LEVEL:
                hold_to_end(meter)
            if meter.packed_keys is None:
                keys = keys_of(meter)
                if keys != last_keys:
                    last_keys, packed_keys = keys, encode_keys(keys)
                meter.packed_keys = packed_keys
            sketch = b""
            if meter.sketch is not None:
                sketch = meter.sketch.to_bytes()
            share = self.node_index, meter.packed_keys, cells_of(meter), sketch
            shares.setdefault(meter.name, []).append(share)


cdef void hold_to_end(Meter meter) noexcept:
    cdef Cell* cell
    cdef int number
    for number in range(meter.cell_count):
        cell = &meter.cells[number]
        cell.total += cell.weight * (meter.ledger.duration - cell.since)


cdef bytes cells_of(Meter meter):
    return (<char*>meter.cells)[:meter.cell_count * sizeof(Cell)]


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
