"""Numbered batches between a worker and its peers: put in order, never applied twice, and bounded."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import msgspec

from disco_core.errors import WorkerLost
from disco_core.replication.messages import Message
from disco_core.transport.router import Router

AHEAD_BYTES = 4 * 1024 * 1024
"""How many bytes of events a worker may have sent from epochs that their receiver has not reached."""


class Batch(msgspec.Struct, array_like=True):
    number: int
    events: bytes
    promises: bytes  # Empty if they have not changed.
    clock: float  # The epoch at which the last of the events was sent.
    consumed: int  # Bytes of the receiver's events that no longer count against it.
    messages: list[tuple[int, Message]]  # Each with its round.


@dataclass(slots=True)
class _Peer:
    batches_sent: int = 0
    batches_received: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0
    bytes_released: int = 0  # Of those sent.
    bytes_consumed: int = 0  # Of those received.
    bytes_reported: int = 0  # Of those consumed.
    promises: bytes = b""
    early: dict[int, Batch] = field(default_factory=dict)
    unconsumed: deque[tuple[float, int]] = field(default_factory=deque)
    messages: list[tuple[int, Message]] = field(default_factory=list)


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Batch).decode


class Exchange:
    def __init__(self, router: Router, peers: Iterable[int]) -> None:
        self._router = router
        self.peers = {peer: _Peer() for peer in peers}

    @property
    def sent(self) -> dict[int, int]:
        return {number: peer.bytes_sent for number, peer in self.peers.items()}

    @property
    def received(self) -> dict[int, int]:
        return {number: peer.bytes_received for number, peer in self.peers.items()}

    def is_too_far_ahead(self) -> bool:
        """A receiver that needs this worker's promise has caught up with its clock, so it never holds it."""
        for peer in self.peers.values():  # noqa: SIM110 - A generator costs more, on every step.
            if peer.bytes_sent - peer.bytes_released > AHEAD_BYTES:
                return True
        return False

    def post(self, peer: int, round: int, message: Message) -> None:
        """Adds a message to the peer's next batch."""
        self.peers[peer].messages.append((round, message))

    def receive(self) -> Iterator[tuple[int, Batch]]:
        """Each peer's batches in their order. So a promise binds only after the events before it."""
        for number, data in self._router.receive():
            try:
                peer, batch = self.peers[number], _decode(data)
            except (KeyError, ValueError, msgspec.DecodeError) as error:
                raise WorkerLost(f"Worker {number} sent a malformed batch: {error}") from None
            if batch.number >= peer.batches_received:
                peer.early[batch.number] = batch
            while due := peer.early.pop(peer.batches_received, None):
                peer.batches_received += 1
                peer.bytes_released = due.consumed
                if due.events:
                    peer.bytes_received += len(due.events)
                    peer.unconsumed.append((due.clock, peer.bytes_received))
                yield number, due

    def send(self, number: int, events: bytes, promises: bytes, clock: float, frontier: float) -> None:
        """Sends a batch if there is news. This worker has no call left before `frontier`."""
        peer = self.peers[number]
        while peer.unconsumed and peer.unconsumed[0][0] <= frontier:
            peer.bytes_consumed = peer.unconsumed.popleft()[1]
        news = promises if promises != peer.promises else b""
        if events or news or peer.messages or 4 * (peer.bytes_consumed - peer.bytes_reported) > AHEAD_BYTES:
            batch = Batch(peer.batches_sent, events, news, clock, peer.bytes_consumed, peer.messages)
            self._router.send(number, _encode(batch))
            peer.batches_sent += 1
            peer.bytes_sent += len(events)
            peer.bytes_reported, peer.promises, peer.messages = peer.bytes_consumed, promises, []
