"""Threads that run jobs on a backend, with its retries and the time limit, and keep none of their results."""

from __future__ import annotations

import math
import queue
import threading
import time
from collections.abc import Iterator

from disco_core.backends.admission import Admission
from disco_core.backends.base import MAX_JOBS, Backend
from disco_core.errors import DiscoError, InputError, Stopped, error_of
from disco_core.experiment.attempts import Attempts
from disco_core.experiment.coordinator import GRACE_S, TICK_S
from disco_core.home.claims import Standing
from disco_core.home.home import Home
from disco_core.plan.definition import Experiment
from disco_core.replication.job import Job
from disco_core.replication.result import Result, forget

_CANDIDATES_FAULT = ("model_error", "worker_lost")


class Crew:
    """`size` jobs run at once. An outcome is a result, or the text of a failure of the job's own."""

    def __init__(self, experiment: Experiment, home: Home, backend: Backend, size: int | None) -> None:
        if size is not None and size < 1:
            raise InputError(f"jobs is {size}; it must be at least 1.")
        self._experiment, self._home, self._backend = experiment, home, backend
        self.size = min(size or backend.default_jobs(experiment.workers), backend.max_jobs or MAX_JOBS)
        self._admission = Admission(experiment, backend)
        self._waiting: queue.SimpleQueue[tuple[str, Job] | None] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[tuple[str, Result | str | BaseException]] = queue.SimpleQueue()
        self._running: dict[Attempts, float] = {}
        self._threads: list[threading.Thread] = []
        self._is_closed = False
        self.pending = 0

    def submit(self, ticket: str, job: Job) -> None:
        self.pending += 1
        self._waiting.put((ticket, job))
        if len(self._threads) < min(self.size, self.pending):
            repid = self._experiment.repid("candidate", len(self._threads))
            # A daemon, because a handler that hangs in this process must not keep it from exiting.
            self._threads.append(threading.Thread(target=self._serve, args=(repid,), name=repid, daemon=True))
            self._threads[-1].start()

    def outcomes(self, down_to: int = 0) -> Iterator[tuple[str, Result | str]]:
        """Each with its ticket, as they come, until no more than `down_to` jobs are pending."""
        while self.pending > down_to or not self._done.empty():
            self._supervise()
            try:
                ticket, outcome = self._done.get(timeout=TICK_S)
            except queue.Empty:
                continue
            self.pending -= 1
            if isinstance(outcome, BaseException):
                raise outcome
            yield ticket, outcome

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

    def _supervise(self) -> None:
        for attempts, began in self._running.copy().items():
            is_waiting = attempts.is_waiting or (self._backend.queues and not attempts.progress)
            if is_waiting and attempts in self._running:
                self._running[attempts] = time.monotonic()
            elif time.monotonic() > began + (self._experiment.time_limit_s or math.inf):
                attempts.stop.set()

    def _serve(self, repid: str) -> None:
        while order := self._waiting.get():
            ticket, job = order
            try:
                self._done.put((ticket, self._run(repid, job)))
            except (DiscoError, OSError) as error:
                self._done.put((ticket, error))

    def _run(self, repid: str, job: Job) -> Result | str:
        attempts = Attempts(
            repid, job, self._experiment.retries, lambda _: None, lambda _: "it is left over", self._admission
        )
        self._running[attempts] = time.monotonic()
        try:
            if self._is_closed:
                raise Stopped("The search has ended.")
            outcome = attempts.run(self._backend, self._home, force=False, orphaned=False)
        finally:
            del self._running[attempts]
        forget(self._home.stores, job.fingerprint)
        if isinstance(outcome, InputError):
            raise outcome
        if not isinstance(outcome, Standing):
            return outcome
        if outcome.failure in _CANDIDATES_FAULT:
            return str(outcome.error)
        if attempts.stop.is_set() and not self._is_closed:
            return f"It ran into its time limit of {self._experiment.time_limit_s or 0:g} s."
        raise error_of(outcome.failure or "stopped", outcome.error or f"{repid} was stopped.")
