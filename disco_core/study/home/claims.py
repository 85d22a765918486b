"""Who runs which replication: one locked file for each fingerprint that is under way or went wrong.

A claim that is locked is active. One that is not holds how its replication ended, or still says
"active", and then its owner died. A finished replication leaves no claim: its result is the record.
"""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from msgspec import Struct

from disco_core.errors import StorageError
from disco_core.storage.locks import is_locked, read_note, try_lock, unlock
from disco_core.storage.records import pack, unpack
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus

_LONGEST_ACTIVE = 1024


class Standing(Struct, frozen=True):
    """Where a replication without a result stands. `failure` is the kind of cause, `error` its text."""

    status: ExperimentStatus
    failure: str | None = None
    error: str | None = None


class _Active(Standing, frozen=True):
    """The note in a claim that is held. It covers `count` replications, from its own on."""

    count: int = 1


NOT_RUN = Standing(ExperimentStatus.CREATED)
ORPHANED = Standing(ExperimentStatus.FAILED, "worker_lost", "The command that was running it died.")


class Claim:
    """The sole right to run one fingerprint."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self._path, self._descriptor = path, descriptor
        self.orphaned = _active(os.pread(descriptor, _LONGEST_ACTIVE, 0)) is not None
        """Whether the previous owner died while holding it."""

    @classmethod
    def take(cls, home: Home, fingerprint: str, count: int = 1) -> Claim | None:
        """Claims a batch of `count` by its first fingerprint. None if someone else has that just now."""
        path = claim_path(home, fingerprint)
        descriptor = try_lock(path)
        if descriptor is None:
            return None
        claim = cls(path, descriptor)
        claim._write(pack("claim", 1, _Active(ExperimentStatus.ACTIVE, count=count)))
        return claim

    def release(self, standing: Standing | None) -> None:
        """Leaves `standing` for others to see, or no trace at all."""
        if standing is None:
            self._path.unlink(missing_ok=True)
        else:
            self._write(pack("claim", 1, standing))
        unlock(self._path)

    def _write(self, record: bytes) -> None:
        # The lock is what protects the replication; a full disk costs only this note.
        with suppress(OSError):
            os.pwrite(self._descriptor, record, 0)
            os.ftruncate(self._descriptor, len(record))


def claim_path(home: Home, fingerprint: str) -> Path:
    return home.path / "claims" / fingerprint


def claimed(home: Home) -> set[str]:
    """The fingerprints that have a claim. Any other replication without a result stands at NOT_RUN."""
    return {path.name for path in claim_path(home, "").glob("*")}


def claimed_count(home: Home, fingerprint: str) -> int:
    """How many replications the holder of this claim runs, from this one on."""
    with suppress(StorageError):
        note = _active(read_note(claim_path(home, fingerprint)))
        if note:
            return note.count
    return 1


def _active(record: bytes) -> _Active | None:
    with suppress(StorageError):
        note = unpack("claim", 1, record, _Active)
        if note.status == ExperimentStatus.ACTIVE:
            return note
    return None


def standing_of(home: Home, fingerprint: str) -> Standing:
    """Where the replication stands, if it has no result."""
    path = claim_path(home, fingerprint)
    if is_locked(path):
        return Standing(ExperimentStatus.ACTIVE)
    try:
        record = read_note(path)
        if _active(record):
            return ORPHANED
        return unpack("claim", 1, record, Standing)
    except StorageError:
        return NOT_RUN
