"""A clean process that has loaded a model, and forks a worker for each replication that needs a new one."""

from __future__ import annotations

import gc
import os
import pkgutil
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from disco_core.errors import DiscoError
from disco_core.replication.inputs import load_job_model
from disco_core.replication.job import Job, Stores
from disco_core.replication.pool.children import Child, Pipe, adopt
from disco_core.replication.pool.compiling import start_numba, uses_numba
from disco_core.replication.pool.forking import ForkedProcess, Spare, live, threads_and_files
from disco_core.replication.simpy_runs import serving
from disco_core.simpy.substitution import substitution
from disco_core.storage.blobs import open_store


class _Load(msgspec.Struct, tag=True):
    """The answer is 1 if it can be forked, and else 0."""

    entry: str
    job: Job
    stores: Stores


class _Fork(msgspec.Struct, tag=True):
    """Comes with the worker's ends of its pipe and of its lifeline. The answer is its process id."""


class _Wait(msgspec.Struct, tag=True):
    """The answer is the exit status, or None while it runs."""

    pid: int
    options: int


class Template:
    """The owner's side of it, which threads may share."""

    def __init__(self, entry: str, job: Job, stores: Stores, packages: Path | None) -> None:
        self._child: Child[int | None] = Child(f"{__name__}:main", int | None, packages)
        self._copies: set[int] = set()
        self._lock = threading.Lock()
        self._can_fork: bool | None = None
        with suppress(OSError):
            self._child.pipe.send(_Load(entry, job, stores))

    @property
    def is_idle(self) -> bool:
        """Whether it has answered, and none of its copies is left."""
        return self._can_fork is not None and not self._copies

    def fork(self) -> Spare | None:
        """None if the model has started threads or opened files, which a copy would lack or share."""
        with self._lock:
            if self._can_fork is None:
                self._can_fork = bool(self._answer())
        if not self._can_fork:
            return None
        ours, theirs = socket.socketpair()
        lifeline, our_lifeline = os.pipe()
        pid = self.ask(_Fork(), [theirs.fileno(), lifeline])
        theirs.close()
        os.close(lifeline)
        if pid is None:
            self._can_fork = False
            ours.close()
            os.close(our_lifeline)
            return None
        self._copies.add(pid)
        return Spare(_Copy(pid, self), ours, our_lifeline)

    def ask(self, request: _Fork | _Wait, descriptors: Sequence[int] = ()) -> int | None:
        """None also if the process is gone."""
        with self._lock:
            with suppress(OSError):
                self._child.pipe.send(request, descriptors)
            return self._answer()

    def close(self) -> None:
        with self._lock:
            self._child.kill()

    def _answer(self) -> int | None:
        try:
            return self._child.pipe.receive()[0]
        except (EOFError, OSError):
            return None


class _Copy(ForkedProcess):
    """Only its parent can learn how it ended."""

    def __init__(self, pid: int, parent: Template) -> None:
        super().__init__(pid)
        self._parent = parent

    def _reap(self, options: int) -> None:
        if self.returncode is None:
            self.returncode = self._parent.ask(_Wait(self.pid, options))
        if self.returncode is not None:
            self._parent._copies.discard(self.pid)


def main(connection: socket.socket) -> None:
    """The template's life."""
    pipe: Pipe[Any] = Pipe(connection, _Load | _Fork | _Wait)
    with suppress(EOFError, ConnectionError):
        load, _ = pipe.receive()
        work = pkgutil.resolve_name(load.entry)
        model = _load(load)
        pipe.send(int(model is not None))
        while model:
            request, descriptors = pipe.receive()
            if isinstance(request, _Wait):
                pid, status = os.waitpid(request.pid, request.options)
                pipe.send(os.waitstatus_to_exitcode(status) if pid else None)
                continue
            pid = os.fork()
            if pid == 0:
                connection.close()
                live(lambda *ends: work(adopt(*ends)), descriptors[0], descriptors[1], [])
            for descriptor in descriptors:
                os.close(descriptor)
            pipe.send(pid)


def _load(load: _Load) -> object:
    """The model, unless a copy of this process would not do."""
    before = threads_and_files()
    try:
        with serving(load.job, None):
            model = load_job_model(open_store(load.stores.blobs), load.job)
    except DiscoError:  # A new process will say what is wrong.
        return None
    if substitution.objection():
        return None
    if uses_numba(model.node_classes.values()):
        start_numba()
    gc.freeze()  # A collection would make each copy write to every page.
    if threads_and_files() == before:
        return model
    return None
