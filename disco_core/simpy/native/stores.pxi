# Resources that hold something: stores of items, and containers of an amount.

def _any_item(item):
    return True


cdef class StorePut(Put):
    """Puts an item into a store, once there is room."""

    def __init__(self, store, item):
        self.detail = item
        super().__init__(store)

    @property
    def item(self):
        return self.detail

    @item.setter
    def item(self, item):
        self.detail = item


cdef class StoreGet(Get):
    """Takes an item from a store, once there is one. That is its value."""


cdef class FilterStoreGet(StoreGet):
    """Takes the first item for which `filter(item)` holds."""

    def __init__(self, resource, filter=_any_item):
        self.detail = filter
        super().__init__(resource)

    @property
    def filter(self):
        return self.detail

    @filter.setter
    def filter(self, filter):
        self.detail = filter


cdef class Store(BaseResource):
    """Holds up to `capacity` items, first in, first out. Raises ValueError unless that is above 0."""

    def __init__(self, env, capacity=Infinity):
        require_capacity(capacity)
        super().__init__(env, capacity)
        self.content = []

    @property
    def items(self):
        """What it holds."""
        touch(self)
        return self.content

    @items.setter
    def items(self, items):
        touch(self)
        self.content = items

    def put(self, item):
        """A `StorePut`."""
        cdef StorePut put = StorePut.__new__(StorePut)
        put.detail = item
        begin_put(put, self)
        return put

    def get(self):
        """A `StoreGet`."""
        cdef StoreGet get = StoreGet.__new__(StoreGet)
        begin_get(get, self)
        return get

    def _do_put(self, event):
        touch(self)
        Store.try_put(self, as_event(event))

    def _do_get(self, event):
        touch(self)
        Store.try_get(self, as_event(event))

    cdef bint try_put(self, Event event) except -1:
        if is_below(length_of(self.content), self.limit):
            self.content.append(item_of(event))
            grant(event)
        return False

    cdef bint try_get(self, Event event) except -1:
        if self.content:
            grant_value(event, take_from(self.content, 0))
        return False


cdef class PriorityStore(Store):
    """A store that gives its least item first. A `PriorityItem` gives any item an order."""

    def _do_put(self, event):
        touch(self)
        PriorityStore.try_put(self, as_event(event))

    def _do_get(self, event):
        touch(self)
        PriorityStore.try_get(self, as_event(event))

    cdef bint try_put(self, Event event) except -1:
        if is_below(length_of(self.content), self.limit):
            heapq.heappush(self.content, item_of(event))
            grant(event)
        return False

    cdef bint try_get(self, Event event) except -1:
        if self.content:
            grant_value(event, heapq.heappop(self.content))
        return False


cdef class FilterStore(Store):
    """A store whose gets choose their item. One that finds none does not hold up those behind it."""

    def get(self, filter=_any_item):
        """A `FilterStoreGet`."""
        cdef FilterStoreGet get = FilterStoreGet.__new__(FilterStoreGet)
        get.detail = filter
        begin_get(get, self)
        return get

    def _do_get(self, event):
        touch(self)
        return FilterStore.try_get(self, as_event(event))

    cdef bint try_get(self, Event event) except -1:
        for item in self.content:
            if (<object>event).filter(item):
                self.content.remove(item)
                grant_value(event, item)
                break
        return True


cdef inline object item_of(Event put):
    if type(put) is StorePut:
        return put.detail
    return (<object>put).item


cdef class ContainerPut(Put):
    """Adds an amount to a container, once there is room. Raises ValueError unless it is above 0."""

    cdef public object amount

    def __init__(self, container, amount):
        self.amount = positive(amount)
        super().__init__(container)


cdef class ContainerGet(Get):
    """Takes an amount from a container, once it holds that much. Raises ValueError unless it is above 0."""

    cdef public object amount

    def __init__(self, container, amount):
        self.amount = positive(amount)
        super().__init__(container)


cdef class Container(BaseResource):
    """Holds an amount of up to `capacity`, at first `init`. Raises ValueError unless that fits."""

    def __init__(self, env, capacity=Infinity, init=0):
        require_capacity(capacity)
        if init < 0:
            raise ValueError('"init" must be >= 0.')
        if init > capacity:
            raise ValueError('"init" must be <= "capacity".')
        super().__init__(env, capacity)
        self.content = init

    @property
    def level(self):
        """The amount that it holds."""
        touch(self)
        return self.content

    @property
    def _level(self):
        touch(self)
        return self.content

    @_level.setter
    def _level(self, level):
        touch(self)
        self.content = level

    def put(self, amount):
        """A `ContainerPut`."""
        cdef ContainerPut put = ContainerPut.__new__(ContainerPut)
        put.amount = positive(amount)
        begin_put(put, self)
        return put

    def get(self, amount):
        """A `ContainerGet`."""
        cdef ContainerGet get = ContainerGet.__new__(ContainerGet)
        get.amount = positive(amount)
        begin_get(get, self)
        return get

    def _do_put(self, event):
        touch(self)
        return Container.try_put(self, as_event(event)) or None

    def _do_get(self, event):
        touch(self)
        return Container.try_get(self, as_event(event)) or None

    cdef bint try_put(self, Event event) except -1:
        amount = (<object>event).amount
        if not self.limit - self.content >= amount:
            return False
        self.content += amount
        grant(event)
        return True

    cdef bint try_get(self, Event event) except -1:
        amount = (<object>event).amount
        if not self.content >= amount:
            return False
        self.content -= amount
        grant(event)
        return True


cdef inline object positive(object amount):
    if amount <= 0:
        raise ValueError(f"amount(={amount}) must be > 0.")
    return amount
