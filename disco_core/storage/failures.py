"""The system's errors in words: the path and the cause."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from disco_core.errors import DiscoError
from disco_core.storage.cache import cache_folder

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_SQLITE_NO_ROOM = "database or disk is full"
_LITTLE_BYTES = 2**26
_REMEDY = "Make room and run the command again; what was stored before is whole."


def explain_failure(error: BaseException, *folders: Path) -> str | None:
    """A message for an OSError, or for any error that a full disk caused; None for others.

    A failed write does not know its file, so the fullest disk is named: of `folders`, the cache, the
    temporary folder and the working folder.
    """
    if isinstance(error, DiscoError):
        return None
    for cause in _causes(error):
        if isinstance(cause, OSError) and cause.errno in _NO_ROOM:
            return f"Cannot write {cause.filename or _fullest(folders)}: {cause.strerror}. {_REMEDY}"
        if _SQLITE_NO_ROOM in str(cause):
            return f"Cannot write {_fullest(folders)}: {os.strerror(errno.ENOSPC)}. {_REMEDY}"
    if not isinstance(error, OSError):
        return None
    if error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _fullest(folders: tuple[Path, ...]) -> str:
    free = {}
    for folder in (*folders, cache_folder(), Path(tempfile.tempdir or "/tmp"), Path()):
        with suppress(OSError):
            free[folder.absolute()] = shutil.disk_usage(folder).free
    fullest = min(free, key=free.__getitem__)
    if free[fullest] > _LITTLE_BYTES:  # The disk is another, or a quota is used up.
        return "a file"
    return f"in {fullest}"
