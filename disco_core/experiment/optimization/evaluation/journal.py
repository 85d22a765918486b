"""One growing file with all that a search has learnt. Searching again over it retraces the same steps."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec

T = TypeVar("T")

_FORMAT = "disco search 2"
_FRAME = struct.Struct("<II")  # The length and the checksum of an entry.


class Journal:
    """Values by key. A file that was written for another `subject`, or in an older format, starts afresh.

    The first format kept each replication's own ratios, which cannot be pooled.
    """

    def __init__(self, path: Path, subject: str) -> None:
        self._header = f"{_FORMAT} {subject}\n".encode()
        self._entries: dict[str, msgspec.Raw] = {}
        self._file = path.open("a+b", buffering=0)
        self._file.seek(0)
        data = self._file.read()
        self.was_outdated = bool(data) and not data.startswith(self._header)
        if data.startswith(self._header):
            self._file.truncate(self._read(data))
        else:
            self.clear()

    def get(self, key: str, kind: type[T]) -> T | None:
        if key not in self._entries:
            return None
        return msgspec.msgpack.decode(self._entries[key], type=kind)

    def keys(self, prefix: str) -> Iterator[str]:
        return (key for key in self._entries if key.startswith(prefix))

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def put(self, key: str, value: Any) -> None:
        raw = msgspec.Raw(msgspec.msgpack.encode(value))
        entry = msgspec.msgpack.encode((key, raw))
        self._file.write(_FRAME.pack(len(entry), zlib.crc32(entry)) + entry)
        self._entries[key] = raw

    def clear(self) -> None:
        self._entries.clear()
        self._file.truncate(0)
        self._file.write(self._header)

    def close(self) -> None:
        self._file.close()

    def _read(self, data: bytes) -> int:
        """Returns where the whole entries end. A crash may have torn the last."""
        end = len(self._header)
        while end + _FRAME.size < len(data):
            start = end + _FRAME.size
            length, checksum = _FRAME.unpack_from(data, end)
            entry = data[start : start + length]
            if not length or zlib.crc32(entry) != checksum:
                break
            key, raw = msgspec.msgpack.decode(entry, type=tuple[str, msgspec.Raw])
            self._entries[key] = raw
            end = start + length
        return end
