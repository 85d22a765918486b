"""The backends on this machine: in this process, or in warm processes of its own."""

from __future__ import annotations

import threading

from disco_core.backends.base import Backend
from disco_core.replication.batch import Batch
from disco_core.replication.job import Job
from disco_core.replication.pool.pool import WorkerPool
from disco_core.replication.progress import ProgressSink
from disco_core.replication.protocol.in_process import run_batch_in_process, run_in_process
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.result import Result
from disco_core.study.home.home import Home


class ThreadBackend(Backend):
    """Each replication in a thread of this process, with all its partitions."""

    takes_batches = True

    def __init__(self, home: Home) -> None:
        self._resources = Resources(home.stores)

    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        return run_in_process(job, self._resources, sink, stop)

    def run_batch(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Batch:
        return run_batch_in_process(job, self._resources, stop, sink)


class InlineBackend(ThreadBackend):
    """One replication at a time in this process, where a debugger can follow it."""

    max_jobs = 1


class ProcessBackend(Backend):
    """Each partition in a local process, which stays warm for the next replication."""

    starts_processes = takes_batches = True

    def __init__(self, home: Home) -> None:
        self._pool = WorkerPool(home.stores)

    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        return self._pool.run(job, sink, stop)

    def run_batch(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Batch:
        return self._pool.run_batch(job, sink, stop)

    def close(self) -> None:
        self._pool.close()
