"""The life of a worker process: one replication after another, for as long as its owner lives."""

from __future__ import annotations

import os
import queue
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import msgspec

from disco_core.errors import DiscoError, ModelError
from disco_core.model.dependencies.callers import changed_import
from disco_core.model.dependencies.installed import replaced_package
from disco_core.model.isolation.offspring import adopt_orphans
from disco_core.model.isolation.process import process
from disco_core.replication import simpy_runs
from disco_core.replication.batch import Batch, run_batch
from disco_core.replication.beacon import Beacon, new_beacon
from disco_core.replication.job import Job, Stores
from disco_core.replication.pool.children import Pipe, die
from disco_core.replication.pool.compiling import compile_in_turns, uses_numba, watch_compiler
from disco_core.replication.pool.limits import usable_cpus
from disco_core.replication.pool.outcome import Outcome
from disco_core.replication.pool.rechecking import Doubt, Rechecker, quiet
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.protocol.worker import Worker
from disco_core.replication.result import Result
from disco_core.replication.transport import shared_memory
from disco_core.replication.transport.ipc import IPCTransport
from disco_core.replication.transport.router import Router

_UNBORNE = "a package may not have borne being put back, so the model gets another try in a new process"


class Setup(msgspec.Struct, tag=True):
    """The first message. It comes with the beacon's shared memory."""


class Assignment(msgspec.Struct, tag=True):
    """Comes with a socket for each of `peers`. Sooner or later, exactly one Done follows."""

    job: Job
    stores: Stores
    partition: int
    peers: list[int]


class QuietAssignment(Assignment, tag=True):
    """Of a replication that is repeated as a check, so that nobody wants what it prints."""


class Stop(msgspec.Struct, tag=True):
    checkpoint: bool = True


class Linked(msgspec.Struct, tag=True):
    """The process has the sockets that it was sent."""


class Done(msgspec.Struct, tag=True):
    """The end of an assignment. Only partition 0 has a result."""

    result: Result | None = None
    outcome: Outcome = Outcome("finished")
    batch: Batch | None = None
    is_spent: bool = False
    """The process did nothing, and must make way for a new one."""
    is_unclean: bool = False
    """The model has left something behind that cannot be put back, so the process serves no more."""
    objection: simpy_runs.Objection | None = None
    """Why the job needs a new process, in which `import simpy` gives SimPy itself."""
    doubt: Doubt | None = None
    """Why the batch may not be what new processes would give."""

    @classmethod
    def failed(cls, error: DiscoError) -> Done:
        return cls(outcome=Outcome.of(error))

    def exception(self) -> DiscoError | None:
        if self.outcome.ending == "finished":
            return None
        return self.outcome.error()


Report = Linked | Progress | Notice | Done


class WorkerProcess:
    """The loop of the pool's processes and, with other links, of the cluster's. It is their sink too."""

    may_replace_simpy = True
    """Whether its owner heeds an objection."""

    def __init__(self, pipe: Pipe[Any], beacon: Beacon | None = None) -> None:
        self._pipe, self._beacon = pipe, beacon
        self._commands: queue.SimpleQueue[tuple[Any, list[int]]] = queue.SimpleQueue()
        self._resources: dict[Stores, Resources] = {}
        self._worker: Worker | None = None
        self._stop: Stop | None = None
        self._has_served = False
        self._rechecker = Rechecker()

    def update(self, progress: Progress) -> None:
        self._pipe.send(progress)

    def event(self, notice: Notice) -> None:
        self._pipe.send(notice)

    def serve(self) -> None:
        process.become_worker()
        adopt_orphans()
        threading.Thread(target=self._listen, daemon=True).start()
        while True:
            command, descriptors = self._commands.get()
            if isinstance(command, Assignment):  # Any other was meant for an attempt that has ended.
                # The links close only after the report, so the owner hears of a cause before its effects.
                with ExitStack() as links:
                    if isinstance(command, QuietAssignment):
                        links.enter_context(quiet())
                    done = self._work(command, descriptors, links)
                    done.is_unclean = process.lost is not None
                    sys.stdout.flush()
                    self._pipe.send(done)

    def _work(self, assignment: Assignment, descriptors: list[int], links: ExitStack) -> Done:
        is_doubtful = process.has_restored_package()
        inputs = None
        try:
            links.enter_context(simpy_runs.serving(assignment.job, self, self.may_replace_simpy))
            router = self._connect(assignment, descriptors, links)
            if router is None:
                return Done()
            package = replaced_package() or (self._has_served and changed_import())
            self._has_served = True
            if package:
                return Done(outcome=Outcome("died", f"The package {package} was replaced."), is_spent=True)
            resources = self._resources_for(assignment.stores)
            inputs = resources.inputs(assignment.job)
            objection = simpy_runs.objection_to(inputs)
            if objection:
                return _objecting(objection)
            if uses_numba(inputs.model.node_classes.values()):
                compile_in_turns()
            if assignment.job.batch:
                return self._work_on_batch(assignment.job, resources, is_doubtful)
            self._worker = Worker(assignment.job, assignment.partition, router, resources, self, self._beacon)
            if len(descriptors) >= usable_cpus():
                self._worker.is_crowded = True
                links.enter_context(_never_preempting())
            self._heed_stop()
            result = self._worker.run()
            if result:
                self._rechecker.note(assignment.job, result)
            return Done(result)
        except DiscoError as error:
            objection = simpy_runs.objection_after(str(error), inputs)
            if objection:
                return _objecting(objection)
            if is_doubtful and isinstance(error, ModelError):
                process.lost = _UNBORNE
                return Done(outcome=Outcome("died", "The model failed in a used process."), is_spent=True)
            return Done.failed(error)
        finally:
            self._worker = None

    def _work_on_batch(self, job: Job, resources: Resources, is_doubtful: bool) -> Done:
        inputs, beacon = resources.inputs(job), self._beacon or new_beacon()
        batch = run_batch(job, inputs, resources.blobs, beacon, lambda: self._stop is not None)
        objection = simpy_runs.objection_after(batch.failure or "", inputs)
        if objection:
            return _objecting(objection)
        if batch.failure is not None and (is_doubtful or (batch.count and process.has_restored_package())):
            process.lost, batch.failure = _UNBORNE, None
        return Done(batch=batch, doubt=self._rechecker.doubt_after(job, inputs, batch, resources))

    def _connect(self, assignment: Assignment, descriptors: list[int], links: ExitStack) -> Router | None:
        """The links to the other partitions, or None if there proves to be nothing to do."""
        local = []
        if descriptors:
            local.append(local_links(assignment.peers, descriptors))
        return links.enter_context(closing(Router(local)))

    def _resources_for(self, stores: Stores) -> Resources:
        self._resources = {stores: self._resources.get(stores) or Resources(stores)}
        return self._resources[stores]

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                command, descriptors = self._pipe.receive()
                if descriptors:
                    self._pipe.send(Linked())
                self._stop = command if isinstance(command, Stop) else None
                self._commands.put((command, descriptors))
                self._heed_stop()
        die()

    def _heed_stop(self) -> None:
        stop, worker = self._stop, self._worker
        if stop and worker:
            if stop.checkpoint:
                worker.request_stop()
            else:
                self._abort()

    def _abort(self) -> None:
        """Breaks the links, which ends the attempt with no checkpoint. The pool kills a process instead."""


def _objecting(objection: simpy_runs.Objection) -> Done:
    return Done(outcome=Outcome("died", "The model needs SimPy itself."), is_spent=True, objection=objection)


@contextmanager
def _never_preempting() -> Iterator[None]:
    """A batch then wakes this process without taking the core from its sender, who has more to send."""
    if sys.platform != "linux" or os.sched_getscheduler(0) != os.SCHED_OTHER:
        yield
        return
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def local_links(peers: Sequence[int], descriptors: Sequence[int]) -> IPCTransport:
    sockets = (socket.socket(fileno=descriptor) for descriptor in descriptors)
    return IPCTransport(dict(zip(peers, sockets, strict=True)))


def main(connection: socket.socket) -> None:
    pipe: Pipe[Any] = Pipe(connection, Setup | Assignment | QuietAssignment | Stop)
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        _, [descriptor] = pipe.receive()
        beacon = shared_memory.attach(descriptor)
        worker = WorkerProcess(pipe, beacon)
        threading.Thread(target=watch_compiler, args=(beacon, worker), daemon=True).start()
        worker.serve()
