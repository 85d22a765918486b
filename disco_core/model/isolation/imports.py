"""Lets the replications that run in this process see each import that they make."""

from __future__ import annotations

import importlib._bootstrap
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from disco_core.model.dependencies.callers import is_models_thread

Watcher = Callable[[str], AbstractContextManager[None]]

# Every import that is not answered from sys.modules goes through this function, by its name.
_BOOTSTRAP: Any = importlib._bootstrap
_find_and_load = _BOOTSTRAP._find_and_load
_watchers: dict[int, Watcher] = {}
_bystanders: dict[int, Callable[[str], None]] = {}
_importing: set[int] = set()


def watch_imports(watcher: Watcher, elsewhere: Callable[[str], None]) -> Callable[[], None]:
    """Each outermost import of this thread happens inside `watcher(name)`, until the result is called.

    `elsewhere` gets the name of each new module that a thread of the model imports.
    """
    thread = threading.get_ident()
    _watchers[thread], _bystanders[thread] = watcher, elsewhere
    _BOOTSTRAP._find_and_load = _watched

    def stop() -> None:
        _watchers.pop(thread, None)
        _bystanders.pop(thread, None)
        if not _watchers:
            _BOOTSTRAP._find_and_load = _find_and_load

    return stop


def _watched(name: str, import_: Any) -> Any:
    thread = threading.get_ident()
    sys.audit("disco.import", name)
    if name not in sys.modules and is_models_thread(threading.current_thread()):
        for elsewhere in list(_bystanders.values()):
            elsewhere(name)
    if thread in _importing or thread not in _watchers:
        return _find_and_load(name, import_)
    _importing.add(thread)
    try:
        with _watchers[thread](name):
            return _find_and_load(name, import_)
    finally:
        _importing.discard(thread)
