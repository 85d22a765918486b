"""Where results are kept."""

from __future__ import annotations

from disco_core.replication.job import Job, Stores
from disco_core.replication.result import Result, forget, load_result
from disco_core.storage.blobs import BlobStore


class ResultStore:
    """The results in a blob store."""

    def __init__(self, blobs: BlobStore) -> None:
        self._blobs = blobs

    def committed(self, job: Job) -> Result | None:
        """The result that an attempt at this very job has stored, if any has."""
        return load_result(self._blobs, job.fingerprint)


def discard(stores: Stores, job: Job) -> None:
    """Drops what attempts at this very job have stored: their result, its rows, and checkpoints."""
    forget(stores, job.fingerprint)
