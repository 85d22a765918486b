"""What lives on each remote worker: warm processes, and a scratch store for clients that share none."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec.structs import replace

from disco_core.backends.remote.messages import VERSION, Ended, Request
from disco_core.backends.remote.outbox import Outbox, Relay
from disco_core.backends.remote.passwords import borrowed
from disco_core.errors import DiscoError, Stopped
from disco_core.model.bundles.archive import unpack_copy
from disco_core.model.interface import ModelRef
from disco_core.replication.job import Job, Stores
from disco_core.replication.pool.pool import WorkerPool
from disco_core.replication.pool.process import Done
from disco_core.storage import keys
from disco_core.storage.blobs import FileStore
from disco_core.storage.records import unpack

_KEPT_INPUTS = 32


class Agent:
    """Runs the tasks of every client, on at most `cores` processes at once."""

    def __init__(self, scratch: Path, cores: int) -> None:
        self._scratch, self._core_count = FileStore(scratch), cores
        self._lock = threading.Lock()
        self._pools: dict[tuple[Stores, int | None], WorkerPool] = {}
        self._stops: dict[str, threading.Event] = {}
        self._models: dict[tuple[str, str], ModelRef] = {}
        self._inputs_in_use: dict[str, list[str]] = {}
        self._fingerprints: weakref.WeakValueDictionary[str, threading.Lock] = weakref.WeakValueDictionary()
        self._cores, self._turn = threading.Semaphore(cores), threading.Lock()

    def close(self) -> None:
        """Stops every task, and ends the warm processes."""
        for stop in list(self._stops.values()):
            stop.set()
        for pool in list(self._pools.values()):
            pool.close()

    def expect(self, task: str) -> None:
        """Announces a task. Call this before `run`, so that a stop in between is not lost."""
        self._stops.setdefault(task, threading.Event())

    def stop(self, task: str) -> None:
        """Asks a task to stop, if it is expected or runs."""
        stop = self._stops.get(task)
        if stop:
            stop.set()

    def run(
        self,
        task: str,
        data: bytes,
        shared: Stores | None,
        inputs: dict[str, bytes],
        carry: Callable[[bytes], None],
    ) -> None:
        """Runs the request's order. When stopped, it leaves that without an outcome."""
        request = unpack("request", VERSION, data, Request)
        stop, order = self._stops[task], request.order
        stores = shared or Stores(self._scratch.url)
        scratch = None if shared else self._scratch
        try:
            self._store_inputs(task, inputs)
            with borrowed(request.passwords), Outbox(carry, task) as outbox, suppress(Stopped):
                relay = Relay(outbox, order.job, scratch)
                try:
                    if stop.is_set():
                        raise Stopped
                    job = replace(order.job, model=self._model(request, order.job.model, inputs))
                    with self._admitted(job), relay.attempting(order.blobs):
                        done = self._pool(stores, request.memory_limit).attempt(job, relay, stop)
                        if done.batch:
                            relay.send_rows(done.batch.row_keys)
                except Stopped:
                    raise
                except DiscoError as error:
                    done = Done.failed(error)
                outbox.add(Ended(done))
        finally:
            del self._stops[task]
            with self._lock:
                del self._inputs_in_use[task]

    def _model(self, request: Request, model: ModelRef, inputs: dict[str, bytes]) -> ModelRef:
        """Unpacks and checks a model once for each client. A sent one has its input as its location."""
        if model.location not in inputs:
            return model
        key = request.session, model.location
        if key not in self._models:
            folder = unpack_copy(model.digest, inputs[model.location])
            self._models[key] = ModelRef(str(folder), model.digest)
        return self._models[key]

    def _pool(self, stores: Stores, memory_limit: int | None) -> WorkerPool:
        with self._lock:
            if (stores, memory_limit) not in self._pools:
                self._pools[stores, memory_limit] = WorkerPool(stores, memory_limit)
            return self._pools[stores, memory_limit]

    def _store_inputs(self, task: str, inputs: dict[str, bytes]) -> None:
        with self._lock:
            self._inputs_in_use[task] = list(inputs)
            for key, data in inputs.items():
                if keys.prefix_of(key) == keys.bundle() or self._scratch.exists(key):
                    continue
                kept = self._scratch.list(keys.prefix_of(key))
                if len(kept) >= _KEPT_INPUTS:
                    for unused in set(kept).difference(*self._inputs_in_use.values()):
                        self._scratch.delete(unused)
                self._scratch.put(key, data)

    @contextmanager
    def _admitted(self, job: Job) -> Iterator[None]:
        """Waits for a core for each process, and for any rival attempt, which has the same scratch keys."""
        cores = min(job.workers, self._core_count)
        with self._lock:
            rival = self._fingerprints.setdefault(job.fingerprint, threading.Lock())
        with rival:
            with self._turn:
                for _ in range(cores):
                    self._cores.acquire()
            try:
                yield
            finally:
                self._cores.release(cores)
