from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.output.metrics import Ledger

def exact_sum(values: Sequence[float]) -> float: ...

class Merger:
    span_count: int
    def __init__(self, ledger: Ledger, span_lengths: NDArray[np.float64]) -> None: ...
    def figures(
        self, name: str, shares: list[Any]
    ) -> tuple[float, list[str], bytes, bytes, bytes, bytes, bytes]: ...
    def percentiles(
        self, shares: list[Any], ranks: Sequence[float]
    ) -> tuple[bytes, list[tuple[float, bytes]]]: ...
