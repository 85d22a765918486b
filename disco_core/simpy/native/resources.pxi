# Resources with a number of places, which are requested and released.

cdef object key_of = attrgetter("key")


cdef class Request(Put):
    """Asks for a place. Leaving its `with` block gives the place back, or leaves the queue."""

    cdef public object usage_since

    def __exit__(self, exc_type, exc_value, traceback):
        if is_subclassed(self):
            super().__exit__(exc_type, exc_value, traceback)
        else:
            call_cancel(self)
        if exc_type is GeneratorExit:  # Its process is being collected, so the run is over for it.
            return
        if isinstance(self.resource, Resource) and has_own_release(<Resource>self.resource):
            release(<Resource>self.resource, self)
        else:
            self.resource.release(self)


cdef class PriorityRequest(Request):
    """Requests go by their `key`: the lower priority first, then the earlier, then the one that may preempt."""

    cdef public object priority, preempt, time

    def __init__(self, resource, priority=0, preempt=True):
        rank(self, as_resource(resource), priority, preempt)
        super().__init__(resource)

    @property
    def key(self):
        return self.detail

    @key.setter
    def key(self, key):
        self.detail = key


cdef class Release(Get):
    """Gives back the place of a request. It succeeds at once."""

    def __init__(self, resource, request):
        self.detail = request
        super().__init__(resource)

    @property
    def request(self):
        return self.detail

    @request.setter
    def request(self, request):
        self.detail = request


cdef class SortedQueue(list):
    """A list that `append` keeps in order of its items' `key`. That raises RuntimeError beyond `maxlen` items."""

    cdef dict __dict__
    cdef public object maxlen

    def __init__(self, maxlen=None):
        list.__init__(self)
        self.maxlen = maxlen

    def append(self, item):
        maxlen = (<object>self).maxlen
        if maxlen is not None and len(self) >= maxlen:
            raise RuntimeError("Cannot append event. Queue is full.")
        cdef Py_ssize_t place = place_in(self, item)
        if place >= 0:
            list.insert(self, place, item)
        else:
            list.append(self, item)
            list.sort(self, key=key_of)


cdef class Resource(BaseResource):
    """`capacity` places, for whoever asks first. Raises ValueError unless that is above 0."""

    cdef object waiting

    def __init__(self, env, capacity=1):
        require_capacity(capacity)
        super().__init__(env, capacity)
        self.content = []
        self.waiting = self.puts

    @property
    def users(self):
        """The requests that hold a place."""
        touch(self)
        return self.content

    @users.setter
    def users(self, users):
        touch(self)
        self.content = users

    @property
    def queue(self):
        """The requests that wait."""
        touch(self)
        return self.waiting

    @queue.setter
    def queue(self, queue):
        touch(self)
        self.waiting = queue

    @property
    def count(self):
        """How many places are held."""
        touch(self)
        return len(self.content)

    def request(self):
        """A `Request`."""
        cdef Request request = Request.__new__(Request)
        begin_put(request, self)
        return request

    def release(self, request):
        """A `Release`."""
        return release(self, request)

    def _do_put(self, event):
        touch(self)
        Resource.try_put(self, as_event(event))

    def _do_get(self, event):
        touch(self)
        Resource.try_get(self, as_event(event))

    cdef bint try_put(self, Event event) except -1:
        if is_below(length_of(self.content), capacity_of(self)):
            self.content.append(event)
            now = now_of(environment(self._env))
            if type(event) is Request:
                (<Request>event).usage_since = now
            else:
                (<object>event).usage_since = now
            grant(event)
        return False

    cdef bint try_get(self, Event event) except -1:
        if type(event) is Release:
            discard(self.content, event.detail)
        else:
            discard(self.content, (<object>event).request)
        grant(event)
        return False


cdef class PriorityResource(Resource):
    """A resource whose queue is in order of priority."""

    PutQueue = SortedQueue

    def request(self, priority=0, preempt=True):
        """A `PriorityRequest`."""
        cdef PriorityRequest request = PriorityRequest.__new__(PriorityRequest)
        rank(request, self, priority, preempt)
        begin_put(request, self)
        return request


cdef class PreemptiveResource(PriorityResource):
    """A request may take the place of the user whose key is last, who is interrupted with a `Preempted`."""

    def _do_put(self, event):
        touch(self)
        make_way(self, event)
        return super()._do_put(event)

    cdef bint try_put(self, Event event) except -1:
        make_way(self, event)
        return Resource.try_put(self, event)


cdef inline bint has_own_release(Resource resource) noexcept:
    return inherits(resource, Resource, "release")


cdef inline object capacity_of(BaseResource resource):
    if inherits(resource, BaseResource, "capacity"):
        return resource.limit
    return (<object>resource).capacity


cdef Release release(Resource resource, object request):
    cdef Release event = Release.__new__(Release)
    event.detail = request
    begin_get(event, resource)
    return event


cdef int discard(object users, object request) except -1:
    cdef Py_ssize_t at
    if type(users) is list and isinstance(request, Event) and not is_subclassed(request):
        for at in range(PyList_GET_SIZE(users)):
            if PyList_GET_ITEM(users, at) == <PyObject*>request:
                Py_XDECREF(cut_out(users, at))
                break
        return 0
    try:
        users.remove(request)
    except ValueError:
        pass
    return 0


cdef int make_way(Resource resource, object request) except -1:
    if is_below(length_of(resource.content), capacity_of(resource)) or not request.preempt:
        return 0
    last = max(resource.content, key=key_of)
    if last.key > request.key:
        resource.content.remove(last)
        last.proc.interrupt(Preempted(request.proc, last.usage_since, resource))
    return 0


cdef int rank(PriorityRequest request, BaseResource resource, object priority, object preempt) except -1:
    request.priority = priority
    request.preempt = preempt
    request.time = now_of(environment(resource._env))
    request.detail = (priority, request.time, not preempt)
    return 0


cdef Py_ssize_t place_in(SortedQueue queue, object item) except -2:
    """Where sorting would put a new item; -1 if the queue may be out of order, or its keys are unusual."""
    cdef double new_key[3]
    cdef double key[3]
    cdef double earlier_key[3]
    cdef Py_ssize_t at, place = 0
    earlier_key[:] = [-INFINITY, 0, 0]
    if not read_key(item, new_key):
        return -1
    for at in range(PyList_GET_SIZE(queue)):
        if not read_key(<object>PyList_GET_ITEM(queue, at), key):
            return -1
        if is_before(key, earlier_key):
            return -1
        if not is_before(new_key, key):
            place = at + 1
        earlier_key = key
    return place


cdef inline bint read_key(object request, double* numbers) except -1:
    """Returns whether its key is three plain numbers."""
    cdef Py_ssize_t at
    if type(request) is not PriorityRequest:
        return False
    key = (<Event>request).detail
    if type(key) is not tuple or len(<tuple>key) != 3:
        return False
    for at in range(3):
        part = (<tuple>key)[at]
        if type(part) is bool:
            numbers[at] = part is True
        elif type(part) in (float, int, numpy_float, numpy_int):
            numbers[at] = number_or_nan(part)
        else:
            return False
        if not -LARGEST_EXACT < numbers[at] < LARGEST_EXACT:
            return False
    return True


cdef inline bint is_before(double* key, double* other) noexcept:
    if key[0] != other[0]:
        return key[0] < other[0]
    if key[1] != other[1]:
        return key[1] < other[1]
    return key[2] < other[2]
