from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from disco_core.kernel.output.metrics import Ledger

_Metric = TypeVar("_Metric")

def exact_sum(values: Sequence[float]) -> float: ...

class Merger(Generic[_Metric]):
    def __init__(self, ledger: Ledger, make_metric: Callable[..., _Metric]) -> None: ...
    def merge(self, shares: dict[str, list[Any]]) -> dict[str, _Metric]: ...
