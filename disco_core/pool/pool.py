"""Local worker processes, kept warm between replications, and the watch over each attempt."""

from __future__ import annotations

import os
import selectors
import signal
import socket
import threading
import time
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from typing import Self

from disco_core.bundles.archive import resolve_bundle
from disco_core.bundles.requirements import install_packages
from disco_core.errors import DiscoError, Stopped, WorkerLost
from disco_core.model.loading import ModelRef, locate_model
from disco_core.pool.children import Child
from disco_core.pool.limits import PoolSettings, check_memory, is_bloated
from disco_core.pool.process import Assignment, Done, Report, Setup, Stop
from disco_core.replication import beacon
from disco_core.replication.inputs import linked_pairs, load_partitioning
from disco_core.replication.job import Job, Stores
from disco_core.replication.progress import Notice, Progress, ProgressSink
from disco_core.replication.result import Result
from disco_core.storage.blobs import open_store
from disco_core.transport import shared_memory

STOP_GRACE_S = 3.0
STALL_AFTER_S = 10.0
_POLL_S = 0.05


class _WorkerProcess(Child[Report]):
    def __init__(self, model_digest: str, packages: Path | None) -> None:
        super().__init__("disco_core.pool.process:main", Report, packages)
        self.model_digest = model_digest
        descriptor = shared_memory.create(beacon.LAYOUT.size)
        self.beacon = shared_memory.attach(descriptor)
        self.beacon[:] = beacon.new_beacon()
        self.tell(Setup(), [descriptor])
        os.close(descriptor)

    def tell(self, message: object, descriptors: list[int]) -> None:
        with suppress(OSError):  # If it is dead, reading from it says so.
            self.pipe.send(message, descriptors)


class WorkerPool:
    """A process serves one version of one model. Several threads may run jobs at once.

    Of `memory_limit` and this machine's own setting, the lower holds.
    """

    def __init__(self, stores: Stores, memory_limit: int | None = None) -> None:
        settings = PoolSettings.load()
        self._memory_limit = min(filter(None, (memory_limit, settings.memory_limit)), default=None)
        self._spare_processes = settings.spare_processes
        self._stores, self._blobs = stores, open_store(stores.blobs)
        self._idle: list[_WorkerProcess] = []
        self._lock = threading.Lock()
        self._is_closed = False
        self._pairs = lru_cache(16)(lambda key: linked_pairs(load_partitioning(self._blobs, key)))

    def run(self, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        """Makes one attempt, from the last checkpoint if there is one.

        Raises WorkerLost if another attempt may succeed, Stopped within seconds of `stop`, and another
        DiscoError if the job cannot succeed.
        """
        processes: list[_WorkerProcess] = []
        reports: dict[int, Done] = {}
        try:
            processes += (self._take(job.model) for _ in range(job.workers))
            self._assign(job, processes)
            return self._watch(job, processes, reports, sink, stop)
        finally:
            # Last in, first out: in the next replication each process gets the partition that it is warm for.
            for partition, process in reversed(list(enumerate(processes))):
                is_fit = partition in reports and not is_bloated(process, self._memory_limit)
                with self._lock:
                    if is_fit and not self._is_closed:
                        self._idle.append(process)
                        continue
                process.kill()

    def close(self) -> None:
        with self._lock:
            idle, self._idle, self._is_closed = self._idle, [], True
        for process in idle:
            process.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def _take(self, model: ModelRef) -> _WorkerProcess:
        """A warm process, or else a new one, for which those that have been idle longest make room."""
        with self._lock:
            for process in reversed(self._idle):
                if process.model_digest == model.digest and process.process.poll() is None:
                    self._idle.remove(process)
                    return process
            while len(self._idle) > self._spare_processes:
                self._idle.pop(0).kill()
        spec_file, _ = locate_model(resolve_bundle(self._blobs, model.location))
        return _WorkerProcess(model.digest, install_packages(spec_file.parent))

    def _assign(self, job: Job, processes: list[_WorkerProcess]) -> None:
        pairs = self._pairs(job.partitioning) if job.workers > 1 else []
        ends: list[dict[int, socket.socket]] = [{} for _ in processes]
        with ExitStack() as stack:
            for partition, process in enumerate(processes):
                for low, high in pairs:
                    if low == partition:
                        ends[low][high], ends[high][low] = map(stack.enter_context, socket.socketpair())
                own = ends[partition]
                process.tell(
                    Assignment(job, self._stores, partition, list(own)),
                    [end.fileno() for end in own.values()],
                )
                for end in own.values():
                    end.close()

    def _watch(
        self,
        job: Job,
        processes: list[_WorkerProcess],
        reports: dict[int, Done],
        sink: ProgressSink,
        stop: threading.Event,
    ) -> Result:
        kill_at, moved_at, epochs = None, time.monotonic(), [0.0] * len(processes)
        with selectors.PollSelector() as selector:
            for partition, process in enumerate(processes):
                selector.register(process.pipe, selectors.EVENT_READ, partition)
            while len(reports) < len(processes):
                for key, _ in selector.select(_POLL_S):
                    report = _receive(processes[key.data], key.data)
                    if isinstance(report, Done):
                        reports[key.data] = report
                        selector.unregister(key.fileobj)
                        kill_at = kill_at or time.monotonic() + STOP_GRACE_S
                    elif isinstance(report, Progress):
                        sink.update(report)
                    else:
                        sink.event(report)
                for partition, process in enumerate(processes):
                    check_memory(process, partition, self._memory_limit)
                now = time.monotonic()
                if stop.is_set() and not kill_at:
                    processes[0].tell(Stop(), [])
                    kill_at = now + STOP_GRACE_S
                if kill_at and now > kill_at:
                    break
                previous, epochs = epochs, [beacon.epoch_of(process.beacon) for process in processes]
                if epochs != previous:
                    moved_at = now
                elif now - moved_at > STALL_AFTER_S:
                    sink.event(self._stall(job, processes))
                    moved_at = float("inf")
        return _verdict(reports, stop)

    def _stall(self, job: Job, processes: list[_WorkerProcess]) -> Notice:
        topology = load_partitioning(self._blobs, job.partitioning).topology
        lines = [
            f"  Worker {at}: {beacon.describe(each.beacon, topology)}." for at, each in enumerate(processes)
        ]
        epoch = min(beacon.epoch_of(process.beacon) for process in processes)
        hint = "" if epoch else " If the model uses numba, its first run spends a while compiling."
        text = "\n".join([f"Simulated time has not advanced for {STALL_AFTER_S:g} s.{hint}", *lines])
        return Notice("stall", text, epoch)


def _receive(process: _WorkerProcess, partition: int) -> Report:
    try:
        return process.pipe.receive()[0]
    except (EOFError, OSError):
        status = process.kill()
        how = (
            f"was killed by {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"
        )
        raise WorkerLost(f"Worker {partition} (process {process.process.pid}) {how}.") from None


def _verdict(reports: dict[int, Done], stop: threading.Event) -> Result:
    if 0 in reports and reports[0].result:
        return reports[0].result
    failures = [error for report in reports.values() if (error := report.exception())]
    # A lost link only follows from what befell the other side.
    failure: DiscoError | None = min(failures, key=lambda error: isinstance(error, WorkerLost), default=None)
    if failure is None or (stop.is_set() and isinstance(failure, WorkerLost)):
        raise Stopped("The workers reached no common epoch in time, so the last checkpoint stands.")
    raise failure
