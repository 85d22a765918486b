"""Where checkpoints are kept: beside the results, or in a database."""

from __future__ import annotations

from typing import Protocol

from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore


class CheckpointStore(Protocol):
    """Named blobs for each fingerprint. A save is atomic and durable."""

    def save(self, fingerprint: str, name: str, data: bytes) -> None:
        """Writes or replaces a blob."""

    def load(self, fingerprint: str, name: str) -> bytes:
        """The blob's bytes. Raises KeyError if there is no such blob."""

    def list(self, fingerprint: str) -> list[str]:
        """The names, sorted."""

    def delete(self, fingerprint: str, name: str | None = None) -> None:
        """Deletes one blob, or all of a fingerprint's."""


def open_checkpoint_store(blobs: BlobStore, database_url: str | None) -> CheckpointStore:
    """The store in the database, or with no URL the one among the blobs."""
    if database_url is None:
        return FileCheckpointStore(blobs)
    from disco_core.storage.sql_checkpoints import SQLCheckpointStore

    return SQLCheckpointStore(database_url)


class FileCheckpointStore:
    """A CheckpointStore in a BlobStore."""

    def __init__(self, blobs: BlobStore) -> None:
        self._blobs = blobs

    def save(self, fingerprint: str, name: str, data: bytes) -> None:
        self._blobs.put(keys.checkpoint(fingerprint, name), data, durable=True)

    def load(self, fingerprint: str, name: str) -> bytes:
        return self._blobs.get(keys.checkpoint(fingerprint, name))

    def list(self, fingerprint: str) -> list[str]:
        return [keys.name_of(key) for key in self._blobs.list(keys.checkpoint(fingerprint))]

    def delete(self, fingerprint: str, name: str | None = None) -> None:
        if name is None:
            self._blobs.delete_all(keys.checkpoint(fingerprint))
        else:
            self._blobs.delete(keys.checkpoint(fingerprint, name))
