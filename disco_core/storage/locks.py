"""File locks. The kernel drops them when their process dies, so none is ever stale.

On a network file system `flock` may be an `fcntl` lock in disguise. Such a lock belongs to the process:
it keeps no other thread out, and closing any descriptor of the file drops it. So this module keeps threads
apart itself, and a file that may be locked is opened only here.
"""

from __future__ import annotations

import fcntl
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from disco_core.errors import StorageError

_LONGEST_PAUSE_S = 0.05


@dataclass
class _Hold:
    descriptor: int
    is_shared: bool
    holders: int = 1


_holds: dict[Path, _Hold] = {}
_guard = threading.RLock()


def _forget_after_fork() -> None:
    global _guard
    _guard = threading.RLock()
    _holds.clear()


os.register_at_fork(after_in_child=_forget_after_fork)


@contextmanager
def locked(path: Path, shared: bool = False) -> Iterator[None]:
    """Waits for the lock on `path`, which is made if need be, and holds it for the block."""
    pause_s = 0.001
    while try_lock(path, shared) is None:
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
    try:
        yield
    finally:
        unlock(path)


def try_lock(path: Path, shared: bool = False) -> int | None:
    """The descriptor that holds the lock on `path` until `unlock`; None if someone else has it."""
    with _guard:
        hold = _holds.get(path)
        if hold:
            if not (shared and hold.is_shared):
                return None
            hold.holders += 1
            return hold.descriptor
        path.parent.mkdir(parents=True, exist_ok=True)
        # NFS grants a shared lock only to a reader, and an exclusive one only to a writer.
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            with suppress(FileNotFoundError):
                # The last owner may have removed the file between our opening and our locking it.
                if _take(path, descriptor, shared) and os.path.samestat(os.fstat(descriptor), path.stat()):
                    _holds[path] = _Hold(descriptor, shared)
                    return descriptor
            return None
        finally:
            if path not in _holds:
                os.close(descriptor)


def unlock(path: Path) -> None:
    """Gives up one hold on a lock that `try_lock` took."""
    with _guard:
        hold = _holds[path]
        hold.holders -= 1
        if not hold.holders:
            del _holds[path]
            # Closing is not enough: a child forked meanwhile shares the lock.
            fcntl.flock(hold.descriptor, fcntl.LOCK_UN)
            os.close(hold.descriptor)


def is_locked(path: Path) -> bool:
    """Whether a live process, this one included, holds the exclusive lock on `path`."""
    with _guard:
        hold = _holds.get(path)
        if hold:
            return not hold.is_shared
        with suppress(FileNotFoundError), _opened(path, os.O_RDONLY) as descriptor:
            return not _take(path, descriptor, shared=True)
        return False


def read_note(path: Path) -> bytes:
    """What a lock's file holds, whoever has the lock. Empty if there is no such file."""
    with suppress(FileNotFoundError), _opened(path, os.O_RDONLY) as descriptor:
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0)
    return b""


def write_note(path: Path, note: bytes) -> None:
    """Overwrites the start of a lock's file, whoever has the lock. Does nothing if there is no such file."""
    with suppress(FileNotFoundError), _opened(path, os.O_WRONLY) as descriptor:
        os.pwrite(descriptor, note, 0)


@contextmanager
def _opened(path: Path, mode: int) -> Iterator[int]:
    with _guard:
        hold = _holds.get(path)
        if hold:
            yield hold.descriptor
            return
        descriptor = os.open(path, mode)
        try:
            yield descriptor
        finally:
            os.close(descriptor)


def _take(path: Path, descriptor: int, shared: bool) -> bool:
    kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # POSIX allows either for a lock that is taken.
        return False
    except OSError as error:
        raise StorageError(
            f"Cannot lock {path}: {error.strerror}. Mount its file system with locks, or use another folder."
        ) from None
    return True
