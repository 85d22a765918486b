"""The `ray` backend. Ray places tasks of one or more jobs, and warm processes of its workers run them."""

from __future__ import annotations

import os
import re
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from typing import Any

import ray
from pydantic_settings import SettingsConfigDict
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from disco_core.backends.admission import fits
from disco_core.backends.ray import joining
from disco_core.backends.ray.mailbox import Mailbox
from disco_core.backends.ray.task import run_task
from disco_core.backends.remote.backend import RemoteBackend
from disco_core.backends.remote.messages import Demand
from disco_core.replication.job import Stores
from disco_core.settings import EnvironmentSettings
from disco_core.storage.locations import redact
from disco_core.study.home.home import Home

_CALLS_AT_ONCE = 100_000  # Each running task keeps one open.
_ENDING_S = 1.0
_INSTALL = 'Install "disco-pipeline[ray]" on each node, or name it in the runtime_env of your own ray.init.'


class _Settings(EnvironmentSettings):
    model_config = SettingsConfigDict(env_prefix="DISCO_RAY__")

    address: str | None = None


class RayBackend(RemoteBackend):
    """Uses the Ray that this process has joined, or else that at an address, or else one of its own."""

    def __init__(self, home: Home) -> None:
        self._address = _Settings.load().address or os.environ.get("RAY_ADDRESS")
        if ray.is_initialized() or self._address == "local":
            self._address = None
        super().__init__(home, is_local=not (self._address or ray.is_initialized()))

    def _connect(self, opened: ExitStack) -> _Link:
        if not (self.is_local or self._address or ray.is_initialized()):
            raise ConnectionError("this process has left it")
        opened.enter_context(joining.joined(self._address))
        return _Link()

    def _explain(self, error: Exception) -> str:
        where = ""
        if self._address:
            where = f" at {self._address} (DISCO_RAY__ADDRESS)"
        verb = "start" if self.is_local else "use"
        text = self._loss_of(f"Ray{where}") or f"Cannot {verb} Ray{where}: {_cause(error)}"
        return redact(text, self._address or "")


class _Link:
    """Inputs are in Ray's object store, and news comes through an actor on the client's node."""

    name = "Ray"

    def __init__(self) -> None:
        self._lock, self._is_closed = threading.Lock(), False
        self._nodes = self.offers()
        self._inputs: dict[str, Any] = {}
        self._tasks: dict[str, Future[None]] = {}
        self._unfinished: dict[Future[None], Any] = {}
        self._function = ray.remote(max_retries=0)(run_task)  # A retry must bring the latest checkpoint.
        context = ray.get_runtime_context()
        self._mailbox = _mailbox(context.get_node_id(), context.get_job_id())
        self._channel = uuid.uuid4().hex

    def threads(self) -> int:
        self._nodes = self.offers()
        return int(sum(node["CPU"] for node in self._nodes))

    def offers(self) -> list[dict[str, float]]:
        nodes = _within(joining.CONNECT_S, ray.nodes)
        return [node["Resources"] for node in nodes if node["Alive"] and node["Resources"].get("CPU")]

    def share(self, key: str, read: Callable[[], bytes]) -> None:
        if key not in self._inputs:
            data = read()
            with self._open():
                self._inputs[key] = ray.put(data)

    def submit(
        self, task: str, request: bytes, shared: Stores | None, inputs: Iterable[str], demand: Demand
    ) -> None:
        keys, resources = sorted(inputs), dict(demand.resources)
        # A replication of more workers than any node has cores takes the whole of the largest.
        most = max((node["CPU"] for node in self._nodes if fits(resources, node)), default=demand.processes)
        options = {
            "num_cpus": max(min(demand.processes, most), resources.pop("CPU", 0)),
            "num_gpus": resources.pop("GPU", 0),
            "memory": int(resources.pop("memory", 0)),
        }
        with self._open():
            function = self._function.options(name="disco", resources=resources, **options)
            held = (self._inputs[key] for key in keys)
            reference = function.remote(self._mailbox, self._channel, task, request, shared, keys, *held)
            future = self._tasks[task] = reference.future()
        self._unfinished[future] = reference
        future.add_done_callback(self._unfinished.pop)

    def cancel(self, task: str) -> None:
        if self._tasks.pop(task, None):
            with suppress(ConnectionError), self._open():
                self._mailbox.stop.remote(self._channel, task)

    def failure_of(self, task: str) -> str | None:
        future = self._tasks.get(task)
        if not (future and future.done()):
            return None
        error = future.exception()
        if not error:
            return None
        return _cause(error)

    def news(self) -> bytes:
        with self._open():
            arrival = self._mailbox.get.remote(self._channel).future()
        return bytes(arrival.result())

    def close(self, is_healthy: bool) -> None:
        def let_go() -> None:
            with self._open():
                self._is_closed = True
                closed = self._mailbox.close.remote(self._channel).future()
                wait([closed, *self._unfinished.copy()], _ENDING_S)
                for reference in self._unfinished.copy().values():  # Some may wait for a node in vain.
                    ray.cancel(reference, recursive=False)

        patience_s = joining.CONNECT_S if is_healthy else 1
        with suppress(Exception):  # Ray may have gone.
            _within(_ENDING_S + patience_s, let_go)
        if not is_healthy:
            _mailbox.cache_clear()
        self._is_closed = True
        self._inputs.clear()

    @contextmanager
    def _open(self) -> Iterator[None]:
        """Guards each call, because one that came after a shutdown would start another Ray."""
        with self._lock:
            if self._is_closed or not ray.is_initialized():
                raise ConnectionError("this process has left Ray")
            yield


@lru_cache(1)
def _mailbox(node: str, job: str) -> Any:
    """One for as long as this process stays joined. Each takes a worker, which would be a warm one."""
    here = NodeAffinitySchedulingStrategy(node, soft=True)
    return ray.remote(num_cpus=0, max_concurrency=_CALLS_AT_ONCE, scheduling_strategy=here)(Mailbox).remote()


def _within(timeout_s: float, call: Callable[[], Any]) -> Any:
    """The call's result, or a TimeoutError. A request to Ray's head has no timeout of its own."""
    answer: Future[Any] = Future()

    def ask() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        return answer.result(timeout_s)
    except TimeoutError:
        raise TimeoutError(f"its head gave no answer for {timeout_s:g} s") from None


def _cause(error: BaseException) -> str:
    lacking = re.findall(r"(?:ModuleNotFound|Import)Error: (.*)", str(error))
    if lacking:
        return f"a worker lacks a module ({lacking[-1]}). {_INSTALL}"
    return " ".join(str(getattr(error, "cause", None) or error).split())
