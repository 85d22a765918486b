"""One replication's stay in this process.

Before a replication, the caller's changes are made and every generator is seeded. After it, all that the
model can reach is put back. Failing that, the model is loaded again, or the process serves no more.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from disco_core.model.dependencies import listening
from disco_core.model.dependencies.callers import is_models_thread
from disco_core.model.dependencies.installed import is_users, places_of
from disco_core.model.dependencies.libraries import NUMERICAL, is_known, top_of
from disco_core.model.dependencies.seeding import Seeding
from disco_core.model.isolation.chance import Chance, fixed_chance
from disco_core.model.isolation.guards import Guard, Key, ThreadGuard
from disco_core.model.isolation.imports import watch_imports
from disco_core.model.isolation.isolation import Isolation
from disco_core.model.isolation.process import process
from disco_core.model.isolation.tasks import hook_tasks

_DRAW_FROM_NUMPY = NUMERICAL - {"networkx", "sympy"}


def enter(isolation: Isolation, key: Key, locate: Callable[[], tuple[str, float] | None]) -> Visit:
    """Begins a replication in this thread, or joins the one that another of its workers has begun."""
    with process.lock:
        visit = process.visits.get(threading.get_ident())
        if not (isinstance(visit, Visit) and visit.isolation is isolation and visit.chance.key == key):
            if visit:
                visit.abandon(is_running=False)
            process.take_on(isolation.origin)
            visit = Visit(isolation, key)
        visit.holders += 1
        visit.chance.locators.append(locate)
        return visit


class Visit:
    """Each worker that has entered it must `leave`."""

    def __init__(self, isolation: Isolation, key: Key) -> None:
        self.holders = 0
        self.is_tainted = isolation.tracker.needs_reload
        """Whether another replication has changed the model's state in a way that no guard will show."""
        self.chance = Chance(*key)
        self.isolation, self._tracker = isolation, isolation.tracker
        self._thread = threading.get_ident()
        self._guards: list[Guard] = [ThreadGuard()]
        self._guards[0].begin(key)
        self._threads = set(threading.enumerate())
        self._processes = listening.processes_started
        self._begin_guards()
        self.chance.begin()
        self._stop_watching = watch_imports(self._importing, self._distrust)
        process.visits[self._thread] = self
        self._tracker.replications += 1

    def sharing(self) -> str | None:
        """If the model has changed or drawn from something outside its nodes, a sentence on that."""
        with process.lock:
            for guard in self._guards:
                for name in guard.changes():
                    if guard is self.isolation.own or "._" not in name:
                        return self._sentence(name, "changes")
            drawn = self._drawn()
        if not drawn:
            return None
        return self._sentence(drawn[0], "draws from")

    def has_drawn(self) -> bool:
        """Whether the model has used a number of this replication's, other than from its streams."""
        return self.chance.has_made_generator or bool(self._drawn())

    def may_draw_unseen(self) -> bool:
        """Whether the model could have drawn from a copy of its generator, or in unseen code."""
        has_generator = self.isolation.own is not None and self.isolation.own.has_generators
        return (
            has_generator
            or self._tracker.has_unseen_use
            or not self._tracker.imported.isdisjoint(("secrets", "uuid"))
        )

    def seeds(self) -> list[Seeding]:
        """Those that the model has set."""
        return self.chance.seeds()

    def renew(self, key: Key) -> bool:
        """Goes on to the next replication of a batch. Returns False if that cannot start clean here."""
        with process.lock:
            for guard in self._guards:
                self._note_loss(guard, guard.renew(key))
            is_busier = threading.active_count() > len(self._threads)
            if process.is_worker and (is_busier or listening.processes_started > self._processes):
                process.lost = process.lost or self._left_behind()
        self.chance.renew(*key)
        return not (self._tracker.needs_reload or (process.is_worker and self._uses_compiled_code()))

    def leave(self) -> None:
        """The last to leave puts the process back as it was."""
        with process.lock:
            self.holders -= 1
            if self.holders == 0 and process.visits.get(self._thread) is self:
                self._end()

    def abandon(self, is_running: bool) -> None:
        """Puts back no more than the model's own state, since the caller has long moved on."""
        self._detach()
        for guard in self._guards:
            if guard is self.isolation.own and not is_running:
                self._tracker.needs_reload |= guard.end() is not None
            else:
                guard.holders -= 1
        self._tracker.needs_reload |= is_running
        process.make_room()

    def _detach(self) -> None:
        del process.visits[self._thread]
        self._stop_watching()
        self.chance.end()
        self._tracker.replications -= 1

    def _end(self) -> None:
        self._detach()
        if process.visits and self.sharing():
            for other in process.visits.values():
                other.is_tainted = True
        for guard in reversed(self._guards):
            self._note_loss(guard, guard.end())
        if process.is_worker:
            process.lost = process.lost or self._left_behind()
        else:
            process.make_room()

    def _note_loss(self, guard: Guard, lost: str | None) -> None:
        if lost and guard is self.isolation.own:
            self._tracker.needs_reload = True
        elif lost:
            process.lost = f"it has changed {lost}"

    def _uses_compiled_code(self) -> bool:
        self._tracker.reach()
        return self._tracker.has_native_code

    def _left_behind(self) -> str | None:
        if self._uses_compiled_code():
            return "its compiled code may keep state"
        if listening.processes_started > self._processes and _has_children():
            return "it has left a process running"
        if any(map(is_models_thread, set(threading.enumerate()) - self._threads)):
            return "it has left a thread running"
        return None

    def _drawn(self) -> list[str]:
        """A store's client draws from `random` too, so that counts only if the model may have."""
        drawn = [name for guard in self._guards for name in guard.drawn()]
        if not drawn:
            return drawn
        others = self._tracker.reach() - _DRAW_FROM_NUMPY - sys.stdlib_module_names - {"disco_core"}
        if "random" in self._tracker.reach() or any(map(is_known, others)):
            return drawn
        return [name for name in drawn if name != "Python's global generator"]

    def _sentence(self, name: str, verb: str) -> str:
        line = self.isolation.line_of(name)
        subject = f"{line}: the model" if line else "The model"
        return f"{subject} {verb} {name.removeprefix('__main__.')}, which lies outside its nodes."

    def _begin_guards(self) -> None:
        hook_tasks()
        for guard in self.isolation.guards():
            if guard not in self._guards:
                guard.begin(self.chance.key)
                self._guards.append(guard)

    @contextmanager
    def _importing(self, name: str) -> Iterator[None]:
        """A module stays for later replications, as if it had been imported before this one began."""
        if name in sys.modules:
            yield
            with process.lock:
                self._begin_guards()
            return
        count = len(sys.modules)
        with process.lock:
            is_changed = not is_known(name) and any(guard.changes() for guard in self._guards)
            before = [(guard, guard.before_import()) for guard in self._guards]
        with fixed_chance():
            yield
        if len(sys.modules) == count:
            return
        with process.lock:
            hook_tasks()  # Before the guards look, or they would take that for a patch.
            if is_changed:
                self._distrust(name)
            for guard, saved in before:
                guard.after_import(saved)
            self._begin_guards()

    def _distrust(self, module: str) -> None:
        """As it was imported, it may have copied what this replication had changed."""
        if is_known(module) or not places_of(top_of(module)):
            return
        if is_users(module):
            self._tracker.needs_reload = True
        elif process.is_worker:
            process.lost = f"it has imported {top_of(module)} at a moment that could not be saved"


def _has_children() -> bool:
    import psutil

    for child in psutil.Process().children():
        with suppress(psutil.Error):
            # multiprocessing's tracker of semaphores stays, and holds nothing of the model.
            if child.status() != psutil.STATUS_ZOMBIE and "resource_tracker" not in " ".join(child.cmdline()):
                return True
    return False
