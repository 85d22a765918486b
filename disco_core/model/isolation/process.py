"""What the replications in this process have in common, and whose caller it looks like just now."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from types import MappingProxyType, ModuleType
from typing import Any, NamedTuple, Protocol

from disco_core.errors import InputError
from disco_core.model.isolation.carrying import NO_CHANGES, Changes
from disco_core.model.isolation.chance import fixed_chance
from disco_core.model.isolation.guards import LibraryGuard, ProcessGuard, StateGuard


class Origin(NamedTuple):
    """What a model starts from, beside the modules that it imports."""

    modules: Sequence[ModuleType] = ()
    """Those that came by value."""
    objects: Mapping[str, Any] = MappingProxyType({})
    """By name, all else that came by value."""
    importable: Mapping[str, ModuleType] = MappingProxyType({})
    """The modules that `import` and pickle must find while it runs."""
    changes: Changes = NO_CHANGES
    is_ready_made: bool = False
    """Whether it is one of disco's own models, which keep nothing."""


class Visitor(Protocol):
    """A replication that is under way here."""

    is_tainted: bool

    def abandon(self, is_running: bool) -> None: ...


class Process:
    """There is one, `process`."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.guard = ProcessGuard()
        self.packages: dict[str, LibraryGuard | StateGuard] = {}
        self.is_worker = False
        self.lost: str | None = None
        """Why it can give no later replication a clean start, as a clause."""
        self.visits: dict[int, Visitor] = {}
        """Those under way, by thread."""
        self._host: Origin | None = None
        self._undo = ExitStack()
        self._run = ""

    def become_worker(self) -> None:
        """From now on nothing but replications runs here, so no caller needs its state back."""
        self.is_worker = True
        self.guard.has_caller = False

    def has_restored_package(self) -> bool:
        """Whether the inner state of an installed package has been put back, which it may not have borne."""
        return any(isinstance(each, StateGuard) and each.has_restored for each in self.packages.values())

    def require_clean(self, run: str) -> None:
        """For the caller's own process: raises InputError if this run has left it unfit for a replication."""
        if run != self._run:
            self._run, self.lost = run, None
        if self.lost:
            raise InputError(
                f"The model cannot run twice in your own process, since {self.lost}, which cannot be put "
                "back. Use the process backend."
            )

    def abandon(self, thread: int) -> None:
        """Goes on without the replication of that thread, which may never end."""
        with self.lock:
            if thread in self.visits:
                self.visits[thread].abandon(is_running=True)

    def make_room(self) -> None:
        """Call it before loading a model, which must not see what another's caller had changed."""
        with self.lock:
            if not self.visits:
                self.take_on(None)

    def take_on(self, origin: Origin | None) -> None:
        """Makes this process look like the caller of that origin, and no longer like another's."""
        if origin is self._host:
            return
        self._undo.close()
        self._host = origin
        if origin:
            for name, module in origin.importable.items():
                self._undo.callback(_register, name, sys.modules.get(name))
                _register(name, module)
            with fixed_chance():
                origin.changes.apply(self._undo)


process = Process()
# Another thread may hold the lock as a model forks, and the child has no such thread.
os.register_at_fork(after_in_child=lambda: setattr(process, "lock", threading.RLock()))


def _register(name: str, module: ModuleType | None) -> None:
    if module is None:
        sys.modules.pop(name, None)
    else:
        sys.modules[name] = module
