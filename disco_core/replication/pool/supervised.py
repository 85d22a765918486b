"""A server's child process, which is started again whenever it ends."""

from __future__ import annotations

import logging
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from disco_core.replication.pool.children import Child, ending

log = logging.getLogger(__name__)

_LONGEST_BACKOFF_S = 30.0
_STEADY_AFTER_S = 5.0
_PIPE_TIMEOUT_S = 10.0


class Supervised:
    """Runs `entry`, and sends each new process `setup`. Subclasses hear of its messages and its end."""

    def __init__(self, name: str, entry: str, incoming: Any, setup: object) -> None:
        self.name = name
        self.child: Child[Any] | None = None
        self._entry, self._incoming, self._setup = entry, incoming, setup
        self._start_at = self._backoff_s = 0.0
        self._is_retired = False

    def tend(self) -> None:
        """Does what has fallen due. The server calls it several times a second."""
        if self.child is None and not self._is_retired and time.monotonic() >= self._start_at:
            self._start_at = time.monotonic()
            self._spawn(self._setup)
        elif self.child and self.child.process.poll() is not None:
            # A process that the model forked may hold the pipe open. This ends it after what was sent.
            with suppress(OSError):
                self.child.pipe.socket.shutdown(socket.SHUT_RD)

    def read(self) -> None:
        """Takes one message from the pipe, which must be readable."""
        assert self.child
        try:
            message, _ = self.child.pipe.receive()
        except (EOFError, OSError):
            self.kill()
        else:
            self._on_message(message)

    def tell(self, message: object, descriptors: Sequence[int] = ()) -> None:
        if self.child:
            with suppress(OSError):  # If it is dead, reading from it says so.
                self.child.pipe.send(message, descriptors)

    def renew(self, setup: object, packages: Path | None = None) -> None:
        """Replaces a sound process at once, by one that looks in `packages` first. That is no end."""
        assert self.child
        self.child.kill()
        self._spawn(setup, packages)

    def retire(self) -> None:
        """Asks the process to end, and starts no other."""
        self._is_retired = True

    def kill(self) -> None:
        if self.child is None:
            return
        pid, status, self.child = self.child.process.pid, self.child.kill(), None
        reason = f"{self.name} (process {pid}) {ending(status)}."
        if not self._is_retired:
            log.warning("%s It is started again.", reason)
        was_steady = time.monotonic() - self._start_at > _STEADY_AFTER_S
        self._backoff_s = 0 if was_steady else min(2 * self._backoff_s + 0.1, _LONGEST_BACKOFF_S)
        self._start_at = time.monotonic() + self._backoff_s
        self._on_end(reason)

    def _spawn(self, setup: object, packages: Path | None = None) -> None:
        self.child = Child(self._entry, self._incoming, packages)
        self.child.pipe.socket.settimeout(_PIPE_TIMEOUT_S)  # A frozen child must not freeze the server.
        self.tell(setup)

    def _on_message(self, message: Any) -> None:
        pass

    def _on_end(self, reason: str) -> None:
        pass
