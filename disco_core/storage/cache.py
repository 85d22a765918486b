"""This machine's cache of unpacked bundles, their packages and compiled code. All of it can be made again."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from disco_core.errors import StorageError
from disco_core.storage.locks import locked

UNUSED_DAYS = 30


def cache_folder() -> Path:
    """The folder `disco` in XDG_CACHE_HOME, or else in ~/.cache. It may not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")).resolve() / "disco"


def make_once(folder: Path, is_whole: Callable[[Path], bool], fill: Callable[[Path], None]) -> Path:
    """Unless `folder` is whole, replaces it with a draft that `fill` writes. Rival processes wait."""
    if is_whole(folder):
        with suppress(OSError):
            os.utime(folder)  # Its time says when it was last used.
        return folder
    draft = folder.with_suffix(f".{os.getpid()}")
    try:
        with locked(folder.with_suffix(".lock")):
            if not is_whole(folder):
                for stale in (folder, *folder.parent.glob(f"{folder.name}.[0-9]*")):
                    shutil.rmtree(stale, ignore_errors=True)
                try:
                    draft.mkdir()
                    fill(draft)
                    draft.rename(folder)
                finally:
                    shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise StorageError(
            f"Cannot write {folder}: {error.strerror}. XDG_CACHE_HOME can name another folder."
        ) from None
    return folder


def prune_cache() -> int:
    """Removes the entries that have not been used for UNUSED_DAYS, and returns how many."""
    cutoff = time.time() - UNUSED_DAYS * 86_400
    removed = 0
    for pattern in ("bundles/*", "packages/*", "numba/*/*"):
        for entry in list(cache_folder().glob(pattern)):
            with suppress(OSError):
                if entry.is_dir() and entry.stat().st_mtime < cutoff:
                    # In one step, since half a folder of packages would pass for a whole one.
                    shutil.rmtree(entry.rename(entry.with_suffix(".0")))
                    removed += 1
    return removed
