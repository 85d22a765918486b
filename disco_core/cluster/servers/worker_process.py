"""The process of a cluster's worker: it simulates and serves gRPC, and leaves ZooKeeper to its server.

A model that holds the GIL for a minute can therefore cost no session.
"""

from __future__ import annotations

import os
import queue
import socket
import sys
import threading
import traceback
from contextlib import closing, suppress

import msgspec

from disco_core.errors import DiscoError, InputError, Stopped
from disco_core.pool.children import Pipe
from disco_core.pool.outcome import Outcome
from disco_core.protocol.warm import Resources
from disco_core.protocol.worker import Worker
from disco_core.replication.job import Job, Stores
from disco_core.replication.progress import Notice, Progress
from disco_core.storage import keys
from disco_core.transport.grpc import Endpoint, GrpcTransport
from disco_core.transport.grpc_security import Credentials
from disco_core.transport.ipc import IPCTransport
from disco_core.transport.router import Router

# A batch passes through gRPC's threads, and each waits this long for the simulation to give up the GIL.
_SWITCH_INTERVAL_S = 0.0002


class Setup(msgspec.Struct, tag=True):
    """The first message. The answer is Listening, or an Outcome that says why not."""

    host: str
    port: int
    credentials: Credentials
    patience_s: float


class Prepare(msgspec.Struct, tag=True):
    """The answer is Ready. Sooner or later, exactly one Outcome follows."""

    job: Job
    stores: Stores
    attempt: str
    partition: int
    remote: dict[int, str]
    """The addresses of the partitions on other servers."""


class Start(msgspec.Struct, tag=True):
    """Comes with a socket for each of `peers`."""

    peers: list[int]


class Stop(msgspec.Struct, tag=True):
    checkpoint: bool


class Listening(msgspec.Struct, tag=True):
    address: str


class Ready(msgspec.Struct, tag=True):
    peers: list[int]
    """The partitions on this server that it needs a link to."""


Command = Setup | Prepare | Start | Stop
Message = Listening | Ready | Progress | Notice | Outcome


class _Process:
    def __init__(self, pipe: Pipe[Command], setup: Setup) -> None:
        self._pipe, self._setup = pipe, setup
        self._commands: queue.SimpleQueue[tuple[Command, list[int]]] = queue.SimpleQueue()
        self._resources: dict[Stores, Resources] = {}
        self._worker: Worker | None = None
        self._stop: Stop | None = None
        self._endpoint = Endpoint(setup.host, setup.port, setup.credentials, self._status)

    def update(self, progress: Progress) -> None:
        self._pipe.send(progress)

    def event(self, notice: Notice) -> None:
        self._pipe.send(notice)

    def serve(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()
        self._pipe.send(Listening(self._endpoint.address))
        while True:
            command, _ = self._commands.get()
            if isinstance(command, Prepare):  # Any other was meant for an attempt that has ended meanwhile.
                outcome = self._attempt(command)
                sys.stdout.flush()
                self._pipe.send(outcome)

    def _attempt(self, order: Prepare) -> Outcome:
        setup = self._setup
        remote = GrpcTransport(
            order.attempt, order.partition, order.remote, setup.credentials, setup.patience_s
        )
        self._endpoint.transport = remote
        try:
            with closing(remote):
                self._work(order, remote)
            return Outcome("finished")
        except DiscoError as error:
            return Outcome.of(error)
        finally:
            self._endpoint.transport = self._worker = None

    def _work(self, order: Prepare, remote: GrpcTransport) -> None:
        job, partition = order.job, order.partition
        resources = self._resources_for(order)
        # The attempt before may have been lost between its commit and its report.
        if partition == 0 and resources.blobs.exists(keys.result(job.fingerprint)):
            return
        peers = resources.inputs(job).peers_of(partition)
        self._pipe.send(Ready([peer for peer in peers if peer not in order.remote]))
        start, descriptors = self._commands.get()
        if not isinstance(start, Start):
            raise Stopped
        sockets = dict(zip(start.peers, (socket.socket(fileno=each) for each in descriptors), strict=True))
        with closing(IPCTransport(sockets)) as local:
            self._worker = Worker(job, partition, Router([local, remote]), resources, self)
            self._heed_stop()
            self._worker.run()

    def _resources_for(self, order: Prepare) -> Resources:
        resources = self._resources.get(order.stores) or Resources(order.stores)
        self._resources = {order.stores: resources}
        if not resources.blobs.exists(keys.partitioning(order.job.partitioning)):
            raise InputError(
                f"The store {resources.blobs.url} does not hold this run's inputs. Put the home on a "
                "disk that every server mounts at the same path, or give them and the client the same "
                "DISCO_STORAGE__URL."
            )
        return resources

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                command, descriptors = self._pipe.receive()
                self._stop = command if isinstance(command, Stop) else None
                self._commands.put((command, descriptors))
                self._heed_stop()

    def _heed_stop(self) -> None:
        stop, worker, remote = self._stop, self._worker, self._endpoint.transport
        if stop and worker and remote:
            if stop.checkpoint:
                worker.request_stop()
            else:
                remote.abort()

    def _status(self) -> str:
        worker = self._worker
        return worker.status() if worker else "starting" if self._endpoint.transport else "idle"


def main(connection: socket.socket) -> None:
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    pipe: Pipe[Command] = Pipe(connection, Command)
    try:
        setup, _ = pipe.receive()
        assert isinstance(setup, Setup)
        _Process(pipe, setup).serve()
    except InputError as error:
        pipe.send(Outcome.of(error))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)  # An ordinary exit would wait for gRPC's threads.
