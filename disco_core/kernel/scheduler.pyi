from collections.abc import Callable
from mmap import mmap
from typing import Any, TypeVar

from disco_core.kernel.output.metrics import Ledger
from disco_core.kernel.topology import Ids, Topology

_T = TypeVar("_T")
TRIAL_STRETCH: int

class Scheduler:
    ledger: Ledger
    delivered: int
    observer: Callable[[int, int, list[tuple[float, str, str, Any]]], None] | None
    def __init__(
        self, topology: Topology, placement: Ids, partition: int, ledger: Ledger, beacon: bytearray | mmap
    ) -> None: ...
    def attach(self, node: int, handler: Any) -> None: ...
    def detach(self) -> None: ...
    def run_hook(self, node: int, epoch: float, name: str, hook: Callable[[], _T]) -> _T: ...
    @property
    def next_due(self) -> float: ...
    def run(
        self, until: float, until_place: int = ..., max_calls: int = ..., budget_s: float = ...
    ) -> int: ...
