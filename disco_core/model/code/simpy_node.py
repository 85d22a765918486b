"""A node whose behaviour is SimPy's processes."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

from disco_core.errors import ModelError
from disco_core.model.node import Node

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

    @cached_property
    def env(self) -> Any:
        """The node's own `simpy.Environment`. The engine runs it. Raises ModelError without SimPy."""
        try:
            import simpy
        except ImportError:
            raise ModelError('a SimPyNode needs SimPy: pip install "disco-pipeline[simpy]".') from None
        env: Any = simpy.Environment(0.0)
        env.run = _refuse_to_run
        return env

    @cached_property
    def inbox(self) -> Any:
        """A `simpy.Store`. `yield self.inbox.get()` gives the next `Event` that was sent to this node."""
        import simpy

        return simpy.Store(self.env)

    def on_events(self, simproc: str, events: list[Event]) -> None:
        """Puts the events in the inbox, and lets the processes do all that is due at this epoch."""
        if simproc is not self._simproc and not self._runs_in(simproc):
            return
        # SimPy has no public way to move its clock to an exact time, and `peek` would cost a tenth.
        env = self.env
        env._now = now = self.epoch
        for event in events:
            # As `put`, without the SimPy event that it would schedule and that nobody waits for.
            (inbox := self.inbox).items.append(event)
            inbox._trigger_get(None)
        queue = env._queue
        while queue:
            due = queue[0][0]
            if due <= now:
                env.step()
                continue
            if due != self._due:
                self._due = due
                self.wakeup(due)
            break

    def _reach_end(self) -> None:
        self.env._now = self.duration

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
