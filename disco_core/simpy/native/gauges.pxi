# Measures resources as the clock moves. SimPy's own resources are measured by this code too, to the same bits.
#
# Whatever uses a resource, or only looks at it, touches its gauge. When the instant is over, the gauges that
# were touched are read. So it does not matter whose code has changed the resource, or how.

current_observer = ContextVar("current_observer", default=None)

cdef enum Quantity:
    BUSY, PLACES, QUEUE, ITEMS, LEVEL, WAITED, GRANTS, QUANTITY_COUNT

cdef enum:
    LEVEL_COUNT = 5  # The quantities before WAITED hold over time.
    EDGE_COUNT = 2000
    MOVES_BETWEEN_REPORTS = 1024

QUANTITIES = ("busy", "places", "queue", "items", "level", "waited", "grants")

cdef enum Holding:
    HOLDS_USERS, HOLDS_ITEMS, HOLDS_AMOUNT

HOLDINGS = ("users", "items", "_level")


cdef extern from *:
    """
    #define disco_later(one, other) ((one) > (other) ? (one) : (other))
    """
    double later "disco_later"(double one, double other)


cdef struct Sum:
    double total, level, since


cdef inline void shift(Sum* sum, double now, double change) noexcept:
    """A change of 0 leaves every bit as it is. Whether there is one is a toss-up, so no branch asks."""
    cdef double until = later(now * <int>(change != 0), sum.since)
    sum.total += sum.level * (until - sum.since)
    sum.since = until
    sum.level += change


cdef inline double total_by(Sum* sum, double time) noexcept:
    if time > sum.since:
        return sum.total + sum.level * (time - sum.since)
    return sum.total


@cython.final
cdef class Account:
    """The sums, after the warm-up, of the resources that share a name. `waits` gets each wait, if it is set."""

    cdef Sum sums[<int>QUANTITY_COUNT]
    cdef readonly Holding holding
    cdef public object name, waits

    def __init__(self, Holding holding, double warmup):
        self.holding = holding
        for quantity in range(<int>QUANTITY_COUNT):
            self.sums[quantity].since = warmup

    def totals(self, double end):
        """One for each of QUANTITIES: a level's area up to `end`, and the sum of any other."""
        return [total_by(&self.sums[quantity], end) for quantity in range(<int>QUANTITY_COUNT)]


@cython.final
cdef class Gauge:
    """What one resource held when it was last read."""

    cdef Watch watch
    cdef readonly Account account
    cdef object touched  # The resource, until it has been read.
    cdef Gauge next_touched
    cdef object capacity
    cdef bint is_compiled, is_bounded
    cdef double levels[LEVEL_COUNT]


@cython.final
cdef class Watch:
    """Follows the clock of one environment, counted from its start, for an `Observer`.

    The running totals of all its resources are kept at up to 2,000 edges. These are half a power of ten
    apart, and that power grows as the clock does.
    """

    cdef object observer
    cdef readonly double now
    cdef int power, edge_count
    cdef object until  # Where the latest run is to end, if that is known.
    cdef public object visits
    cdef double start, warmup, next_edge
    cdef Gauge first_touched, last_touched
    cdef Sum sums[<int>QUANTITY_COUNT]
    cdef double* edges
    cdef unsigned int moves

    def __init__(self, observer, double start, double warmup):
        self.observer = observer
        self.start = start
        self.warmup = warmup
        self.next_edge = INFINITY

    def __dealloc__(self):
        free(self.edges)

    def gauge(self, resource, Holding holding):
        """A gauge for a new resource, or None if the observer wants none."""
        account = self.observer.account_for(self, resource, holding)
        if account is None:
            return None
        cdef Gauge gauge = Gauge.__new__(Gauge)
        gauge.watch = self
        gauge.account = account
        gauge.is_compiled = isinstance(resource, BaseResource)
        if self.next_edge == INFINITY:
            self.next_edge = 0
            if self.now > 0:
                pass_edges(self, self.now)
        return gauge

    def close(self):
        """A row for each edge that was passed, and one for now: the running totals of QUANTITIES, and the time."""
        cdef Py_ssize_t at
        read_touched(self)
        passed = np.frombuffer((<char*>self.edges)[:self.edge_count * QUANTITY_COUNT * sizeof(double)])
        latest = [total_by(&self.sums[at], self.now) for at in range(<int>QUANTITY_COUNT)]
        times = [edge_at(at, self.power) for at in range(self.edge_count)]
        return np.column_stack([np.append(passed, latest).reshape(-1, QUANTITY_COUNT), [*times, self.now]])


def watch_from(time):
    """A watch for a new environment; None if nobody observes, or if its time is no number."""
    observer = current_observer.get()
    cdef double start = number_or_nan(time)
    if observer is None or not isfinite(start):
        return None
    return observer.watch(start)


cdef inline double number_or_nan(object number) except? -1:
    if type(number) is float:
        return PyFloat_AS_DOUBLE(number)
    cdef int overflow = 1
    cdef long whole = 0
    if type(number) is int:
        whole = PyLong_AsLongAndOverflow(number, &overflow)
    if not overflow:
        return whole
    return any_number_or_nan(number)


cdef double any_number_or_nan(object number) except? -1:
    try:
        return number
    except (TypeError, ValueError, OverflowError):
        return NAN


cdef Gauge gauge_for(BaseResource resource, Watch watch):
    if watch is None:
        return None
    if isinstance(resource, Resource):
        return watch.gauge(resource, HOLDS_USERS)
    if isinstance(resource, Store):
        return watch.gauge(resource, HOLDS_ITEMS)
    if isinstance(resource, Container):
        return watch.gauge(resource, HOLDS_AMOUNT)
    return None


cdef inline void touch(BaseResource resource) noexcept:
    if resource.gauge is not None:
        touch_gauge(resource.gauge, resource)


cdef inline void touch_gauge(Gauge gauge, object resource) noexcept:
    if gauge.touched is not None:
        return
    gauge.touched = resource
    if gauge.watch.last_touched is None:
        gauge.watch.first_touched = gauge
    else:
        gauge.watch.last_touched.next_touched = gauge
    gauge.watch.last_touched = gauge


cdef inline int note_request(Put put, BaseResource resource) except -1:
    if resource.gauge.account.holding == HOLDS_USERS:
        put.is_measured = True
        put.served = resource
        put.asked_at = ask(resource.gauge, put)
    return 0


cdef inline int note_grant(Put put) except -1:
    put.is_measured = False
    if put.served is None or put.served.gauge is None:
        return 0
    return add_wait(put.served.gauge, put, put.asked_at)


cdef inline double ask(Gauge gauge, object request) except? -1:
    if gauge.watch.visits is not None:
        gauge.watch.visits.ask(gauge, request, gauge.watch.now)
    return gauge.watch.now


cdef inline int add_wait(Gauge gauge, object request, double asked_at) except -1:
    cdef Watch watch = gauge.watch
    cdef double wait = watch.now - asked_at
    watch.sums[<int>WAITED].total += wait
    watch.sums[<int>GRANTS].total += 1
    if watch.now >= watch.warmup:
        gauge.account.sums[<int>WAITED].total += wait
        gauge.account.sums[<int>GRANTS].total += 1
        if gauge.account.waits is not None:
            gauge.account.waits.append(wait)
    if watch.visits is not None:
        watch.visits.grant(gauge, request, watch.now)
    return 0


cdef int move_watch(Watch watch, double clock) except -1:
    cdef double now = clock - watch.start
    if not watch.now < now < INFINITY:
        return 0
    if watch.now == 0:
        watch.observer.begin(watch)
    read_touched(watch)
    if now >= watch.next_edge:
        pass_edges(watch, now)
    watch.now = now
    watch.moves += 1
    if watch.moves % MOVES_BETWEEN_REPORTS == 0:
        watch.observer.report(now, watch.until)
    return 0


cdef inline int read_touched(Watch watch) except -1:
    cdef Gauge gauge
    while watch.first_touched is not None:
        gauge = watch.first_touched
        read(gauge, gauge.touched)
        watch.first_touched = gauge.next_touched
        gauge.next_touched = None
        if watch.first_touched is None:
            watch.last_touched = None
        gauge.touched = None
    return 0


cdef inline int read(Gauge gauge, object resource) except -1:
    cdef Holding holding = gauge.account.holding
    if gauge.is_compiled:
        content = (<BaseResource>resource).content
    else:
        content = getattr(resource, HOLDINGS[holding], None)
    if holding == HOLDS_ITEMS:
        set_level(gauge, ITEMS, size_of(content))
    elif holding == HOLDS_AMOUNT:
        set_level(gauge, LEVEL, finite_or_zero(content))
    elif gauge.is_compiled:
        read_places(gauge, content, (<BaseResource>resource).puts, capacity_of(<BaseResource>resource))
    else:
        read_places(gauge, content, resource.put_queue, resource.capacity)
    return 0


cdef inline int read_places(Gauge gauge, object users, object queue, object capacity) except -1:
    if capacity is not gauge.capacity:
        gauge.capacity = capacity
        gauge.is_bounded = isfinite(number_or_nan(capacity))
        set_level(gauge, PLACES, finite_or_zero(capacity))
    set_level(gauge, QUEUE, size_of(queue))
    if gauge.is_bounded:
        set_level(gauge, BUSY, size_of(users))
    else:
        set_level(gauge, BUSY, 0)
    if gauge.watch.visits is not None:
        gauge.watch.visits.compare(gauge, users, queue, gauge.watch.now)
    return 0


cdef inline double finite_or_zero(object amount) except? -1:
    cdef double number = number_or_nan(amount)
    if isfinite(number):
        return number
    return 0


cdef inline double size_of(object content) except -1:
    if PyList_Check(content):
        return PyList_GET_SIZE(content)
    return any_size_of(content)


cdef double any_size_of(object content) except -1:
    try:
        return len(content)
    except TypeError:
        return 0


cdef inline void set_level(Gauge gauge, Quantity quantity, double level) noexcept:
    cdef double change = level - gauge.levels[<int>quantity]
    gauge.levels[<int>quantity] = level
    shift(&gauge.account.sums[<int>quantity], gauge.watch.now, change)
    shift(&gauge.watch.sums[<int>quantity], gauge.watch.now, change)


cdef inline double edge_at(int number, int power) noexcept:
    """Dividing gives 0.3, where 3 × 0.1 does not."""
    cdef double scale = 1
    for _ in range(abs(power)):
        scale *= 10
    if power < 0:
        return number / (2 * scale)
    return number * scale / 2


cdef int pass_edges(Watch watch, double now) except -1:
    cdef int at
    if watch.edges == NULL:
        watch.edges = <double*>realloc(NULL, (EDGE_COUNT + 1) * QUANTITY_COUNT * sizeof(double))
        if watch.edges == NULL:
            raise MemoryError
        watch.power = max(-300, <int>ceil(log10(now)) - 4)
    while now > edge_at(EDGE_COUNT, watch.power):
        thin_edges(watch)
    watch.next_edge = edge_at(watch.edge_count, watch.power)
    while now >= watch.next_edge and watch.edge_count <= EDGE_COUNT:
        for at in range(<int>QUANTITY_COUNT):
            watch.edges[watch.edge_count * QUANTITY_COUNT + at] = total_by(&watch.sums[at], watch.next_edge)
        if watch.edge_count == 0:  # What happens at an edge belongs to the span after it.
            watch.edges[<int>WAITED] = 0
            watch.edges[<int>GRANTS] = 0
        watch.edge_count += 1
        watch.next_edge = edge_at(watch.edge_count, watch.power)
    return 0


cdef void thin_edges(Watch watch) noexcept:
    """Keeps every tenth."""
    cdef int at
    watch.power += 1
    watch.edge_count = (watch.edge_count + 9) // 10
    for at in range(1, watch.edge_count):
        memcpy(&watch.edges[at * QUANTITY_COUNT], &watch.edges[10 * at * QUANTITY_COUNT], QUANTITY_COUNT * sizeof(double))
