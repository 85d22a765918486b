"""Runs all partitions of a replication in the calling thread, in turns."""

from __future__ import annotations

import threading

from disco_core.model.dependencies.threads import limited_threads
from disco_core.model.isolation.process import process
from disco_core.replication.batch import Batch, run_batch
from disco_core.replication.beacon import new_beacon
from disco_core.replication.job import Job
from disco_core.replication.progress import ProgressSink
from disco_core.replication.protocol.turns import taking_turn
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.protocol.worker import Worker
from disco_core.replication.result import Result
from disco_core.replication.sharing import Overlapped
from disco_core.replication.simpy_runs import monitored_in_process
from disco_core.replication.transport.in_process import InProcessTransport
from disco_core.replication.transport.router import Router

_sharing_models: set[str] = set()


@limited_threads()
def run_in_process(job: Job, resources: Resources, sink: ProgressSink, stop: threading.Event) -> Result:
    """One attempt, as `WorkerPool.run` makes it; but nothing can end a handler that hangs.

    Nodes run beside those of other threads until they prove to share something. All else runs alone.
    """
    if not (job.model.is_code or job.carried or job.model.digest in _sharing_models):
        try:
            with taking_turn(False, stop):
                return _run(job, resources, sink, stop)
        except Overlapped:
            _sharing_models.add(job.model.digest)
    with taking_turn(True, stop), monitored_in_process(job, resources.inputs(job), sink):
        return _run(job, resources, sink, stop)


@limited_threads()
def run_batch_in_process(
    job: Job, resources: Resources, stop: threading.Event, sink: ProgressSink | None = None
) -> Batch:
    """As `run_in_process`, for a job that has a `batch`. It runs alone."""
    with taking_turn(True, stop):
        process.require_clean(job.run)
        inputs = resources.inputs(job)
        with monitored_in_process(job, inputs, sink):
            return run_batch(job, inputs, resources.blobs, new_beacon(), stop.is_set)


def _run(job: Job, resources: Resources, sink: ProgressSink, stop: threading.Event) -> Result:
    process.require_clean(job.run)
    inboxes: list[list[tuple[int, bytes]]] = [[] for _ in range(job.workers)]
    workers = [
        Worker(job, partition, Router([InProcessTransport(partition, inboxes)]), resources, sink)
        for partition in range(job.workers)
    ]
    try:
        while workers[0].end is None:
            if stop.is_set():
                workers[0].request_stop()
            for worker in workers:
                worker.step()
    finally:
        for worker in workers:
            worker.close()
    result = workers[0].outcome()
    assert result is not None
    return result
