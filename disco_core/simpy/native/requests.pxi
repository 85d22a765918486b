# What all resources share: a queue of puts and one of gets, which are served whenever either may go on.

cdef extern from "Python.h":
    """
    /* Python would free the memory of a list that has become empty, and ask for it again at the next request. */
    static inline PyObject* disco_cut_out(PyObject* list, Py_ssize_t at) {
        PyObject** items = ((PyListObject*)list)->ob_item;
        PyObject* item = items[at];
        Py_ssize_t size = Py_SIZE(list) - 1;
        if (at < size) memmove(items + at, items + at + 1, (size - at) * sizeof(PyObject*));
        Py_SET_SIZE(list, size);
        return item;
    }
    """
    PyObject* cut_out "disco_cut_out"(object items, Py_ssize_t at)


cdef class BaseResource:
    """A subclass says in `_do_put` and `_do_get` whether a request can be met, and meets it.

    These return true if the request behind it should be tried too.
    """

    cdef object attributes
    cdef object __weakref__
    cdef public object _env
    cdef object limit, puts, gets
    cdef object content  # The users, the items or the level.
    cdef Gauge gauge

    PutQueue = list
    GetQueue = list

    def __cinit__(self):
        self.attributes = {}  # Without it, Python would not speed up the calls of its methods.
        vet(self)

    def __init__(self, env, capacity):
        self._env = env
        self.limit = capacity
        self.puts = self.PutQueue()
        self.gets = self.GetQueue()
        if self.gauge is None and isinstance(env, Environment):
            self.gauge = gauge_for(self, (<Environment>env).watch)
        touch(self)

    @classmethod
    def __class_getitem__(cls, arguments):
        return GenericAlias(cls, arguments)

    @property
    def capacity(self):
        """The most that it can hold."""
        touch(self)
        return self.limit

    @property
    def _capacity(self):
        touch(self)
        return self.limit

    @_capacity.setter
    def _capacity(self, capacity):
        touch(self)
        self.limit = capacity

    @property
    def put_queue(self):
        """The puts that wait."""
        touch(self)
        return self.puts

    @put_queue.setter
    def put_queue(self, queue):
        touch(self)
        self.puts = queue

    @property
    def get_queue(self):
        """The gets that wait."""
        touch(self)
        return self.gets

    @get_queue.setter
    def get_queue(self, queue):
        touch(self)
        self.gets = queue

    def put(self):
        """A `Put`."""
        return Put(self)

    def get(self):
        """A `Get`."""
        return Get(self)

    def _do_put(self, event):
        raise NotImplementedError(self)

    def _do_get(self, event):
        raise NotImplementedError(self)

    def _trigger_put(self, get_event):
        serve_puts(self)

    def _trigger_get(self, put_event):
        serve_gets(self)

    cdef bint try_put(self, Event event) except -1:
        """`_do_put`, where that has not been replaced."""
        raise NotImplementedError(self)

    cdef bint try_get(self, Event event) except -1:
        """`_do_get`, where that has not been replaced."""
        raise NotImplementedError(self)


cdef class Put(Event):
    """A request to put something into a resource. Leaving its `with` block cancels it."""

    cdef public object resource, proc
    cdef BaseResource served
    cdef double asked_at

    def __init__(self, resource):
        begin_put(self, as_resource(resource))

    @classmethod
    def __class_getitem__(cls, arguments):
        return GenericAlias(cls, arguments)

    def __enter__(self):
        return self

    def __exit__(self, exc_type, exc_value, traceback):
        call_cancel(self)

    def cancel(self):
        """Leaves the queue, unless it has been met."""
        if not says_triggered(self):
            self.resource.put_queue.remove(self)


cdef class Get(Event):
    """A request to get something out of a resource. Leaving its `with` block cancels it."""

    cdef public object resource, proc
    cdef BaseResource served

    def __init__(self, resource):
        begin_get(self, as_resource(resource))

    @classmethod
    def __class_getitem__(cls, arguments):
        return GenericAlias(cls, arguments)

    def __enter__(self):
        return self

    def __exit__(self, exc_type, exc_value, traceback):
        call_cancel(self)

    def cancel(self):
        """Leaves the queue, unless it has been met."""
        if not says_triggered(self):
            self.resource.get_queue.remove(self)


cdef inline BaseResource as_resource(object resource):
    if not isinstance(resource, BaseResource):
        raise unsupported(f"it uses a {type(resource).__name__} as a resource")
    return <BaseResource>resource


cdef inline int call_cancel(Event request) except -1:
    if not (request.is_triggered and is_plain(request)):
        (<object>request).cancel()
    return 0


cdef inline bint is_empty_list(object queue) noexcept:
    return (type(queue) is list or type(queue) is SortedQueue) and PyList_GET_SIZE(queue) == 0


cdef inline int begin_request(Event request, object base, BaseResource resource) except -1:
    if is_subclassed(request):
        super(base, request).__init__(resource._env)
        return 0
    return begin(request, resource._env)


cdef int begin_put(Put put, BaseResource resource) except -1:
    cdef bint is_standard = is_plain(resource) and not is_subclassed(put)
    if resource.gauge is not None:
        note_request(put, resource)
    begin_request(put, Put, resource)
    put.resource = resource
    put.served = resource
    put.proc = active_process_of(put.env)
    touch(resource)
    if is_standard and type(resource.puts) is list and meets_at_once(resource, put):
        put.duty = SERVE_GETS
        return 0
    resource.puts.append(put)
    if has_room_for_waiter(put) and inherits(resource, BaseResource, "_trigger_get"):
        put.duty = SERVE_GETS
    else:
        callbacks_of(put).append((<object>resource)._trigger_get)
    if inherits(resource, BaseResource, "_trigger_put"):
        return serve_puts(resource)
    (<object>resource)._trigger_put(None)
    return 0


cdef int begin_get(Get get, BaseResource resource) except -1:
    cdef bint is_standard = is_plain(resource) and not is_subclassed(get)
    begin_request(get, Get, resource)
    get.resource = resource
    get.served = resource
    get.proc = active_process_of(get.env)
    touch(resource)
    if is_standard and is_empty_list(resource.gets) and yields_at_once(resource, get):
        get.duty = SERVE_PUTS
        return 0
    resource.gets.append(get)
    if has_room_for_waiter(get) and inherits(resource, BaseResource, "_trigger_put"):
        get.duty = SERVE_PUTS
    else:
        callbacks_of(get).append((<object>resource)._trigger_put)
    if inherits(resource, BaseResource, "_trigger_get"):
        return serve_gets(resource)
    (<object>resource)._trigger_get(None)
    return 0


cdef inline bint is_unobserved(Event request) noexcept:
    """Whether none of the model's code hears that it is scheduled, and could look for it in a queue then."""
    return inherits(request.env, Environment, "schedule")


cdef inline bint meets_at_once(BaseResource resource, Put put) except -1:
    """A put with nobody ahead of it is spared the way through the queue, if it can be met."""
    if not (is_empty_list(resource.puts) and is_unobserved(put)):
        return False
    if type(resource) is Resource or type(resource) is Store:
        resource.try_put(put)
    return put.is_triggered


cdef inline bint yields_at_once(BaseResource resource, Get get) except -1:
    """As `meets_at_once`, for a get that has found an empty queue."""
    if not is_unobserved(get):
        return False
    if type(resource) is Store or isinstance(resource, Resource):
        resource.try_get(get)
    return get.is_triggered


cdef inline Py_ssize_t length_of(object sequence) except -1:
    if type(sequence) is list:
        return PyList_GET_SIZE(sequence)
    return len(sequence)


cdef inline object take_from(object sequence, Py_ssize_t at):
    """As `sequence.pop(at)`."""
    if (type(sequence) is list or type(sequence) is SortedQueue) and at < PyList_GET_SIZE(sequence):
        return take_reference(cut_out(sequence, at))
    return sequence.pop(at)


cdef inline int dequeue(object queue, Py_ssize_t at, Event request, str kind) except -1:
    taken = take_from(queue, at)
    if taken is not request and taken != request:
        raise RuntimeError(f"{kind} queue invariant violated")
    return 0


cdef int serve_puts(BaseResource resource) except -1:
    cdef Py_ssize_t at = 0
    cdef bint goes_on = True
    cdef Event put
    touch(resource)
    while goes_on and at < length_of(resource.puts):
        put = as_event(resource.puts[at])
        if is_subclassed(resource) or not inherits(resource, BaseResource, "_do_put"):
            goes_on = (<object>resource)._do_put(put)
        else:
            goes_on = resource.try_put(put)
        if says_triggered(put):
            dequeue(resource.puts, at, put, "Put")
        else:
            at += 1
    return 0


cdef int serve_gets(BaseResource resource) except -1:
    cdef Py_ssize_t at = 0
    cdef bint goes_on = True
    cdef Event get
    touch(resource)
    while goes_on and at < length_of(resource.gets):
        get = as_event(resource.gets[at])
        if is_subclassed(resource) or not inherits(resource, BaseResource, "_do_get"):
            goes_on = (<object>resource)._do_get(get)
        else:
            goes_on = resource.try_get(get)
        if says_triggered(get):
            dequeue(resource.gets, at, get, "Get")
        else:
            at += 1
    return 0


cdef inline bint is_below(Py_ssize_t count, object capacity) except -1:
    if type(capacity) is float:
        return count < PyFloat_AS_DOUBLE(capacity)
    cdef int overflow = 1
    cdef long places = 0
    if type(capacity) is int:
        places = PyLong_AsLongAndOverflow(capacity, &overflow)
    if not overflow:
        return count < places
    return count < capacity


cdef inline int require_capacity(object capacity) except -1:
    if capacity <= 0:
        raise ValueError('"capacity" must be > 0.')
    return 0
