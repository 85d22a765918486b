# Descriptors that make SimPy's own objects tell their gauges what the kernel's do, at the same moments.
#
# The objects keep their attributes in `__dict__` as ever, and get no others, so they can be copied and pickled.

cdef dict companions = {}  # By an object's id: a weak reference to it, and its watch, its gauges or its time.
cdef object absent = object()


cdef object companion_of(object thing):
    entry = companions.get(id(thing))
    if entry is None or entry[0]() is not thing:
        return None
    return entry[1]


cdef int accompany(object thing, object companion) except -1:
    if companion is not None:
        companions[id(thing)] = weakref.ref(thing), companion
    return 0


def forget_companions():
    """Nothing that exists now is measured any more."""
    companions.clear()


cdef object stored(object thing, str name):
    value = (<dict>PyObject_GenericGetDict(thing, NULL)).get(name, absent)
    if value is absent:
        raise missing(thing, name)
    return value


cdef class Probe:
    """Stands for the attribute `name` of a resource. Any use of it touches the resource's gauge."""

    cdef str name

    def __init__(self, str name):
        self.name = name

    def __get__(self, thing, kind):
        if thing is None:
            raise AttributeError(self.name)
        value = stored(thing, self.name)
        self.hear_read(thing)
        return value

    def __set__(self, thing, value):
        cdef dict attributes = PyObject_GenericGetDict(thing, NULL)
        cdef bint is_first = self.name not in attributes
        attributes[self.name] = value
        self.hear_write(thing, value, is_first)

    def __delete__(self, thing):
        stored(thing, self.name)
        del PyObject_GenericGetDict(thing, NULL)[self.name]

    cdef int hear_read(self, object resource) except -1:
        gauge = companion_of(resource)
        if gauge is not None and not (<Gauge>gauge).is_touched:
            (<Gauge>gauge).is_touched = True
            put_last((<Gauge>gauge).watch.touched, resource)
        return 0

    cdef int hear_write(self, object resource, object value, bint is_first) except -1:
        return self.hear_read(resource)


cdef class CapacityProbe(Probe):
    """A resource gets its gauge with its capacity. `kinds` has SimPy's class for each of HOLDINGS."""

    cdef tuple kinds

    def __init__(self, str name, tuple kinds):
        self.name = name
        self.kinds = kinds

    cdef int hear_write(self, object resource, object value, bint is_first) except -1:
        watch = companion_of(getattr(resource, "_env", None))
        if is_first and watch is not None:
            for holding, kind in enumerate(self.kinds):
                if isinstance(resource, kind):
                    accompany(resource, (<Watch>watch).observer.gauge(watch, resource, holding))
                    break
        return self.hear_read(resource)


cdef class SilentProbe(Probe):
    """One that only a write concerns."""

    cdef int hear_read(self, object thing) except -1:
        return 0


cdef class ClockProbe(Probe):
    """For an environment's time."""

    cdef int hear_read(self, object env) except -1:
        note_clock_read()
        return 0

    cdef int hear_write(self, object env, object time, bint is_first) except -1:
        if is_first:
            return accompany(env, watch_from(env, time))
        watch = companion_of(env)
        if watch is not None:
            move_watch(<Watch>watch, number_or_nan(time))
        return 0


cdef class RequestProbe(SilentProbe):
    """For the resource of a put, which is set as the put is made."""

    cdef int hear_write(self, object put, object resource, bint is_first) except -1:
        gauge = companion_of(resource)
        if is_first and gauge is not None and (<Gauge>gauge).account.holding == HOLDS_USERS:
            accompany(put, (gauge, ask(<Gauge>gauge, put)))
        return 0


cdef class EndProbe(SilentProbe):
    """For whether a process has succeeded, which is set as it ends."""

    cdef int hear_write(self, object process, object is_ok, bint is_first) except -1:
        return note_end(process)


cdef class GrantProbe(SilentProbe):
    """For whether a put has succeeded."""

    cdef int hear_write(self, object put, object is_ok, bint is_first) except -1:
        asking = companion_of(put)
        if asking is not None and is_ok:
            del companions[id(put)]
            add_wait(asking[0], put, asking[1])
        return 0
