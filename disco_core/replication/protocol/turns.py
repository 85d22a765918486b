"""Whose turn it is among the replications that run in threads of one process."""

from __future__ import annotations

import ctypes
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from disco_core.errors import Stopped
from disco_core.model.isolation.process import process

_POLL_S = 0.05
_HANGS_AFTER_S = 7.0  # By then it has had time for a checkpoint, and its owner has given up on it.


class Evicted(BaseException):
    """Raised in a thread that has been passed over, as soon as it runs Python code again."""


@dataclass
class _Turn:
    is_exclusive: bool
    stop: threading.Event
    stopped_at: float = math.inf


_changed = threading.Condition()
_turns: dict[int, _Turn] = {}
_waiting: set[int] = set()


def waits_for_turn(thread: threading.Thread) -> bool:
    """Whether it is held up by another's turn, which should not count towards its time limit."""
    return thread.ident in _waiting


@contextmanager
def taking_turn(is_exclusive: bool, stop: threading.Event) -> Iterator[None]:
    """Waits until no other has the process to itself or, if `is_exclusive`, until no other runs at all.

    One that was told to stop and does not is passed over. Raises Stopped if `stop` is set while it waits.
    """
    thread = threading.get_ident()
    with _changed:
        _waiting.add(thread)
        try:
            _wait(is_exclusive, stop)
        finally:
            _waiting.remove(thread)
        _turns[thread] = _Turn(is_exclusive, stop)
    try:
        yield
    finally:
        with _changed:
            _turns.pop(thread, None)
            _changed.notify_all()


def _wait(is_exclusive: bool, stop: threading.Event) -> None:
    while True:
        rivals = {thread: turn for thread, turn in _turns.items() if is_exclusive or turn.is_exclusive}
        if not rivals:
            return
        if stop.is_set():
            raise Stopped("It was stopped before its turn came.")
        now = time.monotonic()
        for thread, turn in rivals.items():
            if turn.stop.is_set():
                turn.stopped_at = min(turn.stopped_at, now)
            if now - turn.stopped_at > _HANGS_AFTER_S:
                del _turns[thread]
                process.abandon(thread)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(Evicted))
        _changed.wait(_POLL_S)
