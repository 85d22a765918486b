"""The scheduler's two data structures, inlined where they are used."""

from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memmove, memset


cdef union Word:
    double real
    int64_t integer
    PyObject* boxed


# What a payload's words hold. Scalars travel in place; a BOXED payload owns references to its data
# and its headers. Higher shapes are named tuples of scalars, which shapes.pyx numbers.
cdef enum:
    NOTHING, FLAG, INTEGER, REAL, BOXED


cdef enum:
    WORDS = 4


cdef struct Pending:  # compiled/abi.py mirrors it.
    double epoch
    int64_t serial  # Rises with the order of sending.
    int32_t sender
    int32_t shape
    Word words[WORDS]


# Most events arrive in order, or meet a short queue: they go into a sorted run. The others go into a
# heap, so that no order of arrival costs more than a logarithm.
cdef struct EventQueue:
    Pending* run
    Pending* heap
    int32_t start, end, run_room
    int32_t heaped, heap_room


cdef enum:
    SHORT_RUN = 16


cdef inline bint precedes(const Pending* a, const Pending* b) noexcept:
    if a.epoch != b.epoch:
        return a.epoch < b.epoch
    if a.sender != b.sender:
        return a.sender < b.sender
    return a.serial < b.serial


cdef inline int grow(Pending** slots, int32_t* room) except -1:
    cdef int32_t more = 2 * room[0] if room[0] else 2
    cdef void* moved = realloc(slots[0], more * sizeof(Pending))
    if moved == NULL:
        raise MemoryError
    slots[0] = <Pending*>moved
    room[0] = more
    return 0


cdef inline bint comes_after(const Pending* queued, double epoch, int32_t sender) noexcept:
    """Whether it follows a new event, whose serial is the highest."""
    return queued.epoch > epoch or (queued.epoch == epoch and queued.sender > sender)


cdef inline Pending* open_slot(EventQueue* queue, double epoch, int32_t sender) except NULL:
    """Makes room for a new event, which the caller writes there."""
    cdef int32_t at
    if queue.end - queue.start >= SHORT_RUN and comes_after(&queue.run[queue.end - 1], epoch, sender):
        return open_heap_slot(queue, epoch, sender)
    if queue.end == queue.run_room:
        if 2 * queue.start > queue.end:
            memmove(queue.run, queue.run + queue.start, (queue.end - queue.start) * sizeof(Pending))
            queue.end -= queue.start
            queue.start = 0
        else:
            grow(&queue.run, &queue.run_room)
    at = queue.end
    while at > queue.start and comes_after(&queue.run[at - 1], epoch, sender):
        queue.run[at] = queue.run[at - 1]
        at -= 1
    queue.end += 1
    return &queue.run[at]


cdef inline Pending* open_heap_slot(EventQueue* queue, double epoch, int32_t sender) except NULL:
    cdef int32_t at = queue.heaped
    if at == queue.heap_room:
        grow(&queue.heap, &queue.heap_room)
    while at and comes_after(&queue.heap[(at - 1) >> 1], epoch, sender):
        queue.heap[at] = queue.heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    queue.heaped += 1
    return &queue.heap[at]


cdef inline int push(EventQueue* queue, const Pending* event) except -1:
    open_slot(queue, event.epoch, event.sender)[0] = event[0]
    return 0


cdef inline Pending* first(EventQueue* queue) noexcept:
    """The earliest entry, or NULL. The run holds the latest entry, so it is the last to empty."""
    if queue.start == queue.end:
        return NULL
    if queue.heaped and precedes(queue.heap, &queue.run[queue.start]):
        return queue.heap
    return &queue.run[queue.start]


cdef inline void drop(EventQueue* queue, const Pending* earliest) noexcept:
    """Removes the entry that `first` returned."""
    cdef int32_t at = 0, child = 1
    cdef Pending* last
    if earliest != queue.heap:
        queue.start += 1
        return
    queue.heaped -= 1
    last = &queue.heap[queue.heaped]
    while child < queue.heaped:
        if child + 1 < queue.heaped and precedes(&queue.heap[child + 1], &queue.heap[child]):
            child += 1
        if precedes(last, &queue.heap[child]):
            break
        queue.heap[at] = queue.heap[child]
        at = child
        child = 2 * at + 1
    queue.heap[at] = last[0]


cdef inline void free_queue(EventQueue* queue) noexcept:
    free(queue.run)
    free(queue.heap)
    memset(queue, 0, sizeof(EventQueue))


# The calendar is a tournament over the simprocs in rank order. Entry 1 holds the winner and the
# leaves start at `width`. The left side wins a tie, which is the tie-break of the semantics. Epochs are
# never negative, so they compare as integers, and that compiles to a climb without branches.
cdef struct Entry:
    Word due
    int64_t simproc


cdef struct Calendar:
    Entry* entries
    int64_t width


cdef inline double due_of(const Calendar* calendar, int64_t simproc) noexcept:
    return calendar.entries[calendar.width + simproc].due.real


cdef inline void note_due(Calendar* calendar, int64_t simproc, double epoch) noexcept:
    """Sets a leaf alone. The winner is unknown until `replay`."""
    calendar.entries[calendar.width + simproc].due.real = epoch


cdef inline void replay(Calendar* calendar) noexcept:
    cdef Entry* entries = calendar.entries
    cdef int64_t at
    for at in range(calendar.width - 1, 0, -1):
        entries[at] = entries[2 * at + (entries[2 * at + 1].due.integer < entries[2 * at].due.integer)]


cdef inline void reschedule(Calendar* calendar, int64_t simproc, double epoch) noexcept:
    cdef Entry* entries = calendar.entries
    cdef int64_t at = calendar.width + simproc, due, rival_due, rival, beaten
    entries[at].due.real = epoch
    due = entries[at].due.integer
    while at > 1:
        rival_due = entries[at ^ 1].due.integer
        rival = entries[at ^ 1].simproc
        beaten = -<int64_t>(rival_due - (at & 1) < due)
        simproc ^= (simproc ^ rival) & beaten
        due = rival_due if rival_due < due else due
        at >>= 1
        entries[at].due.integer = due
        entries[at].simproc = simproc


cdef inline void bring_forward(Calendar* calendar, int64_t simproc, double epoch) noexcept:
    """`reschedule` to an earlier epoch: the climb ends at the first match that is lost."""
    cdef Entry* entries = calendar.entries
    cdef int64_t at = calendar.width + simproc
    cdef Word due
    due.real = epoch
    while at and due.integer - (simproc <= entries[at].simproc) < entries[at].due.integer:
        entries[at].due = due
        entries[at].simproc = simproc
        at >>= 1
