"""Links between processes of one machine: a Unix socket each, and shared memory for large batches."""

from __future__ import annotations

import mmap
import os
import socket
import struct
from collections import deque
from collections.abc import Iterable, Mapping

from disco_core.errors import WorkerLost
from disco_core.transport import shared_memory

LARGE_BYTES = 64 * 1024
ARENA_BYTES = 64 * 1024 * 1024
_READ_BYTES = 96 * 1024

# A frame is a batch's size and its offset in the sender's arena; at offset 0, the batch itself follows.
_FRAME = struct.Struct("<QQ")
# An arena starts with the number of batches that its reader has taken out.
_TAKEN = struct.Struct("<Q")


class _Link:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self.socket = connection
        self.unsent: deque[tuple[memoryview, list[int]]] = deque()
        self.is_lost = False
        self._unread = bytearray()
        self._own_arena: mmap.mmap | None = None
        self._peer_arena: mmap.mmap | None = None
        self._occupied: deque[tuple[int, int]] = deque()
        self._placed = self._taken = 0

    def send(self, batch: bytes) -> None:
        descriptors = []
        if len(batch) >= LARGE_BYTES and self._own_arena is None:
            descriptors = [shared_memory.create(ARENA_BYTES)]
            self._own_arena = shared_memory.attach(descriptors[0])
        offset = self._place(batch)
        frame = _FRAME.pack(len(batch), offset) + (b"" if offset else batch)
        self.unsent.append((memoryview(frame), descriptors))
        self.flush()

    def _place(self, batch: bytes) -> int:
        """Copies a large batch into the arena and returns its offset; 0 if it must go by socket."""
        if self._own_arena is None or len(batch) < LARGE_BYTES:
            return 0
        while self._placed - len(self._occupied) < _TAKEN.unpack_from(self._own_arena)[0]:
            self._occupied.popleft()
        # The lowest gap, so that the arena takes no more memory than the batches under way need.
        offset = _TAKEN.size
        for start, end in sorted(self._occupied):
            if offset + len(batch) <= start:
                break
            offset = end
        if offset + len(batch) > ARENA_BYTES:
            return 0
        self._own_arena[offset : offset + len(batch)] = batch
        self._occupied.append((offset, offset + len(batch)))
        self._placed += 1
        return offset

    def flush(self) -> None:
        while self.unsent:
            frame, descriptors = self.unsent[0]
            try:
                sent = (
                    socket.send_fds(self.socket, [frame], descriptors)
                    if descriptors
                    else self.socket.send(frame)
                )
            except BlockingIOError:
                return
            except OSError:  # The peer is gone. Reading reports that, after what it had sent.
                sent = len(frame)
            for descriptor in descriptors:
                os.close(descriptor)
            self.unsent.popleft()
            if sent < len(frame):
                self.unsent.appendleft((frame[sent:], []))

    def receive(self) -> list[bytes]:
        while not self.is_lost:
            try:
                data, descriptors, _, _ = socket.recv_fds(self.socket, _READ_BYTES, 1)
            except BlockingIOError:
                break
            except OSError:
                data, descriptors = b"", []
            for descriptor in descriptors:
                self._peer_arena = shared_memory.attach(descriptor)
                os.close(descriptor)
            self.is_lost = not data
            self._unread += data
            if len(data) < _READ_BYTES:
                break
        return self._whole_batches()

    def _whole_batches(self) -> list[bytes]:
        batches = []
        while len(self._unread) >= _FRAME.size:
            size, offset = _FRAME.unpack_from(self._unread)
            end = _FRAME.size + (0 if offset else size)
            if len(self._unread) < end:
                break
            if offset and self._peer_arena is not None:
                batches.append(self._peer_arena[offset : offset + size])
                self._taken += 1
                _TAKEN.pack_into(self._peer_arena, 0, self._taken)
            else:
                batches.append(bytes(self._unread[_FRAME.size : end]))
            del self._unread[:end]
        return batches

    def close(self) -> None:
        self.socket.close()
        while self.unsent:
            for descriptor in self.unsent.pop()[1]:
                os.close(descriptor)
        self._own_arena = self._peer_arena = None


class IPCTransport:
    """Takes over a connected Unix stream socket for each peer."""

    def __init__(self, sockets: Mapping[int, socket.socket]) -> None:
        self._links = {peer: _Link(connection) for peer, connection in sockets.items()}

    def handles(self, peer: int) -> bool:
        return peer in self._links

    def send(self, peer: int, batch: bytes) -> None:
        self._links[peer].send(batch)

    def receive(self) -> list[tuple[int, bytes]]:
        batches = []
        for peer, link in self._links.items():
            if link.unsent:
                link.flush()
            for batch in link.receive():
                batches.append((peer, batch))
        for peer, link in self._links.items():
            if link.is_lost and not batches:
                raise WorkerLost(f"The link to worker {peer} closed.")
        return batches

    def descriptors(self) -> tuple[Iterable[int], Iterable[int]]:
        links = self._links.values()
        return [link.socket.fileno() for link in links], [
            link.socket.fileno() for link in links if link.unsent
        ]

    def flushed(self) -> bool:
        return not any(link.unsent for link in self._links.values())

    def close(self) -> None:
        for link in self._links.values():
            link.close()
