"""Attempts at one batch, with back-off, until it has an outcome. They run in a thread of their own."""

from __future__ import annotations

import random
import threading
import traceback
from collections.abc import Callable, Sequence
from typing import NamedTuple

from disco_core.backends.admission import Admission
from disco_core.backends.base import Backend
from disco_core.errors import DiscoError, InputError, Stopped, WorkerLost, kind_of
from disco_core.experiment.dispatch.orders import CANCELED
from disco_core.masking import mask
from disco_core.replication.batch import Batch
from disco_core.replication.job import Job
from disco_core.replication.packs import decode_pack
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.protocol.turns import waits_for_turn
from disco_core.replication.result import Result
from disco_core.replication.store import ResultStore, discard
from disco_core.storage.failures import explain_failure
from disco_core.study.home.claims import Standing
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus

FIRST_BACKOFF_S = 0.25
LONGEST_BACKOFF_S = 30.0


class Ending(NamedTuple):
    """The results of a batch's first replications, the time that they took, and what befell the next."""

    results: Sequence[Result] = ()
    seconds: float = 0.0
    standing: Standing | None = None
    is_troubled: bool = False
    """Whether the next one needs an attempt of its own."""
    refusal: InputError | None = None
    """Why no replication can run."""


class Terms(NamedTuple):
    """What all the attempts of a run have in common."""

    home: Home
    backend: Backend
    admission: Admission
    retries: int
    keeps_results: bool


class Attempts:
    """Touches none of the dispatcher's state. It is also the sink that the backend reports to."""

    def __init__(self, repid: str, job: Job, terms: Terms, notify: Callable[[Notice], None]) -> None:
        self.stop = threading.Event()
        self.progress: Progress | None = None
        self._repid, self._job, self._terms, self._notify = repid, job, terms, notify
        self._is_waiting = False
        self._started: Callable[[], None] = lambda: None
        self._losses = 0
        self._thread: threading.Thread | None = None
        self._saved_epoch = self._resumes_from = 0.0

    def update(self, progress: Progress) -> None:
        self.progress = progress

    def event(self, notice: Notice) -> None:
        if notice.kind == "started":
            self._started()
            return
        # A run that lasts for days may lose many workers; only losses with no headway count against it.
        if notice.kind == "checkpoint" and notice.epoch and notice.epoch > self._saved_epoch:
            self._saved_epoch, self._losses = notice.epoch, 0
        if notice.kind in ("checkpoint", "resume"):
            self._resumes_from = notice.epoch or 0.0
        self._notify(notice)

    @property
    def unsaved(self) -> str | None:
        """Once it has stopped: a sentence on the work that no checkpoint holds, if there is any."""
        job, progress = self._job, self.progress
        if job.batch or not progress or not self._resumes_from < progress.epoch < job.duration:
            return None
        is_saving = job.checkpoint_every_s or job.checkpoint_every_epochs
        cause = "could not save a checkpoint" if is_saving else "saves no checkpoints"
        return (
            f"{self._repid} was stopped at epoch {progress.epoch:g} and {cause}, "
            f"so its work since epoch {self._resumes_from:g} is lost."
        )

    @property
    def is_held_up(self) -> bool:
        """Whether it waits for a quota or for its turn, which does not count towards a time limit."""
        return self._is_waiting or (self._thread is not None and waits_for_turn(self._thread))

    def run(self) -> Ending:
        """Never raises: whatever happens, the dispatcher must hear that this thread has ended."""
        self._thread = threading.current_thread()
        try:
            if self._terms.keeps_results or self._job.batch:
                return self._retrying()
            return self._leaving_nothing()
        except Stopped:
            return Ending(standing=CANCELED)
        except InputError as error:
            return Ending(standing=CANCELED, refusal=error)
        except (DiscoError, OSError) as error:
            return _failed(kind_of(error), explain_failure(error) or str(error))
        except BaseException:
            return _failed("backend_error", traceback.format_exc())

    def _leaving_nothing(self) -> Ending:
        stores = self._terms.home.stores
        discard(stores, self._job)  # Whatever a search that was killed has left.
        try:
            return self._retrying()
        finally:
            discard(stores, self._job)

    def _retrying(self) -> Ending:
        retries = self._terms.retries
        while True:
            try:
                return self._attempt()
            except WorkerLost as error:
                # A signal to the whole process group ends workers too, and that is no failure.
                if self.stop.is_set():
                    raise Stopped from error
                if self._job.batch > 1:
                    self._notify(Notice("retry", f"{error} Its replications run again, one by one."))
                    raise
                if self._losses == retries:
                    raise
                # The jitter keeps replications that lost one machine from returning all at once.
                jitter = random.SystemRandom().uniform(0.5, 1.5)
                delay_s = min(FIRST_BACKOFF_S * 2**self._losses, LONGEST_BACKOFF_S) * jitter
                self._losses += 1
                message = f"{error} Retry {self._losses} of {retries} in {delay_s:.1f} s."
                self._notify(Notice("retry", message, self._saved_epoch))
                if self.stop.wait(delay_s):
                    raise Stopped from error

    def _attempt(self) -> Ending:
        terms = self._terms
        self._is_waiting = True
        with terms.admission.admitted(self._job, self.stop) as (job, started):
            self._is_waiting, self._started = False, started
            if job.batch:
                return self._stored(terms.backend.run_batch(self._repid, job, self, self.stop))
            result = terms.backend.run(self._repid, job, self, self.stop)
        return Ending([result], max(timing.handlers_s for timing in result.timings))

    def _stored(self, batch: Batch) -> Ending:
        blobs = self._terms.home.blobs
        results: Sequence[Result] = ()
        if batch.count and self._terms.keeps_results:
            results = ResultStore(blobs).put_encoded(self._job, batch.count, batch.dependencies, batch.pack)
        elif batch.count:
            results = decode_pack(batch.pack, [""] * batch.count)
            for key in batch.row_keys:
                blobs.delete(key)
        standing = None
        if batch.failure is not None:
            standing = Standing(ExperimentStatus.FAILED, "model_error", batch.failure)
        elif self.stop.is_set() and not results:
            standing = CANCELED
        return Ending(results, batch.seconds, standing, batch.is_troubled)


def _failed(kind: str, message: str) -> Ending:
    return Ending(standing=Standing(ExperimentStatus.FAILED, kind, mask(message)))
