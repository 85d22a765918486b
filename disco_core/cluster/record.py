"""A replication's record in the cluster, and each step of its life as a function with no I/O.

A step may be applied again to its own result, as happens when ZooKeeper's reply is lost.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import msgspec
from msgspec.structs import replace

from disco_core.cluster.membership import WorkerState
from disco_core.errors import InputError
from disco_core.replication.job import Job
from disco_core.replication.pool.outcome import FAILURES, Outcome, fit_to_share
from disco_core.replication.progress import Notice, Progress
from disco_core.study.home.status import ExperimentStatus as Status

MAX_LOSSES = 3
"""So many lost attempts with no checkpoint between them fail a replication: it kills its workers."""
KEPT_NOTICES = 50
MAX_MESSAGE_CHARACTERS = 1000
MAX_PARAMS_BYTES = 300_000
"""Leaves room in ZooKeeper's largest request for all that a record gathers later."""


class Submission(msgspec.Struct, frozen=True):
    """What to run. It holds no secrets."""

    repid: str
    fingerprint: str
    job: Job
    """Without its params."""
    params: bytes
    """In MessagePack, because JSON would turn an infinity into null, and so change the result."""
    partitionings: dict[int, str]
    """The allowed ones, by their number of workers."""
    blobs: str | None
    """The submitter's store, for servers that have none configured."""

    @classmethod
    def of(cls, repid: str, job: Job, blobs: str | None, fallbacks: Mapping[int, str]) -> Submission:
        """The submission of a job. Raises InputError if its params are too large for ZooKeeper."""
        params = msgspec.msgpack.encode(job.params)
        if len(params) > MAX_PARAMS_BYTES:
            raise InputError(
                f"The params of {repid} take {len(params):,} bytes, and a cluster allows "
                f"{MAX_PARAMS_BYTES:,}. Move large tables into the scenario."
            )
        partitionings = {**fallbacks, job.workers: job.partitioning}
        return cls(repid, job.fingerprint, replace(job, params={}), params, partitionings, blobs)

    @property
    def warmth(self) -> str:
        """Equal for replications whose model and scenario a worker need not load twice."""
        return f"{self.job.model.digest[:16]}-{self.job.scenario[:16]}"

    def job_on(self, workers: int) -> Job:
        """The whole job again, partitioned for so many workers."""
        params = msgspec.msgpack.decode(self.params)
        return replace(self.job, params=params, workers=workers, partitioning=self.partitionings[workers])


class Assignment(msgspec.Struct, frozen=True):
    """The worker that runs one partition."""

    worker: str
    server: str
    address: str


class Attempt(msgspec.Struct, frozen=True):
    """One try at a replication: its workers, and the state that they are asked to reach."""

    id: str
    assignments: tuple[Assignment, ...]
    """By partition."""
    desired: WorkerState
    reported: int = 0
    """How many of its notices are in the record."""


class Report(msgspec.Struct, frozen=True):
    """What partition 0 has told its server so far: the latest progress, and the last of `count` notices."""

    repid: str
    attempt: str
    progress: Progress | None = None
    notices: tuple[Notice, ...] = ()
    count: int = 0

    def noted(self, notice: Notice) -> Report:
        """With one more notice."""
        return replace(self, notices=_append(self.notices, [notice]), count=self.count + 1)


class ReplicationRecord(msgspec.Struct, frozen=True):
    """A submission and how far it has come."""

    submission: Submission
    status: Status = Status.SCHEDULED
    attempt: Attempt | None = None
    """Set while workers hold it."""
    wanted: Status | None = None
    """PAUSED or CANCELED, while its workers are still stopping."""
    losses: int = 0
    progress: Progress | None = None
    notices: tuple[Notice, ...] = ()
    notice_count: int = 0
    """Of all its notices, those no longer kept included."""
    failure: Outcome | None = None

    @property
    def live(self) -> bool:
        """Whether it is queued or running."""
        return self.status == Status.SCHEDULED or self.attempt is not None

    def assigned(self, attempt: Attempt) -> ReplicationRecord:
        """Begins an attempt, if it is queued. It warns if that has fewer workers than were asked for."""
        if self.status != Status.SCHEDULED:
            return self
        asked, given = self.submission.job.workers, len(attempt.assignments)
        record = self
        if given < asked:
            shortage = f"The cluster has fewer than {asked} workers that reach each other"
            record = self._noted([Notice("warning", f"{shortage}, so this runs on {given}.")])
        return replace(record, status=Status.ASSIGNED, attempt=attempt)

    def refused(self, reason: str) -> ReplicationRecord:
        """Fails it, if it is queued."""
        if self.status != Status.SCHEDULED:
            return self
        return replace(self, status=Status.FAILED, failure=Outcome("input_error", reason))

    def steered(self, attempt: str, state: WorkerState) -> ReplicationRecord:
        """Asks the workers of an attempt for a state, unless they were asked for a later one."""
        if not self.attempt or self.attempt.id != attempt or state <= self.attempt.desired:
            return self
        return replace(self, attempt=replace(self.attempt, desired=state))

    def reported(self, report: Report) -> ReplicationRecord:
        """Takes in the progress and the new notices of its current attempt."""
        if not self.attempt or self.attempt.id != report.attempt:
            return self
        news = last(report.notices, report.count - self.attempt.reported)
        losses = self.losses
        if any(notice.kind == "checkpoint" for notice in news):
            losses = 0
        return replace(
            self._noted(news),
            status=Status.ACTIVE,
            attempt=replace(self.attempt, reported=report.count),
            progress=report.progress or self.progress,
            losses=losses,
        )

    def settled(self, attempt: str, outcome: Outcome) -> ReplicationRecord:
        """Ends an attempt. Unless the model or the user says otherwise, the replication is queued again."""
        if not self.attempt or self.attempt.id != attempt:
            return self
        ended = replace(self, attempt=None, wanted=None, status=self.wanted or Status.SCHEDULED)
        if outcome.ending == "finished":
            return replace(ended, status=Status.FINISHED)
        if outcome.ending in FAILURES:
            return replace(ended, status=Status.FAILED, failure=outcome)
        has_begun = outcome.ending != "stopped" or self.status == Status.ACTIVE
        if self.submission.job.is_limited and has_begun and not self.wanted:  # It needs a new share.
            failure = Outcome("died", outcome.message or "Its worker has left.")
            return replace(ended, status=Status.FAILED, failure=failure)
        if outcome.ending == "stopped" or self.wanted:
            return ended
        if self.losses + 1 >= MAX_LOSSES:
            reason = f"That makes {MAX_LOSSES} lost attempts with no checkpoint between them."
            failure = replace(outcome, message=f"{outcome.message} {reason}")
            return replace(ended, status=Status.FAILED, failure=failure)
        notice = Notice("worker_lost", f"{outcome.message} The replication is queued again.")
        return replace(ended._noted([notice]), losses=self.losses + 1)

    def paused(self) -> ReplicationRecord:
        """Pauses it, or asks its workers to stop at a checkpoint."""
        if not self.live or self.wanted:
            return self
        return self._halted(Status.PAUSED, WorkerState.PAUSED)

    def canceled(self) -> ReplicationRecord:
        """Cancels it, or asks its workers to stop at once."""
        if not self.live and self.status != Status.PAUSED:
            return self
        return self._halted(Status.CANCELED, WorkerState.TERMINATED)

    def resumed(self) -> ReplicationRecord:
        """Undoes a pause. Workers that are stopping go on doing so, and it is then queued again."""
        if self.wanted == Status.PAUSED:
            return replace(self, wanted=None)
        if self.status == Status.PAUSED:
            return replace(self, status=Status.SCHEDULED)
        return self

    def _halted(self, status: Status, state: WorkerState) -> ReplicationRecord:
        if not self.attempt:
            return replace(self, status=status)
        return replace(self.steered(self.attempt.id, state), wanted=status)

    def _noted(self, news: Sequence[Notice]) -> ReplicationRecord:
        return replace(self, notices=_append(self.notices, news), notice_count=self.notice_count + len(news))


def last(notices: tuple[Notice, ...], count: int) -> tuple[Notice, ...]:
    """The last so many notices, which may be none."""
    if count <= 0:
        return ()
    return notices[-count:]


def _append(notices: tuple[Notice, ...], news: Sequence[Notice]) -> tuple[Notice, ...]:
    short = (replace(notice, message=fit_to_share(notice.message, MAX_MESSAGE_CHARACTERS)) for notice in news)
    return last((*notices, *short), KEPT_NOTICES)
