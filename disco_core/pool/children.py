"""Child processes that never outlive their owner, and the pipe between the two."""

from __future__ import annotations

import fcntl
import json
import os
import pkgutil
import signal
import socket
import struct
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from disco_core.pool.forking import ForkedProcess, Spare, fork
from disco_core.provenance.threads import worker_environment

T = TypeVar("T")
_HEADER = struct.Struct("<QI")  # A message's size, and the number of descriptors that follow it.
_DESCRIPTORS_AT_ONCE = 200

# A fresh interpreter rather than multiprocessing, which would run the owner's __main__ again.
_MAIN = """import gc, json, pkgutil, sys
gc.disable()
sys.path[:] = json.loads(sys.argv[4])
from disco_core.pool.children import adopt
main = pkgutil.resolve_name(sys.argv[1])
gc.freeze()
gc.enable()
main(adopt(int(sys.argv[2]), int(sys.argv[3])))"""

_spares: dict[str, list[Spare]] = {}


class Pipe(Generic[T]):
    """Typed messages, with file descriptors, over a Unix socket. `incoming` is the type received."""

    def __init__(self, connection: socket.socket, incoming: Any) -> None:
        self.socket = connection
        self._decode = msgspec.msgpack.Decoder(incoming).decode
        self._sending = threading.Lock()

    def fileno(self) -> int:
        return self.socket.fileno()

    def send(self, message: object, descriptors: Sequence[int] = ()) -> None:
        """Raises OSError if the other side is gone."""
        data = msgspec.msgpack.encode(message)
        with self._sending:
            self.socket.sendall(_HEADER.pack(len(data), len(descriptors)) + data)
            for start in range(0, len(descriptors), _DESCRIPTORS_AT_ONCE):
                socket.send_fds(self.socket, [b"."], descriptors[start : start + _DESCRIPTORS_AT_ONCE])

    def receive(self) -> tuple[T, list[int]]:
        """Raises EOFError or OSError if the other side is gone."""
        size, count = _HEADER.unpack(self._read(_HEADER.size))
        message, descriptors = self._decode(self._read(size)), []
        for _ in range(0, count, _DESCRIPTORS_AT_ONCE):
            descriptors += socket.recv_fds(self.socket, 1, _DESCRIPTORS_AT_ONCE)[1]
        for descriptor in descriptors:
            os.set_inheritable(descriptor, False)
        return message, descriptors

    def _read(self, size: int) -> bytearray:
        data = bytearray(size)
        rest = memoryview(data)
        while rest:
            if not (count := self.socket.recv_into(rest)):
                raise EOFError
            rest = rest[count:]
        return data


class Child(Generic[T]):
    """Runs `entry`, a "module:function" that takes its end of the pipe as a socket.

    It has its own session, so a terminal's Ctrl-C reaches the owner alone. It imports what the owner does,
    but looks in the folder `packages` first.
    """

    def __init__(self, entry: str, incoming: Any, packages: Path | None = None) -> None:
        self.process: subprocess.Popen[bytes] | ForkedProcess
        try:
            self.process, ours, self._lifeline = (_spares[entry] if packages is None else []).pop()
        except LookupError:
            self.process, ours, self._lifeline = _start(entry, packages)
        self.pipe: Pipe[T] = Pipe(ours, incoming)

    def resident_bytes(self) -> int:
        """The memory that it holds now; 0 once it has ended."""
        import psutil

        try:
            return int(psutil.Process(self.process.pid).memory_info().rss)
        except psutil.Error:
            return 0

    def kill(self) -> int:
        """Ends the process at once, and returns its exit status."""
        self.process.kill()
        status = self.process.wait()
        if self.pipe.fileno() >= 0:
            self.pipe.socket.close()
            os.close(self._lifeline)
        return status


def fork_ahead(entry: str, count: int) -> None:
    """Makes the next `count` children for `entry` now, as copies of this process."""
    main = pkgutil.resolve_name(entry)
    _spares[entry] = fork(count, lambda pipe, lifeline: main(adopt(pipe, lifeline)))


def _start(entry: str, packages: Path | None) -> tuple[subprocess.Popen[bytes], socket.socket, int]:
    ours, theirs = socket.socketpair()
    lifeline, our_lifeline = os.pipe()
    path = json.dumps([str(folder) for folder in (packages, *sys.path) if folder is not None])
    descriptors = theirs.fileno(), lifeline
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _MAIN, entry, *map(str, descriptors), path],
            stdin=subprocess.DEVNULL,
            env=worker_environment(),
            pass_fds=descriptors,
            start_new_session=True,
        )
    finally:
        theirs.close()
        os.close(lifeline)
    return process, ours, our_lifeline


def ending(status: int) -> str:
    """How a process with this exit status ended, such as "was killed by SIGKILL"."""
    if status >= 0:
        return f"exited with status {status}"
    names = {int(number): number.name for number in signal.Signals}  # Real-time signals have none.
    return f"was killed by {names.get(-status, f'signal {-status}')}"


def adopt(pipe: int, lifeline: int) -> socket.socket:
    """In the child: arranges to die when the owner's end of the lifeline closes, which its death does."""
    for descriptor in (pipe, lifeline):
        os.set_inheritable(descriptor, False)
    # On Linux that raises SIGIO, which kills even while compiled code hangs on to the interpreter's lock.
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    threading.Thread(target=lambda: os.read(lifeline, 1) or os._exit(1), daemon=True).start()
    return socket.socket(fileno=pipe)
