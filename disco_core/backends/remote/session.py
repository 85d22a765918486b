"""One connection to a scheduler: it makes a task of each attempt, and routes their news back."""

from __future__ import annotations

import math
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from disco_core.backends.admission import fits
from disco_core.backends.remote.messages import (
    TASK_PREFIX,
    VERSION,
    Demand,
    Ended,
    News,
    Order,
    Report,
    Request,
)
from disco_core.errors import WorkerLost
from disco_core.replication.job import Stores
from disco_core.replication.pool.process import Done
from disco_core.replication.pool.watch import STOP_GRACE_S
from disco_core.replication.progress import Notice
from disco_core.storage.records import pack, unpack
from disco_core.study.plan.quantities import spell_needs

TASKS_A_THREAD = 2
"""One that runs, and one that is at hand when it ends."""

_TICK_S = 0.1
_CENSUS_S = 2.0
_HEARING_S = 2.0  # How long news may take to arrive.
_PATIENCE_S = 10.0


class Link(Protocol):
    """What a scheduler's adapter does. A method that raises ends the session."""

    name: str

    def threads(self) -> int:
        """How many processes the workers can keep busy just now."""

    def offers(self) -> list[dict[str, float]]:
        """The resources that each node has, whether in use or not."""

    def share(self, key: str, read: Callable[[], bytes]) -> None:
        """Puts an input within the workers' reach, unless it is there already."""

    def submit(
        self, task: str, request: bytes, shared: Stores | None, inputs: Iterable[str], demand: Demand
    ) -> None:
        """Has some worker's `Agent` run the request, with the shared inputs of those keys."""

    def cancel(self, task: str) -> None:
        """Stops the task if it runs, and forgets it."""

    def failure_of(self, task: str) -> str | None:
        """Why the scheduler has given the task up, if it has."""

    def news(self) -> bytes:
        """Waits for what an agent sends next. It is empty once the link is closed."""

    def close(self, is_healthy: bool) -> None:
        """Lets go of the inputs. Only a healthy link may still talk to its scheduler."""


@dataclass(eq=False)
class Call:
    """An attempt, for the thread that waits on it. None in the inbox says that it ended with no outcome."""

    order: Order
    passwords: dict[str, str] = field(repr=False)
    inputs: Mapping[str, Callable[[], bytes]]
    stop: threading.Event
    inbox: queue.SimpleQueue[Report | None] = field(default_factory=queue.SimpleQueue)
    is_abandoned: bool = False


@dataclass(eq=False)
class _Task:
    call: Call
    demand: Demand
    execution: str | None = None
    cancelled_at: float = math.inf


class Session:
    """Runs calls as tasks over a link. Once `failure` is set it is of no more use, and each call is told."""

    def __init__(self, link: Link, shared: Stores | None, memory_limit: int | None) -> None:
        self._link, self._shared, self._memory_limit = link, shared, memory_limit
        self._id, self.threads = uuid.uuid4().hex, link.threads()
        self.failure: str | None = None
        self._waiting: deque[Call] = deque()
        self._tasks: dict[str, _Task] = {}
        self._lock, self._wake = threading.Lock(), threading.Event()
        for loop in (self._dispatch, self._listen):
            threading.Thread(target=self._guarded, args=[loop], daemon=True).start()

    def offers(self) -> list[dict[str, float]]:
        """The resources of each of the scheduler's nodes. Raises WorkerLost."""
        try:
            return self._link.offers()
        except Exception as error:
            raise WorkerLost(self._broken(error)) from None

    def add(self, call: Call) -> None:
        """Queues a call, whose reports will come to its inbox. Raises WorkerLost."""
        with self._lock:
            if self.failure:
                raise WorkerLost(self.failure)
            for key, read in call.inputs.items():
                self._link.share(key, read)
            self._waiting.append(call)
            if self._has_room():
                self._wake.set()

    def close(self) -> None:
        """Fails the calls that are left, and closes the link."""
        is_healthy = not self.failure
        self._fail(f"The connection to {self._link.name} was closed.")
        self._link.close(is_healthy)

    def _guarded(self, loop: Callable[[], None]) -> None:
        try:
            loop()
        except BaseException as error:  # Dask cancels with one. No caller may be left waiting.
            self._broken(error)

    def _broken(self, error: BaseException) -> str:
        failure = f"The connection to {self._link.name}'s scheduler failed: {error!r}."
        self._fail(failure)
        return failure

    def _fail(self, failure: str) -> None:
        with self._lock:
            self.failure = self.failure or failure
            for key in list(self._tasks):
                self._end(key, self.failure)
            while self._waiting:
                self._waiting.popleft().inbox.put(_lost(self.failure))

    def _dispatch(self) -> None:
        ticked_at = counted_at = staffed_at = time.monotonic()
        lack: str | None = None
        while not self.failure:
            self._wake.wait(_TICK_S)
            self._wake.clear()
            now = time.monotonic()
            if now - counted_at > _CENSUS_S:
                counted_at = now
                self.threads = self._link.threads()
                lack = self._lack()
            with self._lock:
                if now - ticked_at >= _TICK_S:
                    ticked_at = now
                    self._supervise(now)
                while self._waiting and self._has_room():
                    self._launch(self._waiting[0])
                if not (lack and self._tasks):
                    staffed_at = now
                elif now - staffed_at > _PATIENCE_S:
                    oldest = next(iter(self._tasks.values())).call
                    warning = f"{self._link.name} has {lack}. Waiting for one to join."
                    oldest.inbox.put(Notice("warning", warning))
                    staffed_at = math.inf

    def _lack(self) -> str | None:
        """What keeps the oldest task from ever starting, as the cluster is now."""
        if not self.threads:
            return "no workers"
        with self._lock:
            needs = next((task.demand.resources for task in self._tasks.values()), None)
        if needs and not any(fits(needs, offer) for offer in self._link.offers()):
            return f"no worker left with {spell_needs(needs)}"
        return None

    def _has_room(self) -> bool:
        # With no worker yet, tasks that wait are what makes an adaptive cluster grow.
        busy = sum(task.demand.processes for task in self._tasks.values())
        return busy < TASKS_A_THREAD * max(self.threads, 1)

    def _launch(self, call: Call) -> None:
        key, job = f"{TASK_PREFIX}{uuid.uuid4().hex}", call.order.job
        request = Request(self._id, self._memory_limit, call.order, call.passwords)
        demand = Demand(min(job.workers, max(self.threads, 1)), job.resources, job.is_limited)
        self._link.submit(key, pack("request", VERSION, request), self._shared, set(call.inputs), demand)
        self._tasks[key] = _Task(call, demand)
        self._waiting.popleft()  # Last, so that a failure above still finds it.

    def _supervise(self, now: float) -> None:
        for call in [call for call in self._waiting if call.stop.is_set()]:
            self._waiting.remove(call)
            call.inbox.put(None)
        for key, task in list(self._tasks.items()):
            cause = self._link.failure_of(key)
            if task.cancelled_at < math.inf:
                # One that has not been heard from has most likely not begun, and then it never will.
                patience_s = _HEARING_S
                if task.execution:
                    patience_s += STOP_GRACE_S
                if now - task.cancelled_at > patience_s:
                    self._end(key)
            elif cause is not None:
                self._end(key, f"{self._link.name} could not finish its task: {cause:.500}")
            elif task.call.stop.is_set() or task.call.is_abandoned:
                self._link.cancel(key)
                task.cancelled_at = now

    def _listen(self) -> None:
        while not self.failure:
            data = self._link.news()
            if not data:
                return
            news = unpack("news", VERSION, data, News)
            with self._lock:
                task = self._tasks.get(news.task)
                if task:
                    self._hear(task, news)

    def _hear(self, task: _Task, news: News) -> None:
        if task.execution not in (None, news.execution):
            # The scheduler has begun the task afresh. A new attempt will bring the latest checkpoint along.
            return self._end(news.task, f"Its {self._link.name} worker died.")
        task.execution = news.execution
        for report in news.reports:
            task.call.inbox.put(report)
        if news.is_last:
            self._end(news.task)

    def _end(self, key: str, loss: str | None = None) -> None:
        task = self._tasks.pop(key)
        self._link.cancel(key)
        if loss:
            task.call.inbox.put(_lost(loss))
        else:
            task.call.inbox.put(None)
        self._wake.set()


def _lost(cause: str) -> Ended:
    return Ended(Done.failed(WorkerLost(cause)))
