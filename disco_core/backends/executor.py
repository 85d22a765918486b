"""The backend on a `concurrent.futures.Executor` of the caller's."""

from __future__ import annotations

import threading
import uuid
from concurrent import futures

from disco_core.backends.base import Backend
from disco_core.errors import Stopped, WorkerLost
from disco_core.replication.batch import Batch
from disco_core.replication.job import Job, Stores
from disco_core.replication.progress import Notice, Progress, ProgressSink
from disco_core.replication.protocol.in_process import run_batch_in_process, run_in_process
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.result import Result
from disco_core.storage import keys
from disco_core.storage.blobs import open_store
from disco_core.study.home.home import Home

_POLL_S = 0.2


class ExecutorBackend(Backend):
    """Each batch as a task of the caller's executor, whose workers must reach the home's stores.

    An executor has no channel to a running task, so a stop travels through the blob store, notices
    arrive with the result, and there is no progress in between.
    """

    takes_batches = True

    def __init__(self, home: Home, executor: futures.Executor) -> None:
        self._home, self._executor = home, executor

    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        result = self._submit(job, sink, stop)
        assert isinstance(result, Result)
        return result

    def run_batch(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Batch:
        batch = self._submit(job, sink, stop)
        assert isinstance(batch, Batch)
        return batch

    def _submit(self, job: Job, sink: ProgressSink, stop: threading.Event) -> Result | Batch:
        stop_key = keys.stop(uuid.uuid4().hex)
        try:
            future = self._executor.submit(_run_task, job, self._home.stores, stop_key)
            done = threading.Event()  # futures.wait accepts only the standard library's own futures.
            future.add_done_callback(lambda _: done.set())
            while not done.wait(_POLL_S):
                if stop.is_set() and not future.cancel():
                    self._home.blobs.put(stop_key, b"")
                    done.wait()
                    self._home.blobs.delete(stop_key)
            result, notices = future.result()
        except futures.CancelledError:
            raise Stopped("The task was cancelled before it began.") from None
        except futures.BrokenExecutor as error:
            raise WorkerLost(f"The executor broke: {error}") from error
        for notice in notices:
            sink.event(notice)
        return result


class _Notices(list[Notice]):
    def update(self, progress: Progress) -> None:
        pass

    def event(self, notice: Notice) -> None:
        self.append(notice)


def _run_task(job: Job, stores: Stores, stop_key: str) -> tuple[Result | Batch, list[Notice]]:
    store, stop, notices = open_store(stores.blobs), threading.Event(), _Notices()

    def watch() -> None:
        while not stop.wait(_POLL_S):
            if store.exists(stop_key):
                stop.set()

    threading.Thread(target=watch, daemon=True).start()
    try:
        if job.batch:
            return run_batch_in_process(job, Resources(stores), stop), []
        return run_in_process(job, Resources(stores), notices, stop), list(notices)
    finally:
        stop.set()
