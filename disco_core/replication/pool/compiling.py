"""Has workers share numba's work: a function is compiled by one of them, and loaded by the others."""

from __future__ import annotations

import functools
import os
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from disco_core.errors import StorageError
from disco_core.replication.beacon import Beacon, pulse
from disco_core.replication.progress import Notice, ProgressSink
from disco_core.storage.locks import locked, read_note, write_note
from disco_core.storage.records import checksum

_PULSE_S = 0.25
_TELL_AFTER_PULSES = 4
_TOLD = "Compiling the model. Code that numba can cache is compiled once."


def uses_numba(node_classes: Iterable[Any]) -> bool:
    """Whether a model that is loaded has imported numba, or will."""
    if os.environ.get("DISCO_COMPILE") != "0" and any(
        hasattr(each.on_events, "compiled_payload") for each in node_classes
    ):
        return True
    return "numba" in sys.modules


def start_numba() -> None:
    """Does what numba puts off until its first function, which takes longer than loading most."""
    from numba.core import entrypoints
    from numba.core.registry import cpu_target

    entrypoints.init_all()
    cpu_target.target_context.refresh()


@functools.cache
def compile_in_turns() -> None:
    """From now on, a function that numba caches waits while another process compiles it.

    This changes numba's own class, so it is for workers.
    """
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher

    compile_now, under_way = Dispatcher.compile, set[Path]()

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def compile_in_turn(dispatcher: Any, signature: Any) -> Any:
        folder = dispatcher.stats.cache_path
        if not folder:
            return compile_now(dispatcher, signature)
        lock = Path(folder, f"{checksum(dispatcher.py_func.__qualname__.encode())[:16]}.lock")
        with ExitStack() as turn:
            with suppress(OSError, StorageError):  # With no lock, each compiles for itself.
                if lock not in under_way and not read_note(lock):
                    turn.enter_context(locked(lock))
                    turn.callback(under_way.remove, lock)
                    turn.callback(write_note, lock, b"compiled")
                    under_way.add(lock)
            return compile_now(dispatcher, signature)

    Dispatcher.compile = compile_in_turn  # type: ignore[method-assign]


def watch_compiler(beacon: Beacon, sink: ProgressSink) -> None:
    """A thread's life. A first compile can take a minute inside one handler: no stall, but worth a word."""
    while not hasattr(sys.modules.get("numba"), "njit"):
        time.sleep(_PULSE_S)
    from numba.core import event
    from numba.core.compiler_lock import global_compiler_lock

    class Passes(event.Listener):  # type: ignore[misc]
        """None runs while numba only loads what it compiled before."""

        has_run = False

        def on_start(self, event: Any) -> None:
            self.has_run = True

        def on_end(self, event: Any) -> None:
            pass

    passes = Passes()
    event.register("numba:run_pass", passes)
    lock, pulses = global_compiler_lock._lock, 0
    while True:
        time.sleep(_PULSE_S)
        if lock.acquire(blocking=False):
            lock.release()
            continue
        pulse(beacon)
        pulses += passes.has_run
        if pulses == _TELL_AFTER_PULSES:
            sink.event(Notice("compile", _TOLD))
