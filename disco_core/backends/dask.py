"""The `dask` backend. Dask places tasks of one or more jobs, and warm processes on its workers run them."""

from __future__ import annotations

import inspect
import logging
import re
import uuid
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

import dask.config
from distributed import Client, Future, LocalCluster, Queue, Scheduler, Worker, WorkerPlugin, get_worker
from distributed.utils import silence_logging_cmgr, sync
from pydantic_settings import SettingsConfigDict

from disco_core.backends.remote.agent import Agent
from disco_core.backends.remote.backend import RemoteBackend
from disco_core.backends.remote.messages import TASK_PREFIX, Demand
from disco_core.replication.job import Stores
from disco_core.replication.pool.limits import usable_cpus
from disco_core.settings import EnvironmentSettings
from disco_core.storage.locations import redact
from disco_core.study.home.home import Home

_CONNECT_S = 10
_NEWS_TIMEOUT_S = 60


class _Settings(EnvironmentSettings):
    model_config = SettingsConfigDict(env_prefix="DISCO_DASK__")

    scheduler: str | None = None


class DaskBackend(RemoteBackend):
    """Runs replications on Dask. Pass it to `run_experiment` as `backend`, and close it afterwards.

    It uses `client`, or else the scheduler in DISCO_DASK__SCHEDULER, or else a cluster in this process.
    It connects when first used, and leaves a given client open.
    """

    def __init__(self, home: Home, client: Client | None = None) -> None:
        self._client, self._address = client, _Settings().scheduler
        super().__init__(home, is_local=client is None and self._address is None)

    def _connect(self, opened: ExitStack) -> _Link:
        if self._client:
            if self._client.status in ("closing", "closed"):  # A call on it might never return.
                raise ConnectionError(f"the client is {self._client.status}")
            return _Link(self._client)
        cluster = self._address or opened.enter_context(_local_cluster(usable_cpus()))
        client = Client(cluster, timeout=_CONNECT_S, set_as_default=False)
        opened.callback(_close_quietly, client)
        return _Link(client)

    def _explain(self, error: Exception) -> str:
        if isinstance(error, ImportError):
            return f'Dask\'s workers lack a module ({error}). Install "disco-pipeline[dask]" on each of them.'
        where = ""
        if self._address:
            where = f" at {self._address} (DISCO_DASK__SCHEDULER)"
        text = self._loss_of(f"Dask's scheduler{where}") or f"Cannot use Dask's scheduler{where}: {error}"
        return redact(text, self._address or "")


class _Link:
    """Inputs are tasks' results, and news comes through a queue on the scheduler."""

    name = "Dask"

    def __init__(self, client: Client) -> None:
        _register_plugin(client)
        self._client, self._queue = client, Queue(f"disco-{uuid.uuid4().hex}", client, maxsize=32)
        self._inputs: dict[str, Future] = {}
        self._tasks: dict[str, Future] = {}

    def threads(self) -> int:
        return sum(self._client.nthreads().values())

    def offers(self) -> list[dict[str, float]]:
        # Newer releases of Dask list only a few workers by default, and older ones take no such argument.
        options = {}
        if "n_workers" in inspect.signature(Scheduler.identity).parameters:
            options["n_workers"] = -1
        workers = self._client.sync(self._client.scheduler.identity, **options)["workers"]
        return [worker["resources"] for worker in workers.values()]

    def share(self, key: str, read: Callable[[], bytes]) -> None:
        # Dask copies a task's result to a worker once. Unlike scattered data, it outlives any worker.
        if key not in self._inputs:
            self._inputs[key] = self._submit(f"disco-input-{uuid.uuid4().hex}", bytes, read())

    def submit(
        self, task: str, request: bytes, shared: Stores | None, inputs: Iterable[str], demand: Demand
    ) -> None:
        futures = {key: self._inputs[key] for key in inputs}
        arguments = self._queue.name, _Unprinted(request), shared, futures, demand.is_limited
        self._tasks[task] = self._submit(task, _run_task, *arguments, resources=demand.resources or None)

    def cancel(self, task: str) -> None:
        future = self._tasks.pop(task, None)
        if future:
            future.release()

    def failure_of(self, task: str) -> str | None:
        future = self._tasks.get(task)
        if self._client.status != "running" and (future is None or future.status == "cancelled"):
            raise ConnectionError(f"the client is {self._client.status}")
        if future is None or future.status not in ("error", "cancelled"):
            return None
        if future.status == "cancelled":
            return "it was cancelled"
        return str(future.exception())

    def news(self) -> bytes:
        return bytes(self._queue.get())

    def close(self, is_healthy: bool) -> None:
        self._inputs.clear()
        if is_healthy:
            with suppress(Exception):  # The scheduler may have gone just now.
                self._queue.put(b"", timeout=1)
                self._queue.close()

    def _submit(
        self, key: str, function: Callable[..., object], *arguments: object, **options: object
    ) -> Future:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, key=key, **options)


class _Plugin(WorkerPlugin):  # type: ignore[misc]
    """Keeps one agent on each worker for every client, so processes stay warm from one run to the next."""

    name = "disco"
    idempotent = True

    def setup(self, worker: Worker) -> None:
        self.agent = Agent(Path(worker.local_directory, "disco"), worker.state.nthreads)

    def teardown(self, worker: Worker) -> None:
        self.agent.close()

    def transition(self, key: object, start: str, finish: str, **_: object) -> None:
        """Dask releases a task when its client lets go of it, or dies. It cannot end the thread itself."""
        if isinstance(key, str) and key.startswith(TASK_PREFIX):
            if finish == "executing":
                self.agent.expect(key)
            elif finish == "released":
                self.agent.stop(key)


class _Unprinted:
    """Dask logs a failed task's arguments, by repr, and a request may hold a password."""

    def __init__(self, data: bytes) -> None:
        self.data = data


def _run_task(
    queue: str, request: _Unprinted, stores: Stores | None, inputs: dict[str, bytes], is_limited: bool
) -> None:
    worker = get_worker()
    agent, task = worker.plugins[_Plugin.name].agent, worker.get_current_task()
    if is_limited:
        # Dask runs a dead worker's task again. The mark is forgotten with the task.
        if sync(worker.loop, worker.scheduler.get_metadata, keys=[task], default=False):
            agent.stop(task)
        sync(worker.loop, worker.scheduler.set_metadata, keys=[task], value=True)

    def send(data: bytes) -> None:
        # As Queue.put does, but that would open a Client on the worker and make it the process's default.
        timeouts = {"timeout": _NEWS_TIMEOUT_S, "callback_timeout": _NEWS_TIMEOUT_S}
        sync(worker.loop, worker.scheduler.queue_put, name=queue, data=data, **timeouts)

    agent.run(task, request.data, stores, inputs, send)


def _register_plugin(client: Client) -> None:
    """Raises ImportError if a worker lacks disco."""
    try:
        client.register_plugin(_Plugin())
    except Exception as error:
        if not re.search("ImportError|ModuleNotFoundError", repr(error)):  # It may come back as mere text.
            raise
        # The scheduler would keep it. New workers could then not start, and it would skip the next try.
        with suppress(Exception):  # A worker that never had it answers with a KeyError.
            client.unregister_worker_plugin(_Plugin.name)
        raise ImportError(str(error)) from None


def _close_quietly(client: Client) -> None:
    """A client that is closed while it looks for its scheduler logs a traceback."""
    with silence_logging_cmgr(logging.CRITICAL):
        client.close()


def _local_cluster(cores: int) -> LocalCluster:
    """The simulations run in processes of their own, so one worker in this process keeps every core busy.

    Other users of the machine can reach loopback. So its ports take only a certificate that is made for this
    cluster, and its web servers, which cannot be switched off, have no pages.
    """
    settings = {
        "distributed.worker.profile.enabled": False,
        "distributed.worker.http.routes": [],
        "distributed.scheduler.http.routes": [],
    }
    with dask.config.set(settings):
        return LocalCluster(
            n_workers=1,
            threads_per_worker=cores,
            processes=False,
            protocol="tls://",
            security=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
