"""Meters: tallies, levels, counts and ratios, by node and key, and over time.

Time buckets are shared by a worker's nodes, which keeps a node small. They are summed exactly, as
long fixed-point numbers, so that it does not matter which nodes share a worker.
"""

from disco_core.errors import ModelError
from disco_core.kernel.output.percentiles import ranks_of
from disco_core.kernel.output.rows import RowBuffer
from disco_core.kernel.output.spans import span_count

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, isfinite
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy

KINDS = ("tally", "level", "count", "ratio")


@cython.final
cdef class Ledger:
    """What the data loggers of one worker share. If `journal` is a list, every action is added to it.

    `horizon` is where 100 time buckets would end. `ahead` holds what was logged in advance and reaches
    `next_sample`, as (metric, start, end, amount, weight).
    """

    def __init__(self, double warmup, double duration, percentiles=None, horizon=None):
        self.warmup, self.duration, self.percentiles = warmup, duration, percentiles or {}
        self.horizon = horizon or duration
        self.last_bucket = span_count(duration, self.horizon) - 1
        self.next_sample, self.ahead = INFINITY, []
        self.kinds, self.buckets, self.known_ranks, self.known_keys = {}, {}, {}, {}
        self.rows = RowBuffer()
        self.buckets_an_epoch = min(BUCKET_COUNT / self.horizon, DBL_MAX)
        self.edges = <double*>malloc((self.last_bucket + 3) * sizeof(double))
        if self.edges == NULL:
            raise MemoryError
        cdef int bucket
        for bucket in range(self.last_bucket + 1):
            self.edges[bucket] = self.horizon * bucket / BUCKET_COUNT
        self.edges[self.last_bucket + 1] = self.edges[self.last_bucket + 2] = INFINITY

    def __dealloc__(self):
        free(self.edges)

    @property
    def is_blank(self):
        """Whether nothing has been added to the time buckets, and no row is held."""
        cdef ExactSums sums
        for sums in self.buckets.values():
            if sums.limbs != NULL:
                return False
        return self.rows.is_empty

    def rewind(self):
        """Makes it blank, at epoch 0. The buckets keep their memory."""
        cdef ExactSums sums
        for sums in self.buckets.values():
            sums.clear()
        self.now, self.rows = 0, RowBuffer()

    def ranks(self, str tally):
        """Those of the percentiles that are asked of it, in rising order."""
        if tally not in self.known_ranks:
            self.known_ranks[tally] = ranks_of(tally, self.percentiles)
        return self.known_ranks[tally]

    def buckets_of(self, str metric, str kind):
        """A metric's buckets, made on first use."""
        if self.kinds.setdefault(metric, kind) != kind:
            one, other = sorted([kind, self.kinds[metric]])
            raise ModelError(f'metric "{metric}" is logged as a {one} and as a {other}. Give each a name.')
        if metric not in self.buckets:
            self.buckets[metric] = ExactSums(2 * max(self.last_bucket + 1, BUCKET_COUNT))
        return self.buckets[metric]


@cython.final
@cython.no_gc
cdef class Meter:
    """One metric of one node."""

    def __init__(self, Ledger ledger, str node, str name, Kind kind):
        self.ledger, self.node, self.name, self.kind = ledger, node, name, kind
        self.buckets = ledger.buckets_of(name, KINDS[kind])
        self.own_cell = -1
        enter_bucket(self, 0)
        if kind == TALLY and ledger.percentiles and ledger.ranks(name):
            self.sketch = Sketch()

    def __dealloc__(self):
        free(self.cells)

    cdef inline int admit(self, double amount, double weight) except -1:
        if not isfinite(amount):
            raise not_finite(self, amount)
        if not isfinite(weight):
            raise not_finite(self, weight)
        if self.ledger.now >= self.bucket_end:
            self.turn_bucket(self.ledger.now)
        return 0

    cdef int observe_any(self, int number, double amount, double weight) except -1:
        self.admit(amount, weight)
        if self.ledger.journal is not None:
            note(self, KINDS[self.kind], (amount, weight))
        return take(self, number, amount, weight)

    cdef int observe_at(self, int number, double amount, double weight, double epoch, double dated) except -1:
        """An observation of a later epoch, which counts only if the run gets there. `dated` picks its bucket."""
        if not is_plain(self, amount + weight):
            self.admit(amount, weight)
        if not epoch >= self.ledger.now:
            raise ModelError(f'metric "{self.name}" was given at={epoch!r}; it must be now or later.')
        if not 0 <= dated <= epoch:
            raise misdated(self, dated, epoch)
        if self.ledger.journal is not None:
            note(self, KINDS[self.kind], (amount, weight, epoch))
        if epoch >= self.ledger.duration:
            return 0
        if epoch >= self.ledger.warmup:
            add(&self.cells[number], amount, weight)
            if epoch >= self.ledger.next_sample:
                self.ledger.ahead.append((self.name, epoch, epoch, amount, weight))
            elif self.ledger.next_sample < INFINITY:
                add(&self.gain, amount, weight)
            if self.sketch is not None:
                self.sketch.add(number, amount)
        return plot(self, amount, weight, dated)

    cdef int observe_any_dated(self, int number, double amount, double weight, double dated) except -1:
        self.admit(amount, weight)
        if not 0 <= dated <= self.ledger.now:
            raise misdated(self, dated, self.ledger.now)
        if self.ledger.journal is not None:
            note(self, KINDS[self.kind], (amount, weight))
        plot(self, amount, weight, dated)
        return add_to_totals(self, number, amount, weight)

    cdef int add_any_interval(self, int number, double start, double end, double value) except -1:
        cdef int bucket
        self.admit(value, 1)
        if not self.ledger.now <= start <= end:
            raise ModelError(
                f'metric "{self.name}" was given the interval from {start!r} to {end!r}; '
                "it must start now or later, and not end before it starts."
            )
        if self.ledger.journal is not None:
            note(self, "interval", (start, end, value))
        end = min(end, self.ledger.duration)
        self.cells[number].total += value * length(max(start, self.ledger.warmup), end)
        if end >= self.ledger.next_sample:
            self.ledger.ahead.append((self.name, start, end, value, 1.0))
        if end <= self.bucket_end:
            self.bucket.total += value * length(start, end)
            return 0
        if start >= end:
            return 0
        bucket = bucket_of(self.ledger, start)
        while start < end:
            self.buckets.add(2 * bucket, value * (min(end, self.ledger.edges[bucket + 1]) - start))
            bucket += 1
            start = self.ledger.edges[bucket]
        return 0

    cdef int turn_bucket(self, double epoch) except -1:
        """Hands over each bucket that ends by `epoch`."""
        cdef double end
        cdef int reached = self.ledger.last_bucket + 1
        if epoch < INFINITY:
            reached = bucket_of(self.ledger, epoch)
        while self.bucket_number < reached:
            if self.kind == LEVEL:
                end = min(self.bucket_end, self.ledger.duration)
                self.bucket.total += self.bucket.weight * (end - self.bucket.since)
                self.bucket.since = end
            else:
                self.buckets.add(2 * self.bucket_number + 1, self.bucket.weight)
                self.bucket.weight = 0
            self.buckets.add(2 * self.bucket_number, self.bucket.total)
            self.bucket.total = 0
            if self.bucket.weight == 0:  # Those in between would get nothing.
                enter_bucket(self, reached)
            else:
                enter_bucket(self, self.bucket_number + 1)
        return 0

    cdef int mark_opening(self) except -1:
        """Notes what it holds before epoch 0. Its sketch must be empty."""
        self.opening = (<char*>&self.bucket)[:sizeof(Cell)] + (<char*>self.cells)[:self.cell_count * sizeof(Cell)]
        return 0

    cdef int rewind(self) except -1:
        """Goes back to its opening. If it had none, it is as if it were new."""
        cdef int count = 0
        self.bucket = Cell(0, 0, 0)
        if self.opening is not None:
            count = len(self.opening) // sizeof(Cell) - 1
            memcpy(&self.bucket, <char*>self.opening, sizeof(Cell))
            memcpy(self.cells, <char*>self.opening + sizeof(Cell), count * sizeof(Cell))
        while self.cell_count > count:
            self.cell_count -= 1
            self.packed_keys = None
            if self.own_cell == self.cell_count:
                self.own_cell = -1
            else:
                self.cell_of.popitem()
        self.is_dormant, self.last_keys = self.opening is None, None
        enter_bucket(self, 0)
        if self.sketch is not None:
            self.sketch.clear()
        return 0


cdef int find_cell(Meter meter, object key) except -1:
    cdef Cell* moved
    if key is not None and not isinstance(key, str):
        raise ModelError(f'a key of metric "{meter.name}" must be text, not {key!r}.')
    is_own = key is None or key == meter.node
    number = meter.own_cell
    if not is_own:
        if meter.cell_of is None:
            meter.cell_of = {}
        number = meter.cell_of.get(key, -1)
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
    meter.packed_keys = None
    return meter.cell_count - 1


cdef int note(Meter meter, str action, tuple numbers) except -1:
    meter.ledger.journal.append((action, meter.name, *numbers))
    return 0


cdef object misdated(Meter meter, double dated, double latest):
    return ModelError(f'metric "{meter.name}" was given dated={dated!r}; it must be from 0 to {latest!r}.')


cdef object not_finite(Meter meter, double value):
    return ModelError(f'metric "{meter.name}" was given {value}; it needs a finite number.')
