"""Links between workers that take turns in one thread."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


class InProcessTransport:
    """`inboxes` has one list for each partition, and is shared by all their transports."""

    def __init__(self, partition: int, inboxes: Sequence[list[tuple[int, bytes]]]) -> None:
        self._partition, self._inboxes = partition, inboxes

    def handles(self, peer: int) -> bool:
        return peer < len(self._inboxes)

    def send(self, peer: int, batch: bytes) -> None:
        self._inboxes[peer].append((self._partition, batch))

    def receive(self) -> list[tuple[int, bytes]]:
        inbox = self._inboxes[self._partition]
        batches = inbox.copy()
        inbox.clear()
        return batches

    def descriptors(self) -> tuple[Iterable[int], Iterable[int]]:
        return (), ()

    def flushed(self) -> bool:
        return True

    def close(self) -> None:
        pass
