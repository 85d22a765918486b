"""With this folder on PYTHONPATH, a Python on Linux meets what macOS is documented to do."""

import errno
import itertools
import os
import resource
import signal
import socket
import stat
import time
from contextlib import suppress

for name in ("sched_getaffinity", "sched_setaffinity", "memfd_create", "waitid", "pipe2", "pidfd_open"):
    delattr(os, name)
signal.signal(signal.SIGIO, signal.SIG_IGN)

if "MAC_FILES" not in os.environ:  # As a terminal does. Children inherit whatever is set afterwards.
    os.environ["MAC_FILES"] = "256"
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

_calls = itertools.count()
_pair, _send_fds, _recv_fds, _send = socket.socketpair, socket.send_fds, socket.recv_fds, socket.socket.send


def _small_pair(*arguments):
    pair = _pair(*arguments)
    for end in pair:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    return pair


def _now_and_then(call, number):
    """Fails two calls in three, as on a socket whose buffer is full."""

    def failing(connection, *arguments):
        if connection.family == socket.AF_UNIX and next(_calls) % 3 != 2:
            raise OSError(number, os.strerror(number))
        return call(connection, *arguments)

    return failing


def _is_held_by_parent(descriptor):
    for name in os.listdir(folder := f"/proc/{os.getppid()}/fd"):
        with suppress(OSError):
            if os.path.samestat(os.stat(f"{folder}/{name}"), os.fstat(descriptor)):
                return True
    return False


def _recv_discarding(*arguments):
    """A socket that its sender has closed while it was in flight arrives dead."""
    time.sleep(0.05)
    received = _recv_fds(*arguments)
    for descriptor in received[1]:
        if stat.S_ISSOCK(os.fstat(descriptor).st_mode) and not _is_held_by_parent(descriptor):
            with socket.socket(fileno=os.dup(descriptor)) as dead:
                dead.shutdown(socket.SHUT_RDWR)
    return received


socket.socketpair, socket.recv_fds = _small_pair, _recv_discarding
socket.send_fds = _now_and_then(_send_fds, errno.EMSGSIZE)
socket.socket.send = _now_and_then(_send, errno.ENOBUFS)
