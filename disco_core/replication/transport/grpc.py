"""Links between workers of different servers, and the port on which a worker serves them."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import grpc
import msgspec

from disco_core.errors import InputError, Stopped, WorkerLost
from disco_core.replication.transport.grpc_security import SERVER_OPTIONS, Credentials
from disco_core.replication.transport.grpc_streams import BATCHES_METHOD, Frame, Inbound, Outbound

STATUS_METHOD = "/disco.Worker1/Status"
MAX_UNREAD_BYTES = 64 << 20
_MAX_CALLS = 1024  # Each peer's stream holds a thread, and threads start only when needed.


class GrpcTransport:
    """A Transport to the peers in `addresses`, for one attempt. A stream opens with the first batch."""

    def __init__(
        self,
        attempt: str,
        partition: int,
        addresses: Mapping[int, str],
        credentials: Credentials,
        patience_s: float,
    ) -> None:
        self._attempt, self._partition, self._addresses = attempt, partition, addresses
        self._credentials, self._patience_s = credentials, patience_s
        self._outbound: dict[int, Outbound] = {}
        self._inbound = {peer: Inbound() for peer in addresses}
        self._room = threading.Condition()
        self._unread: list[tuple[int, bytes]] = []
        self._unread_bytes = 0
        self._bell, self._ringer = socket.socketpair()
        self._rung = self._closed = self._is_aborted = False

    def handles(self, peer: int) -> bool:
        return peer in self._addresses

    def send(self, peer: int, batch: bytes) -> None:
        if peer not in self._outbound:
            header = [("attempt", self._attempt), ("sender", str(self._partition)), ("receiver", str(peer))]
            self._outbound[peer] = Outbound(
                self._addresses[peer], self._credentials, header, self._patience_s, self._ring
            )
        self._outbound[peer].send(batch)

    def receive(self) -> list[tuple[int, bytes]]:
        if not self._rung:
            return []
        with self._room:
            if self._is_aborted:
                raise Stopped("The attempt is over.")
            for stream in self._outbound.values():
                if stream.failure:
                    raise WorkerLost(stream.failure)
            self._bell.recv(1)
            batches, self._unread = self._unread, []
            self._unread_bytes = 0
            self._rung = False
            self._room.notify_all()
        return batches

    def descriptors(self) -> tuple[list[int], list[int]]:
        return [self._bell.fileno()], []

    def flushed(self) -> bool:
        return all([stream.flushed() for stream in self._outbound.values()])  # A list, so that each is asked.

    def abort(self) -> None:
        """Makes `receive` raise Stopped. May be called from any thread."""
        self._is_aborted = True
        self._ring()

    def close(self) -> None:
        for stream in self._outbound.values():
            stream.close()
        with self._room:
            self._closed = True
            self._room.notify_all()
            self._bell.close()
            self._ringer.close()

    def sender(self, header: Mapping[str, str]) -> int | None:
        """The peer that a stream comes from; None if the stream is not meant for this transport."""
        is_ours = header.get("attempt") == self._attempt and header.get("receiver") == str(self._partition)
        if self._closed or not is_ours:
            return None
        return next((peer for peer in self._addresses if str(peer) == header.get("sender")), None)

    def deliver(self, peer: int, frames: Iterator[bytes]) -> Iterator[int]:
        """Takes in a peer's frames until closed, yielding the counts to confirm. ValueError if malformed."""
        inbound = self._inbound[peer]
        yield inbound.count
        for data in frames:
            frame = msgspec.msgpack.decode(data, type=Frame)
            with self._room:
                # While this waits, gRPC reads no further, and so the sender is held back.
                self._room.wait_for(lambda: self._unread_bytes < MAX_UNREAD_BYTES or self._closed)
                if self._closed:
                    return
                batch = inbound.accept(frame)
                if batch is not None:
                    self._unread.append((peer, batch))
                    self._unread_bytes += len(batch)
                    self._ring()
            if frame.confirm:
                yield inbound.count

    def _ring(self) -> None:
        with self._room:
            if not (self._rung or self._closed):
                self._rung = True
                self._ringer.send(b"!")


class Endpoint:
    """A worker's port. It takes batches for `transport` alone, and tells callers the worker's `status`."""

    def __init__(self, host: str, port: int, credentials: Credentials, status: Callable[[], str]) -> None:
        self.transport: GrpcTransport | None = None
        self._credentials, self._status = credentials, status
        self._server = grpc.server(
            ThreadPoolExecutor(_MAX_CALLS), options=SERVER_OPTIONS, maximum_concurrent_rpcs=_MAX_CALLS
        )
        # Both are streams on the way in, so that gRPC reads nothing from a caller who is not yet admitted.
        on_batches = grpc.stream_stream_rpc_method_handler(self._batches, None, msgspec.msgpack.encode)
        on_status = grpc.stream_unary_rpc_method_handler(self._tell_status, None, str.encode)
        for path, handler in ((BATCHES_METHOD, on_batches), (STATUS_METHOD, on_status)):
            _, service, method = path.split("/")
            generic = grpc.method_handlers_generic_handler(service, {method: handler})
            self._server.add_generic_rpc_handlers([generic])
        if ":" in host:  # IPv6.
            host = f"[{host}]"
        try:
            self.address = f"{host}:{credentials.bind(self._server, f'{host}:{port}')}"
        except RuntimeError:
            raise InputError(
                f"A worker cannot listen on {host}:{port}. Is the port free, and the host this machine?"
            ) from None
        self._server.start()

    def close(self) -> None:
        """Frees the port, and ends every call at once."""
        self._server.stop(grace=None).wait()

    def _batches(self, frames: Iterator[bytes], context: Any) -> Iterator[int]:
        header = self._admit(context)
        transport = self.transport
        peer = transport.sender(header) if transport else None
        if transport and peer is not None:
            try:
                with suppress(grpc.RpcError):  # The connection broke; the sender makes another.
                    yield from transport.deliver(peer, frames)
            except (ValueError, msgspec.DecodeError) as error:
                context.abort(grpc.StatusCode.INVALID_ARGUMENT, f"A batch is malformed: {error}.")
            if transport.sender(header) is not None:
                return
        context.abort(grpc.StatusCode.FAILED_PRECONDITION, "This worker has no part in that attempt.")

    def _tell_status(self, _: Iterator[bytes], context: Any) -> str:
        self._admit(context)
        return self._status()

    def _admit(self, context: Any) -> dict[str, str]:
        metadata = dict(context.invocation_metadata())
        if not self._credentials.admits(metadata):
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "The token is wrong. Check DISCO_GRPC__TOKEN.")
        return metadata


def ask_status(address: str, credentials: Credentials, timeout_s: float) -> str:
    """What the worker at an address is doing. Raises WorkerLost if it gives no answer."""
    with credentials.dial(address) as channel:
        method = channel.stream_unary(STATUS_METHOD, response_deserializer=bytes.decode)
        try:
            return str(method(iter(()), timeout=timeout_s, metadata=credentials.metadata()))
        except grpc.RpcError as error:
            raise WorkerLost(f"No answer from {address}: {error.details()}") from None
