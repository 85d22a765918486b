"""A search's side of the dispatcher: it orders candidates' replications, and stores none of their results."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from disco_core.backends.base import Backend
from disco_core.errors import Stopped, error_of
from disco_core.experiment.dispatch.dispatcher import Dispatcher
from disco_core.experiment.dispatch.orders import CANCELED, PAUSED, Client, Order
from disco_core.replication.job import Job
from disco_core.replication.result import Result
from disco_core.replication.store import stretches
from disco_core.study.home.claims import Standing
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment

_BATCHES_AHEAD = 8  # For each that runs, so that no worker waits while a scenario is made.


class Failure(NamedTuple):
    """Why a job has no result. It `is_passing` if the machine may be to blame, and not the candidate."""

    text: str
    is_passing: bool
    was_run: bool = True


class Cancelled(Stopped):
    """`disco cancel` has asked the search to stop."""


class Evaluator(Client):
    """Once a candidate has run into the time limit or lost all its workers, its other jobs fail alike."""

    keeps_results = interleaves = False

    def __init__(
        self, experiment: Experiment, home: Home, backend: Backend, jobs: int | None, control: Path
    ) -> None:
        self._experiment = experiment
        self.dispatcher = Dispatcher(experiment, home, backend, self, jobs)
        self.dispatcher.control = control
        self.paused_s = 0.0
        """The time spent in pauses, which is no part of a budget."""
        self._pending = 0
        self._outcomes: deque[tuple[str, int, Result | Failure | Standing]] = deque()
        self._given_up: dict[str, Failure] = {}

    @property
    def ahead(self) -> int:
        """How many replications should be pending to keep every worker busy."""
        return _BATCHES_AHEAD * self.dispatcher.jobs * self.dispatcher.batch_size

    def submit(self, candidate: str, job: Job, repnos: list[int]) -> None:
        self._pending += len(repnos)
        for stretch in stretches(repnos):
            self.dispatcher.submit(Order(candidate, job, stretch))
        if candidate in self._given_up:
            self.dispatcher.withdraw(candidate)

    def outcomes(self, down_to: int = 0) -> Iterator[tuple[str, int, Result | Failure]]:
        """Each with its candidate and its number, until no more than `down_to` are pending.

        It does not return during a pause. Raises Cancelled, and the error of a backend or a store.
        """
        self.dispatcher.step(wait=False)
        while True:
            if self.dispatcher.is_canceled:
                raise Cancelled("The search was cancelled.")
            while self._outcomes:
                candidate, repno, outcome = self._outcomes.popleft()
                self._pending -= 1
                if isinstance(outcome, Standing):
                    raise error_of(outcome.failure or "stopped", outcome.error or "The search was stopped.")
                yield candidate, repno, outcome
            if self._pending <= down_to and not self.dispatcher.is_paused:
                return
            began = time.monotonic()
            self.dispatcher.step()
            if self.dispatcher.is_paused:
                self.paused_s += time.monotonic() - began

    def close(self) -> None:
        """Stops what runs, and drops what waits."""
        self.dispatcher.close(misses_work=False)

    def repid(self, name: str, repno: int) -> str:
        return self._experiment.repid("candidate", repno)

    def ended(self, batch: Order, results: Sequence[Result], standing: Standing | None) -> None:
        candidate, first = batch.name, batch.repnos.start
        self._outcomes += ((candidate, repno, result) for repno, result in enumerate(results, first))
        if standing is None or standing is PAUSED:
            return
        outcome = self._given_up.get(candidate, standing)
        if standing.failure == "model_error":
            outcome = Failure(str(standing.error), is_passing=False)
        elif standing.failure in ("worker_lost", "time_limit"):
            outcome = Failure(str(standing.error), is_passing=True)
            self._given_up[candidate] = outcome._replace(was_run=False)
        self._outcomes.append((candidate, first + len(results), outcome))
        if candidate in self._given_up:
            self.dispatcher.give_up(candidate)

    def dropped(self, order: Order) -> None:
        outcome = self._given_up.get(order.name, CANCELED)
        self._outcomes += ((order.name, repno, outcome) for repno in order.repnos)
