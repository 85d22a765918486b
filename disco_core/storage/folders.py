"""Folders that disco may share with a user's own files: who may read them, and what may be deleted."""

from __future__ import annotations

import os
import re
import stat
from contextlib import suppress
from pathlib import Path

_SET_UP_TO_SHARE = stat.S_ISGID | stat.S_IWOTH


def make_private(folder: Path) -> None:
    """Makes the folder if need be, and closes it to others unless it was set up to be shared.

    That is a folder with the setgid bit, which new ones inherit, or one that all may write. A group that may
    write to it keeps its rights.
    """
    folder.parent.mkdir(parents=True, exist_ok=True)
    is_new = not folder.exists()
    folder.mkdir(exist_ok=True)
    mode = stat.S_IMODE(folder.stat().st_mode)
    if mode & stat.S_ISGID or (mode & _SET_UP_TO_SHARE and not is_new):
        return
    closed_to = stat.S_IRWXO
    if is_new or not mode & stat.S_IWGRP:
        closed_to |= stat.S_IRWXG
    with suppress(OSError):  # It is another user's, or its file system has no modes.
        folder.chmod(mode & ~closed_to)


def remove_own(folder: Path, names: str) -> None:
    """Deletes the files in a folder whose whole name matches a pattern, and the folder if that empties it."""
    for path in folder.glob("*"):
        if re.fullmatch(names, path.name) and not path.is_dir():
            path.unlink(missing_ok=True)
    remove_if_empty(folder)


def remove_if_empty(folder: Path) -> None:
    """Does nothing to a folder that holds something, or is not there."""
    with suppress(OSError):
        os.rmdir(folder)
