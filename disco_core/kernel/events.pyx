"""An event as a handler sees it, and as bytes: between workers and in checkpoints."""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_Resize
from libc.string cimport memcpy

from disco_core.kernel.payloads cimport decode_payload, encode_payload


@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class Event:
    """What `send_event` sent. `epoch` is the event's own, even if a hard wakeup postponed it."""

    def __init__(self, str sender_node, str sender_simproc, double epoch, data, dict headers=None):
        self.sender_node, self.sender_simproc = sender_node, sender_simproc
        self.epoch, self.data, self._headers = epoch, data, headers

    @property
    def headers(self):
        if self._headers is None:
            self._headers = {}
        return self._headers

    def __reduce__(self):
        return Event, (self.sender_node, self.sender_simproc, self.epoch, self.data, self._headers)

    def __repr__(self):
        return f"Event{self.__reduce__()[1]!r}"


cdef Event open_event(const Pending* pending, tuple nodes, tuple simprocs):
    cdef Event event = Event.__new__(Event)
    cdef int32_t node_count = len(nodes)
    event.sender_node = <str>nodes[pending.sender % node_count]
    event.sender_simproc = <str>simprocs[pending.sender // node_count]
    event.epoch = pending.epoch
    if pending.shape == REAL:
        event.data = pending.words[0].real
    elif pending.shape == INTEGER:
        event.data = pending.words[0].integer
    elif pending.shape == FLAG:
        event.data = pending.words[0].integer != 0
    elif pending.shape == BOXED:
        event.data = <object>pending.words[0].boxed
        event._headers = <dict>pending.words[1].boxed
    return event


# Little-endian. For a BOXED event, `word` counts the bytes that follow: its encoded (data, headers).
cdef packed struct Header:
    double epoch
    int32_t sender, target, shape
    int64_t word


cdef int write_event(bytearray stream, const Pending* pending, int32_t target, object data, object headers) except -1:
    """Appends an event. `data` and `headers` are read only if it is BOXED."""
    cdef Header header = Header(pending.epoch, pending.sender, target, pending.shape, pending.words[0].integer)
    cdef Py_ssize_t at = len(stream)
    cdef bytes body = None
    if pending.shape == BOXED:
        body = encode_payload(data, headers)
        header.word = len(body)
    PyByteArray_Resize(stream, at + sizeof(Header))
    memcpy(PyByteArray_AS_STRING(stream) + at, &header, sizeof(Header))
    if body is not None:
        stream += body
    return 0


cdef Py_ssize_t read_event(bytes stream, Py_ssize_t at, Pending* pending, int32_t* target) except -1:
    """Reads the event that starts at `at`, and returns where the next one starts."""
    cdef Header header
    if at + <Py_ssize_t>sizeof(Header) > len(stream):
        raise ValueError("an event is cut short")
    memcpy(&header, <char*>stream + at, sizeof(Header))
    at += sizeof(Header)
    if not (NOTHING <= header.shape <= BOXED and header.epoch >= 0):
        raise ValueError("an event is malformed")
    pending.epoch, pending.sender, pending.shape = header.epoch + 0.0, header.sender, header.shape
    pending.words[0].integer, target[0] = header.word, header.target
    if header.shape == BOXED:
        if not 0 < header.word <= len(stream) - at:
            raise ValueError("a payload is cut short")
        data, headers = decode_payload(memoryview(stream)[at:at + header.word])
        box(pending, data, <dict?>headers if headers is not None else None)
        at += header.word
    return at
