from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.logger import DataLogger
from disco_core.kernel.scheduler import Scheduler
from disco_core.kernel.streams import Stream, Streams

class NodeRuntime:
    """The base of `Node`. It is compiled so that an action costs no Python frame.

    `name` is the node's name, and `dlogger` its `DataLogger`. None of this can be used in `__init__`.
    """

    _host: Any
    _number: int
    def send_event(
        self,
        target_node: str,
        target_simproc: str,
        epoch: float,
        data: Any,
        headers: dict[str, Any] | None = ...,
    ) -> None:
        """Sends a copy of `data`, and of the dict `headers`, to a successor, to arrive at `epoch`.

        "self" names this node. `epoch` is now or later. Along an edge of a cyclic layer it is at least
        the `min-delay` ahead, and now means the next float. A payload holds None, bools, numbers, text,
        bytes, tuples, lists, dicts, NumPy arrays and scalars, and the model's own dataclasses, named
        tuples and enums.

        Raises ModelError outside `on_events`, for a target that is no successor of the active simproc,
        for any other payload, and for an epoch that is NaN, too early, or before an advance promise.
        """
    def wakeup(self, epoch: float, hard: bool = ...) -> None:
        """Calls the active simproc again at `epoch`. The current epoch means the next float.

        Wakeups add up, and none can be withdrawn. While the earliest one is `hard`, events wait for it.
        Raises ModelError outside `on_events`, for NaN or the past, and for a simproc that is stuck: one
        that asks for the current epoch 100,000 calls in a row.
        """
    def advance_promise(self, target_node: str, target_simproc: str, epoch: float) -> None:
        """Promises a successor no further event before `epoch`, so that its worker can run ahead.

        It changes no result, and an earlier promise that reaches further stands. Raises ModelError
        outside `on_events`, for a target that is no successor of the active simproc, and for NaN or the
        past.
        """
    def successors(self, simproc: str) -> list[tuple[str, str]]:
        """The sorted (node, simproc) pairs that this node's `simproc` may send to, as a new list.

        A self-relation is sorted in among the edges, so take their data from `edge_column`. Raises
        ModelError if the model has no such simproc.
        """
    def predecessors(self, simproc: str) -> list[tuple[str, str]]:
        """The sorted (node, simproc) pairs that may send to this node's `simproc`.

        Raises ModelError if the model has no such simproc.
        """
    @overload
    def stream(self, name: str, key: str | None = ...) -> Stream:
        """The random `Stream` of this name and key. For a sequence of keys, `Streams`, with one for each.

        The key defaults to the node's name. The numbers depend only on the seed, the replication's
        number, the name and the key, so variants share them. Asking again gives the same stream,
        continuing. Raises ModelError unless the name and each key are text.
        """
    @overload
    def stream(self, name: str, key: list[str] | tuple[str, ...] | NDArray[Any]) -> Streams:
        """The stream of this name for each key, in order. Raises ModelError unless all are text."""
    @property
    def name(self) -> str:
        """The node's name, which is unique in the scenario and the same on any number of workers."""
    @property
    def epoch(self) -> float:
        """The simulated time: 0 in `initialize`, and the duration in `finalize`."""
    @property
    def warmup(self) -> float:
        """The epoch at which metrics start to count. Recorded rows are kept from epoch 0."""
    @property
    def duration(self) -> float:
        """The epoch at which the run ends. `on_events` is called only before it.

        With `stop-when` it is the cap. A replication that has read it before `finalize`, and then stops
        early, is run once more with that end as its duration.
        """
    @property
    def active_simproc_name(self) -> str | None:
        """The name of the simproc being called, or None outside `on_events`."""
    @property
    def active_simproc_number(self) -> int | None:
        """The layer of the simproc being called, counted from 0, or None outside `on_events`."""
    @property
    def seed(self) -> int:
        """A 63-bit integer that depends on the experiment's seed, the replication's number and this node."""
    @property
    def rng(self) -> np.random.Generator:
        """This node's NumPy generator, for arrays of draws. Checkpoints save its state.

        Its numbers depend only on the seed, the replication's number and the node's name.
        """
    @property
    def dlogger(self) -> DataLogger:
        """The node's output: its metrics and its recorded rows."""
    def _bind(self, scheduler: Scheduler, index: int, host: Any) -> None: ...
    _has_taken_seed: bool
    def _rewind(self, scheduler: Scheduler, host: Any) -> None: ...
    def _has_used_chance(self) -> bool: ...
    def _has_drawn(self) -> bool: ...
    def _engine_state(self) -> Any: ...
    def _restore_engine_state(self, saved: Any) -> None: ...
    def _owns_rng(self, generator: object) -> bool: ...
