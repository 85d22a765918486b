"""A BlobStore at an fsspec URL.

S3 and its peers publish an object whole, show it to every later read and listing, and can refuse to
replace one (If-None-Match). Their clients page through listings, and retry throttled or broken requests.
Other file systems get a draft and a rename, and there `put_new` can lose a race.
"""

from __future__ import annotations

import glob
import secrets
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

import fsspec
from tenacity import retry, retry_if_exception, stop_after_attempt, wait_random_exponential

from disco_core.errors import InputError, StorageError
from disco_core.storage.locations import key_path, redact

_S3 = ("s3", "s3a")
_SFTP = ("sftp", "ssh")
_OBJECT_STORES = (*_S3, "gs", "gcs", "abfs", "abfss", "az")


def _is_conflict(error: BaseException) -> bool:
    """S3's 409: another request on the key was under way, and neither may have won."""
    response = getattr(error.__cause__, "response", None)
    return isinstance(response, dict) and response.get("ResponseMetadata", {}).get("HTTPStatusCode") == 409


class ObjectStore:
    """A BlobStore at a URL. Making one raises InputError if fsspec cannot open that."""

    def __init__(self, url: str) -> None:
        self.url, self._secret_url = redact(url), url
        protocol = url.partition("://")[0]
        self._is_atomic = protocol in _OBJECT_STORES
        # Other processes write here too, so no listing may be remembered.
        options: dict[str, object] = {"use_listings_cache": False}
        self._turn: AbstractContextManager[object] = nullcontext()
        if protocol in _SFTP:  # It hands each option to paramiko, whose client is not thread-safe.
            options = {"skip_instance_cache": True}
            self._turn = threading.RLock()
        if protocol in _S3:
            options["max_concurrency"] = 1  # One GET a blob: a read in ranges could span two versions.
        try:
            self._fs, root = fsspec.url_to_fs(url, **options)
        except Exception as error:
            cause = str(error)
            if isinstance(error, ImportError) and protocol in _S3:
                cause = 'it needs s3fs. Run: pip install "disco-pipeline[s3]"'
            raise InputError(f"The store {self.url} cannot be opened: {redact(cause, url)}") from None
        self._root: str = root.rstrip("/")

    def put(self, key: str, data: bytes, *, durable: bool = False) -> None:
        with self._reporting("write", key) as path:
            self._write(path, data, "overwrite")

    def put_new(self, key: str, data: bytes) -> bool:
        with self._reporting("write", key) as path:
            try:
                self._write(path, data, "create")
            except OSError as error:
                # Servers word a failed condition differently, so ask for the fact.
                if isinstance(error, FileExistsError) or self._is_file(path):
                    return False
                raise
        return True

    def get(self, key: str) -> bytes:
        with self._reporting("read", key) as path, suppress(FileNotFoundError):
            return bytes(self._fs.cat_file(path))
        raise KeyError(key)

    def exists(self, key: str) -> bool:
        with self._reporting("read", key) as path:
            return self._is_file(path)

    def list(self, prefix: str) -> list[str]:
        with self._reporting("list", prefix) as path:
            return sorted(
                name[len(self._root) + 1 :]
                for name in self._fs.find(path)
                if name.startswith(f"{path.rstrip('/')}/")
                and not name.endswith("/")  # The mark that a web console leaves for a folder.
                and not name.rpartition("/")[2].startswith(".")
            )

    def delete(self, key: str) -> None:
        with self._reporting("delete", key) as path, suppress(FileNotFoundError):
            self._fs.rm_file(path)

    def delete_all(self, prefix: str) -> None:
        keys = self.list(prefix)
        if not keys:
            return
        with self._reporting("delete", prefix), suppress(FileNotFoundError):
            self._fs.rm([glob.escape(key_path(self._root, key)) for key in keys])
        # S3 answers a bulk delete with 200 even if some keys failed, and s3fs does not look.
        for key in set(keys).intersection(self.list(prefix)):
            self.delete(key)

    def _is_file(self, path: str) -> bool:
        try:  # Not `isfile`, which takes any failure for a no.
            return bool(self._fs.info(path)["type"] == "file")
        except FileNotFoundError:
            return False

    @retry(
        retry=retry_if_exception(_is_conflict),
        wait=wait_random_exponential(0.1),
        stop=stop_after_attempt(6),
        reraise=True,
    )
    def _write(self, path: str, data: bytes, mode: str) -> None:
        if self._is_atomic:
            self._fs.pipe_file(path, data, mode=mode)
            return
        if mode == "create" and self._is_file(path):
            raise FileExistsError(path)
        folder = path.rpartition("/")[0]
        self._fs.makedirs(folder, exist_ok=True)
        draft = f"{folder}/.{secrets.token_hex(8)}"
        self._fs.pipe_file(draft, data)
        self._fs.mv(draft, path)

    @contextmanager
    def _reporting(self, verb: str, key: str) -> Iterator[str]:
        """Gives the key's path. Each file system has exceptions of its own, which may quote the URL."""
        path = key_path(self._root, key)
        try:
            with self._turn:
                yield path
        except Exception as error:
            cause = redact(str(error) or type(error).__name__, self._secret_url).rstrip(".")
            raise StorageError(f"Cannot {verb} {key} in {self.url}: {cause}.") from None
