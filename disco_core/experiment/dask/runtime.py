"""What lives on each Dask worker: warm processes, and a scratch store for clients that share none."""

from __future__ import annotations

import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Worker, WorkerPlugin, get_worker
from msgspec.structs import replace

from disco_core.errors import DiscoError, Stopped
from disco_core.experiment.dask.messages import VERSION, Order, Outcome, Request
from disco_core.experiment.dask.outbox import Outbox, Relay
from disco_core.model.bundles import bundle_key, unpack_bundle
from disco_core.model.loading import ModelRef
from disco_core.replication.job import Stores
from disco_core.replication.pool import WorkerPool
from disco_core.replication.progress import Progress
from disco_core.replication.results import forget
from disco_core.replication.worker_process import Done
from disco_core.storage.blobs import FileStore
from disco_core.storage.records import unpack

TASK_PREFIX = "disco-replications-"
_KEPT_INPUTS = 32


def run_task(request: bytes, stores: Stores | None, inputs: dict[str, bytes]) -> None:
    """`stores` travels apart from the request because Dask logs a failed task's arguments, by repr."""
    worker = get_worker()
    runtime: Runtime = worker.plugins[Runtime.name]
    runtime.run(worker.get_current_task(), unpack("request", VERSION, request, Request), stores, inputs)


class Runtime(WorkerPlugin):  # type: ignore[misc]
    """Serves every client of the cluster, so processes stay warm from one run to the next."""

    name = "disco"
    idempotent = True

    def setup(self, worker: Worker) -> None:
        self._worker, self._scratch = worker, FileStore(Path(worker.local_directory, "disco"))
        self._lock = threading.Lock()
        self._pools: dict[tuple[Stores, int | None], WorkerPool] = {}
        self._stops: dict[str, threading.Event] = {}
        self._models: dict[str, ModelRef] = {}
        self._inputs_in_use: dict[str, list[str]] = {}
        self._fingerprints: weakref.WeakValueDictionary[str, threading.Lock] = weakref.WeakValueDictionary()
        self._cores, self._turn = threading.Semaphore(worker.state.nthreads), threading.Lock()

    def teardown(self, worker: Worker) -> None:
        for stop in list(self._stops.values()):
            stop.set()
        for pool in list(self._pools.values()):
            pool.close()

    def transition(self, key: object, start: str, finish: str, **_: object) -> None:
        """Dask releases a task when its client lets go of it, or dies. It cannot end the thread itself."""
        if isinstance(key, str) and key.startswith(TASK_PREFIX):
            if finish == "executing":
                self._stops.setdefault(key, threading.Event())
            elif finish == "released" and (stop := self._stops.get(key)):
                stop.set()

    def run(self, task: str, request: Request, shared: Stores | None, inputs: dict[str, bytes]) -> None:
        """Runs the orders in turn. When stopped, it leaves those that remain without an outcome."""
        stop = self._stops[task]
        try:
            with Outbox(self._worker, request.queue, task) as outbox:
                for order in request.orders:
                    if stop.is_set():
                        break
                    try:
                        self._install(task, inputs)
                        pool = self._pool(shared or Stores(self._scratch.url), request.memory_limit)
                        with self._admitted(order):
                            outcome = self._attempt(order, pool, outbox, stop, is_shared=shared is not None)
                    except Stopped:
                        break
                    except DiscoError as error:
                        outcome = Outcome(Done.failed(error))
                    outbox.add(order.ticket, outcome)
        finally:
            del self._stops[task]
            with self._lock:
                self._inputs_in_use.pop(task, None)

    def _attempt(
        self, order: Order, pool: WorkerPool, outbox: Outbox, stop: threading.Event, is_shared: bool
    ) -> Outcome:
        began = time.monotonic()
        job = replace(order.job, model=self._models[bundle_key(order.job.model.digest)])
        relay = Relay(outbox, order.ticket, job.fingerprint, None if is_shared else self._scratch)
        relay.update(Progress(0.0, 0))  # It has begun.
        try:
            for key, data in order.blobs.items():
                self._scratch.put(key, data)
                relay.known.add(key)
            result = pool.run(job, relay, stop)
            if result.tables:
                relay.send_blobs()
            return Outcome(Done(result), time.monotonic() - began)
        finally:
            if not is_shared:
                forget(Stores(self._scratch.url), job.fingerprint)

    def _pool(self, stores: Stores, memory_limit: int | None) -> WorkerPool:
        with self._lock:
            if (stores, memory_limit) not in self._pools:
                self._pools[stores, memory_limit] = WorkerPool(stores, memory_limit)
            return self._pools[stores, memory_limit]

    def _install(self, task: str, inputs: dict[str, bytes]) -> None:
        """Puts a task's models in the machine's cache, and its other inputs in the scratch store."""
        with self._lock:
            if task in self._inputs_in_use:
                return
            for key, data in inputs.items():
                if key == bundle_key(digest := key.rpartition("/")[2]):
                    if key not in self._models or not Path(self._models[key].location).exists():
                        self._models[key] = ModelRef(str(unpack_bundle(digest, data)), digest)
                elif not self._scratch.exists(key):
                    if len(kept := self._scratch.list(key.partition("/")[0])) >= _KEPT_INPUTS:
                        for unused in set(kept).difference(inputs, *self._inputs_in_use.values()):
                            self._scratch.delete(unused)
                    self._scratch.put(key, data)
            self._inputs_in_use[task] = list(inputs)

    @contextmanager
    def _admitted(self, order: Order) -> Iterator[None]:
        """Waits for a core for each process, and for any rival attempt, which has the same scratch keys."""
        cores = min(order.job.workers, self._worker.state.nthreads)
        with self._lock:
            rival = self._fingerprints.setdefault(order.job.fingerprint, threading.Lock())
        with rival:
            with self._turn:
                for _ in range(cores):
                    self._cores.acquire()
            try:
                yield
            finally:
                self._cores.release(cores)
