"""Local worker processes, kept warm between replications."""

from __future__ import annotations

import socket
import sys
import threading
from enum import Enum, auto
from functools import lru_cache, partial
from pathlib import Path
from typing import Self

from msgspec.structs import replace

from disco_core.errors import WorkerLost
from disco_core.model.bundles.archive import resolve_bundle
from disco_core.model.bundles.requirements import install_packages
from disco_core.model.loading import locate_model
from disco_core.replication import beacon
from disco_core.replication.batch import Batch
from disco_core.replication.inputs import linked_pairs, load_partitioning
from disco_core.replication.job import Job, Stores
from disco_core.replication.pool.children import present_origin
from disco_core.replication.pool.forking import Spare
from disco_core.replication.pool.limits import PoolSettings, is_bloated
from disco_core.replication.pool.process import Assignment, Done, QuietAssignment
from disco_core.replication.pool.rechecking import Verdicts
from disco_core.replication.pool.template import Template
from disco_core.replication.pool.turns import Turns
from disco_core.replication.pool.watch import WORKER_ENTRY, Watch, WatchedProcess
from disco_core.replication.progress import ProgressSink
from disco_core.replication.result import Result
from disco_core.replication.simpy_runs import Objections
from disco_core.storage.blobs import open_store


class _Mode(Enum):
    WARM = auto()
    ALONE = auto()
    """Its processes are new, and serve no other job."""
    CHECK = auto()
    """As ALONE, for a replication that has run before."""


class WorkerPool:
    """A process serves one version of one model. Several threads may run jobs at once.

    Of `memory_limit` and this machine's own setting, the lower holds.
    """

    def __init__(self, stores: Stores, memory_limit: int | None = None) -> None:
        settings = PoolSettings.load()
        self._memory_limit = min(filter(None, (memory_limit, settings.memory_limit)), default=None)
        self._spare_processes = settings.spare_processes
        self._turns = Turns[WatchedProcess](settings.placement)
        self._stores, self._blobs = stores, open_store(stores.blobs)
        self._idle: list[WatchedProcess] = []
        self._unclean: set[str] = set()
        self._objections = Objections()
        self._verdicts = Verdicts()
        self._templates: dict[str, Template] = {}
        self._lock = threading.Lock()
        self._is_closed = False
        self._pairs = lru_cache(16)(lambda key: linked_pairs(load_partitioning(self._blobs, key)))

    def run(self, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        """Makes one attempt, from the last checkpoint if there is one.

        Raises WorkerLost if another attempt may succeed, Stopped within seconds of `stop`, and another
        DiscoError if the job cannot succeed.
        """
        result = self.attempt(job, sink, stop).result
        assert result
        return result

    def run_batch(self, job: Job, sink: ProgressSink, stop: threading.Event) -> Batch:
        """As `run`, for a job that has a `batch`."""
        batch = self.attempt(job, sink, stop).batch
        assert batch
        return batch

    def attempt(self, job: Job, sink: ProgressSink, stop: threading.Event) -> Done:
        """As `run` or `run_batch`, whichever the job is for."""
        if not self._verdicts.leaks(job):
            done = self._place(job, sink, stop, _Mode.WARM)
            if done.doubt:
                self._verdicts.settle(done.doubt, partial(self._run_alone, sink=sink, stop=stop), sink)
            if not (done.batch and self._verdicts.leaks(job)):
                return done
            self._drop(done.batch)
        return self._place(replace(job, batch=min(job.batch, 1)), sink, stop, _Mode.ALONE)

    def _run_alone(self, job: Job, sink: ProgressSink, stop: threading.Event) -> Batch:
        """In a new process, and for its digest only."""
        batch = self._place(job, sink, stop, _Mode.CHECK).batch
        assert batch
        self._drop_rows(batch)
        return batch

    def _drop(self, batch: Batch) -> None:
        """Gets rid of a batch that ran in a tainted process, and of all processes that may be so."""
        self._drop_rows(batch)
        with self._lock:
            while self._idle:
                self._retire(self._idle[0])

    def _drop_rows(self, batch: Batch) -> None:
        for key in batch.row_keys:
            self._blobs.delete(key)

    def _place(self, job: Job, sink: ProgressSink, stop: threading.Event, mode: _Mode) -> Done:
        """Tries until a process takes the job on."""
        while True:
            reports: dict[int, Done] = {}
            job = self._objections.heeded(job, sink)
            try:
                done = self._attempt(job, mode, reports, sink, stop)
            except WorkerLost:
                for report in reports.values():
                    self._objections.note(job, report.objection)
                if not any(report.is_spent for report in reports.values()):
                    raise
            else:
                if job.is_simpy_original and not (done.batch and done.batch.failure):
                    self._objections.confirm(job, sink)
                return done

    def _attempt(
        self, job: Job, mode: _Mode, reports: dict[int, Done], sink: ProgressSink, stop: threading.Event
    ) -> Done:
        is_alone = job.on_demand or mode is not _Mode.WARM
        processes: list[WatchedProcess] = []
        try:
            processes += (self._take(job, is_alone) for _ in range(job.workers))
            self._assign(job, mode, processes)
            return Watch(job, self._blobs, processes, reports, self._memory_limit).run(sink, stop)
        finally:
            # Last in, first out: in the next replication each process gets the partition that it is warm for.
            for partition, process in reversed(list(enumerate(processes))):
                report = reports.get(partition)
                is_free = report is not None and not (report.is_spent or report.is_unclean or is_alone)
                is_fit = is_free and not is_bloated(process, self._memory_limit)
                if report and report.is_unclean:
                    self._unclean.add(job.model.digest)
                with self._lock:
                    if is_fit and not self._is_closed:
                        self._turns.record(process)
                        self._idle.append(process)
                        continue
                    self._turns.forget(process)
                process.kill()

    def close(self) -> None:
        with self._lock:
            idle, self._idle, self._is_closed = self._idle, [], True
        for process in idle:
            process.kill()
        while self._templates:
            self._templates.popitem()[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def _take(self, job: Job, is_alone: bool) -> WatchedProcess:
        """A warm process, or else a new one, for which those that have been idle longest make room."""
        model, origin = job.model, present_origin()
        serves = "code" if model.is_code else model.digest  # Such models bring no modules that could clash.
        if job.is_simpy_original:
            serves += " on SimPy itself"
        is_new = is_alone or model.digest in self._unclean
        with self._lock:
            for process in [each for each in self._idle if each.origin != origin]:
                self._retire(process)
            for process in self._turns.ranked(self._idle[::-1]):
                is_fit = process.model_digest == serves and not is_alone
                if is_fit and process.process.poll() is None:
                    self._idle.remove(process)
                    return process
            while len(self._idle) > self._spare_processes:
                self._retire(self._idle[0])
        packages = None
        if not model.is_code:
            spec_file, _ = locate_model(resolve_bundle(self._blobs, model.location))
            packages = install_packages(spec_file.parent)
        if is_new:
            return WatchedProcess(serves, packages, self._fork(job, packages))
        return WatchedProcess(serves, packages)

    def _retire(self, process: WatchedProcess) -> None:
        self._idle.remove(process)
        self._turns.forget(process)
        process.kill()

    def _fork(self, job: Job, packages: Path | None) -> Spare | None:
        """A copy of a process that has only loaded the model, where one can be made."""
        if sys.platform != "linux":
            return None
        # What the model imports may have changed since another run.
        key = f"{job.model.digest} {job.run} {job.is_simpy_original}"
        with self._lock:
            if key not in self._templates and not self._is_closed:
                self._templates[key] = Template(WORKER_ENTRY, job, self._stores, packages)
            template = self._templates.get(key)
            for other in [name for name, each in self._templates.items() if name != key and each.is_idle]:
                self._templates.pop(other).close()
        if not template:
            return None
        return template.fork()

    def _assign(self, job: Job, mode: _Mode, processes: list[WatchedProcess]) -> None:
        kind = Assignment
        if mode is _Mode.CHECK:
            kind = QuietAssignment
        pairs = self._pairs(job.partitioning) if job.workers > 1 else []
        ends: list[dict[int, socket.socket]] = [{} for _ in processes]
        for low, high in pairs:
            ends[low][high], ends[high][low] = socket.socketpair()
            processes[low].lend(ends[low][high])
            processes[high].lend(ends[high][low])
        for partition, (process, own) in enumerate(zip(processes, ends, strict=True)):
            process.beacon[:] = beacon.new_beacon()
            descriptors = [end.fileno() for end in own.values()]
            process.tell(kind(job, self._stores, partition, list(own)), descriptors)
