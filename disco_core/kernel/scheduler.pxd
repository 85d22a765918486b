cimport cython
from cpython.ref cimport PyObject
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from disco_core.kernel.events cimport release
from disco_core.kernel.frames cimport Frame
from disco_core.kernel.output.metrics cimport Ledger
from disco_core.kernel.queues cimport NOTHING, Calendar, EventQueue, Pending, drop, first
from disco_core.kernel.sweeps cimport Tempo


# A wakeup is kept as an entry with one of these as its sender, so a hard one wins a tie.
cdef enum:
    HARD, SOFT


cdef struct Link:
    int32_t node, layer
    int32_t place  # The target among this worker's simprocs, or ~peer.
    int32_t strict  # Whether events must lie strictly in the future.
    double min_delay, promised


# A link's target by its interned names.
cdef struct Address:
    PyObject* node
    PyObject* simproc


cdef struct SimProc:
    EventQueue events, wakeups
    Link* links
    Address* addresses
    int32_t link_count
    int32_t id, node, layer
    int32_t creeps
    double crept_at
    PyObject* handler
    Frame* frame  # NULL unless the handler is compiled.


# Calls are made in the order of their positions.
cdef struct Position:
    double epoch
    int64_t place


# Where a worker is, for a watcher in another thread or process.
cdef struct Beacon:
    double epoch, busy, waiting, awaited


@cython.final
cdef class Scheduler:
    cdef readonly object topology
    cdef readonly Ledger ledger
    cdef readonly int64_t delivered
    cdef readonly object ids
    cdef public object observer
    cdef tuple node_names, simproc_names
    cdef dict node_index
    cdef const int32_t[::1] places
    cdef object beacon_memory
    cdef list handlers, outboxes
    cdef list pairs  # Each simproc's (node, simproc) names by id, made on first use, so that nodes share them.
    cdef SimProc* simprocs
    cdef int32_t simproc_count, layer_count, python_nodes
    cdef Link* links
    cdef Address* addresses
    cdef Pending* inbox  # The events of the call that is under way.
    cdef int32_t inbox_count, inbox_room
    cdef Calendar calendar
    cdef Beacon* beacon
    cdef SimProc* active
    cdef int64_t serial
    cdef double latest  # The epoch of the latest call.
    cdef double lookahead  # The least delay of a link that leads back to an earlier node.
    cdef Tempo tempo
    cdef double sweep_end  # Finite during a sweep, when only the calendar's leaves are kept up.
    cdef Pending* held
    cdef int32_t held_count, held_room

    cpdef int64_t run(self, double until, int64_t until_place=*, int64_t max_calls=*, double budget_s=*) except -1
    cdef int receive(self, bytes events) except -1
    cdef int64_t advance(self, Position end, int64_t most, double budget_s) except -1
    cdef int64_t call_in_order(self, Position end, int64_t most, double deadline) except -1
    cdef int64_t sweep(self, double until, int64_t most) except -1
    cdef int end_sweep(self) except -1
    cdef inline int64_t first_due(self, int64_t place) noexcept
    cdef inline double call_due(self, int64_t place) except -1
    cdef inline int collect(self, SimProc* simproc) except -1
    cdef inline int call(self, SimProc* simproc) except -1
    cdef int call_observed(self, SimProc* simproc) except -1
    cdef list open_inbox(self)
    cdef inline void empty_inbox(self) noexcept
    cdef SimProc* simproc_of(self, int node, int layer) noexcept
    cdef tuple names_of(self, Link* link)
    cdef int layer_of(self, object simproc) except -2
    cdef Link* link_to(self, int node, object target_node, object target_simproc) except NULL
    cdef inline double future(self, double epoch) except -1
    cdef double checked_epoch(self, Link* link, double epoch) except -1
    cdef int send(self, Link* link, double epoch, object data, object headers) except -1
    cdef int post(self, Link* link, double epoch, const Pending* payload, object data, object headers) except -1
    cdef inline int hold(self, int32_t place, double epoch, const Pending* payload) except -1
    cdef inline int enqueue(self, int32_t place, double epoch, int32_t sender, const Pending* payload) except -1
    cdef int wake(self, double epoch, bint hard) except -1
    cdef int promise(self, Link* link, double epoch) except -1


cdef inline bint precedes(Position one, Position other) noexcept:
    return one.epoch < other.epoch or (one.epoch == other.epoch and one.place < other.place)


cdef inline bint sleeps_hard(SimProc* simproc) noexcept:
    cdef Pending* wakeup = first(&simproc.wakeups)
    return wakeup != NULL and wakeup.sender == HARD


cdef inline Position next_call(Scheduler scheduler) noexcept:
    return Position(scheduler.calendar.entries[1].due.real, scheduler.calendar.entries[1].simproc)


cdef inline double due(SimProc* simproc) noexcept:
    cdef Pending* wakeup = first(&simproc.wakeups)
    cdef Pending* event = first(&simproc.events)
    if wakeup == NULL:
        return INFINITY if event == NULL else event.epoch
    if wakeup.sender == HARD or event == NULL:
        return wakeup.epoch
    return min(wakeup.epoch, event.epoch)


cdef inline Pending wakeup_at(double epoch, bint hard, int64_t serial) noexcept:
    cdef Pending wakeup
    wakeup.epoch, wakeup.serial, wakeup.sender, wakeup.shape = epoch, serial, HARD if hard else SOFT, NOTHING
    return wakeup


cdef inline void clear(SimProc* simproc) noexcept:
    cdef Pending* pending = first(&simproc.events)
    while pending != NULL:
        release(pending)
        drop(&simproc.events, pending)
        pending = first(&simproc.events)
    simproc.wakeups.start = simproc.wakeups.end = simproc.wakeups.heaped = 0
