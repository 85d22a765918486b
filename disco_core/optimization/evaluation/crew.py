"""Threads that run jobs on a backend, with its retries and the time limit, and keep none of their results."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from disco_core.backends.admission import Admission
from disco_core.backends.base import MAX_JOBS, Backend
from disco_core.errors import InputError, Stopped, error_of
from disco_core.experiment.control import read_request
from disco_core.experiment.coordinator import GRACE_S, TICK_S
from disco_core.experiment.retries import Retries
from disco_core.home.claims import Standing
from disco_core.home.home import Home
from disco_core.plan.definition import Experiment
from disco_core.replication.job import Job
from disco_core.replication.result import Result
from disco_core.replication.store import discard


class Failure(NamedTuple):
    """Why a job has no result. It `is_passing` if the machine may be to blame, and not the candidate."""

    text: str
    is_passing: bool
    was_run: bool = True


class Cancelled(Stopped):
    """`disco cancel` has asked the search to stop."""


class _Order(NamedTuple):
    candidate: str
    job: Job


@dataclass
class _Running:
    order: _Order
    thread: threading.Thread
    began: float


class Crew:
    """`size` jobs run at once. Requests to pause and to cancel arrive in the file `control`.

    Once a candidate has run into the time limit or lost all its workers, its other jobs fail alike at once.
    """

    def __init__(
        self, experiment: Experiment, home: Home, backend: Backend, size: int | None, control: Path
    ) -> None:
        if size is not None and size < 1:
            raise InputError(f"jobs is {size}; it must be at least 1.")
        self._experiment, self._home, self._backend = experiment, home, backend
        self.size = min(size or backend.default_jobs(experiment.workers), backend.max_jobs or MAX_JOBS)
        self._admission = Admission(experiment, backend)
        self._control, self._next_tick = control, 0.0
        self._waiting: queue.SimpleQueue[_Order | None] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[tuple[_Order, Result | Failure | BaseException]] = queue.SimpleQueue()
        self._running: dict[Retries, _Running] = {}
        self._given_up: dict[str, Failure] = {}
        self._threads: list[threading.Thread] = []
        self._hired = 0
        self._is_closed = self.is_paused = False
        self.pending = 0

    def submit(self, candidate: str, job: Job) -> None:
        self.pending += 1
        self._waiting.put(_Order(candidate, job))
        if len(self._threads) < min(self.size, self.pending):
            self._start_thread()

    def outcomes(self, down_to: int = 0) -> Iterator[tuple[str, int, Result | Failure]]:
        """Each with its candidate and its number, until no more than `down_to` jobs are pending."""
        self._supervise()
        while self.pending > down_to or not self._done.empty():
            self._supervise()
            try:
                order, outcome = self._done.get(timeout=TICK_S)
            except queue.Empty:
                continue
            self.pending -= 1
            if isinstance(outcome, BaseException):
                raise outcome
            yield order.candidate, order.job.repno, outcome

    def wait_while_paused(self) -> None:
        """Raises Cancelled if that is how the pause ends."""
        while self.is_paused:
            time.sleep(TICK_S)
            self._supervise()

    def close(self) -> None:
        """Stops what runs, and drops what waits."""
        self._is_closed = True
        for _ in self._threads:
            self._waiting.put(None)
        for attempts in self._running.copy():
            attempts.stop.set()
        deadline = time.monotonic() + GRACE_S
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _start_thread(self) -> None:
        repid = self._experiment.repid("candidate", self._hired)
        self._hired += 1
        # A daemon, because a handler that hangs in this process must not keep it from exiting.
        thread = threading.Thread(target=self._serve, args=(repid,), name=repid, daemon=True)
        self._threads.append(thread)
        thread.start()

    def _supervise(self) -> None:
        now = time.monotonic()
        if now < self._next_tick:
            return
        self._next_tick = now + TICK_S
        request = read_request(self._control)
        if request == "cancel":
            raise Cancelled("The search was cancelled.")
        self.is_paused = request == "pause"
        limit_s = self._experiment.time_limit_s
        if not limit_s:
            return
        for attempts, running in self._running.copy().items():
            is_queued = self._backend.queues and not attempts.progress
            is_waiting = is_queued or attempts.is_held_up
            if is_waiting and not attempts.stop.is_set():
                running.began = now
            elif now > running.began + limit_s + GRACE_S and attempts.stop.is_set():
                self._abandon(attempts)
            elif now > running.began + limit_s:
                self._stop_candidate(running.order)

    def _stop_candidate(self, overdue: _Order) -> None:
        """All its jobs, or each would hang in its turn."""
        self._give_up(overdue, self._overdue)
        for attempts, running in self._running.copy().items():
            if running.order.candidate == overdue.candidate:
                attempts.stop.set()

    def _abandon(self, attempts: Retries) -> None:
        """Goes on without a job that does not stop. Whoever takes it out of `_running` reports its end."""
        running = self._running.pop(attempts, None)
        if running is not None:
            self._done.put((running.order, self._give_up(running.order, self._overdue)))
            self._threads.remove(running.thread)
            self._start_thread()

    @property
    def _overdue(self) -> str:
        return f"It ran into its time limit of {self._experiment.time_limit_s or 0:g} s."

    def _give_up(self, order: _Order, text: str) -> Failure:
        self._given_up[order.candidate] = Failure(text, is_passing=True, was_run=False)
        return Failure(text, is_passing=True)

    def _serve(self, repid: str) -> None:
        for order in iter(self._waiting.get, None):
            outcome: Result | Failure | BaseException | None
            try:
                outcome = self._given_up.get(order.candidate) or self._run(repid, order)
            except BaseException as error:  # Whatever it is, the search must hear that this job has ended.
                outcome = error
            if outcome is None:
                return
            self._done.put((order, outcome))

    def _run(self, repid: str, order: _Order) -> Result | Failure | None:
        """None if it was abandoned, and another thread has taken this one's place."""
        job = order.job
        attempts = Retries(repid, job, self._experiment.retries, lambda _: None, self._admission)
        discard(self._home.stores, job)  # Whatever a search that was killed has left.
        self._running[attempts] = _Running(order, threading.current_thread(), time.monotonic())
        if self._is_closed:
            raise Stopped("The search has ended.")
        outcome = attempts.run(self._backend)
        was_abandoned = self._running.pop(attempts, None) is None
        discard(self._home.stores, job)
        if was_abandoned:
            return None
        if isinstance(outcome, InputError):
            raise outcome
        if not isinstance(outcome, Standing):
            return outcome
        if outcome.failure == "model_error":
            return Failure(str(outcome.error), is_passing=False)
        if outcome.failure == "worker_lost":
            return self._give_up(order, str(outcome.error))
        if attempts.stop.is_set() and not self._is_closed:
            return self._give_up(order, self._overdue)
        raise error_of(outcome.failure or "stopped", outcome.error or f"{repid} was stopped.")
