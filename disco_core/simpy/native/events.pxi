# Events and timeouts, and how an event calls those that wait for it.
#
# Nearly every event has at most a duty of its own and one waiter. It gets a list of callbacks only when it
# has more, or when the model asks for that list.

PENDING = object()
cdef object pending = PENDING
cdef object all_events, any_events  # The rules of a Condition.

cdef enum Priority:
    RESUMED = -1  # For the rest of the callbacks of an event at which a run has stopped.
    URGENT = 0
    NORMAL = 1

cdef enum Outcome:
    UNDECIDED, SUCCEEDED, FAILED

cdef enum Duty:
    NO_DUTY, SERVE_GETS, SERVE_PUTS, COLLECT_VALUES


@cython.freelist(64)
@cython.trashcan(True)
cdef class Event:
    """Something that may happen. Once triggered it is scheduled, and then processed: its callbacks are called."""

    cdef object attributes  # NULL until one is set; see `allow_attributes`.
    cdef object __weakref__
    cdef public Environment env
    """The environment that it belongs to."""
    cdef object result
    cdef object waiter  # A Process or a Condition.
    cdef object listed  # The callbacks, if `is_listed`. None once they have been called.
    cdef object detail  # A subclass's one field. With no more than that, it shares the free list.
    cdef unsigned char outcome, duty
    cdef unsigned char is_triggered, is_listed, is_defused, is_awaited_by_condition, is_measured

    def __cinit__(self):
        drop_attributes(self)
        vet(self)

    def __init__(self, env):
        begin(self, env)

    def __repr__(self):
        return f"<{self._desc()} object at {id(self):#x}>"

    def _desc(self):
        return f"{type(self).__name__}()"

    @property
    def callbacks(self):
        """What will be called with the event when it is processed; None after that."""
        return callbacks_of(self)

    @callbacks.setter
    def callbacks(self, callbacks):
        self.is_listed = True
        self.duty = NO_DUTY
        self.listed = callbacks
        self.waiter = None

    @property
    def triggered(self):
        """Whether it has its value."""
        return <bint>self.is_triggered

    @property
    def processed(self):
        """Whether its callbacks have been called, or are being called."""
        return is_processed(self)

    @property
    def ok(self):
        """Whether it succeeded. Raises AttributeError until it is triggered."""
        return has_succeeded(self)

    @property
    def defused(self):
        """Whether its failure has been dealt with, and so will not end the run. Setting it defuses it."""
        return <bint>self.is_defused

    @defused.setter
    def defused(self, value):
        self.is_defused = True

    @property
    def value(self):
        """Its value, or the exception that it failed with. Raises AttributeError until it is triggered."""
        if not self.is_triggered:
            raise AttributeError(f"Value of {self} is not yet available")
        return self.result

    @property
    def _value(self):
        return value_of(self)

    @_value.setter
    def _value(self, value):
        set_value(self, value)

    @property
    def _ok(self):
        return has_succeeded(self)

    @_ok.setter
    def _ok(self, is_ok):
        self.outcome = FAILED
        if is_ok:
            self.outcome = SUCCEEDED
            if self.is_measured:
                note_grant(<Put>self)

    @_ok.deleter
    def _ok(self):
        self.outcome = UNDECIDED

    @property
    def _defused(self):
        if not self.is_defused:
            raise missing(self, "_defused")
        return True

    @_defused.setter
    def _defused(self, value):
        self.is_defused = True

    @_defused.deleter
    def _defused(self):
        self.is_defused = False

    def trigger(self, event):
        """Takes over the outcome of another event, and so can serve as its callback."""
        self._ok = event._ok
        set_value(self, event._value)
        schedule_now(self)

    def succeed(self, value=None):
        """Triggers it with this value, and returns it. Raises RuntimeError if it is already triggered."""
        succeed(self, value)
        return self

    def fail(self, exception):
        """Triggers it as failed, and returns it. Raises RuntimeError if it is already triggered."""
        require_pending(self)
        if not isinstance(exception, BaseException):
            raise TypeError(f"{exception} is not an exception.")
        self.outcome = FAILED
        set_value(self, exception)
        schedule_now(self)
        return self

    def __and__(self, other):
        return join(self, other, all_events)

    def __or__(self, other):
        return join(self, other, any_events)


cdef class Timeout(Event):
    """An event that happens by itself after `delay`. Raises ValueError if that is negative."""

    def __init__(self, env, delay, value=None):
        begin_timeout(self, environment(env), delay, value)

    @property
    def _delay(self):
        return self.detail

    @_delay.setter
    def _delay(self, delay):
        self.detail = delay

    def _desc(self):
        if self.result is None:
            return f"{type(self).__name__}({self.detail})"
        return f"{type(self).__name__}({self.detail}, value={self.value})"


cdef inline int begin(Event event, object env) except -1:
    event.env = environment(env)
    event.is_listed = False
    event.duty = NO_DUTY
    if event.waiter is not None or event.listed is not None:  # Each store of None counts its references twice.
        event.waiter = None
        event.listed = None
    return 0


cdef inline int begin_timeout(Timeout timeout, Environment env, object delay, object value) except -1:
    cdef bint is_negative
    if type(delay) is float:
        is_negative = PyFloat_AS_DOUBLE(delay) < 0
    elif type(delay) is int and number_or_nan(delay) >= 0:
        is_negative = False
    else:
        is_negative = delay < 0
    if is_negative:
        raise ValueError(f"Negative delay {delay}")
    begin(timeout, env)
    timeout.detail = delay
    timeout.outcome = SUCCEEDED
    set_value(timeout, value)
    if inherits(env, Environment, "schedule"):
        return schedule_after(env, timeout, NORMAL, delay)
    (<object>env).schedule(timeout, <int>NORMAL, delay)
    return 0


cdef inline Event as_event(object event):
    if not isinstance(event, Event):
        raise unsupported(f"it uses a {type(event).__name__} as an event")
    return <Event>event


cdef object missing(object thing, str name):
    return AttributeError(f"'{type(thing).__name__}' object has no attribute '{name}'")


cdef inline bint is_processed(Event event) noexcept:
    return event.is_listed and event.listed is None


cdef inline bint has_succeeded(Event event) except -1:
    if event.outcome == UNDECIDED:
        raise missing(event, "_ok")
    return event.outcome == SUCCEEDED


cdef inline bint says_triggered(Event event) except -1:
    if inherits(event, Event, "triggered"):
        return event.is_triggered
    return bool((<object>event).triggered)


cdef inline object value_of(Event event):
    if event.is_triggered:
        return event.result
    return pending


cdef inline void set_value(Event event, object value) noexcept:
    event.is_triggered = value is not pending
    event.result = value


cdef inline int require_pending(Event event) except -1:
    if event.is_triggered:
        raise RuntimeError(f"{event} has already been triggered")
    return 0


cdef int succeed(Event event, object value) except -1:
    require_pending(event)
    event.outcome = SUCCEEDED
    set_value(event, value)
    if event.is_measured:
        note_grant(<Put>event)
    return schedule_now(event)


cdef inline int grant(Event event) except -1:
    """As `event.succeed()`."""
    if inherits(event, Event, "succeed"):
        return succeed(event, None)
    (<object>event).succeed()
    return 0


cdef inline int grant_value(Event event, object value) except -1:
    """As `event.succeed(value)`."""
    if inherits(event, Event, "succeed"):
        return succeed(event, value)
    (<object>event).succeed(value)
    return 0


cdef object callbacks_of(Event event):
    """From now on the event keeps its callbacks in this list."""
    if event.is_listed:
        return event.listed
    callbacks = []
    if event.duty == SERVE_GETS:
        callbacks.append(bound(BaseResource, "_trigger_get", (<Put>event).served))
    elif event.duty == SERVE_PUTS:
        callbacks.append(bound(BaseResource, "_trigger_put", (<Get>event).served))
    elif event.duty == COLLECT_VALUES:
        callbacks.append(bound(Condition, "_build_value", event))
    if event.waiter is not None:
        callbacks.append(callback_of(event.waiter))
    event.is_listed = True
    event.duty = NO_DUTY
    event.listed = callbacks
    event.waiter = None
    return callbacks


cdef object callback_of(object waiter):
    if isinstance(waiter, Process):
        return bound(Process, "_resume", waiter)
    return bound(Condition, "_check", waiter)


cdef object bound(object kind, str name, object thing):
    """The kernel's own method, whatever has been put in its place since it became a callback."""
    return getattr(kind, name).__get__(thing)


cdef inline bint has_room_for_waiter(Event event) noexcept:
    return not event.is_listed and event.waiter is None


cdef inline int process_event(Environment env, Event event) except -1:
    """Calls its callbacks. Raises what it failed with, unless one of them has dealt with that."""
    if event.is_listed:
        call_listed(env, event)
    else:
        call_unlisted(env, event)
    if not has_succeeded(event) and not event.is_defused:
        raise copy_of_failure(event)
    return 0


cdef inline int call_unlisted(Environment env, Event event) except -1:
    cdef object waiter = event.waiter
    cdef unsigned char duty = event.duty
    cdef bint is_duty_done = False
    event.is_listed = True
    event.duty = NO_DUTY
    event.waiter = None
    try:
        if duty == SERVE_GETS:
            serve_gets((<Put>event).served)
        elif duty == SERVE_PUTS:
            serve_puts((<Get>event).served)
        elif duty == COLLECT_VALUES:
            collect_values(<Condition>event, event)
        is_duty_done = True
        if waiter is None:
            return 0
        if event.is_awaited_by_condition:
            return check(<Condition>waiter, event)
        return resume(<Process>waiter, event)
    except StopSimulation:
        uncalled = []
        if waiter is not None and not is_duty_done:
            uncalled.append(callback_of(waiter))
        postpone(env, event, uncalled)
        raise


cdef int call_listed(Environment env, Event event) except -1:
    callbacks = event.listed
    callback = None
    event.listed = None
    try:
        for callback in callbacks:
            callback(event)
    except StopSimulation:
        postpone(env, event, callbacks[callbacks.index(callback) + 1:])
        raise
    return 0


cdef int postpone(Environment env, Event event, object uncalled) except -1:
    """The next run starts with these callbacks."""
    event.listed = uncalled
    (<object>env).schedule(event, <int>RESUMED)
    return 0


cdef object copy_of_failure(Event event):
    """Each that hears of a failure gets an exception of its own, so that their tracebacks do not mix."""
    failure = value_of(event)
    copy = type(failure)(*failure.args)
    copy.__cause__ = failure
    return copy
