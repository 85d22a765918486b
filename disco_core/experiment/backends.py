"""Where replications run. A backend makes one attempt; retries and order are the coordinator's."""

from __future__ import annotations

import os
import pkgutil
import sys
import threading
import uuid
from abc import ABC, abstractmethod
from concurrent import futures
from typing import TYPE_CHECKING, Self

from disco_core.errors import InputError, Stopped, WorkerLost, suggestion
from disco_core.home.home import Home
from disco_core.pool.pool import WorkerPool
from disco_core.protocol.in_process import run_in_process
from disco_core.protocol.warm import Resources
from disco_core.replication.job import Job, Stores
from disco_core.replication.progress import Notice, Progress, ProgressSink
from disco_core.replication.result import Result
from disco_core.storage.blobs import open_store

if TYPE_CHECKING:
    from distributed import Client

BACKENDS = {
    "inline": "disco_core.experiment.backends:InlineBackend",
    "thread": "disco_core.experiment.backends:ThreadBackend",
    "process": "disco_core.experiment.backends:ProcessBackend",
    "dask": "disco_core.experiment.dask:DaskBackend",
    "cluster": "disco_core.cluster.backend:ClusterBackend",
}

_POLL_S = 0.2


def usable_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Backend(ABC):
    """Runs jobs somewhere. Leaving it as a context manager closes it."""

    max_jobs: int | None = None
    """The most replications that it can run at once, if there is such a limit."""

    queues = False
    """Whether an attempt may wait for its turn. Its time limit then counts from its first progress."""

    def default_jobs(self, workers: int) -> int:
        """How many replications of `workers` workers to run at once, when the user does not say."""
        return max(1, usable_cpus() // workers)

    @abstractmethod
    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        """Makes one attempt, from the last checkpoint. Several threads call this at once.

        On return the result and its rows are in the home's stores. Raises Stopped soon after
        `stop` is set, WorkerLost if another attempt may succeed, InputError if no job can, which
        ends the run, and another DiscoError if this one cannot. `repid` is only a label.
        """

    def close(self) -> None:  # noqa: B027
        """Ends whatever the backend has started."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()


class ThreadBackend(Backend):
    """Each replication in a thread of this process, with all its partitions."""

    def __init__(self, home: Home) -> None:
        self._resources = Resources(home.stores)

    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        return run_in_process(job, self._resources, sink, stop)


class InlineBackend(ThreadBackend):
    """One replication at a time in this process, where a debugger can follow it."""

    max_jobs = 1


class ProcessBackend(Backend):
    """Each partition in a local process, which stays warm for the next replication."""

    def __init__(self, home: Home) -> None:
        self._pool = WorkerPool(home.stores)

    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        return self._pool.run(job, sink, stop)

    def close(self) -> None:
        self._pool.close()


class ExecutorBackend(Backend):
    """Each replication as a task of the caller's executor, whose workers must reach the home's stores.

    An executor has no channel to a running task, so a stop travels through the blob store, notices
    arrive with the result, and there is no progress in between.
    """

    def __init__(self, home: Home, executor: futures.Executor) -> None:
        self._home, self._executor = home, executor

    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        stop_key = f"stops/{uuid.uuid4().hex}"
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


def _run_task(job: Job, stores: Stores, stop_key: str) -> tuple[Result, list[Notice]]:
    store, stop, notices = open_store(stores.blobs), threading.Event(), _Notices()

    def watch() -> None:
        while not stop.wait(_POLL_S):
            if store.exists(stop_key):
                stop.set()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return run_in_process(job, Resources(stores), notices, stop), list(notices)
    finally:
        stop.set()


def open_backend(backend: str | futures.Executor | Client, home: Home) -> Backend:
    """The backend of that name, or one that submits to the executor or to Dask's client."""
    if "distributed" in sys.modules and isinstance(backend, sys.modules["distributed"].Client):
        from disco_core.experiment.dask import DaskBackend

        return DaskBackend(home, backend)
    if not isinstance(backend, str):
        return ExecutorBackend(home, backend)
    if backend not in BACKENDS:
        raise InputError(
            f'No backend is named "{backend}"; try {", ".join(BACKENDS)}.{suggestion(backend, BACKENDS)}'
        )
    try:
        opened: Backend = pkgutil.resolve_name(BACKENDS[backend])(home)
    except ModuleNotFoundError as error:
        raise InputError(
            f"The {backend} backend needs the module {error.name}. "
            f'Install it with: pip install "disco-pipeline[{backend}]"'
        ) from error
    return opened
