from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from disco_core.kernel.rows import RowBuffer

BUCKETS: int
KINDS: tuple[str, ...]

_Keys = Sequence[str] | NDArray[Any] | None

def bucket_sums(limbs: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...

class Ledger:
    now: float
    warmup: float
    duration: float
    kinds: dict[str, str]
    buckets: dict[str, NDArray[np.int64]]
    rows: RowBuffer
    journal: list[tuple[Any, ...]] | None
    def __init__(self, warmup: float, duration: float) -> None: ...
    def limbs(self, metric: str, kind: str) -> NDArray[np.int64]: ...

class DataLogger:
    def tally(self, metric: str, value: ArrayLike, key: _Keys = ..., at: float | None = ...) -> None: ...
    def level(self, metric: str, value: ArrayLike, key: _Keys = ...) -> None: ...
    def interval(
        self, metric: str, start: float, end: float, value: float = ..., key: str | None = ...
    ) -> None: ...
    def count(self, metric: str, n: ArrayLike = ..., key: _Keys = ..., at: float | None = ...) -> None: ...
    def ratio(
        self,
        metric: str,
        numerator: ArrayLike,
        denominator: ArrayLike,
        key: _Keys = ...,
        at: float | None = ...,
    ) -> None: ...
    def record(self, table: str, /, **columns: Any) -> None: ...
    def _close(self) -> list[tuple[str, list[str], bytes]]: ...
