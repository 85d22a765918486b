from typing import Any

import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.output.percentiles import Percentiles
from disco_core.kernel.output.rows import RowBuffer

KINDS: tuple[str, ...]

def bucket_sums(limbs: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...

class Ledger:
    now: float
    warmup: float
    duration: float
    horizon: float
    next_sample: float
    is_duration_read: bool
    ahead: list[tuple[str, float, float, float, float]]
    kinds: dict[str, str]
    buckets: dict[str, NDArray[np.int64]]
    percentiles: Percentiles
    rows: RowBuffer
    journal: list[tuple[Any, ...]] | None
    def __init__(
        self,
        warmup: float,
        duration: float,
        percentiles: Percentiles | None = None,
        horizon: float | None = None,
    ) -> None: ...
    def limbs(self, metric: str, kind: str) -> NDArray[np.int64]: ...
