"""Runs orders on a backend, in batches, and sees each batch to its end."""

from __future__ import annotations

import heapq
import itertools
import math
import queue
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from disco_core.backends.admission import Admission
from disco_core.backends.base import MAX_JOBS, Backend
from disco_core.errors import InputError
from disco_core.experiment.dispatch.control import read_request
from disco_core.experiment.dispatch.orders import CANCELED, PAUSED, Busy, Client, Order
from disco_core.experiment.dispatch.retries import Attempts, Ending, Terms
from disco_core.experiment.dispatch.sizing import Sizer
from disco_core.replication.batch import LONGEST_BATCH_S
from disco_core.replication.pool.children import allow_open_files
from disco_core.replication.progress import Notice, Progress
from disco_core.study.home.claims import Standing
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.definition import Experiment

TICK_S = 0.1
GRACE_S = 6.0
"""How long a batch has to end, once asked to, before the dispatcher goes on without it."""


@dataclass(eq=False)
class _Running:
    """A batch while a thread works on it."""

    batch: Order
    repid: str
    attempts: Attempts
    limit_s: float
    deadline: float
    """When to ask it to stop or, once asked, when to give up on it."""
    verdict: Standing | None = None
    """Why it was asked to stop."""
    shown: Progress | None = None


class Dispatcher:
    """For one run or one search. `submit` orders, and call `step` until all that you need has ended."""

    def __init__(
        self, experiment: Experiment, home: Home, backend: Backend, client: Client, jobs: int | None
    ) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"jobs is {jobs}; it must be at least 1.")
        self._experiment, self._backend, self._client = experiment, backend, client
        self.jobs = min(jobs or backend.default_jobs(experiment.workers), backend.max_jobs or MAX_JOBS)
        """How many batches run at once."""
        self.control: Path | None = None
        """The file in which requests to pause, resume and cancel arrive."""
        self.is_paused = self.is_canceled = False
        self._admission = Admission(experiment, backend)
        self._terms = Terms(home, backend, self._admission, experiment.retries, client.keeps_results)
        self._sizer = Sizer(self.jobs)
        self._waiting: list[tuple[int, int, Order]] = []
        self._waiting_count = 0
        self._turns = itertools.count()
        self._running: set[_Running] = set()
        self._inbox: queue.SimpleQueue[tuple[_Running, Notice | Ending]] = queue.SimpleQueue()
        self._request = ""
        self._ticked_at = -math.inf
        self._misses_work = True
        allow_open_files()

    @property
    def batch_size(self) -> int:
        """How many replications a batch may be expected to take."""
        if self._backend.takes_batches and not self._admission.is_limited:
            return self._sizer.usual
        return 1

    def pause(self) -> None:
        """Starts nothing more, and stops what runs at a checkpoint. For any thread."""
        self.is_paused = True

    def resume(self) -> None:
        """Goes on after a pause. For any thread."""
        self.is_paused = False

    def cancel(self) -> None:
        """Stops what runs at a checkpoint, and drops what waits. For any thread."""
        self.is_canceled = True

    def submit(self, order: Order) -> None:
        """Has the order wait for its turn."""
        self._queue(order, next(self._turns))

    def withdraw(self, name: str) -> None:
        """Drops the orders of this name that have not begun."""
        waiting, self._waiting, self._waiting_count = self._waiting, [], 0
        for _, turn, order in waiting:
            if order.name == name:
                self._client.dropped(order)
            else:
                self._queue(order, turn)

    def give_up(self, name: str) -> None:
        """As `withdraw`, and stops the batches of this name that run."""
        self.withdraw(name)
        for running in self._running:
            if running.batch.name == name:
                self._stop(running, CANCELED)

    def step(self, wait: bool = True) -> None:
        """Starts what it can, and passes on what has happened. With `wait`, it waits a moment for that.

        Raises InputError if no replication can run.
        """
        self._start_batches()
        with suppress(queue.Empty):
            self._hear(*self._inbox.get(wait, TICK_S))
            while True:
                self._hear(*self._inbox.get_nowait())
        if time.monotonic() - self._ticked_at >= TICK_S:
            self._obey()
            self._supervise()

    def close(self, misses_work: bool = True) -> None:
        """Ends the batches that still run. With `misses_work`, it says how much of that is lost."""
        self._waiting, self._misses_work = [], misses_work
        deadline = time.monotonic() + GRACE_S
        for running in self._running:
            self._stop(running, CANCELED)
        try:
            while self._running and time.monotonic() < deadline:
                with suppress(Exception):  # Whatever ended the run may well be raised again here.
                    self._hear(*self._inbox.get(timeout=TICK_S))
        finally:
            for running in list(self._running):
                self._end(running, Ending(standing=CANCELED))

    def _queue(self, order: Order, turn: int) -> None:
        if order.repnos:
            rank = order.repnos.start if self._client.interleaves else 0
            heapq.heappush(self._waiting, (rank, turn, order))
            self._waiting_count += len(order.repnos)

    def _start_batches(self) -> None:
        held_back: list[tuple[int, Order]] = []
        at_once = Counter(running.batch.name for running in self._running)
        while self._waiting and (self.is_canceled or self._has_room()):
            waiting = self._waiting_count
            _, turn, order = heapq.heappop(self._waiting)
            self._waiting_count -= len(order.repnos)
            if self.is_canceled:
                self._client.dropped(order)
                continue
            if at_once[order.name] == order.max_jobs:
                held_back.append((turn, order))
                continue
            size = self._size(order, waiting)
            admitted = self._client.admit(replace(order, repnos=order.repnos[: max(size, 1)]))
            if isinstance(admitted, Busy):
                held_back.append((turn, replace(order, repnos=order.repnos[: admitted.size])))
                self._queue(replace(order, repnos=order.repnos[admitted.size :]), next(self._turns))
                continue
            self._queue(replace(order, repnos=range(admitted.stop, order.repnos.stop)), turn)
            if admitted:
                at_once[order.name] += 1
                self._start(replace(order, repnos=admitted), is_batch=size > 0)
        for turn, order in held_back:
            self._queue(order, turn)

    def _has_room(self) -> bool:
        return not self.is_paused and len(self._running) < self.jobs

    def _size(self, order: Order, waiting: int) -> int:
        # Each replication under a quota takes its own share, and says when it has begun.
        if not self._backend.takes_batches or self._admission.is_limited:
            return 0
        return self._sizer.size(order, waiting)

    def _start(self, batch: Order, is_batch: bool) -> None:
        def notify(notice: Notice) -> None:
            self._inbox.put((running, notice))

        def work() -> None:
            self._inbox.put((running, attempts.run()))

        repid = self._client.repid(batch.name, batch.repnos.start)
        size = len(batch.repnos) if is_batch else 0
        job = msgspec.structs.replace(batch.job, repno=batch.repnos.start, batch=size)
        attempts = Attempts(repid, job, self._terms, notify)
        limit_s = self._experiment.time_limit_s or math.inf
        if len(batch.repnos) > 1:  # Its last replication may begin that late.
            limit_s += LONGEST_BATCH_S
        running = _Running(batch, repid, attempts, limit_s, time.monotonic() + limit_s)
        self._running.add(running)
        # A daemon, because a handler that hangs in this process must not keep it from exiting.
        threading.Thread(target=work, name=repid, daemon=True).start()

    def _hear(self, running: _Running, news: Notice | Ending) -> None:
        if isinstance(news, Notice):
            self._client.notice(running.repid, news)
            return
        self._end(running, news)
        if news.refusal:
            raise news.refusal

    def _end(self, running: _Running, ending: Ending) -> None:
        if running not in self._running:  # It was given up on.
            return
        self._running.remove(running)
        batch, results, standing = running.batch, ending.results, ending.standing
        if results:
            self._sizer.learn(batch.name, len(results), ending.seconds)
        was_stopped = standing == CANCELED
        if was_stopped:
            standing = running.verdict or CANCELED
        rest = replace(batch, repnos=batch.repnos[len(results) :])
        if standing is None and ending.is_troubled:
            self.submit(replace(rest, repnos=rest.repnos[:1], is_alone=True))
            self.submit(replace(rest, repnos=rest.repnos[1:]))
        elif standing is None or standing is PAUSED:
            self.submit(rest)
        elif len(batch.repnos) > 1 and standing.failure in ("worker_lost", "time_limit"):
            standing = None  # Which of them is to blame shows once each runs alone.
            self.submit(replace(rest, is_alone=True))
        else:
            self.submit(replace(rest, repnos=rest.repnos[1:]))
        self._client.ended(batch, results, standing)
        if was_stopped and self._misses_work and running.attempts.unsaved:
            self._warn(running.attempts.unsaved)

    def _obey(self) -> None:
        request = read_request(self.control) if self.control else ""
        if request != self._request:
            self._request = request
            {"pause": self.pause, "cancel": self.cancel}.get(request, self.resume)()
            self._client.notice(None, Notice("request", f"Received a request to {request}."))

    def _supervise(self) -> None:
        """Reports progress, asks batches to stop, and gives up on those that do not."""
        self._ticked_at = time.monotonic()
        for running in list(self._running):
            progress = running.attempts.progress
            if progress and progress is not running.shown:
                running.shown = progress
                self._client.progress(running.repid, progress)
            is_queued = self._backend.queues and not progress
            if (is_queued or running.attempts.is_held_up) and not running.verdict:
                running.deadline = time.monotonic() + running.limit_s
            if self.is_canceled:
                self._stop(running, CANCELED)
            elif self.is_paused:
                self._stop(running, PAUSED)
            elif time.monotonic() > running.deadline:
                error = f"It ran into its time limit of {self._experiment.time_limit_s or 0:g} s."
                self._stop(running, Standing(ExperimentStatus.FAILED, "time_limit", error))
            if time.monotonic() > running.deadline:
                self._give_up(running)

    def _stop(self, running: _Running, verdict: Standing) -> None:
        if running.verdict is None:
            running.verdict, running.deadline = verdict, time.monotonic() + GRACE_S
            running.attempts.stop.set()

    def _give_up(self, running: _Running) -> None:
        if running.verdict is PAUSED:
            self._warn(f"{running.repid} did not pause in time, so the run is cancelled.")
            self.cancel()
        self._end(running, Ending(standing=CANCELED))

    def _warn(self, message: str) -> None:
        self._client.notice(None, Notice("warning", message))
