"""A BlobStore that lasts as long as its process."""

from __future__ import annotations


class MemoryStore:
    """A BlobStore in a dict."""

    url = "memory"

    def __init__(self) -> None:
        self._blobs: dict[str, bytes] = {}

    def put(self, key: str, data: bytes, *, durable: bool = False) -> None:
        self._blobs[key] = data

    def put_new(self, key: str, data: bytes) -> bool:
        if key in self._blobs:
            return False
        self.put(key, data)
        return True

    def get(self, key: str) -> bytes:
        return self._blobs[key]

    def exists(self, key: str) -> bool:
        return key in self._blobs

    def list(self, prefix: str) -> list[str]:
        return sorted(key for key in self._blobs if key.startswith(f"{prefix.rstrip('/')}/"))

    def delete(self, key: str) -> None:
        self._blobs.pop(key, None)

    def delete_all(self, prefix: str) -> None:
        for key in self.list(prefix):
            self.delete(key)
