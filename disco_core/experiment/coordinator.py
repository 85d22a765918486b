"""The one owner of a run's state: it dispatches replications and commits them in order."""

from __future__ import annotations

import queue
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from msgspec.structs import replace

from disco_core.analysis.replications import Replication
from disco_core.analysis.results import Results
from disco_core.backends.admission import Admission
from disco_core.backends.base import MAX_JOBS, Backend
from disco_core.errors import InputError
from disco_core.experiment.attempts import Attempts, Lookup
from disco_core.experiment.control import announce, read_request
from disco_core.experiment.launching import join_launch, record_run
from disco_core.experiment.listener import Listener
from disco_core.experiment.reasons import Reasons
from disco_core.home.claims import Claim, Standing
from disco_core.home.home import Home
from disco_core.home.status import ExperimentStatus
from disco_core.plan.cache import ResultCache
from disco_core.plan.definition import Variant
from disco_core.plan.launch import new_id
from disco_core.plan.plan import Plan
from disco_core.pool.children import allow_open_files
from disco_core.replication.job import Job
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.result import Result
from disco_core.storage.records import Damaged

TICK_S = 0.1
GRACE_S = 6.0
"""How long an attempt has to end, once asked to, before the coordinator goes on without it."""

_CANCELED = Standing(ExperimentStatus.CANCELED)
_PAUSED = Standing(ExperimentStatus.PAUSED)


@dataclass(eq=False)
class _Slot:
    """A replication between its place in the schedule and its commit."""

    variant: Variant
    job: Job
    repid: str
    fingerprint: str
    outcome: Result | Standing | None = None
    cached: bool = False
    replaced: str | None = None


@dataclass(eq=False)
class _Flight:
    """A slot while a thread works on it."""

    slot: _Slot
    claim: Claim
    attempts: Attempts
    deadline: float
    """When to ask it to stop or, once asked, when to give up on it."""
    verdict: Standing | None = None
    """Why it was asked to stop."""
    shown: Progress | None = None


class Coordinator:
    """Runs a plan once. A first run and a resume are the same: what is stored is not done again."""

    def __init__(
        self,
        plan: Plan,
        home: Home,
        backend: Backend,
        *,
        jobs: int | None = None,
        force: bool = False,
        is_retry: bool = False,
        listener: Listener | None = None,
    ) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"jobs is {jobs}; it must be at least 1.")
        self._plan, self._home, self._backend, self._force = plan, home, backend, force
        self._is_retry = is_retry
        self.launch = ""
        """The id of the launch that the run belongs to, once it has begun."""
        self._listener = listener or Listener()
        self._asked_jobs = jobs
        self._admission, self._supervised_at = Admission(plan.experiment, backend), time.monotonic()
        workers = max(job.workers for job in plan.jobs.values())
        self._jobs = min(jobs or backend.default_jobs(workers), backend.max_jobs or MAX_JOBS)
        allow_open_files()  # Each replication under way holds a claim.
        self._results = Results(plan, home)
        self._window: deque[_Slot] = deque()
        self._flights: dict[_Slot, _Flight] = {}
        self._forced: set[str] = set()
        self._reasons, self._said = Reasons(plan, home), set[str]()
        self._inbox: queue.SimpleQueue[
            tuple[_Slot | None, Notice] | tuple[_Flight, Result | Standing | InputError]
        ]
        self._inbox = queue.SimpleQueue()
        self._paused = self._canceled = False
        self._request = ""

    def pause(self) -> None:
        """Dispatches nothing more, and stops what runs at a checkpoint. For any thread."""
        self._paused = True

    def resume(self) -> None:
        """Goes on after a pause. For any thread."""
        self._paused = False

    def cancel(self) -> None:
        """Stops what runs at a checkpoint, and makes `run` return. For any thread."""
        self._canceled = True

    def run(self, repids: Iterable[str] | None = None) -> Results:
        """Runs the given replications, or else all that the experiment and its precision ask for.

        Failures are in the results. An exception in this thread, such as Ctrl-C, stops the
        workers before it propagates.
        """
        experiment = self._plan.experiment
        chosen = None if repids is None else [experiment.parse(repid) for repid in dict.fromkeys(repids)]
        if self._asked_jobs and self._asked_jobs > self._jobs:
            self._warn(f"This backend runs at most {self._jobs} at once, not {self._asked_jobs}.")
        with announce(self._home, self._plan) as control:
            launch = join_launch(self._plan, self._home, chosen, force=self._force, is_retry=self._is_retry)
            self.launch = launch.id
            self._cache = ResultCache(self._plan, self._home, launch, self._tell_of_damage)
            try:
                self._loop(self._schedule(chosen), control, whole=chosen is None)
            finally:
                self._wind_down()
                record_run(self._results, launch.id)
        return self._results

    def _schedule(self, chosen: list[tuple[Variant, int]] | None) -> Iterator[_Slot]:
        experiment = self._plan.experiment
        rounds = ((v, repno) for repno in range(experiment.max_replications) for v in experiment.variants)
        run = f"{self.launch}.{new_id()}"
        for variant, repno in rounds if chosen is None else chosen:
            job = replace(self._plan.job(variant.name, repno), run=run)
            yield _Slot(variant, job, experiment.repid(variant.name, repno), job.fingerprint)

    def _loop(self, schedule: Iterator[_Slot], control: Path, whole: bool) -> None:
        next_tick = 0.0
        while True:
            committed = self._commit(whole)
            complete = whole and self._results.complete
            if not complete:
                # The window bounds both how far dispatch runs ahead and how many results wait in memory.
                self._window.extend(islice(schedule, max(64, 4 * self._jobs) - len(self._window)))
                self._dispatch()
            for replication in committed:  # After dispatching, so that no worker waits for a slow listener.
                self._listener.committed(replication)
            if complete or not self._window:
                return
            if self._window[0].outcome is None:
                self._receive()
            if time.monotonic() >= next_tick:
                next_tick = time.monotonic() + TICK_S
                self._obey(read_request(control))
                self._supervise()

    def _commit(self, whole: bool) -> list[Replication]:
        """Takes outcomes from the head of the window only, so that no decision depends on timing."""
        committed = []
        while (
            self._window and (outcome := self._window[0].outcome) and not (whole and self._results.complete)
        ):
            slot = self._window.popleft()
            was_pruned = slot.variant.name in self._results.pruned
            committed.append(
                self._results.add(slot.variant.name, slot.job, outcome, slot.cached, slot.replaced)
            )
            if committed[-1].failure == "input_error":
                raise InputError(str(committed[-1].error))
            if not was_pruned and (reason := self._results.pruned.get(slot.variant.name)):
                self._listener.notice(None, Notice("pruned", reason))
        return committed

    def _dispatch(self) -> None:
        running = Counter(slot.variant.name for slot in self._flights)
        for slot in self._window:
            if slot.outcome or slot in self._flights:
                continue
            if self._canceled or slot.variant.name in self._results.pruned:
                slot.outcome = self._cache.current(slot.variant.name, slot.job.repno) or _CANCELED
                slot.cached = True
            elif self._paused or len(self._flights) == self._jobs:
                return
            # A fingerprint that is claimed already, by another command or an equal variant, stays waiting.
            elif running[slot.variant.name] != slot.variant.max_jobs and (
                claim := Claim.take(self._home, slot.fingerprint)
            ):
                running[slot.variant.name] += 1
                self._launch(slot, claim)

    def _launch(self, slot: _Slot, claim: Claim) -> None:
        experiment = self._plan.experiment
        starts_afresh = self._force and slot.fingerprint not in self._forced
        if starts_afresh:  # Only once: after a pause it resumes.
            self._forced.add(slot.fingerprint)
        attempts = Attempts(
            slot.repid,
            slot.job,
            experiment.retries,
            lambda notice: self._inbox.put((slot, notice)),
            self._admission,
            Lookup(self._home, self._cache, slot.variant.name, self._force, starts_afresh, claim.orphaned),
        )
        flight = _Flight(slot, claim, attempts, time.monotonic() + (experiment.time_limit_s or float("inf")))
        self._flights[slot] = flight

        def fly() -> None:
            self._inbox.put((flight, attempts.run(self._backend)))

        # A daemon, because a handler that hangs in this process must not keep it from exiting.
        threading.Thread(target=fly, name=slot.repid, daemon=True).start()
        self._listener.started(slot.repid)

    def _receive(self) -> None:
        with suppress(queue.Empty):
            match self._inbox.get(timeout=TICK_S):
                case _Slot() as slot, Notice("again", change):
                    self._explain(change or self._reasons.change(slot.variant.name))
                case _Slot() as slot, Notice() as notice:
                    self._listener.notice(slot.repid, notice)
                case None, Notice() as notice:
                    self._listener.notice(None, notice)
                case _Flight() as flight, (Result() | Standing()) as outcome:
                    self._land(flight, outcome)
                case _Flight() as flight, InputError() as error:
                    self._land(flight, _CANCELED)
                    raise error

    def _land(self, flight: _Flight, outcome: Result | Standing) -> None:
        slot = flight.slot
        if self._flights.get(slot) is not flight:  # It was given up on, and its slot has moved on.
            return
        del self._flights[slot]
        was_stopped = outcome == _CANCELED
        if was_stopped:
            outcome = flight.verdict or _CANCELED
        flight.claim.release(outcome if isinstance(outcome, Standing) else None)
        slot.replaced = slot.replaced or flight.attempts.replaced
        if outcome is not _PAUSED:
            slot.outcome, slot.cached = outcome, flight.attempts.cached
        # Replications beyond the precision are stopped too, and nobody misses their work.
        if was_stopped and not self._results.complete and (unsaved := flight.attempts.unsaved):
            self._warn(unsaved)

    def _obey(self, request: str) -> None:
        if request != self._request:
            self._request = request
            {"pause": self.pause, "cancel": self.cancel}.get(request, self.resume)()
            self._listener.notice(None, Notice("request", f"Received a request to {request}."))

    def _supervise(self) -> None:
        """Reports progress, asks flights to stop, and gives up on those that do not."""
        before, self._supervised_at = self._supervised_at, time.monotonic()
        for flight in list(self._flights.values()):
            if (progress := flight.attempts.progress) and progress is not flight.shown:
                flight.shown = progress
                self._listener.progress(flight.slot.repid, progress)
            if self._backend.queues and not (progress or flight.verdict):
                flight.deadline = time.monotonic() + (self._plan.experiment.time_limit_s or float("inf"))
            elif flight.attempts.is_held_up and not flight.verdict:
                flight.deadline += self._supervised_at - before
            overdue = time.monotonic() > flight.deadline
            if self._canceled or self._paused:
                self._stop(flight, _CANCELED if self._canceled else _PAUSED)
            elif overdue:
                error = f"It ran into its time limit of {self._plan.experiment.time_limit_s or 0:g} s."
                self._stop(flight, Standing(ExperimentStatus.FAILED, "time_limit", error))
            if time.monotonic() > flight.deadline:
                if flight.verdict is _PAUSED:
                    self._warn(f"{flight.slot.repid} did not pause in time, so the run is cancelled.")
                    self.cancel()
                self._land(flight, _CANCELED)

    def _stop(self, flight: _Flight, verdict: Standing) -> None:
        if flight.verdict is None:
            flight.verdict, flight.deadline = verdict, time.monotonic() + GRACE_S
            flight.attempts.stop.set()

    def _wind_down(self) -> None:
        """Ends the flights that an interruption, or reaching the precision, left running."""
        deadline = time.monotonic() + GRACE_S
        for flight in self._flights.values():
            self._stop(flight, _CANCELED)
        try:
            while self._flights and time.monotonic() < deadline:
                with suppress(Exception):  # Whatever ended the run may well be raised again here.
                    self._receive()
        finally:
            for flight in list(self._flights.values()):
                self._land(flight, _CANCELED)

    def _explain(self, change: str | None) -> None:
        if change and change not in self._said:
            self._said.add(change)
            self._listener.notice(None, Notice("stale", f"Computing again, since {change}."))

    def _tell_of_damage(self, error: Damaged) -> None:
        self._inbox.put((None, Notice("warning", f"{error} Running it again.")))

    def _warn(self, message: str) -> None:
        self._listener.notice(None, Notice("warning", message))
