# Measures resources as the clock moves. SimPy's own resources are measured by this code too, to the same bits.
#
# Whatever uses a resource, or only looks at it, touches its gauge. When the instant is over, the gauges that
# were touched are read. So it does not matter whose code has changed the resource, or how.

current_observer = ContextVar("current_observer", default=None)
cdef unsigned long clock_reads = 0  # How often a model has asked any environment for the time.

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
    #define disco_is_collected(reference) (((PyWeakReference*)(reference))->wr_object == Py_None)
    /* As PyList_Append, with no call while the list has room. */
    static inline int disco_put_last(PyObject* list, PyObject* item) {
        Py_ssize_t size = Py_SIZE(list);
        if (size == ((PyListObject*)list)->allocated) return PyList_Append(list, item);
        ((PyListObject*)list)->ob_item[size] = Py_NewRef(item);
        Py_SET_SIZE(list, size + 1);
        return 0;
    }
    """
    int put_last "disco_put_last"(list items, object item) except -1
    bint is_collected "disco_is_collected"(object reference)


# A level's area up to a time is `level * time + total`, where time counts from the end of the warm-up. So a
# change of 0 leaves every bit as it is, and no branch need ask whether there is one, which is a toss-up.
cdef struct Sum:
    double total, level


@cython.final
cdef class Account:
    """The sums, after the warm-up, of the resources that share a name. `waits` gets each wait, if it is set.

    If `is_capacity_unknown`, a capacity may have changed unseen, as one does that is computed from the time.
    """

    cdef Sum sums[<int>QUANTITY_COUNT]
    cdef readonly Holding holding
    cdef public bint is_capacity_unknown
    cdef public object name, waits

    def __init__(self, Holding holding):
        self.holding = holding

    def totals(self, double time):
        """One for each of QUANTITIES: a level's area in so much `time` after the warm-up, and any other's sum."""
        return [self.sums[at].level * time + self.sums[at].total for at in range(<int>QUANTITY_COUNT)]


@cython.final
cdef class Gauge:
    """What one resource held when it was last read. The model is known to have had it until `held_until`."""

    cdef readonly Watch watch
    cdef readonly Account account
    cdef readonly object resource  # A weak reference.
    cdef object capacity
    cdef bint is_compiled, is_bounded, is_touched
    cdef public bint is_replaced
    cdef public double held_until
    cdef readonly double levels[LEVEL_COUNT]


@cython.final
cdef class Watch:
    """Follows the clock of one environment, counted from its start, for an `Observer`.

    The running totals of all its resources are kept at up to 2,000 edges. These are half a power of ten
    apart, and that power grows as the clock does. If it `is_idle`, the observer hears when the clock next moves.
    `polled` has a gauge and a resource for each capacity that is computed, and so can change with no touch.
    """

    cdef object observer
    cdef readonly double now
    cdef int power, edge_count
    cdef object until  # Where the latest run is to end, if that is known.
    cdef public object visits, changes
    cdef public list polled
    cdef public bint is_idle
    cdef double start, warmup, past_warmup, next_edge
    cdef list touched  # The resources that are to be read when this instant is over.
    cdef double totals[<int>QUANTITY_COUNT]
    cdef double levels[LEVEL_COUNT]
    cdef double* edges
    cdef unsigned int moves

    def __init__(self, observer, double start, double warmup):
        self.observer = observer
        self.start = start
        self.warmup = warmup
        self.next_edge = INFINITY
        self.polled = []
        self.touched = []
        self.is_idle = True

    def __dealloc__(self):
        free(self.edges)

    def gauge(self, resource, Account account):
        """A gauge for a new resource."""
        cdef Gauge gauge = Gauge.__new__(Gauge)
        gauge.watch = self
        gauge.account = account
        gauge.resource = weakref.ref(resource)
        gauge.is_compiled = isinstance(resource, BaseResource)
        gauge.held_until = self.now
        if self.next_edge == INFINITY:
            self.next_edge = 0
            if self.now > 0:
                pass_edges(self, self.now)
        return gauge

    def read(self):
        """Reads what has been touched in this instant, and lets go of it."""
        read_touched(self)

    def close(self):
        """A row for each edge that was passed, and one for now: the running totals of QUANTITIES, and the time."""
        cdef Py_ssize_t at
        read_touched(self)
        rows = np.empty((self.edge_count + 1, QUANTITY_COUNT + 1))
        cdef double[:, ::1] cells = rows
        for at in range(self.edge_count):
            memcpy(&cells[at, 0], &self.edges[at * QUANTITY_COUNT], sizeof(self.totals))
            cells[at, <int>QUANTITY_COUNT] = edge_at(at, self.power)
        memcpy(&cells[self.edge_count, 0], self.totals, sizeof(self.totals))
        cells[self.edge_count, <int>QUANTITY_COUNT] = self.now
        return rows


def watch_from(env, time):
    """A watch for a new environment; None if nobody observes it, or if its time is no number."""
    observer = current_observer.get()
    cdef double start = number_or_nan(time)
    if observer is None or not isfinite(start):
        return None
    return observer.watch(env, start)


def gauge_of(thing):
    """The gauge of a resource; None for one that is not measured, and for anything else."""
    if isinstance(thing, BaseResource):
        return (<BaseResource>thing).gauge
    companion = companion_of(thing)
    if isinstance(companion, Gauge):
        return companion
    return None


def hold_until_end(process, Gauge gauge):
    """The resource is in a variable of the process, which has it until it ends, unless it is replaced."""
    gauges = companion_of(process)
    if gauges is None:
        gauges = []
        accompany(process, gauges)
    gauges.append(gauge)


cdef inline void note_clock_read() noexcept:
    global clock_reads
    clock_reads += 1


cdef int note_end(object process) except -1:
    cdef Gauge gauge
    gauges = companion_of(process)
    if gauges is None:
        return 0
    del companions[id(process)]
    for gauge in gauges:
        if not gauge.is_replaced:
            gauge.held_until = gauge.watch.now
    return 0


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
        return watch.observer.gauge(watch, resource, HOLDS_USERS)
    if isinstance(resource, Store):
        return watch.observer.gauge(watch, resource, HOLDS_ITEMS)
    if isinstance(resource, Container):
        return watch.observer.gauge(watch, resource, HOLDS_AMOUNT)
    return None


cdef inline int touch(BaseResource resource) except -1:
    if resource.gauge is not None and not resource.gauge.is_touched:
        resource.gauge.is_touched = True
        put_last(resource.gauge.watch.touched, resource)
    return 0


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
    watch.totals[<int>WAITED] += wait
    watch.totals[<int>GRANTS] += 1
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
    cdef int at
    if not watch.now < now < INFINITY:
        return 0
    if watch.is_idle:
        watch.is_idle = False
        watch.observer.resume(watch)
    read_touched(watch)
    if PyList_GET_SIZE(watch.polled):
        poll_capacities(watch)
    if now >= watch.next_edge:
        pass_edges(watch, now)
    cdef double span = now - watch.now
    for at in range(<int>LEVEL_COUNT):
        watch.totals[at] += watch.levels[at] * span
    watch.now = now
    watch.past_warmup = max(now - watch.warmup, 0.0)
    watch.moves += 1
    if watch.moves % MOVES_BETWEEN_REPORTS == 0:
        watch.observer.report(now, watch.until)
    return 0


cdef inline int read_touched(Watch watch) except -1:
    cdef Gauge gauge
    while PyList_GET_SIZE(watch.touched):
        resource = take_reference(cut_out(watch.touched, PyList_GET_SIZE(watch.touched) - 1))
        if isinstance(resource, BaseResource):
            gauge = (<BaseResource>resource).gauge
        else:
            gauge = companion_of(resource)
        if gauge is not None:
            read(gauge, resource)
            gauge.is_touched = False
    return 0


cdef int poll_capacities(Watch watch) except -1:
    cdef Gauge gauge
    cdef double places
    for gauge, resource in watch.polled:
        places = gauge.levels[<int>PLACES]
        gauge.is_touched = True  # A look at its own attributes is then no touch.
        read_capacity(gauge, resource)
        if gauge.levels[<int>PLACES] != places:
            read(gauge, resource)
        gauge.is_touched = False
        read_touched(watch)  # It may have looked at another resource.
    return 0


cdef inline int read(Gauge gauge, object resource) except -1:
    if is_collected(gauge.resource):  # Its processes are being closed, at a moment that is the collector's choice.
        return 0
    gauge.held_until = gauge.watch.now
    cdef Holding holding = gauge.account.holding
    if gauge.is_compiled:
        content = (<BaseResource>resource).content
    else:
        content = getattr(resource, HOLDINGS[holding], None)
    if holding == HOLDS_ITEMS:
        return set_shown_level(gauge, ITEMS, size_of(content))
    if holding == HOLDS_AMOUNT:
        return set_shown_level(gauge, LEVEL, finite_or_zero(content))
    if not (gauge.is_compiled and is_plain(resource) and (<BaseResource>resource).limit is gauge.capacity):
        read_capacity(gauge, resource)
    if gauge.is_compiled:
        return read_places(gauge, content, (<BaseResource>resource).puts)
    return read_places(gauge, content, resource.put_queue)


cdef int read_capacity(Gauge gauge, object resource) except -1:
    cdef unsigned long reads = clock_reads
    if gauge.is_compiled:
        capacity = capacity_of(<BaseResource>resource)
    else:
        capacity = resource.capacity
    cdef double places = number_or_nan(capacity)
    if clock_reads != reads:
        gauge.account.is_capacity_unknown = True
    gauge.capacity = None
    if type(capacity) is int or type(capacity) is float:  # Any other may change its value.
        gauge.capacity = capacity
    gauge.is_bounded = isfinite(places) and not gauge.account.is_capacity_unknown
    if not gauge.is_bounded:
        places = 0
    return set_shown_level(gauge, PLACES, places)


cdef inline int read_places(Gauge gauge, object users, object queue) except -1:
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
    cdef Sum* sum = &gauge.account.sums[<int>quantity]
    cdef double change = level - gauge.levels[<int>quantity]
    gauge.levels[<int>quantity] = level
    sum.level += change
    sum.total -= change * gauge.watch.past_warmup
    gauge.watch.levels[<int>quantity] += change


cdef inline int set_shown_level(Gauge gauge, Quantity quantity, double level) except -1:
    """One that a replay shows, and that no visit tells."""
    if gauge.watch.changes is not None and level != gauge.levels[<int>quantity]:
        gauge.watch.changes.add(gauge.account, gauge.watch.now, level - gauge.levels[<int>quantity])
    set_level(gauge, quantity, level)
    return 0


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
    cdef double* totals
    if watch.edges == NULL:
        watch.edges = <double*>realloc(NULL, (EDGE_COUNT + 1) * QUANTITY_COUNT * sizeof(double))
        if watch.edges == NULL:
            raise MemoryError
        watch.power = max(-300, <int>ceil(log10(now)) - 4)
    while now > edge_at(EDGE_COUNT, watch.power):
        thin_edges(watch)
    watch.next_edge = edge_at(watch.edge_count, watch.power)
    while now >= watch.next_edge and watch.edge_count <= EDGE_COUNT:
        totals = &watch.edges[watch.edge_count * QUANTITY_COUNT]
        memcpy(totals, watch.totals, sizeof(watch.totals))
        for at in range(<int>LEVEL_COUNT):
            totals[at] += watch.levels[at] * (watch.next_edge - watch.now)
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
