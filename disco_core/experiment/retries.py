"""Attempts at one job, with back-off, until it has an outcome. They run in a thread of their own."""

from __future__ import annotations

import random
import threading
import traceback
from collections.abc import Callable

from disco_core.backends.admission import Admission
from disco_core.backends.base import Backend
from disco_core.errors import DiscoError, InputError, Stopped, WorkerLost, kind_of
from disco_core.home.claims import Standing
from disco_core.home.status import ExperimentStatus
from disco_core.protocol.turns import waits_for_turn
from disco_core.replication.job import Job
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.result import Result
from disco_core.storage.failures import explain_failure

FIRST_BACKOFF_S = 0.25
LONGEST_BACKOFF_S = 30.0


class Retries:
    """Touches none of the coordinator's state. It is also the sink that the backend reports to."""

    def __init__(
        self,
        repid: str,
        job: Job,
        retries: int,
        notify: Callable[[Notice], None],
        admission: Admission,
    ) -> None:
        self._admission = admission
        self.is_waiting = False
        """For its share of a quota, which does not count towards a time limit."""
        self._started: Callable[[], None] = lambda: None
        self.stop = threading.Event()
        self.progress: Progress | None = None
        self._repid, self._job, self._retries, self._notify = repid, job, retries, notify
        self._losses = 0
        self._thread: threading.Thread | None = None
        self._saved_epoch = self._resumes_from = 0.0

    def update(self, progress: Progress) -> None:
        self.progress = progress

    def event(self, notice: Notice) -> None:
        if notice.kind == "started":
            return self._started()
        # A run that lasts for days may lose many workers; only losses with no headway count against it.
        if notice.kind == "checkpoint" and notice.epoch and notice.epoch > self._saved_epoch:
            self._saved_epoch, self._losses = notice.epoch, 0
        if notice.kind in ("checkpoint", "resume"):
            self._resumes_from = notice.epoch or 0.0
        self._notify(notice)

    @property
    def unsaved(self) -> str | None:
        """Once it has stopped: a sentence on the work that no checkpoint holds, if there is any."""
        if not self.progress or not self._resumes_from < self.progress.epoch < self._job.duration:
            return None
        is_saving = self._job.checkpoint_every_s or self._job.checkpoint_every_epochs
        cause = "could not save a checkpoint" if is_saving else "saves no checkpoints"
        return (
            f"{self._repid} was stopped at epoch {self.progress.epoch:g} and {cause}, "
            f"so its work since epoch {self._resumes_from:g} is lost."
        )

    @property
    def is_held_up(self) -> bool:
        """Whether it waits for a quota or for its turn, which does not count towards a time limit."""
        return self.is_waiting or (self._thread is not None and waits_for_turn(self._thread))

    def run(self, backend: Backend) -> Result | Standing | InputError:
        """The result, or why there is none."""
        self._thread = threading.current_thread()
        try:
            return self._result(backend)
        except Stopped:
            return Standing(ExperimentStatus.CANCELED)
        except InputError as error:
            return error
        except (DiscoError, OSError) as error:
            return Standing(ExperimentStatus.FAILED, kind_of(error), explain_failure(error) or str(error))
        except BaseException:  # Whatever it is, the coordinator must hear that this thread has ended.
            return Standing(ExperimentStatus.FAILED, "backend_error", traceback.format_exc())

    def _result(self, backend: Backend) -> Result:
        while True:
            try:
                return self._attempt(backend)
            except WorkerLost as error:
                # A signal to the whole process group ends workers too, and that is no failure.
                if self.stop.is_set():
                    raise Stopped from error
                if self._losses == self._retries:
                    raise
                # The jitter keeps replications that lost one machine from returning all at once.
                delay_s = min(FIRST_BACKOFF_S * 2**self._losses, LONGEST_BACKOFF_S) * _jitter()
                self._losses += 1
                message = f"{error} Retry {self._losses} of {self._retries} in {delay_s:.1f} s."
                self._notify(Notice("retry", message, self._saved_epoch))
                if self.stop.wait(delay_s):
                    raise Stopped from error

    def _attempt(self, backend: Backend) -> Result:
        self.is_waiting = True
        with self._admission.admitted(self._job, self.stop) as (job, started):
            self.is_waiting, self._started = False, started
            return backend.run(self._repid, job, self, self.stop)


def _jitter() -> float:
    return random.SystemRandom().uniform(0.5, 1.5)
