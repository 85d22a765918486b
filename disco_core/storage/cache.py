"""This machine's cache of unpacked bundles and their packages. All of it can be made again."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable
from pathlib import Path

from disco_core.errors import StorageError
from disco_core.storage.locks import locked


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")).resolve() / "disco"


def make_once(folder: Path, is_whole: Callable[[Path], bool], fill: Callable[[Path], None]) -> Path:
    """Unless `folder` is whole, replaces it with a draft that `fill` writes. Rival processes wait."""
    if is_whole(folder):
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
