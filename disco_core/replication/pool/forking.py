"""Processes that are forked before they are needed, and so start with all that their owner has imported."""

from __future__ import annotations

import gc
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, NoReturn


class ForkedProcess:
    """As much of `subprocess.Popen` as an owner needs."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.returncode: int | None = None

    def poll(self) -> int | None:
        self._reap(os.WNOHANG)
        return self.returncode

    def wait(self) -> int:
        self._reap(0)
        return self.returncode or 0

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)

    def _reap(self, options: int) -> None:
        if self.returncode is None:
            with suppress(ChildProcessError):  # Another thread has just done it.
                pid, status = os.waitpid(self.pid, options)
                if pid:
                    self.returncode = os.waitstatus_to_exitcode(status)


class Spare(NamedTuple):
    """A process that waits, with the owner's ends of its pipe and of its lifeline."""

    process: ForkedProcess
    pipe: socket.socket
    lifeline: int


def fork(count: int, main: Callable[[int, int], None]) -> list[Spare]:
    """Each runs `main` with its own ends of the two. The caller has no other thread, and holds no lock."""
    spares: list[Spare] = []
    sys.stdout.flush()
    sys.stderr.flush()
    for _ in range(count):
        ours, theirs = socket.socketpair()
        lifeline, our_lifeline = os.pipe()
        spares.append(Spare(ForkedProcess(os.fork()), ours, our_lifeline))
        if spares[-1].process.pid == 0:
            live(main, theirs.detach(), lifeline, spares)
        theirs.close()
        os.close(lifeline)
    return spares


def threads_and_files() -> list[list[str]]:
    """On Linux. A copy would lack the threads that a model starts as it is imported, and share its files."""
    return [sorted(os.listdir(f"/proc/self/{kind}")) for kind in ("task", "fd")]


def live(main: Callable[[int, int], None], pipe: int, lifeline: int, inherited: list[Spare]) -> NoReturn:
    """Becomes what a new process would be, and never returns to the owner's code."""
    try:
        os.setsid()
        gc.set_threshold(700)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for spare in inherited:
            spare.pipe.close()
            os.close(spare.lifeline)
        main(pipe, lifeline)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
