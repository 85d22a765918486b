"""Gives each version of a model its own numba cache.

numba checks only its own version and the file that defines a function. It misses an edit to a helper
in another file, or to the engine's glue, and would run the old machine code.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from disco_core.storage.cache import cache_folder

KEPT_CACHES = 8


def use_numba_cache(folder: Path, digest: str) -> None:
    """Functions decorated from now on are cached under this digest. Does not import numba."""
    cache = _cache_root(folder) / f"{digest[:20]}-{_glue_digest()[:8]}"
    if os.environ.get("NUMBA_CACHE_DIR") == str(cache):
        return
    os.environ["NUMBA_CACHE_DIR"] = str(cache)
    config = sys.modules.get("numba.core.config")
    if config:
        config.reload_config()
    # Other processes prune too, and an untidy cache is no reason to fail.
    with contextlib.suppress(OSError):
        others = sorted(set(cache.parent.iterdir()) - {cache}, key=os.path.getmtime, reverse=True)
        for old in others[KEPT_CACHES - 1 :]:
            shutil.rmtree(old)
        os.utime(cache)


def move_caches(modules: Iterable[ModuleType]) -> None:
    """Has the functions that were decorated before the last `use_numba_cache` follow it."""
    dispatchers = sys.modules.get("numba.core.dispatcher")
    if dispatchers:
        for value in (value for module in modules for value in vars(module).values()):
            if isinstance(value, dispatchers.Dispatcher) and value.stats.cache_path:
                value.enable_caching()


def _cache_root(folder: Path) -> Path:
    pycache = folder / "__pycache__"
    if os.access(pycache if pycache.exists() else folder, os.W_OK):
        return pycache / "numba"
    return cache_folder() / "numba" / folder.name


@functools.cache
def _glue_digest() -> str:
    files = sorted((Path(__file__).parents[1] / "kernel" / "compiled").glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
