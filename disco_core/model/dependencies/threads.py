"""How many threads BLAS and OpenMP use in a replication. Their sums come out otherwise with another count."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from disco_core.errors import InputError

OPENMP = "OMP_NUM_THREADS"
_LIBRARIES = ("OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
_VARIABLES = [*(f"{library}_NUM_THREADS" for library in _LIBRARIES), "VECLIB_MAXIMUM_THREADS"]

# The libraries' limits belong to the process, so the first replication sets them and the last lifts them.
_lock, _limits, _holders = threading.Lock(), ExitStack(), set[object]()


def thread_count() -> int:
    text = os.environ.get("DISCO_WORKER__THREADS") or "1"
    if not (text.isdecimal() and int(text)):
        raise InputError("DISCO_WORKER__THREADS: it must be a whole number, 1 or more.")
    return int(text)


def owner_variables() -> dict[str, str]:
    """Those that a command shares with its workers. Arrow heeds OpenMP's, and should read on every core."""
    return dict.fromkeys(_VARIABLES, str(thread_count())) | {"PYTHONHASHSEED": "0"}


@contextmanager
def limited_threads() -> Iterator[None]:
    """The same count for a replication in this process, whose libraries are loaded already."""
    holder = object()
    with _lock:
        if not _holders:
            _limits.enter_context(_libraries(len(sys.modules)).limit(limits=thread_count()))
        _holders.add(holder)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _limits.close()


@lru_cache(1)
def _libraries(modules: int) -> Any:
    """Finding them takes milliseconds, and only an import brings a new one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
