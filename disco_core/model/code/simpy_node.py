"""A node whose behaviour is SimPy's processes."""

from __future__ import annotations

import importlib
import math
from contextvars import copy_context
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any, NoReturn

import disco_core.simpy as kernel
from disco_core.errors import ModelError
from disco_core.model.code.simpy_scene import record_node
from disco_core.model.node import Node
from disco_core.simpy.monitors.followed import Monitoring
from disco_core.simpy.monitors.observer import Observer, monitoring
from disco_core.simpy.native.kernel import current_observer, step_until

if TYPE_CHECKING:
    from disco_core.kernel.events import Event


class SimPyNode(Node):
    """A `Node` that holds a `simpy.Environment`, `env`, whose clock is the epoch.

    Start processes in `initialize`, and leave `on_events` alone. They use SimPy as usual, and the node's
    actions, streams and logger. All of the node's links must lie in one layer, which may be cyclic.
    A generator cannot be saved, so a replication with such a node restarts from its beginning.
    It has a `name` and a `dlogger`, as any node does.
    """

    _is_savable = False
    _simproc: str | None = None
    _due = 0.0
    _observer: Observer | None = None
    """Only for a replay."""

    @cached_property
    def env(self) -> Any:
        """The node's own `simpy.Environment`. The engine runs it."""
        context = copy_context()
        if monitoring.get().window:
            self._observer = Observer(Monitoring(window=monitoring.get().window))
            context.run(current_observer.set, self._observer)
        env: Any = context.run(self._simpy.Environment, 0.0)
        env.run = _refuse_to_run
        return env

    @cached_property
    def inbox(self) -> Any:
        """A `simpy.Store`. `yield self.inbox.get()` gives the next `Event` that was sent to this node."""
        return self._simpy.Store(self.env)

    @cached_property
    def _simpy(self) -> ModuleType:
        """The one that the model uses: what `import simpy` gives, unless it has imported disco's by name."""
        variables = getattr(type(self).initialize, "__globals__", {})
        if any(value is kernel for value in variables.values()):
            return kernel
        try:
            return importlib.import_module("simpy")
        except ImportError:
            return kernel

    def on_events(self, simproc: str, events: list[Event]) -> None:
        """Puts the events in the inbox, and lets the processes do all that is due at this epoch."""
        if simproc is not self._simproc and not self._runs_in(simproc):
            return
        env = self.env
        env._now = now = self.epoch  # SimPy has no public way to move its clock to an exact time.
        for event in events:
            # As `put`, without the SimPy event that it would schedule and that nobody waits for.
            self.inbox.items.append(event)
            self.inbox._trigger_get(None)
        due = step_until(env, now)
        if due != self._due and due < math.inf:
            self._due = due
            self.wakeup(due)

    def _reach_end(self) -> None:
        self.env._now = self.duration
        window = monitoring.get().window
        measured = self._observer and self._observer.close()
        if window and measured:
            record_node(self, measured.environments[0], vars(self).get("inbox"), window.start)

    def _runs_in(self, simproc: str) -> bool:
        """A wakeup belongs to one simproc, and only that one can send. So the processes keep to one layer."""
        layers = self._host.views.simprocs
        linked = [layer for layer in layers if self.successors(layer) or self.predecessors(layer)]
        if len(linked) > 1:
            raise ModelError(
                f"a SimPyNode has one clock, so its links must lie in one layer, not in "
                f"{' and '.join(linked)}. Put them all in one, with cyclic: true if events go both ways."
            )
        if simproc == (linked or layers)[0]:
            self._simproc = simproc
        return self._simproc is simproc


def _refuse_to_run(until: object = None) -> NoReturn:
    raise ModelError("the engine runs a SimPyNode's environment, up to the duration. Remove env.run.")
