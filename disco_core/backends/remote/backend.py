"""Runs attempts on a scheduler whose workers need neither the model nor a disk in common with us."""

from __future__ import annotations

import threading
import time
from abc import abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, cached_property, partial

from msgspec.structs import replace

from disco_core.backends.base import MAX_JOBS, Backend
from disco_core.backends.remote.messages import Blob, Ended, Order
from disco_core.backends.remote.passwords import NeededPasswords
from disco_core.backends.remote.session import TASKS_A_THREAD, Call, Link, Session
from disco_core.errors import InputError, ModelError, Stopped, WorkerLost
from disco_core.model.bundles.sending import Sender
from disco_core.model.bundles.shipping import code_keys
from disco_core.model.dependencies.stamps import Dependencies, Present
from disco_core.model.interface import ModelRef
from disco_core.replication.batch import Batch
from disco_core.replication.job import Job
from disco_core.replication.pool.limits import PoolSettings
from disco_core.replication.pool.process import Done
from disco_core.replication.progress import Notice, Progress, ProgressSink
from disco_core.replication.result import Result
from disco_core.replication.store import commit_result
from disco_core.storage import keys
from disco_core.storage.checkpoints import CheckpointStore, open_checkpoint_store
from disco_core.storage.locations import is_remote
from disco_core.study.home.home import Home


class RemoteBackend(Backend):
    """A subclass connects to its scheduler. If that `is_local`, its workers use the home's own stores."""

    max_jobs = 8 * MAX_JOBS
    queues = starts_processes = takes_batches = True

    def __init__(self, home: Home, is_local: bool) -> None:
        self._home, self.is_local = home, is_local
        self._shared = None
        if is_local or is_remote(home.stores.blobs):
            self._shared = home.stores
        self._sender = Sender(home.blobs)
        self._passwords = NeededPasswords(home.blobs)
        self._code_keys = cache(partial(code_keys, home.blobs.get))
        self._lock, self._opened = threading.Lock(), ExitStack()
        self._session: Session | None = None
        self._refusal = 0.0, ""

    def default_jobs(self, workers: int) -> int:
        """For each that runs, one more is at hand when it ends."""
        if self.is_local:
            at_once = super().default_jobs(workers)
        else:
            at_once = self._connected().threads // workers
        return TASKS_A_THREAD * max(at_once, 1)

    def offers(self) -> list[dict[str, float]]:
        return self._connected().offers()

    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        result = self._send(repid, job, sink, stop).result
        assert result
        _require_same_inputs(result.dependencies)
        if self._shared:
            return result
        return commit_result(self._home.blobs, self._checkpoints, job, result)

    def run_batch(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Batch:
        batch = self._send(repid, job, sink, stop).batch
        assert batch
        _require_same_inputs(batch.dependencies)
        return batch

    def _send(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Done:
        if job.model.is_code:
            inputs: dict[str, Callable[[], bytes]] = {
                key: partial(self._home.blobs.get, key) for key in self._code_keys(job.model.digest)
            }
            return self._run(repid, job, inputs, sink, stop)
        if self.is_local:  # Its workers find the folder where it is.
            return self._run(repid, job, {}, sink, stop)
        while True:
            parcel = self._sender.parcel(job.model, job.run)
            sent = replace(job, model=ModelRef(parcel.key, job.model.digest))
            try:
                return self._run(repid, sent, {parcel.key: parcel.pack}, sink, stop)
            except (InputError, ModelError) as error:
                self._sender.supply(job.model, job.run, str(error))
                if self._sender.parcel(job.model, job.run).key == parcel.key:
                    raise

    def _run(
        self,
        repid: str,
        job: Job,
        inputs: dict[str, Callable[[], bytes]],
        sink: ProgressSink,
        stop: threading.Event,
    ) -> Done:
        session = self._connected()
        if job.carried:
            inputs[keys.code(job.carried)] = partial(self._home.blobs.get, keys.code(job.carried))
        if not self._shared:
            for key in (keys.scenario(job.scenario), keys.partitioning(job.partitioning), *job.varied_keys()):
                inputs[key] = partial(self._home.blobs.get, key)
        # An attempt comes back without an outcome when its worker retires.
        while not stop.is_set():
            order = Order(job, self._saved(job))
            call = Call(order, self._passwords.of(order), inputs, stop)
            try:
                session.add(call)
                done = self._follow(call, sink)
                if done:
                    return done
                if job.is_limited and not stop.is_set():
                    raise WorkerLost("Its worker has left.")  # To start again it needs a new share.
            except WorkerLost:
                if not stop.is_set():
                    self._connected()  # A scheduler that stays away is one error, not one for each attempt.
                raise
            finally:
                call.is_abandoned = True
        raise Stopped(f"{repid} was stopped.")

    def close(self) -> None:
        with self._lock:
            self._opened.close()

    def _follow(self, call: Call, sink: ProgressSink) -> Done | None:
        while report := call.inbox.get():
            match report:
                case Progress():
                    sink.update(report)
                case Notice():
                    sink.event(report)
                case Blob():
                    self._store(call.order.job.fingerprint, report)
                case Ended(done):
                    error = done.exception()
                    if error:
                        raise error
                    return done
        return None

    @cached_property
    def _checkpoints(self) -> CheckpointStore:
        return open_checkpoint_store(self._home.blobs, self._home.stores.checkpoints)

    def _saved(self, job: Job) -> dict[str, bytes]:
        """What a worker that cannot see the home needs in order to resume."""
        if self._shared:
            return {}
        fingerprint = job.fingerprint
        saved = {}
        for name in self._checkpoints.list(fingerprint):
            saved[keys.checkpoint(fingerprint, name)] = self._checkpoints.load(fingerprint, name)
        if saved:
            for key in self._home.blobs.list(keys.rows(fingerprint)):
                saved[key] = self._home.blobs.get(key)
        return saved

    def _store(self, fingerprint: str, blob: Blob) -> None:
        name = keys.name_of(blob.key)
        if blob.key != keys.checkpoint(fingerprint, name):
            if blob.data is not None:
                self._home.blobs.put(blob.key, blob.data, durable=True)
        elif blob.data is None:
            self._checkpoints.delete(fingerprint, name)
        else:
            self._checkpoints.save(fingerprint, name, blob.data)

    def _connected(self) -> Session:
        """Connects again after a loss. If that fails no job can succeed, so InputError ends the run."""
        asked_at = time.monotonic()
        with self._lock:
            if self._session is None or self._session.failure:
                refused_at, refusal = self._refusal
                if refused_at > asked_at:  # Hundreds of threads must not each wait out the timeout.
                    raise InputError(refusal)
                self._opened.close()
                memory_limit = int(PoolSettings.load().memory_limit or 0) or None
                try:
                    self._session = Session(self._connect(self._opened), self._shared, memory_limit)
                except Exception as error:
                    self._refusal = time.monotonic(), self._explain(error)
                    raise InputError(self._explain(error)) from None
                self._opened.callback(self._session.close)
            return self._session

    def _loss_of(self, scheduler: str) -> str | None:
        """What to say of a connection that worked before; None if there never was one."""
        if self._session is None:
            return None
        return (
            f"Lost the connection to {scheduler}. Results and checkpoints are kept: "
            "once it is back, run this again to resume."
        )

    @abstractmethod
    def _connect(self, opened: ExitStack) -> Link:
        """A new link to the scheduler. What it opens for that goes on the stack."""

    @abstractmethod
    def _explain(self, error: Exception) -> str:
        """Why `_connect` failed, and what to do."""


def _require_same_inputs(dependencies: Dependencies) -> None:
    """Neither the environment nor the working folder travels, so a worker has its own."""
    differing = Present().disagreement(dependencies)
    if differing:
        raise InputError(
            f"The model read {differing}, which on the worker is not as it is here. Give it the same there, "
            "or pass the value as a param."
        )
