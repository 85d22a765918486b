"""One worker's links, for one attempt. Peers are partition numbers, and batches are opaque bytes."""

from __future__ import annotations

import select
from collections.abc import Iterable, Sequence
from typing import Protocol


class Transport(Protocol):
    """Delivers each batch at least once, in any order, or raises WorkerLost. No method blocks."""

    def handles(self, peer: int) -> bool:
        """Whether it reaches this peer."""

    def send(self, peer: int, batch: bytes) -> None:
        """Sends a batch, or queues it."""

    def receive(self) -> list[tuple[int, bytes]]:
        """The (peer, batch) pairs that have arrived. A lost peer's batches come before the error."""

    def descriptors(self) -> tuple[Iterable[int], Iterable[int]]:
        """Those to read from, and those of them to write to. When one is ready, `receive` has work to do."""

    def flushed(self) -> bool:
        """Whether closing now would lose nothing."""

    def close(self) -> None:
        """Ends its links."""


class Router:
    """Reaches each peer through the first transport that handles it."""

    def __init__(self, transports: Sequence[Transport]) -> None:
        self._transports = transports

    def send(self, peer: int, batch: bytes) -> None:
        """Sends a batch. Raises LookupError if no transport reaches the peer."""
        for transport in self._transports:
            if transport.handles(peer):
                return transport.send(peer, batch)
        raise LookupError(f"No transport reaches partition {peer}.")

    def receive(self) -> list[tuple[int, bytes]]:
        """The (peer, batch) pairs that have arrived by one transport. The transports take turns."""
        # Batches that are already taken must not be lost to another transport's error.
        for transport in self._transports:
            batches = transport.receive()
            if batches:
                self._transports = [*self._transports[1:], self._transports[0]]
                return batches
        return []

    def wait(self, timeout_s: float) -> None:
        """Sleeps until a transport has work to do."""
        poll = select.poll()
        for transport in self._transports:
            readable, writable = transport.descriptors()
            for descriptor in readable:
                poll.register(descriptor, select.POLLIN)
            for descriptor in writable:
                poll.register(descriptor, select.POLLIN | select.POLLOUT)
        poll.poll(1000 * timeout_s)

    def flushed(self) -> bool:
        """Whether closing now would lose nothing."""
        return all(transport.flushed() for transport in self._transports)

    def close(self) -> None:
        """Closes every transport."""
        for transport in self._transports:
            transport.close()
