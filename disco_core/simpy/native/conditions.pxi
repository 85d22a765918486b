# Conditions: events that wait for several others.

cdef class ConditionValue:
    """The values of a condition's processed `events`, by event, in the order that the condition was given."""

    cdef public object events

    def __init__(self):
        self.events = []

    def __contains__(self, event):
        return event in self.events

    def __getitem__(self, event):
        if event in self.events:
            return event._value
        raise KeyError(str(event))

    def __iter__(self):
        return self.keys()

    def __eq__(self, other):
        if isinstance(other, dict):
            return other == self.todict()
        if isinstance(other, ConditionValue):
            return other.events == self.events
        return NotImplemented

    def __repr__(self):
        return f"<ConditionValue {self.todict()}>"

    def keys(self):
        """The events."""
        return iter(self.events)

    def values(self):
        """Their values."""
        return map(attrgetter("_value"), self.events)

    def items(self):
        """Each event with its value."""
        return zip(self.events, self.values())

    def todict(self):
        """The same as a dict."""
        return dict(self.items())


cdef class Condition(Event):
    """Succeeds once `evaluate(events, how many of them are processed)` holds, and fails if one of them does.

    Its value is a `ConditionValue`. Raises ValueError if an event is of another environment.
    """

    cdef public tuple _events
    cdef public Py_ssize_t _count

    def __init__(self, env, evaluate, events):
        begin_condition(self, env, evaluate, events)

    @property
    def _evaluate(self):
        return self.detail

    @_evaluate.setter
    def _evaluate(self, evaluate):
        self.detail = evaluate

    @staticmethod
    def all_events(events, count):
        """The rule of `AllOf`."""
        return count == len(events)

    @staticmethod
    def any_events(events, count):
        """The rule of `AnyOf`."""
        return count > 0 or len(events) == 0

    def _desc(self):
        return f"{type(self).__name__}({self.detail.__name__}, {self._events})"

    def _check(self, event):
        check(self, as_event(event))

    def _build_value(self, event):
        collect_values(self, as_event(event))

    def _populate_value(self, value):
        add_processed(self, value)

    def _remove_check_callbacks(self):
        stop_waiting(self)


all_events = Condition.all_events
any_events = Condition.any_events


cdef class AllOf(Condition):
    """Succeeds once all of the events have."""

    def __init__(self, env, events):
        if is_subclassed(self):
            super().__init__(env, all_events, events)
        else:
            begin_condition(self, env, all_events, events)


cdef class AnyOf(Condition):
    """Succeeds once one of the events has."""

    def __init__(self, env, events):
        if is_subclassed(self):
            super().__init__(env, any_events, events)
        else:
            begin_condition(self, env, any_events, events)


cdef Condition join(Event one, object other, object evaluate):
    cdef Condition condition = Condition.__new__(Condition)
    begin_condition(condition, one.env, evaluate, (one, other))
    return condition


cdef int begin_condition(Condition condition, object env, object evaluate, object events) except -1:
    cdef Event event
    if is_subclassed(condition):
        super(Condition, condition).__init__(env)
    else:
        begin(condition, env)
    condition.detail = evaluate
    condition._events = tuple(events)
    condition._count = 0
    if not condition._events:
        return grant_value(condition, ConditionValue())
    for each in condition._events:
        if not isinstance(each, Event):
            each.env  # What is nothing like an event gets Python's own error.
        event = as_event(each)
        if event.env is not condition.env and condition.env != event.env:
            raise ValueError("It is not allowed to mix events from different environments")
    for event in condition._events:
        if is_processed(event):
            (<object>condition)._check(event)
        elif has_room_for_waiter(event) and inherits(condition, Condition, "_check"):
            event.waiter = condition
            event.is_awaited_by_condition = True
        else:
            callbacks_of(event).append((<object>condition)._check)
    if has_room_for_waiter(condition) and inherits(condition, Condition, "_build_value"):
        condition.duty = COLLECT_VALUES
    else:
        callbacks_of(condition).append((<object>condition)._build_value)
    return 0


cdef int check(Condition condition, Event event) except -1:
    """Takes in that one of its events has been processed."""
    if condition.is_triggered:
        return 0
    condition._count += 1
    if not has_succeeded(event):
        event.is_defused = True
        (<object>condition).fail(value_of(event))
    elif is_met(condition):
        grant(condition)
    return 0


cdef inline bint is_met(Condition condition) except -1:
    if condition.detail is any_events:
        return condition._count > 0 or len(condition._events) == 0
    if condition.detail is all_events:
        return condition._count == len(condition._events)
    return bool(condition.detail(condition._events, condition._count))


cdef int collect_values(Condition condition, Event event) except -1:
    """The value is made only as the condition is processed, so that it holds all that came in the meantime."""
    call_stop_waiting(condition)
    if has_succeeded(event):
        value = ConditionValue()
        set_value(condition, value)
        call_add_processed(condition, value)
    return 0


cdef int call_add_processed(Condition condition, object value) except -1:
    if inherits(condition, Condition, "_populate_value"):
        return add_processed(condition, value)
    (<object>condition)._populate_value(value)
    return 0


cdef int add_processed(Condition condition, object value) except -1:
    for event in condition._events:
        if isinstance(event, Condition):
            call_add_processed(<Condition>event, value)
        elif is_processed(as_event(event)):
            value.events.append(event)
    return 0


cdef int call_stop_waiting(Condition condition) except -1:
    if not inherits(condition, Condition, "_remove_check_callbacks"):
        (<object>condition)._remove_check_callbacks()
        return 0
    Py_EnterRecursiveCall(" in a nested condition")
    try:
        return stop_waiting(condition)
    finally:
        Py_LeaveRecursiveCall()


cdef int stop_waiting(Condition condition) except -1:
    """Or an event that never happens would keep every condition that has waited for it."""
    cdef Event event
    for each in condition._events:
        event = as_event(each)
        if event.waiter is condition:
            event.waiter = None
        elif event.listed:
            callback = (<object>condition)._check
            if callback in event.listed:
                event.listed.remove(callback)
        if isinstance(event, Condition):
            call_stop_waiting(<Condition>event)
    return 0


cdef extern from "Python.h":
    int Py_EnterRecursiveCall(const char* where) except -1
    void Py_LeaveRecursiveCall()
