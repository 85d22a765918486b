"""Replications in ZooKeeper: one key each, with the queue and the workers' desired states kept in step."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from urllib.parse import quote, unquote

from msgspec.structs import replace

from disco_core.cluster.membership import DESIRED, EXPERIMENTS, QUEUE, DesiredWorkerState
from disco_core.cluster.metastore import Change, Create, Delete, Metastore, Replace, ValueTooLarge
from disco_core.cluster.record import ReplicationRecord, Submission
from disco_core.errors import InputError
from disco_core.study.home.status import ExperimentStatus as Status
from disco_core.study.plan.definition import experiment_of

SUBMISSIONS_PER_TRANSACTION = 100


class ExperimentStore:
    """Every change to a replication is one transaction, which keeps two things true at all times.

    A SCHEDULED replication has an entry in the queue, and a worker has a desired state exactly while
    an attempt names it. So no process can die between two steps and leave a replication stranded.
    """

    def __init__(self, metastore: Metastore) -> None:
        self._metastore = metastore

    def load(self, repid: str) -> ReplicationRecord | None:
        """A replication's record, if it has one."""
        return self._metastore.get_key(replication_path(repid), ReplicationRecord)

    def experiments(self) -> list[str]:
        """The names of the experiments that have records."""
        return [unquote(name) for name in self._metastore.list_members(EXPERIMENTS)]

    def replications(self, experiment: str) -> dict[str, ReplicationRecord]:
        """An experiment's records, by repid."""
        records = self._metastore.get_keys(_experiment_path(experiment), ReplicationRecord).values()
        return {record.submission.repid: record for record in records}

    def submit(self, submissions: Sequence[Submission]) -> None:
        """Queues the submissions in order. One that is already queued or running is left to go on."""
        for experiment in {experiment_of(submission.repid) for submission in submissions}:
            self._metastore.ensure_folder(_experiment_path(experiment))
        for start in range(0, len(submissions), SUBMISSIONS_PER_TRANSACTION):
            batch = submissions[start : start + SUBMISSIONS_PER_TRANSACTION]
            if not self._create_all(batch):
                for submission in batch:
                    path, step = replication_path(submission.repid), partial(_submitted, submission)
                    self._metastore.atomic_update_key(path, ReplicationRecord, step, _effects)

    def atomic_update(
        self, repid: str, step: Callable[[ReplicationRecord], ReplicationRecord], *also: Change
    ) -> ReplicationRecord | None:
        """Applies a step to a replication, if it exists. `also` joins the transaction, if there is one."""
        return self._metastore.atomic_update_key(
            replication_path(repid),
            ReplicationRecord,
            lambda old: old and step(old),
            lambda old, new: [*_effects(old, new), *also],
        )

    def forget(self, repid: str) -> bool:
        """Deletes a replication's record, unless it is queued or running."""
        path = replication_path(repid)
        record, version = self._metastore.get_key_with_version(path, ReplicationRecord)
        if record is None or record.live or not self._metastore.commit(Delete(path, version)):
            return False
        self._metastore.commit(Delete(_experiment_path(experiment_of(repid))))  # Holds only for the last one.
        return True

    def _create_all(self, submissions: Sequence[Submission]) -> bool:
        changes: list[Change] = []
        for record in map(ReplicationRecord, submissions):
            changes += [Create(replication_path(record.submission.repid), record), *_effects(None, record)]
        with suppress(ValueTooLarge):
            return self._metastore.commit(*changes)
        return False


def replication_path(repid: str) -> str:
    """The key of a replication's record."""
    return f"{_experiment_path(experiment_of(repid))}/{quote(repid, safe='')}"


def _experiment_path(experiment: str) -> str:
    return f"{EXPERIMENTS}/{quote(experiment, safe='')}"


def _submitted(submission: Submission, old: ReplicationRecord | None) -> ReplicationRecord:
    if old is None or not old.live:
        return ReplicationRecord(submission)
    if (old.submission.fingerprint, old.submission.blobs) != (submission.fingerprint, submission.blobs):
        raise InputError(
            f"The cluster already runs {submission.repid} with other inputs or for another home. Rename the "
            f"experiment, or end that one with: disco cluster cancel {experiment_of(submission.repid)}"
        )
    return replace(old, wanted=None)


def _effects(old: ReplicationRecord | None, new: ReplicationRecord) -> Iterator[Change]:
    if new.status == Status.SCHEDULED and (old is None or old.status != Status.SCHEDULED):
        # Entries sort by name, so one that has lost its workers goes before those that never had any.
        rank = 0 if old and old.attempt else 1
        yield Create(f"{QUEUE}/{rank}-", new.submission.repid, sequence=True)
    before, after = _desired_states(old), _desired_states(new)
    for path, state in after.items():
        if path not in before:
            yield Create(path, state)  # Fails if the worker has other work.
        elif state != before[path]:
            yield Replace(path, state)
    yield from (Delete(path) for path in before if path not in after)


def _desired_states(record: ReplicationRecord | None) -> dict[str, DesiredWorkerState]:
    if record is None or record.attempt is None:
        return {}
    attempt = record.attempt
    repid, partitions = record.submission.repid, len(attempt.assignments)
    return {
        f"{DESIRED}/{assignment.worker}": DesiredWorkerState(
            repid, attempt.id, partition, partitions, attempt.desired
        )
        for partition, assignment in enumerate(attempt.assignments)
    }
