"""The functions that compiled nodes call, by symbol. One that fails returns -1 or NULL, as Python's do."""

import sys
from types import TracebackType

from cpython.exc cimport PyErr_Fetch, PyErr_NormalizeException, PyErr_Restore
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free

from disco_core.kernel.events cimport data_of, release
from disco_core.kernel.frames cimport Frame
from disco_core.kernel.logger cimport DataLogger, Shortcut, meter_of
from disco_core.kernel.output.metrics cimport Kind, Meter, add_interval, cell_number, observe, observe_dated
from disco_core.kernel.queues cimport BOXED, Pending
from disco_core.kernel.runtime cimport NodeRuntime
from disco_core.kernel.scheduler cimport Address, Link, Scheduler, SimProc
from disco_core.kernel.shapes cimport pack_as
from disco_core.kernel.streams cimport Stream

cdef enum:
    MAX_DEPTH = 32

cdef dict names = {}
cdef const char* places[MAX_DEPTH]
cdef int depth = 0


cdef PyObject* name(object text) except NULL:
    """Compiled code holds a text as the address of the interned string, which must therefore live on."""
    text = str(text)
    interned = names.get(text)
    if interned is None:
        interned = sys.intern(text)
        names[interned] = interned
    return <PyObject*>interned


cdef PyObject* literal(const char* text) except NULL:
    return name(text.decode())


cdef inline Link* link_to(Frame* frame, object node, object simproc) except NULL:
    return (<Scheduler>frame.scheduler).link_to((<Scheduler>frame.scheduler).active.node, node, simproc)


cdef int send(Frame* frame, object node, object simproc, double epoch, const Pending* payload) except -1:
    cdef Link* link = link_to(frame, node, simproc)
    if payload.shape == BOXED:
        return (<Scheduler>frame.scheduler).send(link, epoch, data_of(payload), None)
    return (<Scheduler>frame.scheduler).post(link, epoch, payload, None, None)


cdef int wakeup(Frame* frame, double epoch, int64_t hard) except -1:
    return (<Scheduler>frame.scheduler).wake(epoch, hard)


cdef int promise(Frame* frame, object node, object simproc, double epoch) except -1:
    return (<Scheduler>frame.scheduler).promise(link_to(frame, node, simproc), epoch)


cdef int successors(Frame* frame, object simproc, Address** first) except -1:
    """Returns their number."""
    cdef SimProc* source = (<Scheduler>frame.scheduler).active
    if <PyObject*>simproc != frame.simproc:
        source = (<Scheduler>frame.scheduler).simproc_of(source.node, (<NodeRuntime>frame.node).layer(simproc))
    first[0] = source.addresses
    return source.link_count


cdef PyObject* edge_column(Frame* frame, object simproc, object column, double fill) except NULL:
    """The scenario's views keep the array alive."""
    values = (<object>frame.node).edge_column(simproc, column, fill)
    if values.dtype != float:
        raise TypeError(f'compiled code can read only numbers from edges, and column "{column}" holds none.')
    return <PyObject*>values


cdef void* stream(Frame* frame, object name, object key) except NULL:
    cdef Stream found = (<NodeRuntime>frame.node).open_stream(name, key)
    return &found.source


cdef inline Shortcut* slot_of(Shortcut* table, size_t room, PyObject* metric, PyObject* key) noexcept:
    """The pair's shortcut, or else the free place that it would take."""
    cdef uint64_t at = (<uint64_t>metric * 0x9E3779B97F4A7C15ULL + <uint64_t>key * 0xC2B2AE3D27D4EB4FULL) >> 40
    while True:
        at &= room - 1
        if (table[at].metric == metric and table[at].key == key) or table[at].metric == NULL:
            return &table[at]
        at += 1


cdef inline Shortcut* shortcut(DataLogger logger, object metric, Kind kind, object key) except NULL:
    """Finding a meter and a key by their text takes several times as long as logging does."""
    cdef Shortcut* found
    if logger.shortcut_room:
        found = slot_of(logger.shortcuts, logger.shortcut_room, <PyObject*>metric, <PyObject*>key)
        if found.metric != NULL and (<Meter>found.meter).kind == kind:
            return found
    return new_shortcut(logger, metric, kind, key)


cdef Shortcut* new_shortcut(DataLogger logger, object metric, Kind kind, object key) except NULL:
    cdef Meter meter = logger.meter(metric, kind)
    cdef Shortcut made = Shortcut(<PyObject*>metric, <PyObject*>key, <PyObject*>meter, cell_number(meter, key))
    cdef Shortcut* table
    cdef size_t at, room = max(8, 2 * logger.shortcut_room)
    if 4 * logger.shortcut_count >= logger.shortcut_room:
        table = <Shortcut*>calloc(room, sizeof(Shortcut))
        if table == NULL:
            raise MemoryError
        for at in range(logger.shortcut_room):
            if logger.shortcuts[at].metric != NULL:
                slot_of(table, room, logger.shortcuts[at].metric, logger.shortcuts[at].key)[0] = logger.shortcuts[at]
        free(logger.shortcuts)
        logger.shortcuts, logger.shortcut_room = table, room
    logger.shortcut_count += 1
    table = slot_of(logger.shortcuts, logger.shortcut_room, made.metric, made.key)
    table[0] = made
    return table


cdef int log(DataLogger logger, object metric, int64_t kind, double amount, double weight, object key) except -1:
    cdef PyObject* meter
    if key is None:
        meter = meter_of(logger, metric, <Kind>kind)
        return observe(<Meter>meter, cell_number(<Meter>meter, key), amount, weight)
    cdef Shortcut* found = shortcut(logger, metric, <Kind>kind, key)
    meter = found.meter
    return observe(<Meter>meter, found.cell, amount, weight)


cdef int log_at(
    DataLogger logger, object metric, int64_t kind, double amount, double weight, object key, double epoch, double dated
) except -1:
    cdef PyObject* meter = meter_of(logger, metric, <Kind>kind)
    return (<Meter>meter).observe_at(cell_number(<Meter>meter, key), amount, weight, epoch, dated)


cdef int log_dated(
    DataLogger logger, object metric, int64_t kind, double amount, double weight, object key, double dated
) except -1:
    cdef Shortcut* found = shortcut(logger, metric, <Kind>kind, key)
    cdef PyObject* meter = found.meter
    return observe_dated(<Meter>meter, found.cell, amount, weight, dated)


cdef int log_interval(DataLogger logger, object metric, double start, double end, double value, object key) except -1:
    cdef PyObject* meter
    if key is None:
        meter = meter_of(logger, metric, Kind.LEVEL)
        return add_interval(<Meter>meter, cell_number(<Meter>meter, key), start, end, value)
    cdef Shortcut* found = shortcut(logger, metric, Kind.LEVEL, key)
    meter = found.meter
    return add_interval(<Meter>meter, found.cell, start, end, value)


cdef PyObject* sender_node(Frame* frame, const Pending* event) noexcept:
    cdef tuple nodes = (<Scheduler>frame.scheduler).node_names
    return <PyObject*>nodes[event.sender % len(nodes)]


cdef PyObject* sender_simproc(Frame* frame, const Pending* event) noexcept:
    cdef Scheduler scheduler = <Scheduler>frame.scheduler
    return <PyObject*>scheduler.simproc_names[event.sender // len(scheduler.node_names)]


cdef int reshape(Pending* event, int64_t shape) except -1:
    """Converts a payload that was not sent in the shape that its receiver declares."""
    cdef Pending reshaped = event[0]
    pack_as(&reshaped, shape, data_of(event))
    release(event)
    event[0] = reshaped
    return 0


cdef int call_method(object target, str method, tuple keywords, tuple values) except -1:
    """The slow way, for what is too general to compile. The last of the values go with the keywords."""
    cdef Py_ssize_t count = len(values) - len(keywords)
    getattr(target, method)(*values[:count], **dict(zip(keywords, values[count:])))
    return 0


cdef int unwind(const char* place) noexcept:
    """Notes that an exception leaves a compiled function at "line function file"."""
    global depth
    if depth < MAX_DEPTH:
        places[depth] = place
        depth += 1
    return 0


cdef int fail() noexcept:
    """Gives the exception that is set the traceback that `unwind` has noted."""
    global depth
    cdef PyObject* kind
    cdef PyObject* error
    cdef PyObject* stale
    PyErr_Fetch(&kind, &error, &stale)
    PyErr_NormalizeException(&kind, &error, &stale)
    Py_XDECREF(stale)
    traceback = None
    for place in places[:depth]:
        line, function, file = place.decode().split(" ", 2)
        traceback = traceback_at(file, function, int(line), traceback)
    depth = 0
    if traceback is not None:
        Py_INCREF(traceback)
    PyErr_Restore(kind, error, NULL if traceback is None else <PyObject*>traceback)
    return 0


def traceback_at(str file, str function, int line, inner=None):
    """A traceback that shows a line which no Python frame ran."""
    code = compile("frame()", file, "eval").replace(co_name=function, co_firstlineno=line)
    return TracebackType(inner, eval(code, {"frame": sys._getframe}), -1, line)


FUNCTIONS = {
    "name": <size_t>name,
    "literal": <size_t>literal,
    "send": <size_t>send,
    "wakeup": <size_t>wakeup,
    "promise": <size_t>promise,
    "successors": <size_t>successors,
    "edge_column": <size_t>edge_column,
    "stream": <size_t>stream,
    "log": <size_t>log,
    "log_at": <size_t>log_at,
    "log_dated": <size_t>log_dated,
    "log_interval": <size_t>log_interval,
    "sender_node": <size_t>sender_node,
    "sender_simproc": <size_t>sender_simproc,
    "reshape": <size_t>reshape,
    "call_method": <size_t>call_method,
    "unwind": <size_t>unwind,
    "fail": <size_t>fail,
}
