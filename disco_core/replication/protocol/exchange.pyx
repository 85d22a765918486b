"""Numbered batches between a worker and its peers: put in order, never applied twice, and bounded.

It is compiled because workers on a cycle exchange thousands of batches a second.
"""

from collections import deque

import msgspec

from disco_core.errors import WorkerLost
from disco_core.replication.protocol.messages import Message

cimport cython
from libc.string cimport memcpy

AHEAD_BYTES = 4 * 1024 * 1024
"""How many bytes of events a worker may have sent from epochs that their receiver has not reached."""

cdef object encode = msgspec.msgpack.Encoder().encode
cdef object decode = msgspec.msgpack.Decoder(list[tuple[int, Message]]).decode  # Each with its round.


# Little-endian. Events, promises and messages follow; promises are left out if they have not changed.
cdef struct Header:
    int64_t number
    double clock  # The epoch at which the last of the events was sent.
    int64_t consumed  # Bytes of the receiver's events that no longer count against it.
    int64_t events_end, promises_end, messages_end


cdef Header header_of(bytes batch) except *:
    cdef Header header
    if len(batch) >= sizeof(Header):
        memcpy(&header, <char*>batch, sizeof(Header))
        if <int64_t>sizeof(Header) <= header.events_end <= header.promises_end <= header.messages_end == len(batch):
            return header
    raise ValueError("its parts do not add up to its length")


@cython.final
cdef class Peer:
    def __init__(self, int number):
        self.number, self.promises, self.early, self.unconsumed, self.messages = number, b"", {}, deque(), []


@cython.final
cdef class Exchange:
    """Messages arrive in `inbox`, as (sender, round, message). A Stepper adds the scheduler and the promises."""

    def __init__(self, router, peers):
        self.router, self.inbox, self.ahead_bytes = router, deque(), AHEAD_BYTES
        self.peers = {number: Peer(number) for number in peers}

    @property
    def sent(self):
        return {number: (<Peer>peer).bytes_sent for number, peer in self.peers.items()}

    @property
    def received(self):
        return {number: (<Peer>peer).bytes_received for number, peer in self.peers.items()}

    @property
    def batches_sent(self):
        return sum([(<Peer>peer).batches_sent for peer in self.peers.values()])

    cdef bint is_too_far_ahead(self) except -1:
        """A receiver that needs this worker's promise has caught up with its clock, so it never holds it."""
        cdef Peer peer
        for peer in self.peers.values():
            if peer.bytes_sent - peer.bytes_released > self.ahead_bytes:
                return True
        return False

    def post(self, int peer, round, message):
        """Adds a message to the peer's next batch."""
        (<Peer>self.peers[peer]).messages.append((round, message))

    cpdef receive(self):
        """Applies each peer's batches in their order. So a promise binds only after the events before it."""
        cdef Peer peer
        for sender, batch in self.router.receive():
            try:
                peer, number = self.peers[sender], header_of(batch).number
                if number > peer.batches_received:
                    peer.early[number] = batch
                elif number == peer.batches_received:
                    while batch is not None:
                        self.take_in(peer, batch)
                        batch = peer.early.pop(peer.batches_received, None)
            except Exception as error:
                raise WorkerLost(f"Worker {sender} sent a malformed batch: {error}") from None

    cdef int take_in(self, Peer peer, bytes batch) except -1:
        cdef Header header = header_of(batch)
        if header.promises_end > sizeof(Header) and self.scheduler is None:
            raise ValueError("the run has not started")
        peer.batches_received += 1
        peer.bytes_released = header.consumed
        if header.events_end > sizeof(Header):
            self.scheduler.receive(batch[sizeof(Header):header.events_end])
            peer.bytes_received += header.events_end - sizeof(Header)
            peer.unconsumed.append((header.clock, peer.bytes_received))
        if header.promises_end > header.events_end:
            self.promises.accept(peer.number, batch[header.events_end:header.promises_end])
        if header.messages_end > header.promises_end:
            self.inbox.extend([(peer.number, *each) for each in decode(batch[header.promises_end:])])
        return 0

    def rewind(self):
        """Forgets the epochs and promises of a run that starts again. No event may be under way."""
        cdef Peer peer
        for peer in self.peers.values():
            peer.unconsumed.clear()
            peer.bytes_consumed, peer.promises = peer.bytes_received, b""

    def send_messages(self):
        """For a run that is not yet under way."""
        for peer in self.peers.values():
            self.send(peer, bytearray(), b"", 0)

    cdef int send_news(self, double frontier) except -1:
        """This worker has no call left before `frontier`."""
        cdef Peer peer
        cdef double clock = min(self.scheduler.ledger.now, frontier)  # A sweep may have left some nodes ahead.
        for peer in self.peers.values():
            while peer.unconsumed and peer.unconsumed[0][0] <= frontier:
                peer.bytes_consumed = peer.unconsumed.popleft()[1]
            events = <bytearray>self.scheduler.outboxes[peer.number]
            self.send(peer, events, self.promises.made_to(peer.number), clock)
            del events[:]
        return 0

    cdef int send(self, Peer peer, bytearray events, bytes promises, double clock) except -1:
        """Sends a batch if there is anything to tell."""
        cdef bytes news = promises if promises != peer.promises else b""
        cdef bytes messages = encode(peer.messages) if peer.messages else b""
        cdef Header header = Header(peer.batches_sent, clock, peer.bytes_consumed, 0, 0, 0)
        if not (events or news or messages or 4 * (peer.bytes_consumed - peer.bytes_reported) > self.ahead_bytes):
            return 0
        header.events_end = sizeof(Header) + len(events)
        header.promises_end = header.events_end + len(news)
        header.messages_end = header.promises_end + len(messages)
        self.router.send(peer.number, b"".join(((<char*>&header)[:sizeof(Header)], events, news, messages)))
        peer.batches_sent += 1
        peer.bytes_sent += len(events)
        peer.bytes_reported, peer.promises = peer.bytes_consumed, promises
        del peer.messages[:]
        return 0
