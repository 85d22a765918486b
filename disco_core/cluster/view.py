"""Watches that survive a lost session."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from disco_core.cluster.metastore import Metastore

T = TypeVar("T")


class View:
    """Reads that are answered from memory until ZooKeeper reports a change. For one thread.

    A reader loops: it reads what it needs, acts, and waits. A broken connection counts as a change to
    everything, so the next reads set every watch anew. kazoo's DataWatch would instead run the reader
    on the client's one callback thread, and cannot be cancelled.
    """

    def __init__(self, metastore: Metastore) -> None:
        self._metastore = metastore
        self._known: dict[str, Any] = {}
        self._changed: deque[str | None] = deque()
        self._woken = threading.Event()

    def get_key(self, path: str, kind: type[T]) -> T | None:
        """A key's value, or None. It is watched from now on."""
        return self._read(path, lambda: self._metastore.get_key(path, kind, self._notice))

    def list_members(self, folder: str) -> list[str]:
        """The sorted names in a folder. It is watched from now on."""
        return self._read(folder, lambda: self._metastore.list_members(folder, self._notice))

    def wait(self, timeout_s: float) -> None:
        """Returns once something that was read has changed, on `wake`, or after the timeout."""
        self._woken.wait(timeout_s)
        self._woken.clear()

    def wake(self) -> None:
        """Ends a `wait`. May be called from any thread."""
        self._woken.set()

    def _read(self, path: str, fetch: Callable[[], T]) -> T:
        while self._changed:
            changed = self._changed.popleft()
            if changed:
                self._known.pop(changed, None)
            else:
                self._known.clear()
        key = self._metastore.full_path(path)
        if key not in self._known:
            self._known[key] = fetch()
        value: T = self._known[key]
        return value

    def _notice(self, event: Any) -> None:
        self._changed.append(event.path)
        self._woken.set()
