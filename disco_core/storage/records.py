"""The envelope of every binary record that disco stores: its format, its version and a checksum."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from disco_core.errors import StorageError

T = TypeVar("T")


class Damaged(StorageError):
    """A record is not what was written."""


def checksum(data: bytes | memoryview) -> str:
    """The SHA-256 of the data, in hex."""
    return hashlib.sha256(data).hexdigest()


def pack(format: str, version: int, value: Any) -> bytes:
    """The value in MessagePack, after one line with its format, its version and its checksum."""
    body = msgspec.msgpack.encode(value)
    return f"disco {format} {version} {checksum(body)}\n".encode() + body


def unpack(format: str, version: int, data: bytes, type: type[T]) -> T:
    """The value that `pack` stored. Raises Damaged, or StorageError for a record from a later release."""
    end = data.find(b"\n", 0, 200)
    words = data[: max(end, 0)].decode(errors="replace").split()
    body = memoryview(data)[end + 1 :]
    if len(words) != 4 or words[:2] != ["disco", format] or not words[2].isdecimal():
        raise Damaged(f"A stored {format} is damaged: it does not start as one.")
    if words[3] != checksum(body):
        raise Damaged(f"A stored {format} is damaged: its checksum does not match.")
    check_version(format, int(words[2]), version)
    return msgspec.msgpack.decode(body, type=type)


def is_record(path: Path) -> bool:
    """Whether the file starts as one that `pack` made."""
    try:
        with path.open("rb") as file:
            return file.read(6) == b"disco "
    except OSError:
        return False


def check_version(format: str, found: int, supported: int) -> None:
    """Raises StorageError if a later release wrote the record."""
    if found > supported:
        raise StorageError(
            f"A stored {format} has format version {found}, and this release reads up to {supported}. "
            "Upgrade disco."
        )
