"""The two ends of a stream of batches from one worker to another, which outlives its connections.

Batches are cut into numbered frames. The sender keeps each frame until the receiver has confirmed it,
and after a break sends all that it still keeps; the receiver drops the ones that it already has.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import grpc
import msgspec

from disco_core.replication.transport.grpc_security import Credentials

BATCHES_METHOD = "/disco.Worker1/Batches"
FRAME_BYTES = 1 << 20
FRAMES_PER_CONFIRMATION = 32
_RECONNECT_DELAY_S = 0.1
_REFUSALS = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.UNIMPLEMENTED)


class Frame(msgspec.Struct, array_like=True):
    """A numbered piece of a batch."""

    number: int
    data: bytes
    ends_batch: bool
    confirm: bool
    """Asks the receiver how many frames it has. An answer to each would double the cost of a batch."""


class Inbound:
    """Joins one sender's frames into batches."""

    def __init__(self) -> None:
        self.count = 0
        self._parts: list[bytes] = []

    def accept(self, frame: Frame) -> bytes | None:
        """The batch that the frame completes, if any. A gap in the numbers is a ValueError."""
        if frame.number > self.count:
            raise ValueError(f"frame {frame.number} came before frame {self.count}")
        if frame.number < self.count:
            return None
        self.count += 1
        if frame.data:
            self._parts.append(frame.data)
        if not frame.ends_batch:
            return None
        batch, self._parts = b"".join(self._parts), []
        return batch


class Outbound:
    """Sends from a thread of its own. `wake` hears of each confirmation, and of `failure`."""

    def __init__(
        self,
        address: str,
        credentials: Credentials,
        header: list[tuple[str, str]],
        patience_s: float,
        wake: Callable[[], None],
    ) -> None:
        self.failure: str | None = None
        self._address = address
        self._credentials = credentials
        self._patience_s = patience_s
        self._wake = wake
        self._metadata = [*credentials.metadata(), *header]
        self._changed = threading.Condition()
        self._unconfirmed: deque[bytes] = deque()
        self._confirmed = self._asked = self._count = 0
        self._connection = 0
        self._call: Any = None
        self._closed = False
        threading.Thread(target=self._keep_connected, name=f"stream to {address}", daemon=True).start()

    def send(self, batch: bytes) -> None:
        """Queues a batch, and does not wait."""
        with self._changed:
            for start in range(0, len(batch) or 1, FRAME_BYTES):
                confirm = self._count - self._asked >= FRAMES_PER_CONFIRMATION
                self._add(batch[start : start + FRAME_BYTES], start + FRAME_BYTES >= len(batch), confirm)

    def flushed(self) -> bool:
        """Whether the receiver has everything, or has left the attempt. If not, it is asked."""
        with self._changed:
            if self._unconfirmed and self._asked < self._count:
                self._add(b"", ends_batch=False, confirm=True)
            return not self._unconfirmed

    def close(self) -> None:
        """Ends the stream, and drops what has not been confirmed."""
        with self._changed:
            self._closed = True
            self._unconfirmed.clear()
            self._changed.notify_all()
            if self._call:
                self._call.cancel()

    def _add(self, data: bytes, ends_batch: bool, confirm: bool) -> None:
        if self._closed:
            return
        self._unconfirmed.append(msgspec.msgpack.encode(Frame(self._count, data, ends_batch, confirm)))
        self._count += 1
        if confirm:
            self._asked = self._count
        self._changed.notify_all()

    def _keep_connected(self) -> None:
        broken_since = time.monotonic()
        while not self._closed and self.failure is None:
            connected = False
            try:
                for count in self._confirmations():
                    connected = True
                    self._confirm(count)
            except grpc.RpcError as error:
                if connected:
                    broken_since = time.monotonic()
                self._judge(error, time.monotonic() - broken_since)
            self._wake()
            if not connected:
                time.sleep(_RECONNECT_DELAY_S)

    def _judge(self, error: Any, broken_s: float) -> None:
        if error.code() == grpc.StatusCode.FAILED_PRECONDITION:
            # It has left the attempt. If that was too early, the orchestrator ends the attempt for all.
            self.close()
        elif error.code() in _REFUSALS:
            self.failure = f"The worker at {self._address} refuses this one: {error.details()}"
        elif broken_s > self._patience_s:
            self.failure = (
                f"The worker at {self._address} was out of reach for {broken_s:.0f} s: {error.details()}"
            )

    def _confirmations(self) -> Iterator[int]:
        """The receiver's counts, over one connection. It gives the first unasked."""
        with self._credentials.dial(self._address) as channel:
            method = channel.stream_stream(BATCHES_METHOD, response_deserializer=_decode_count)
            try:
                with self._changed:
                    if self._closed:
                        return
                    self._call = method(self._frames(self._connection), metadata=self._metadata)
                yield from self._call
            finally:
                with self._changed:
                    self._connection += 1
                    self._changed.notify_all()

    def _frames(self, connection: int) -> Iterator[bytes]:
        """gRPC pulls from this as fast as HTTP/2's flow control lets it."""
        number = 0
        while True:
            with self._changed:
                while not self._closed and self._connection == connection:
                    number = max(number, self._confirmed)
                    if number < self._count:
                        break
                    self._changed.wait()
                else:
                    return
                frame = self._unconfirmed[number - self._confirmed]
            yield frame
            number += 1

    def _confirm(self, count: int) -> None:
        with self._changed:
            while self._confirmed < count and self._unconfirmed:
                self._unconfirmed.popleft()
                self._confirmed += 1
        self._wake()


def _decode_count(data: bytes) -> int:
    return msgspec.msgpack.decode(data, type=int)
