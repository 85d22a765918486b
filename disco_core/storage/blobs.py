"""Bytes under keys such as `results/<fingerprint>`. A reader sees a whole blob or none."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from disco_core.errors import StorageError
from disco_core.storage.locations import is_remote, key_path

# How SMB shares and FUSE mounts, such as a mounted bucket, refuse a hard link or to sync a folder.
_UNSUPPORTED = (errno.EPERM, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)
_WRITE_TRIES = 20


class BlobStore(Protocol):
    """Failures raise StorageError. A prefix is a folder of keys, not any leading text."""

    url: str
    """Where it is, with no secret."""

    def put(self, key: str, data: bytes, *, durable: bool = False) -> None:
        """Writes or replaces a blob. A durable one also survives a loss of power."""

    def put_new(self, key: str, data: bytes) -> bool:
        """Writes a blob unless the key exists. Of several writers at once, exactly one gets True."""

    def get(self, key: str) -> bytes:
        """The blob's bytes. Raises KeyError if there is no such blob."""

    def exists(self, key: str) -> bool:
        """Whether there is such a blob."""

    def list(self, prefix: str) -> list[str]:
        """Every key under a prefix, whole and sorted."""

    def delete(self, key: str) -> None:
        """Deletes a blob, if there is one."""

    def delete_all(self, prefix: str) -> None:
        """Deletes every blob under a prefix."""


def open_store(location: str | Path) -> BlobStore:
    """The store in a folder, or at any URL that fsspec knows."""
    if not is_remote(location):
        return FileStore(Path(str(location).removeprefix("file://")).expanduser())
    from disco_core.storage.objects import ObjectStore

    return ObjectStore(str(location))


class FileStore:
    """A BlobStore in a folder, which several processes and machines may share."""

    def __init__(self, folder: Path) -> None:
        self.url = str(folder.absolute())

    def put(self, key: str, data: bytes, *, durable: bool = False) -> None:
        self._write(key, data, os.replace, durable)

    def put_new(self, key: str, data: bytes) -> bool:
        try:
            self._write(key, data, _link, durable=False)
        except FileExistsError:
            return False
        return True

    def get(self, key: str) -> bytes:
        try:
            with open(self._path(key), "rb") as file:
                return file.read()
        except FileNotFoundError:
            raise KeyError(key) from None
        except OSError as error:
            raise StorageError(f"Cannot read {self._path(key)}: {error.strerror}.") from None

    def exists(self, key: str) -> bool:
        return os.path.isfile(self._path(key))

    def list(self, prefix: str) -> list[str]:
        return sorted(
            os.path.join(folder, name)[len(self.url) + 1 :]
            for folder, _, names in os.walk(self._path(prefix))
            for name in names
            if not name.startswith(".")
        )

    def delete(self, key: str) -> None:
        try:
            Path(self._path(key)).unlink(missing_ok=True)
        except OSError as error:
            raise StorageError(f"Cannot delete {self._path(key)}: {error.strerror}.") from None
        folder = key.rpartition("/")[0]
        with suppress(OSError):  # Folders within the first go with their last blob.
            while "/" in folder:
                os.rmdir(self._path(folder))
                folder = folder.rpartition("/")[0]

    def delete_all(self, prefix: str) -> None:
        shutil.rmtree(self._path(prefix), ignore_errors=True)

    def _path(self, key: str) -> str:
        return key_path(self.url, key)

    def _write(self, key: str, data: bytes, publish: Callable[[str, str], None], durable: bool) -> None:
        path = self._path(key)
        folder = os.path.dirname(path)
        for tries_left in reversed(range(_WRITE_TRIES)):
            draft = f"{folder}/.{secrets.token_hex(8)}"
            try:
                with open(draft, "xb") as file:
                    file.write(data)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                publish(draft, path)
                if durable:
                    _sync(folder)
                return
            except FileExistsError:
                raise
            except OSError as error:
                # The folder is new, or another process has just cleared it away.
                if not (isinstance(error, FileNotFoundError) and tries_left):
                    raise unwritable(path, error) from None
                _make_folder(folder)
            finally:
                with suppress(OSError):
                    os.unlink(draft)


def _link(draft: str, path: str) -> None:
    try:
        os.link(draft, path)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        if os.path.exists(path):
            raise FileExistsError(path) from None
        os.replace(draft, path)


def _make_folder(folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except (FileNotFoundError, FileExistsError):
        pass  # Another process has cleared part of it away meanwhile, and the write is tried again.
    except OSError as error:
        raise unwritable(folder, error) from None


def _sync(folder: str) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def unwritable(path: str | Path, error: OSError) -> StorageError:
    """The error for a file that could not be written, with its path and the cause."""
    cause = str(error)
    if error.errno:
        cause = os.strerror(error.errno)
    return StorageError(
        f"Cannot write {path}: {cause}. Mend that and run the command again; what was stored before is whole."
    )
