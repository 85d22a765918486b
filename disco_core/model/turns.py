"""Calls in the caller's own process take turns, since the global generators belong to the process."""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Evicted(BaseException):
    """Raised in a thread that has been given up on, as soon as it runs Python code again."""


class Turns:
    """A reentrant lock that can be taken from a thread that hangs, so that the others can go on."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forgets all threads, as a forked child must."""
        self._changed = threading.Condition()
        self._holder: threading.Thread | None = None
        self._waiting: set[threading.Thread] = set()

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Waits for this thread's turn, and holds it for the block unless the thread is evicted."""
        if self.is_mine():
            yield
            return
        thread = threading.current_thread()
        with self._changed:
            self._waiting.add(thread)
            self._changed.wait_for(lambda: self._holder is None)
            self._waiting.remove(thread)
            self._holder = thread
        try:
            yield
        finally:
            self._release(thread)

    def is_mine(self) -> bool:
        """Whether it is this thread's turn."""
        return self._holder is threading.current_thread()

    def is_waiting(self, thread: threading.Thread) -> bool:
        """Whether the thread is held up by another's turn."""
        return thread in self._waiting

    def evict(self, thread: threading.Thread) -> None:
        """Ends the thread's turn, if it has one, and makes it raise Evicted before it can draw again."""
        with self._changed:
            if self._holder is thread and thread.ident is not None:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread.ident), ctypes.py_object(Evicted)
                )
                self._release(thread)

    def _release(self, thread: threading.Thread) -> None:
        with self._changed:
            if self._holder is thread:
                self._holder = None
                self._changed.notify_all()


turns = Turns()
os.register_at_fork(after_in_child=turns.reset)
