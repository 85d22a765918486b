"""The watch over one attempt's local processes: their reports, their memory, a stall and a stop."""

from __future__ import annotations

import math
import os
import selectors
import socket
import threading
import time
from collections import Counter
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from disco_core.errors import DiscoError, ModelError, Stopped, WorkerLost
from disco_core.kernel.topology import Topology
from disco_core.replication import beacon
from disco_core.replication.inputs import load_partitioning
from disco_core.replication.job import Job
from disco_core.replication.pool.children import Child, ending
from disco_core.replication.pool.forking import Spare
from disco_core.replication.pool.limits import check_memory
from disco_core.replication.pool.process import Done, Linked, Report, Setup, Stop
from disco_core.replication.progress import Notice, Progress, ProgressSink
from disco_core.replication.result import Result
from disco_core.replication.store import ResultStore
from disco_core.replication.transport import shared_memory
from disco_core.storage.blobs import BlobStore

WORKER_ENTRY = "disco_core.replication.pool.process:main"
STOP_GRACE_S = 3.0
STALL_AFTER_S = 10.0
_FUNCTION_GRACE_S = 0.3  # A function cannot be asked to stop, and has nothing to save.
_POLL_S = 0.05


class WatchedProcess(Child[Report]):
    """A worker process, with the beacon that shows where it is."""

    def __init__(self, model_digest: str, packages: Path | None, spare: Spare | None = None) -> None:
        super().__init__(WORKER_ENTRY, Report, packages, spare)
        self.model_digest = model_digest
        descriptor = shared_memory.create(beacon.LAYOUT.size)
        self.beacon = shared_memory.attach(descriptor)
        self.tell(Setup(), [descriptor])
        os.close(descriptor)

    def tell(self, message: object, descriptors: list[int]) -> None:
        with suppress(OSError):  # If it is dead, reading from it says so.
            self.pipe.send(message, descriptors)


class Watch:
    """`processes` have their assignments. `reports` gets the Done of each that ends in time."""

    def __init__(
        self,
        job: Job,
        blobs: BlobStore,
        processes: list[WatchedProcess],
        reports: dict[int, Done],
        memory_limit: int | None,
    ) -> None:
        self._job, self._blobs, self._processes, self._reports = job, blobs, processes, reports
        self._memory_limit = memory_limit
        self._kill_at = math.inf
        self._progress = Progress(0.0, 0)
        self._signs: list[bytes] = []
        self._moved_at = time.monotonic()
        self._held = [0] * len(processes)
        self._growth = [Counter[int]() for _ in processes]

    def run(self, sink: ProgressSink, stop: threading.Event) -> Done:
        """Waits for the attempt's result or its batch. Raises as `WorkerPool.run` does."""
        with selectors.PollSelector() as selector:
            for partition, process in enumerate(self._processes):
                selector.register(process.pipe, selectors.EVENT_READ, partition)
            while selector.get_map() and time.monotonic() < self._kill_at:
                ready = selector.select(_POLL_S)
                if not ready:
                    self._mind_deaths()
                for key, _ in ready:
                    if self._hear(key.data, sink):
                        selector.unregister(key.fileobj)
                        self._start_grace()
                if stop.is_set() and self._kill_at == math.inf:
                    self._processes[0].tell(Stop(), [])
                    self._start_grace()
                if self._memory_limit and not self._is_finished:
                    self._mind_memory()
                if not self._job.model.is_function:
                    self._mind_stall(sink)
        if self._job.batch:
            if 0 in self._reports and self._reports[0].batch:
                return self._reports[0]
            raise self._failure(stop)
        # The result is stored before any worker ends, so a lead that is slow to end loses nothing.
        result = self._is_finished and self._result()
        if result:
            return Done(result)
        if not self._reports and self._epoch > self._progress.epoch:
            sink.update(Progress(self._epoch, self._progress.events))
        raise self._failure(stop)

    @property
    def _is_finished(self) -> bool:
        endings = [report.outcome.ending for report in self._reports.values()]
        return self._progress.epoch >= self._job.duration or "finished" in endings

    @property
    def _epoch(self) -> float:
        return min(beacon.epoch_of(process.beacon) for process in self._processes)

    @cached_property
    def _topology(self) -> Topology:
        return load_partitioning(self._blobs, self._job.partitioning).topology

    def _start_grace(self) -> None:
        grace_s = _FUNCTION_GRACE_S if self._job.model.is_function else STOP_GRACE_S
        self._kill_at = min(self._kill_at, time.monotonic() + grace_s)

    def _hear(self, partition: int, sink: ProgressSink) -> bool:
        """Takes one report from a process, and returns whether that was its last."""
        process = self._processes[partition]
        try:
            report = process.pipe.receive()[0]
        except (EOFError, OSError):
            if self._is_finished:
                return True
            text = f"Worker {partition} (process {process.process.pid}) {ending(process.kill())}"
            busy = beacon.busy_simproc(process.beacon)
            if busy is not None:
                text += f' while node "{self._topology.names(busy)[0]}" ran'
            raise WorkerLost(f"{text}.") from None
        if isinstance(report, Done):
            self._reports[partition] = report
        elif isinstance(report, Linked):
            process.settle()
        elif isinstance(report, Progress):
            self._progress = report
            sink.update(report)
        else:
            sink.event(report)
        return isinstance(report, Done)

    def _mind_deaths(self) -> None:
        """A model's child may hold a dead worker's pipe open. This ends it after what was sent."""
        for process in self._processes:
            if process.pipe.fileno() >= 0 and process.process.poll() is not None:
                with suppress(OSError):
                    process.pipe.socket.shutdown(socket.SHUT_RD)

    def _mind_memory(self) -> None:
        """Each rise is put down to the simproc that is busy just then, as a sampling profiler would."""
        for partition, process in enumerate(self._processes):
            before, self._held[partition] = self._held[partition], process.resident_bytes()
            growth = self._growth[partition]
            busy = beacon.busy_simproc(process.beacon)
            if busy is not None:
                growth[busy] += self._held[partition] - (before or self._held[partition])
            try:
                check_memory(process, partition, self._memory_limit)
            except ModelError as error:
                if not growth:
                    raise
                node, _ = self._topology.names(growth.most_common(1)[0][0])
                raise ModelError(f'{error} It grew most while node "{node}" ran.') from None

    def _mind_stall(self, sink: ProgressSink) -> None:
        """Any change in a beacon is headway: a new epoch, the next node's turn, or numba at work."""
        beacons, now = [process.beacon for process in self._processes], time.monotonic()
        previous, self._signs = self._signs, list(map(bytes, beacons))
        is_setting_up = not any(
            beacon.epoch_of(each) or beacon.busy_simproc(each) is not None for each in beacons
        )
        if self._signs != previous or is_setting_up:
            self._moved_at = now
        elif now - self._moved_at > STALL_AFTER_S:
            self._moved_at = math.inf
            lines = [
                f"  Worker {at}: {beacon.describe(each, self._topology)}." for at, each in enumerate(beacons)
            ]
            text = "\n".join([f"Simulated time has not advanced for {STALL_AFTER_S:g} s.", *lines])
            sink.event(Notice("stall", text, self._epoch))

    def _result(self) -> Result | None:
        lead = self._reports.get(0)
        return (lead and lead.result) or ResultStore(self._blobs).committed(self._job)

    def _failure(self, stop: threading.Event) -> DiscoError:
        failures = filter(None, (report.exception() for report in self._reports.values()))
        # A lost link only follows from what befell the other side.
        failure = min(failures, key=lambda error: isinstance(error, WorkerLost), default=None)
        if failure is None or (stop.is_set() and isinstance(failure, WorkerLost)):
            return Stopped("The workers reached no common epoch in time, so the last checkpoint stands.")
        return failure
