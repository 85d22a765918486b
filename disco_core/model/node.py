"""The class that a model's behaviour is written in."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from disco_core.kernel.runtime import NodeRuntime

if TYPE_CHECKING:
    from collections.abc import Callable

    from disco_core.kernel.events import Event


class Node(NodeRuntime):
    """A group of a scenario's vertices, with one simproc for each layer.

    Subclasses define `on_events`, and keep their state in attributes, which checkpoints pickle. Nodes
    share no state. The engine makes each node, so set it up in `initialize`, not `__init__`. `name` is
    the node's name, and `dlogger` its `DataLogger`, for metrics and rows.
    """

    has_steady_state = True
    """False if the run follows a timetable, such as an opening day. It then gets no warm-up advice."""
    is_rewindable = False
    """True if `initialize` does the same in every replication. Short ones may then share one call of it."""
    _is_savable = True

    if TYPE_CHECKING:
        initialize: Callable[..., None]
        """Called once before epoch 0, with a copy of the params that it names; not after a resume."""
    else:

        def initialize(self):
            """Called once before epoch 0, with a copy of the params that it names; not after a resume."""

    def on_events(self, simproc: str, events: list[Event]) -> None:
        """Called when the named simproc is due: at epoch 0, at each wakeup, and when events arrive.

        `events` holds all that are due, and may be empty. They are sorted by epoch, the sender's layer,
        the sender's name and the order of sending. An exception fails the replication.
        """
        raise NotImplementedError(f"{type(self).__name__} must define on_events(self, simproc, events)")

    def finalize(self) -> list[str] | None:
        """Called once when the run has reached its duration. It may log and return warnings, but not send."""
        return None

    def _reach_end(self) -> None:
        """Called just before `finalize`."""

    def edge_column(self, simproc: str, column: str, fill: Any = math.nan) -> Any:
        """A column of `data.outbound(simproc)` as a read-only array, in the order of `successors(simproc)`.

        Numbers come as floats. `fill` stands for a successor with no edge: that of a self-relation. In a
        compiled handler the column must hold numbers. Raises KeyError for an unknown column, and ModelError
        for an unknown simproc, or if edges that differ in the column lead to one successor.
        """
        views, key = self._host.views, (self._number, simproc, column, repr(fill))
        if key not in views.edge_columns:
            views.edge_columns[key] = self.data._along(self.successors(simproc), simproc, column, fill)
        return views.edge_columns[key]

    @property
    def data(self) -> Any:
        """This node's rows of the scenario, as a read-only `NodeData`."""
        return self._host.views.data(self._number)

    @property
    def graph(self) -> Any:
        """The scenario's `Graph`, masked to this node's vertices. Changing a matrix of it fails the run."""
        return self._host.graph.view(self._host.views.vertices(self._number))
