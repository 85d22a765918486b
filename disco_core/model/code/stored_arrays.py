"""The large arrays of shipped code, each stored once as a blob that is named by its bytes."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Mapping
from typing import IO, cast

from disco_core.errors import StorageError
from disco_core.model.isolation.mapped import MappedFile
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore, FileStore
from disco_core.storage.locations import key_path


def store_arrays(store: BlobStore, contents: Mapping[str, memoryview]) -> None:
    """Writes those that the store lacks, straight from the caller's memory."""
    for digest, content in contents.items():
        if not store.exists(keys.code(digest)):
            store.put(keys.code(digest), cast(bytes, content))


def map_array(store: BlobStore, digest: str) -> MappedFile:
    """Its bytes, for this process to change. Raises StorageError if they are lost or damaged."""
    key = keys.code(digest)
    try:
        with _as_file(store, key) as file:
            if hashlib.file_digest(file, "sha256").hexdigest() == digest:  # type: ignore[call-overload]
                return MappedFile.of(file.fileno())
        store.delete(key)  # So that the next run stores it again.
    except (KeyError, FileNotFoundError):
        pass
    raise StorageError(f"The store {store.url} has lost an array that the model uses. Run it again.")


def _as_file(store: BlobStore, key: str) -> IO[bytes]:
    if isinstance(store, FileStore):
        return open(key_path(store.url, key), "rb")
    content = store.get(key)
    file = tempfile.TemporaryFile()  # noqa: SIM115 - The caller closes it.
    file.write(content)
    file.seek(0)
    return file
