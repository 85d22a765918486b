"""An event as a handler sees it, and as bytes: between workers and in checkpoints."""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_Resize
from libc.string cimport memcpy

from disco_core.kernel.payloads cimport decode_payload, encode_payload
from disco_core.kernel.queues cimport WORDS, Word
from disco_core.kernel.shapes cimport is_known, unpack_tuple


@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class Event:
    """What `send_event` sent, as `on_events` receives it. Its fields cannot be set.

    `sender_node` and `sender_simproc` name the sender, and `data` is the receiver's own copy of the
    payload. `epoch` is the event's own, even if a hard wakeup postponed it.
    """

    def __init__(self, str sender_node, str sender_simproc, double epoch, data, dict headers=None):
        self.sender_node, self.sender_simproc = sender_node, sender_simproc
        self.epoch, self.data, self._headers = epoch, data, headers

    @property
    def headers(self):
        """A copy of the dict that was sent with it. It is empty if none was."""
        if self._headers is None:
            self._headers = {}
        return self._headers

    def __reduce__(self):
        return Event, (self.sender_node, self.sender_simproc, self.epoch, self.data, self._headers)

    def __repr__(self):
        return f"Event{self.__reduce__()[1]!r}"


cdef object data_of(const Pending* pending):
    if pending.shape == REAL:
        return pending.words[0].real
    if pending.shape == INTEGER:
        return pending.words[0].integer
    if pending.shape == FLAG:
        return pending.words[0].integer != 0
    if pending.shape == BOXED:
        return <object>pending.words[0].boxed
    return None if pending.shape == NOTHING else unpack_tuple(pending)


cdef Event open_event(const Pending* pending, tuple nodes, tuple simprocs):
    cdef Event event = Event.__new__(Event)
    cdef int32_t node_count = len(nodes)
    event.sender_node = <str>nodes[pending.sender % node_count]
    event.sender_simproc = <str>simprocs[pending.sender // node_count]
    event.epoch, event.data = pending.epoch, data_of(pending)
    if pending.shape == BOXED:
        event._headers = <dict>pending.words[1].boxed
    return event


# Little-endian. For a BOXED event, `word` counts the bytes that follow: its encoded (data, headers).
# A named tuple's other words follow likewise.
cdef packed struct Header:
    double epoch
    int32_t sender, target, shape
    int64_t word


cdef inline Py_ssize_t size_of_rest(int32_t shape) noexcept:
    return (WORDS - 1) * sizeof(Word) if shape > BOXED else 0


cdef int write_event(bytearray stream, const Pending* pending, int32_t target, object data, object headers) except -1:
    """Appends an event. `data` and `headers` are read only if it is BOXED."""
    cdef Header header = Header(pending.epoch, pending.sender, target, pending.shape, pending.words[0].integer)
    cdef Py_ssize_t at = len(stream), rest = size_of_rest(pending.shape)
    cdef bytes body = None
    if pending.shape == BOXED:
        body = encode_payload(data, headers)
        header.word = len(body)
    PyByteArray_Resize(stream, at + sizeof(Header) + rest)
    memcpy(PyByteArray_AS_STRING(stream) + at, &header, sizeof(Header))
    if rest:
        memcpy(PyByteArray_AS_STRING(stream) + at + sizeof(Header), &pending.words[1], rest)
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
    cdef Py_ssize_t rest = size_of_rest(header.shape)
    if not (is_known(header.shape) and header.epoch >= 0 and at + rest <= len(stream)):
        raise ValueError("an event is malformed")
    if rest:
        memcpy(&pending.words[1], <char*>stream + at, rest)
    pending.epoch, pending.sender, pending.shape = header.epoch + 0.0, header.sender, header.shape
    pending.words[0].integer, target[0] = header.word, header.target
    if header.shape == BOXED:
        if not 0 < header.word <= len(stream) - at:
            raise ValueError("a payload is cut short")
        data, headers = decode_payload(memoryview(stream)[at:at + header.word])
        box(pending, data, <dict?>headers if headers is not None else None)
        at += header.word
    return at + rest
