"""Child processes that never outlive their owner, and the pipe between the two."""

from __future__ import annotations

import errno
import fcntl
import json
import os
import pkgutil
import resource
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, NoReturn, TypeVar

import msgspec

from disco_core.model.dependencies.listening import before_process_start
from disco_core.model.dependencies.variables import worker_environment
from disco_core.model.isolation.offspring import descendants_of, end_all
from disco_core.replication.pool.forking import ForkedProcess, Spare, fork

T = TypeVar("T")
_HEADER = struct.Struct("<QI")  # A message's size, and the number of descriptors that follow it.
_DESCRIPTORS_AT_ONCE = 200
_OPEN_FILES = (65_536, 10_240)  # An older macOS allows no more than the second.
_FULL_PATIENCE_S = 60.0

# A fresh interpreter rather than multiprocessing, which would run the owner's __main__ again.
_MAIN = """import gc, json, pkgutil, sys
gc.disable()
sys.path[:] = json.loads(sys.argv[4])
from disco_core.replication.pool.children import adopt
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
            rest = memoryview(_HEADER.pack(len(data), len(descriptors)) + data)
            while rest:
                rest = rest[_when_there_is_room(self.socket.send, rest) :]
            for start in range(0, len(descriptors), _DESCRIPTORS_AT_ONCE):
                some = descriptors[start : start + _DESCRIPTORS_AT_ONCE]
                _when_there_is_room(socket.send_fds, self.socket, [b"."], some)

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
            count = self.socket.recv_into(rest)
            if not count:
                raise EOFError
            rest = rest[count:]
        return data


def _when_there_is_room(send: Callable[..., int], *arguments: object) -> int:
    """Where Linux would wait for room in the buffer, macOS can fail."""
    deadline = time.monotonic() + _FULL_PATIENCE_S
    while True:
        try:
            return send(*arguments)
        except OSError as error:
            if error.errno not in (errno.EMSGSIZE, errno.ENOBUFS) or time.monotonic() > deadline:
                raise
        time.sleep(0.001)


class Child(Generic[T]):
    """Runs `entry`, a "module:function" that takes its end of the pipe as a socket.

    It has its own session, so a terminal's Ctrl-C reaches the owner alone. It imports what the owner does,
    but looks in the folder `packages` first. `spare` is a process that has been forked for it, if any has.
    """

    def __init__(
        self, entry: str, incoming: Any, packages: Path | None = None, spare: Spare | None = None
    ) -> None:
        allow_open_files()
        self._lent: list[socket.socket] = []
        self.process: subprocess.Popen[bytes] | ForkedProcess
        if spare is None and packages is None:
            with suppress(LookupError):
                spare = _spares[entry].pop(0)
        self.process, ours, self._lifeline = spare or _start(entry, packages)
        self.origin = present_origin()
        self.pipe: Pipe[T] = Pipe(ours, incoming)

    def lend(self, end: socket.socket) -> int:
        """Its descriptor, to send. It stays open until `settle`: macOS may discard one closed in flight."""
        self._lent.append(end)
        return end.fileno()

    def settle(self) -> None:
        """Call it when the child says that it has the sockets. Until then its peers cannot see it die."""
        while self._lent:
            self._lent.pop().close()

    def resident_bytes(self) -> int:
        """The memory that it holds now; 0 once it has ended."""
        import psutil

        try:
            return int(psutil.Process(self.process.pid).memory_info().rss)
        except psutil.Error:
            return 0

    def kill(self) -> int:
        """Ends the process at once, with all that it has started, and returns its exit status."""
        descendants = descendants_of(self.process.pid) if self.process.returncode is None else []
        if self.pipe.fileno() >= 0:
            with suppress(OSError):  # Its group outlives it, for as long as a process is in it.
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        status = self.process.wait()
        end_all(descendants)
        self.settle()
        if self.pipe.fileno() >= 0:
            self.pipe.socket.close()
            os.close(self._lifeline)
        return status


def present_origin() -> object:
    """All that a child takes from its owner as it starts. One with another origin would not do."""
    environment = worker_environment()
    environment.pop("NUMBA_CACHE_DIR", None)
    return os.getcwd(), list(sys.path), environment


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


def allow_open_files() -> None:
    """Raises this process's limit as far as it may. A Mac's 256 are too few for a run's claims and links."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _OPEN_FILES:
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and soft < min(wanted, *_OPEN_FILES):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return


def ending(status: int) -> str:
    """How a process with this exit status ended, such as "was killed by SIGKILL"."""
    if status >= 0:
        return f"exited with status {status}"
    names = {int(number): number.name for number in signal.Signals}  # Real-time signals have none.
    return f"was killed by {names.get(-status, f'signal {-status}')}"


def adopt(pipe: int, lifeline: int) -> socket.socket:
    """In the child: arranges to die when the owner's end of the lifeline closes, which its death does.

    It leads a process group, and all in that die with it.
    """
    if os.getpgrp() != os.getpid():
        os.setpgid(0, 0)
    # The owner may ignore or block it, and a model's pool of processes would then never end.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
    for descriptor in (pipe, lifeline):
        os.set_inheritable(descriptor, False)
    # That raises SIGIO, which kills even while compiled code hangs on to the interpreter's lock.
    if sys.platform == "darwin":  # There it is ignored, and a handler in Python would need that lock.
        import ctypes

        libc = ctypes.CDLL(None)
        libc.signal(int(signal.SIGIO), libc._exit)
    else:
        before_process_start.append(_outlast_owner)
    with suppress(OSError):  # The thread below does nearly as well.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpgrp())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    threading.Thread(target=_die_with_owner, args=[lifeline], daemon=True).start()
    return socket.socket(fileno=pipe)


def _outlast_owner() -> None:
    """Leaves `die` the time to end processes that have left the group, where SIGIO would kill at once.

    As a handler, `alarm` takes the signal's number for seconds. So a process that hangs still ends.
    """
    import ctypes

    ctypes.pythonapi.signal(int(signal.SIGIO), ctypes.pythonapi.alarm)


def _die_with_owner(lifeline: int) -> None:
    os.read(lifeline, 1)
    die()


def die() -> NoReturn:
    """In the child: ends it, and all that it has started."""
    for descendant in descendants_of(os.getpid()):
        with suppress(OSError):
            if os.getpgid(descendant.pid) != os.getpgrp():
                os.kill(descendant.pid, signal.SIGKILL)
    os.killpg(0, signal.SIGKILL)
    os._exit(1)
