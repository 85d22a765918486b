# The events to come. This is the binary heap of `heapq`, move for move, so that a model that looks at an
# environment's `_queue` finds each entry where SimPy would have it.

cdef extern from *:
    """
    #define disco_precedes(a, b) \\
        ((((unsigned __int128)(a)->when << 64) | (a)->order) < (((unsigned __int128)(b)->when << 64) | (b)->order))
    """
    bint precedes "disco_precedes"(Entry* one, Entry* other)


cdef struct Entry:
    uint64_t when  # The bits of a double that is not negative, which sort as it does.
    uint64_t order  # The priority in the top byte, and below it the number of the entry.
    PyObject* time  # NULL for a float, which is made only if the model asks for it.
    PyObject* event


cdef struct Agenda:
    Entry* entries
    Py_ssize_t size, room


cdef enum:
    PRIORITY_SHIFT = 56
    PRIORITY_OFFSET = 128


cdef inline uint64_t bits_of(double number) noexcept:
    cdef uint64_t bits
    memcpy(&bits, &number, sizeof(double))
    return bits


cdef inline double double_of(uint64_t bits) noexcept:
    cdef double number
    memcpy(&number, &bits, sizeof(double))
    return number


cdef int widen(Agenda* agenda) except -1:
    cdef Py_ssize_t room = max(16, 2 * agenda.room)
    cdef Entry* moved = <Entry*>realloc(agenda.entries, room * sizeof(Entry))
    if moved == NULL:
        raise MemoryError
    agenda.entries = moved
    agenda.room = room
    return 0


cdef inline void settle(Entry* entries, Py_ssize_t hole, Entry entry) noexcept:
    """Puts the entry in the hole, or as far above it as it belongs."""
    cdef Py_ssize_t parent
    while hole > 0:
        parent = (hole - 1) >> 1
        if not precedes(&entry, &entries[parent]):
            break
        entries[hole] = entries[parent]
        hole = parent
    entries[hole] = entry


cdef inline int push(Agenda* agenda, Entry entry) except -1:
    if agenda.size == agenda.room:
        widen(agenda)
    agenda.size += 1
    settle(agenda.entries, agenda.size - 1, entry)
    return 0


cdef inline Entry pop(Agenda* agenda) noexcept:
    """The first entry, with its references. There must be one."""
    cdef Entry* entries = agenda.entries
    cdef Entry first = entries[0]
    cdef Py_ssize_t last = agenda.size - 1, hole = 0, child = 1
    agenda.size = last
    while child + 1 < last:
        child += precedes(&entries[child + 1], &entries[child])  # A branch here would be a toss-up.
        entries[hole] = entries[child]
        hole = child
        child = 2 * hole + 1
    if child < last:
        entries[hole] = entries[child]
        hole = child
    settle(entries, hole, entries[last])
    return first


cdef void empty(Agenda* agenda) noexcept:
    """Dropping an event may run a model's `finally`, which may schedule another."""
    cdef Entry entry
    while agenda.size:
        agenda.size -= 1
        entry = agenda.entries[agenda.size]
        Py_XDECREF(entry.time)
        Py_XDECREF(entry.event)
