"""The life of a local worker process: one replication after another, for as long as its owner lives."""

from __future__ import annotations

import os
import queue
import socket
import sys
import threading
from contextlib import closing, suppress

import msgspec

from disco_core import errors
from disco_core.pool.children import Pipe
from disco_core.protocol.warm import Resources
from disco_core.protocol.worker import Worker
from disco_core.replication.job import Job, Stores
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.result import Result
from disco_core.transport import shared_memory
from disco_core.transport.ipc import IPCTransport
from disco_core.transport.router import Router

_ERRORS = (errors.InputError, errors.ModelError, errors.StorageError, errors.WorkerLost, errors.Stopped)


class Setup(msgspec.Struct, tag=True):
    """The first message. It comes with the beacon's shared memory."""

    stores: Stores


class Assignment(msgspec.Struct, tag=True):
    """Comes with a socket for each of `peers`."""

    job: Job
    partition: int
    peers: list[int]


class Stop(msgspec.Struct, tag=True):
    pass


class Done(msgspec.Struct, tag=True):
    """The end of an assignment: partition 0's result, or the class and text of an error."""

    result: Result | None = None
    error: tuple[str, str] | None = None

    @classmethod
    def failed(cls, error: errors.DiscoError) -> Done:
        kind = next(kind for kind in _ERRORS if isinstance(error, kind))
        return cls(error=(kind.__name__, str(error).encode(errors="replace").decode()))

    def exception(self) -> errors.DiscoError | None:
        kinds = {kind.__name__: kind for kind in _ERRORS}
        return kinds[self.error[0]](self.error[1]) if self.error else None


Report = Progress | Notice | Done


class _Process:
    def __init__(self, connection: socket.socket) -> None:
        self._pipe: Pipe[Setup | Assignment | Stop] = Pipe(connection, Setup | Assignment | Stop)
        setup, [beacon] = self._pipe.receive()
        assert isinstance(setup, Setup)
        self._stores, self._beacon = setup.stores, shared_memory.attach(beacon)
        self._resources: Resources | None = None
        self._assignments: queue.SimpleQueue[tuple[Assignment, list[int]]] = queue.SimpleQueue()
        self._worker: Worker | None = None
        self._is_stopping = False

    def update(self, progress: Progress) -> None:
        self._pipe.send(progress)

    def event(self, notice: Notice) -> None:
        self._pipe.send(notice)

    def serve(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()
        while True:
            assignment, descriptors = self._assignments.get()
            sockets = {
                peer: socket.socket(fileno=fd) for peer, fd in zip(assignment.peers, descriptors, strict=True)
            }
            # The links close only after the report, so the owner hears of a cause before its effects.
            with closing(Router([IPCTransport(sockets)] if sockets else [])) as router:
                done = self._work(assignment, router)
                sys.stdout.flush()
                self._pipe.send(done)

    def _work(self, assignment: Assignment, router: Router) -> Done:
        try:
            self._resources = self._resources or Resources(self._stores)
            self._worker = Worker(
                assignment.job, assignment.partition, router, self._resources, self, self._beacon
            )
            if self._is_stopping:
                self._worker.request_stop()
            return Done(self._worker.run())
        except _ERRORS as error:
            return Done.failed(error)
        finally:
            self._worker = None

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                message, descriptors = self._pipe.receive()
                self._is_stopping = isinstance(message, Stop)
                if isinstance(message, Assignment):
                    self._assignments.put((message, descriptors))
                elif worker := self._worker:
                    worker.request_stop()
        os._exit(0)


def main(connection: socket.socket) -> None:
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        _Process(connection).serve()
