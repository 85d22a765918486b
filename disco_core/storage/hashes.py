"""Hashes of files' content. A file that is plainly as it was is not read again."""

from __future__ import annotations

import hashlib
import os
import stat
import time

ABSENT = "absent"

# Within a file system's coarsest tick, an edit may leave a file's times as they were.
_SETTLED_NS = 2 * 10**9
_hashes: dict[str, tuple[object, str]] = {}


def file_stamp(path: str) -> str | None:
    """Its SHA-256, or ABSENT. None for what has no lasting content, such as a device, a pipe or a folder."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return None
        mark = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        known = _hashes.get(path)
        if known and known[0] == mark:
            return known[1]
        is_settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NS
        with open(path, "rb") as file:
            stamp = hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return ABSENT
    if is_settled:
        _hashes[path] = mark, stamp
    return stamp
