# The environment: its clock, its schedule and the loop that runs it.
#
# The schedule is an Agenda while every time is an int or a float that a double holds exactly. After any other
# time, or once the model has asked for `_queue`, it is the list of tuples that SimPy has.

Infinity = float("inf")
cdef object infinity = Infinity
cdef object numpy_float = np.float64
cdef object numpy_int = np.int64
cdef double LARGEST_EXACT = 2.0**53

cdef enum:
    STEPS_BETWEEN_SIGNALS = 4096


cdef class Environment:
    """A clock, and the events that are scheduled on it. They happen in order of time, priority and scheduling."""

    cdef object attributes
    cdef object __weakref__
    cdef public object _active_proc
    cdef Agenda agenda
    cdef uint64_t scheduled
    cdef double clock  # NaN for a time that is no number.
    cdef object time  # None for a float that has not been asked for.
    cdef bint is_float, is_listed
    cdef object queue, numbers  # If `is_listed`.
    cdef Watch watch

    def __cinit__(self):
        self.attributes = {}  # Without it, Python would not speed up the calls of its methods.
        vet(self)

    def __init__(self, initial_time=0):
        empty(&self.agenda)
        self.scheduled = 0
        self.is_listed = False
        self.queue = None
        self._active_proc = None
        self.watch = None
        set_time(self, initial_time)
        self.watch = watch_from(self, initial_time)

    def __dealloc__(self):
        empty(&self.agenda)
        free(self.agenda.entries)

    @property
    def now(self):
        """The current time, of the type that adding the delays has given it."""
        return read_clock(self)

    @property
    def active_process(self):
        """The process whose code is running, or None."""
        return self._active_proc

    @property
    def _now(self):
        return read_clock(self)

    @_now.setter
    def _now(self, time):
        set_time(self, time)

    @property
    def _queue(self):
        keep_list(self)
        return self.queue

    @_queue.setter
    def _queue(self, queue):
        keep_list(self)
        self.queue = queue

    @property
    def _eid(self):
        keep_list(self)
        return self.numbers

    @_eid.setter
    def _eid(self, numbers):
        keep_list(self)
        self.numbers = numbers

    def process(self, generator):
        """Starts a `Process`."""
        cdef Process process = Process.__new__(Process)
        begin_process(process, self, generator)
        return process

    def timeout(self, delay, value=None):
        """A `Timeout`."""
        cdef Timeout timeout = Timeout.__new__(Timeout)
        begin_timeout(timeout, self, delay, value)
        return timeout

    def event(self):
        """An `Event` that waits to be triggered."""
        cdef Event event = Event.__new__(Event)
        event.env = self
        return event

    def all_of(self, events):
        """An `AllOf`."""
        return AllOf(self, events)

    def any_of(self, events):
        """An `AnyOf`."""
        return AnyOf(self, events)

    def schedule(self, event, priority=1, delay=0):
        """Has the event processed after `delay`. At one time, the lower priority goes first."""
        if type(priority) is int and -PRIORITY_OFFSET <= priority < PRIORITY_OFFSET:
            schedule_after(self, as_event(event), priority, delay)
        else:
            schedule_in_list(self, as_event(event), priority, PyNumber_Add(time_of(self), delay))

    def peek(self):
        """The time of the next event, or infinity if there is none."""
        if self.is_listed and self.queue:
            return self.queue[0][0]
        if self.agenda.size:
            return time_in(&self.agenda.entries[0])
        return infinity

    def step(self):
        """Processes the next event. Raises EmptySchedule if there is none, and any failure that is not defused."""
        step(self)

    def run(self, until=None):
        """Runs until the time or the event `until`, or until no event is left. Returns that event's value.

        Raises ValueError for a time that is not in the future, and RuntimeError if the event never happens.
        """
        if isinstance(until, Event):
            if is_processed(until):
                return until.value
        elif until is not None:
            until = event_at(self, until)
        if until is not None:
            until.callbacks.append(StopSimulation.callback)
        try:
            step_forever(self)
        except StopSimulation as stop:
            return stop.args[0]
        except EmptySchedule:
            if until is None:
                return None
            assert not until.triggered
            raise RuntimeError(f'No scheduled events left but "until" event was not triggered: {until}') from None


def step_until(env, double now):
    """Has any environment process all that is due by `now`. Returns the time of its next event."""
    while True:
        due = env.peek()
        if due > now:
            return due
        env.step()


cdef inline Environment environment(object env):
    if not isinstance(env, Environment):
        raise unsupported(f"it uses a {type(env).__name__} as an environment")
    return <Environment>env


cdef inline object time_of(Environment env):
    if env.time is None and env.is_float:
        env.time = env.clock
    return env.time


cdef inline object read_clock(Environment env):
    """The time, for the model."""
    note_clock_read()
    return time_of(env)


cdef inline object now_of(Environment env):
    """As `env.now`."""
    if inherits(env, Environment, "now"):
        return time_of(env)
    return (<object>env).now


cdef inline object active_process_of(Environment env):
    if inherits(env, Environment, "active_process"):
        return env._active_proc
    return (<object>env).active_process


cdef inline object time_in(Entry* entry):
    if entry.time == NULL:
        return double_of(entry.when)
    return <object>entry.time


cdef double exact_double(object time) except? -2:
    """-1 unless an Agenda can hold this time."""
    cdef double number = -1
    kind = type(time)
    if kind is float or kind is numpy_float:
        number = PyFloat_AS_DOUBLE(time)
    elif kind is int or kind is numpy_int:
        number = number_or_nan(time)
        if not number < LARGEST_EXACT:
            return -1
    if number >= 0 and not signbit(number):
        return number
    return -1


cdef int set_time(Environment env, object time) except -1:
    cdef double clock = exact_double(time)
    if clock < 0:
        keep_list(env)
        clock = number_or_nan(time)
    env.time = time
    env.is_float = type(time) is float
    env.clock = clock
    if env.watch is not None:
        move_watch(env.watch, clock)
    return 0


cdef int keep_list(Environment env) except -1:
    cdef Entry* entry
    cdef Py_ssize_t at
    if env.is_listed:
        return 0
    queue = []
    for at in range(env.agenda.size):
        entry = &env.agenda.entries[at]
        priority = <int>(entry.order >> PRIORITY_SHIFT) - <int>PRIORITY_OFFSET
        number = entry.order & ((<uint64_t>1 << PRIORITY_SHIFT) - 1)
        queue.append((time_in(entry), priority, number, <object>entry.event))
    env.is_listed = True
    env.queue = queue
    env.numbers = itertools.count(env.scheduled)
    empty(&env.agenda)
    return 0


cdef inline int enter(Environment env, Event event, int priority, double when, PyObject* time) except -1:
    cdef Entry entry
    entry.when = bits_of(when)
    entry.order = <uint64_t>(priority + PRIORITY_OFFSET) << PRIORITY_SHIFT | env.scheduled
    entry.time = time
    entry.event = <PyObject*>event
    push(&env.agenda, entry)
    env.scheduled += 1
    Py_INCREF(event)
    if time != NULL:
        Py_INCREF(<object>time)
    return 0


cdef inline int schedule_after(Environment env, Event event, int priority, object delay) except -1:
    cdef double when
    if env.is_float and (type(delay) is float or type(delay) is int) and not env.is_listed:
        when = env.clock + number_or_nan(delay)
        if when > 0:
            return enter(env, event, priority, when, NULL)
    return schedule_at(env, event, priority, PyNumber_Add(time_of(env), delay))


cdef int schedule_at(Environment env, Event event, int priority, object time) except -1:
    cdef double when = exact_double(time)
    if when < 0 or env.is_listed:
        return schedule_in_list(env, event, priority, time)
    if type(time) is float:
        return enter(env, event, priority, when, NULL)
    return enter(env, event, priority, when, <PyObject*>time)


cdef int schedule_in_list(Environment env, Event event, object priority, object time) except -1:
    keep_list(env)
    heapq.heappush(env.queue, (time, priority, next(env.numbers), event))
    return 0


cdef inline int schedule_at_once(Environment env, Event event, int priority) except -1:
    if env.is_listed or (env.time is None and not env.is_float):
        return schedule_in_list(env, event, priority, PyNumber_Add(time_of(env), 0))
    if env.is_float:
        return enter(env, event, priority, env.clock, NULL)
    return enter(env, event, priority, env.clock, <PyObject*>env.time)


cdef int schedule_now(Event event) except -1:
    cdef Environment env = event.env
    if env is None:
        raise missing(event, "env")
    if inherits(env, Environment, "schedule"):
        return schedule_at_once(env, event, NORMAL)
    (<object>env).schedule(event)
    return 0


cdef int schedule_urgently(Event event) except -1:
    cdef Environment env = event.env
    if inherits(env, Environment, "schedule"):
        return schedule_at_once(env, event, URGENT)
    (<object>env).schedule(event, <int>URGENT)
    return 0


cdef Event event_at(Environment env, object until):
    """An event that comes before the ordinary ones of that time."""
    if not isinstance(until, int):
        until = float(until)
    if until <= now_of(env):
        raise ValueError(f"until ({until}) must be greater than the current simulation time")
    if env.watch is not None:
        env.watch.until = number_or_nan(until) - env.watch.start
    cdef Event event = Event(env)
    event.outcome = SUCCEEDED
    set_value(event, None)
    (<object>env).schedule(event, <int>URGENT, until - now_of(env))
    return event


cdef int step_forever(Environment env) except -1:
    while True:
        for _ in range(STEPS_BETWEEN_SIGNALS):
            call_step(env)
        PyErr_CheckSignals()


cdef inline int call_step(Environment env) except -1:
    if inherits(env, Environment, "step"):
        return step(env)
    (<object>env).step()
    return 0


cdef int step(Environment env) except -1:
    cdef Event event
    if env.agenda.size:
        event = take_next(env)
    else:
        event = take_next_listed(env)
    return process_event(env, event)


cdef inline Event take_next(Environment env):
    cdef Entry entry = pop(&env.agenda)
    cdef double clock = double_of(entry.when)
    cdef bint has_moved = clock != env.clock
    event = take_reference(entry.event)
    if entry.time != NULL:
        env.time = take_reference(entry.time)
    elif has_moved or not env.is_float:
        env.time = None
    env.is_float = entry.time == NULL
    env.clock = clock
    if has_moved and env.watch is not None:
        move_watch(env.watch, clock)
    return <Event>event


cdef Event take_next_listed(Environment env):
    if not env.is_listed or not env.queue:
        raise EmptySchedule
    time, _, _, event = heapq.heappop(env.queue)
    set_time(env, time)
    return as_event(event)


# The garbage collector must see the events in an agenda, or no environment with any left would be freed.
cdef extern from "Python.h":
    ctypedef int (*visitproc)(PyObject* thing, void* argument) noexcept
    ctypedef int (*traverseproc)(PyObject* thing, visitproc visit, void* argument) noexcept
    ctypedef int (*inquiry)(PyObject* thing) noexcept
    ctypedef struct CollectedType "PyTypeObject":
        traverseproc tp_traverse
        inquiry tp_clear

cdef CollectedType* environment_type = <CollectedType*><PyObject*>Environment
cdef traverseproc traverse_fields = environment_type.tp_traverse
cdef inquiry clear_fields = environment_type.tp_clear


cdef int traverse_environment(PyObject* env, visitproc visit, void* argument) noexcept:
    cdef Agenda* agenda = &(<Environment>env).agenda
    cdef Py_ssize_t at
    cdef int error
    for at in range(agenda.size):
        error = visit(agenda.entries[at].event, argument)
        if error:
            return error
    return traverse_fields(env, visit, argument)


cdef int clear_environment(PyObject* env) noexcept:
    empty(&(<Environment>env).agenda)
    return clear_fields(env)


environment_type.tp_traverse = traverse_environment
environment_type.tp_clear = clear_environment
